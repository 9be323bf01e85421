//! The testbed engine: a namespace and a router for each node, joined by links with real delay.

pub mod agents;
mod awake;
mod converge;
mod echo;
pub mod host;
mod lab;
mod layout;
mod namespace;
mod netem;
pub mod opaque;
mod play;
mod real;
mod relay;
mod rootless;
pub mod supervisor;
mod sys;
mod template;
mod usage;
mod wiring;

use self::{awake::Awake, converge::Convergence, layout::interface_name, namespace::Namespace};
pub use self::{lab::Lab, play::InLab, template::Template};
