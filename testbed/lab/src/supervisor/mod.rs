//! Labs that stay up: a supervisor in the background, and the clients that talk to it. `docs/supervisor.md` describes
//! their protocol.

mod answers;
mod capture;
mod changer;
mod client;
mod columns;
mod daemon;
mod enter;
mod events;
mod headcount;
mod picture;
mod protocol;
mod server;
mod show;
mod show_agent;
mod show_plugin;
mod socket;
mod status;
mod subscribers;
mod tap;
mod trace;
pub mod visit;

pub use self::{
    capture::Capture,
    client::Client,
    daemon::Daemon,
    picture::Picture,
    protocol::Request,
    server::serve,
    show::NodeView,
    socket::LabName,
    status::{NodeList, Status},
    trace::TraceView,
    visit::exec,
};
