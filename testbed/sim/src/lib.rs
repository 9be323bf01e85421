//! Results without namespaces: the events engine and the static engine. `docs/simulators.md` describes them.

pub mod computed;
pub mod events;
mod loads;
mod play;
pub mod simulated;
pub mod static_engine;
#[cfg(test)]
mod tests;

pub use self::{loads::FixedFlows, play::Simulated};
