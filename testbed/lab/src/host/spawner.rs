//! The one thread that starts processes in nodes.
//!
//! The kernel ends a router when the *thread* that started it ends, so that thread must last as long as the lab. It also
//! holds the nodes' private `/run` folders, in a mount namespace that only it and its children see.

use std::{
    fs,
    process::{Child, Command},
    sync::{Arc, mpsc},
    thread,
};

use anyhow::{Context, Result};
use nix::mount::{MsFlags, mount};

use super::{
    launcher::run_folder,
    namespace::{Node, unshare_mounts},
};

/// What a process sees as `/run`.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum RunFolder {
    /// Nothing is mounted, which a container may forbid.
    Hosts,
    /// A folder for its node, for the launcher to put in place.
    Private,
}

struct Order {
    command: Command,
    node: Arc<Node>,
    run: RunFolder,
    reply: mpsc::Sender<Result<Child>>,
}

/// The thread ends when this is dropped.
pub(super) struct Spawner(mpsc::Sender<Order>);

impl Spawner {
    pub(super) fn start() -> std::io::Result<Self> {
        let (orders, inbox) = mpsc::channel();
        thread::Builder::new().name("spawner".into()).spawn(move || serve(inbox))?;
        Ok(Self(orders))
    }

    pub(super) fn spawn(&self, command: Command, node: &Arc<Node>, run: RunFolder) -> Result<Child> {
        let (reply, child) = mpsc::channel();
        _ = self.0.send(Order { command, node: node.clone(), run, reply });
        child.recv().context("the thread that starts processes has ended")?
    }
}

fn serve(inbox: mpsc::Receiver<Order>) {
    let mut has_own_run = false;
    for Order { mut command, node, run, reply } in inbox {
        let mut spawn = || {
            if run == RunFolder::Private {
                if !has_own_run {
                    mount_own_run().context("cannot mount a private /run")?;
                    has_own_run = true;
                }
                fs::create_dir_all(run_folder(node.index))?;
            }
            Ok(node.namespace.enter(|| command.spawn())??)
        };
        _ = reply.send(spawn());
    }
}

fn mount_own_run() -> nix::Result<()> {
    unshare_mounts()?;
    mount(Some("tmpfs"), "/run", Some("tmpfs"), MsFlags::empty(), None::<&str>)
}
