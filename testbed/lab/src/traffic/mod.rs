//! Carrying a load in a lab. `docs/traffic.md` describes it.

mod capacity;
mod figures;
mod limits;
mod plan;
mod running;

use std::{sync::atomic::AtomicBool, time::Duration};

use anyhow::Result;
use disco_console::Phase;
use disco_results::traffic::Traffic;

pub use self::plan::TrafficOrder;
pub(crate) use self::{capacity::Capacities, running::Running};
use crate::{lab::Lab, timed_run::TimedRun};

impl Lab {
    /// Runs the flows to their end, and adds what came of them to the run. The lab should have converged.
    pub fn carry(&self, order: &TrafficOrder, timed: &mut TimedRun) -> Result<()> {
        timed.extras.traffic = Some(self.carry_unless(order, &AtomicBool::new(false))?);
        Ok(())
    }

    /// It fails as soon as `stop` is set.
    pub(crate) fn carry_unless(&self, order: &TrafficOrder, stop: &AtomicBool) -> Result<Traffic> {
        let length = order.length();
        let running = Running::prepare(self, order, Some(length))?;
        let phase = Phase::start("sending", length.as_secs() as usize);
        running.start();
        let traffic = running.await_end(stop, |elapsed: Duration| phase.set(elapsed.as_secs() as usize))?;
        phase.finish(format_args!("ran {} flows", traffic.flows.len()));
        Ok(traffic)
    }
}
