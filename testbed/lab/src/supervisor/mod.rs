//! Labs that stay up: a supervisor in the background, and the clients that talk to it. `docs/supervisor.md` describes
//! their protocol.

mod answers;
pub mod capture;
mod client;
mod columns;
mod daemon;
pub mod enter;
mod events;
mod headcount;
mod protocol;
mod server;
mod show;
mod socket;
mod status;
mod subscribers;
mod trace;

pub use self::{
    client::Client,
    daemon::Daemon,
    protocol::{Entrance, Request},
    server::serve,
    show::NodeView,
    socket::LabName,
    status::{NodeList, Status},
    trace::TraceView,
};
