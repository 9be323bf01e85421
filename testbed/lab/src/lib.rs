//! The testbed engine: a namespace and a router for each node, joined by links with real delay.
//!
//! A [`Lab`] joins two things that know nothing of each other. A `Host` has the namespaces, links and processes. A
//! `Router` says what to run in a node, what to tell it when its links change, and when it has converged.

mod changes;
pub mod cluster;
mod convergence;
mod echoes;
mod host;
mod lab;
pub mod launcher;
mod layout;
mod locking;
mod measure;
mod pace;
mod play;
mod probe;
mod reply;
mod router;
mod scale;
mod site;
pub mod supervisor;
mod tables;
mod threads;
mod timed_run;
mod traffic;
mod view;
mod wait;

pub use self::{
    host::{AnyHost, requirements},
    lab::{Lab, Setup},
    measure::{Start, State},
    play::{Afterwards, InLab},
    router::{AnyRouter, Template},
    site::Site,
    timed_run::TimedRun,
    traffic::TrafficOrder,
};
