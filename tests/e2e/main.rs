//! End-to-end tests of the `disco` binary, with real namespaces. They fail without root; they never skip.

mod agent;
mod browser;
mod cleanup;
mod cluster;
mod events;
mod faults;
mod formats;
mod hosts;
mod input;
mod live;
mod output;
mod owners;
mod page;
mod python;
mod released;
mod routers;
mod run;
mod secure;
mod sim;
mod support;
mod watch;
