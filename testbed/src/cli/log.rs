//! The log, on standard error.

use std::{
    io,
    sync::{Mutex, PoisonError},
    time::{Duration, Instant},
};

use disco_console::{say, warn};
use disco_lab::launcher;
use tracing_subscriber::{filter::Targets, fmt::writer::OptionalWriter, prelude::*};

const USUAL_FILTER: &str = "disco_router=warn,disco_router::agent=info";
/// Without `RUST_LOG`, a link that flaps or a member that misbehaves gets no more lines than this.
const LINES_A_PERIOD: u32 = 60;
const PERIOD: Duration = Duration::from_secs(60);

pub(super) fn start() {
    let given = std::env::var_os("RUST_LOG").filter(|text| !text.is_empty());
    // A lab's agents have nothing to warn of, and there are thousands of them.
    let is_in_lab = std::env::args_os().nth(1).is_some_and(|word| word == launcher::SUBCOMMAND);
    let is_limited = given.is_none();
    let Some(text) = given.or_else(|| (!is_in_lab).then(|| USUAL_FILTER.into())) else { return };
    let filter = match text.to_string_lossy().parse::<Targets>() {
        // Whatever is logged names its agent.
        Ok(filter) => filter.with_target(launcher::SUBCOMMAND, tracing::Level::INFO),
        Err(error) => return warn(format_args!("RUST_LOG is ignored: {error}; try RUST_LOG=debug")),
    };
    let limit = Mutex::new(Limit::new(Instant::now()));
    let writer = move || {
        let passes = !is_limited || limit.lock().unwrap_or_else(PoisonError::into_inner).admit(Instant::now());
        OptionalWriter::from(passes.then(io::stderr))
    };
    tracing_subscriber::registry().with(tracing_subscriber::fmt::layer().with_writer(writer)).with(filter).init();
}

struct Limit {
    period_began: Instant,
    lines: u32,
}

impl Limit {
    fn new(now: Instant) -> Self {
        Self { period_began: now, lines: 0 }
    }

    fn admit(&mut self, now: Instant) -> bool {
        if now >= self.period_began + PERIOD {
            *self = Self::new(now);
        }
        self.lines = self.lines.saturating_add(1);
        if self.lines == LINES_A_PERIOD + 1 {
            say("the log is left out for up to a minute, since it has had too many lines; see `disco agent-status`");
        }
        self.lines <= LINES_A_PERIOD
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_flood_gets_a_share_of_each_period() {
        let start = Instant::now();
        let mut limit = Limit::new(start);
        let admitted = (0..1800).filter(|tenth| limit.admit(start + Duration::from_millis(100 * tenth))).count();
        assert_eq!(admitted, 3 * 60);
    }
}
