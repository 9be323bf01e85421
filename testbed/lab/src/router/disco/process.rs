//! The process of one agent.

use std::{convert::Infallible, io};

use anyhow::{Context, Result, bail};
use disco_router::agent::{self, Agent, Config};
use nix::sys::prctl;
use tokio::sync::mpsc;

use crate::host::{launcher::Gate, sys};

/// `config` is a `Config` as JSON.
pub(crate) fn become_agent(config: &str, pass_gate: Gate) -> Result<Infallible> {
    let config: Config = serde_json::from_str(config)?;
    let address = config.id.ipv6();
    // Nothing is ever reloaded, and the agent runs for as long as the channel is open.
    run_agent(config, &|error| error.into(), &|reloads| pass_gate(address).map(|()| std::mem::forget(reloads)))?;
    bail!("it has stopped")
}

/// Takes a running agent's new configurations. Dropping it stops the agent.
pub type Reloads = mpsc::UnboundedSender<Config>;

/// Opens an agent's devices, drops every privilege, calls `when_ready` and routes. `explain` says why the devices could
/// not be opened.
pub fn run_agent(
    config: Config,
    explain: &dyn Fn(agent::Error) -> anyhow::Error,
    when_ready: &dyn Fn(Reloads) -> io::Result<()>,
) -> Result<()> {
    let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build()?;
    let outcome = runtime.block_on(async {
        let agent = Agent::open(config).await.map_err(explain)?;
        // It needs no capability from here on, and must not get one back by running a program.
        prctl::set_no_new_privs().and_then(|()| sys::drop_capabilities()).context("cannot drop privileges")?;
        let (reloads, receiver) = mpsc::unbounded_channel();
        when_ready(reloads)?;
        Ok(agent.run_with(receiver).await?)
    });
    // A lookup that waits for a name server must not hold up the end.
    runtime.shutdown_background();
    outcome
}
