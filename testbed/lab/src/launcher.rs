//! What this program does when a lab runs it again in a node.

use std::convert::Infallible;

use anyhow::Result;

use crate::{host, router};
pub use crate::{
    host::launcher::SUBCOMMAND,
    router::{Reloads, run_agent},
};

/// Becomes the routers or the script that standard input describes. Does not return, unless it fails.
pub fn serve() -> Result<Infallible> {
    host::launcher::serve(router::become_agents)
}
