//! The machine that a lab runs on: its namespaces, links and processes.

mod awake;
mod calls;
mod echo;
mod interface_settings;
pub mod launcher;
mod local;
mod namespace;
mod netem;
mod processes;
mod relay;
pub mod requirements;
mod rootless;
mod spawner;
pub(crate) mod sys;
mod usage;
mod wiring;

pub(crate) use self::{
    calls::{
        Answer, Death, EchoEnds, Host, LinkEnd, LinkState, NodeLinks, Point, Precision, Program, Question, Script,
        Sighting,
    },
    local::LocalHost,
    namespace::{Namespace, unshare_mounts},
};
