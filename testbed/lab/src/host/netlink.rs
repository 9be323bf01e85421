//! Netlink sockets into the namespaces whose links keep changing. Opening one for each change would take longer than it.

use std::{collections::BTreeMap, io, os::fd::RawFd, sync::Arc};

use nix::sys::resource::{Resource, getrlimit};
use rtnetlink::Handle;
use tokio::runtime::Runtime;

use super::namespace::Namespace;

/// Kept sockets take at most this share of the descriptors that the process may have.
const SHARE_OF_DESCRIPTORS: u64 = 8;

/// A socket, and what drives it while it is used.
#[derive(Debug, Clone)]
pub(super) struct Netlink {
    runtime: Arc<Runtime>,
    handle: Handle,
}

impl Netlink {
    pub(super) fn open(namespace: &Namespace) -> io::Result<Self> {
        Self::open_on(Arc::new(tokio::runtime::Builder::new_current_thread().enable_io().build()?), namespace)
    }

    fn open_on(runtime: Arc<Runtime>, namespace: &Namespace) -> io::Result<Self> {
        let entered = runtime.enter();
        let (connection, handle, _) = namespace.enter(rtnetlink::new_connection)??;
        runtime.spawn(connection);
        drop(entered);
        Ok(Self { runtime, handle })
    }

    pub(super) fn run<T>(&self, requests: impl AsyncFnOnce(&Handle) -> Result<T, rtnetlink::Error>) -> io::Result<T> {
        self.runtime.block_on(requests(&self.handle)).map_err(|error| match error {
            rtnetlink::Error::NetlinkError(message) => message.to_io(),
            other => io::Error::other(other),
        })
    }
}

/// By the descriptors of their namespaces, which last as long as the lab. They share one runtime.
#[derive(Debug, Default)]
pub(super) struct KeptNetlinks(BTreeMap<RawFd, Netlink>);

impl KeptNetlinks {
    /// A new one is kept if there is room.
    pub(super) fn get(&mut self, namespace: &Namespace) -> io::Result<Netlink> {
        if let Some(kept) = self.0.get(&namespace.descriptor()) {
            return Ok(kept.clone());
        }
        if self.0.len() as u64 >= getrlimit(Resource::RLIMIT_NOFILE)?.0 / SHARE_OF_DESCRIPTORS {
            return Netlink::open(namespace);
        }
        let netlink = match self.0.values().next() {
            Some(other) => Netlink::open_on(other.runtime.clone(), namespace)?,
            None => Netlink::open(namespace)?,
        };
        self.0.insert(namespace.descriptor(), netlink.clone());
        Ok(netlink)
    }
}
