//! Scenarios: faults played on a converged network, in a lab or on the virtual clock. `docs/faults.md` describes them.

mod choice;
mod event;
mod file;
mod play;
mod read;

pub use self::{
    file::Scenario,
    play::{Engine, Healed, play},
};
