//! Labs that stay up: a supervisor in the background, and the commands that talk to it.

pub(crate) mod capture;
mod client;
mod daemon;
pub(crate) mod enter;
mod messages;
mod server;
mod show;
mod socket;
mod trace;

pub(crate) use self::{
    client::Client,
    daemon::Daemon,
    messages::{Doorway, NodeList, Request, Status},
    server::Server,
    show::NodeView,
    socket::LabName,
    trace::TraceView,
};
