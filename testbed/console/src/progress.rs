//! Progress and warnings, on standard error.

use std::{
    fmt::Display,
    io::Write,
    time::{Duration, Instant},
};

use indicatif::{ProgressBar, ProgressStyle};

/// Unlike `eprintln!`, it does not panic when nobody is listening.
pub fn say(message: impl Display) {
    _ = writeln!(std::io::stderr(), "{message}");
}

pub fn warn(message: impl Display) {
    say(format_args!("warning: {message}"));
}

/// One step of a command: a bar on a terminal while it runs, and one line when it ends.
pub struct Phase {
    bar: ProgressBar,
    started: Instant,
}

impl Phase {
    pub fn start(doing: &'static str, steps: usize) -> Self {
        let style = ProgressStyle::with_template("{msg:<12} [{bar:30}] {pos}/{len} {elapsed}");
        let style = style.unwrap_or_else(|_| ProgressStyle::default_bar()).progress_chars("=> ");
        Self { bar: ProgressBar::new(steps as u64).with_style(style).with_message(doing), started: Instant::now() }
    }

    /// For work that nobody is watching.
    pub fn hidden() -> Self {
        Self { bar: ProgressBar::hidden(), started: Instant::now() }
    }

    pub fn step(&self) {
        self.bar.inc(1);
    }

    pub fn set(&self, steps: usize) {
        self.bar.set_position(steps as u64);
    }

    pub fn finish(self, done: impl Display) -> Duration {
        let elapsed = self.started.elapsed();
        self.finish_after(elapsed, done);
        elapsed
    }

    /// For a step whose end was noticed only later.
    pub fn finish_after(self, took: Duration, done: impl Display) {
        drop(self);
        say(format_args!("{done} in {:.1} s", took.as_secs_f64()));
    }
}

impl Drop for Phase {
    fn drop(&mut self) {
        self.bar.finish_and_clear();
    }
}
