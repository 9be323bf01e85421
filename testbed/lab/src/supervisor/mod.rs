//! Labs that stay up: a supervisor in the background, and the commands that talk to it.

pub mod capture;
mod client;
mod daemon;
pub mod enter;
mod messages;
mod server;
mod show;
mod socket;
mod trace;

pub use self::{
    client::Client,
    daemon::Daemon,
    messages::{Doorway, NodeList, Request, Status},
    server::Server,
    show::NodeView,
    socket::LabName,
    trace::TraceView,
};
