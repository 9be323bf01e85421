//! Scenario files, and the player that plays those and timelines on a converged network, in a lab or on the virtual
//! clock. `docs/faults.md` and `docs/moving.md` describe them.

mod choice;
mod engine;
mod event;
mod file;
mod healing;
mod meter;
mod pinger;
mod play;
mod read;
mod script;
mod settings;
mod truth;

pub use self::{
    engine::{Count, Engine, Healed, Reading, Reply},
    file::Scenario,
    play::{Play, Played, play},
    script::Script,
    settings::{Settings, Window},
};
