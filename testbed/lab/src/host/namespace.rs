//! Network namespaces, held by descriptor. They have no name and no mount, so they end with their last user.

use std::{
    collections::BTreeMap,
    fs::{self, File},
    io,
    os::{
        fd::{AsFd, AsRawFd, RawFd},
        unix::net::UnixDatagram,
    },
    sync::Arc,
};

use anyhow::Context;
use disco_topology::Index;
use nix::{
    mount::{MsFlags, mount},
    sched::{CloneFlags, setns, unshare},
};
use rtnetlink::Handle;

use super::{HostId, netlink::Netlink, sys};

/// The switches that make a kernel forward packets.
const FORWARDING: [&str; 2] = ["/proc/sys/net/ipv4/ip_forward", "/proc/sys/net/ipv6/conf/all/forwarding"];

/// A node on this host.
#[derive(Debug)]
pub(super) struct Node {
    pub index: Index,
    pub name: String,
    pub namespace: Namespace,
}

impl Node {
    pub(super) fn create(index: Index, name: &str) -> anyhow::Result<Self> {
        let namespace = Namespace::create().context("cannot create a network namespace")?;
        namespace.disable_ipv6().context("cannot switch IPv6 off on a namespace's links")?;
        namespace.widen_tcp().context("cannot set the size of TCP's buffers in a namespace")?;
        Ok(Self { index, name: name.into(), namespace })
    }
}

/// The nodes of a lab, as one of its hosts sees them.
#[derive(Debug, Clone, Default)]
pub(super) struct Nodes {
    pub here: BTreeMap<Index, Arc<Node>>,
    pub elsewhere: BTreeMap<Index, HostId>,
}

/// Gives the calling thread mounts of its own. It still sees the host's new ones, and the host sees none of its.
pub(crate) fn unshare_mounts() -> nix::Result<()> {
    unshare(CloneFlags::CLONE_NEWNS)?;
    mount(None::<&str>, "/", None::<&str>, MsFlags::MS_REC | MsFlags::MS_SLAVE, None::<&str>)
}

#[derive(Debug)]
pub(crate) struct Namespace(File);

impl Namespace {
    pub(super) fn create() -> io::Result<Self> {
        let home = Self::current()?;
        unshare(CloneFlags::CLONE_NEWNET)?;
        let created = Self::current();
        home.join()?;
        created
    }

    fn current() -> io::Result<Self> {
        Self::open("/proc/thread-self/ns/net")
    }

    pub(crate) fn open(path: &str) -> io::Result<Self> {
        File::open(path).map(Self)
    }

    pub(crate) fn join(&self) -> io::Result<()> {
        Ok(setns(&self.0, CloneFlags::CLONE_NEWNET)?)
    }

    /// Runs `work` with this thread inside. Sockets and processes that it makes stay there.
    pub(crate) fn enter<T>(&self, work: impl FnOnce() -> T) -> io::Result<T> {
        let home = Self::current()?;
        self.join()?;
        let result = work();
        home.join()?;
        Ok(result)
    }

    /// Where a child of this process can open it.
    pub(super) fn path(&self) -> String {
        format!("/proc/{}/fd/{}", std::process::id(), self.descriptor())
    }

    pub(crate) fn descriptor(&self) -> RawFd {
        self.0.as_raw_fd()
    }

    /// Interfaces made from now on go without IPv6, since its solicitations and multicast groups would fill the
    /// neighbour table that all namespaces share. An agent switches it on for its TUN device.
    pub(super) fn disable_ipv6(&self) -> io::Result<()> {
        self.enter(|| fs::write("/proc/sys/net/ipv6/conf/default/disable_ipv6", "1"))?
    }

    pub(super) fn enable_ipv6_on(&self, interface: &str) -> io::Result<()> {
        self.enter(|| fs::write(format!("/proc/sys/net/ipv6/conf/{interface}/disable_ipv6"), "0"))?
    }

    /// Has the kernel tell this namespace's programs now of a change in an interface's carrier. It otherwise leaves that
    /// to a thread of its own, which busy routers keep waiting. Older kernels only answer the question.
    pub(super) fn announce_carrier(&self, interface: &str) -> io::Result<()> {
        let socket = self.enter(UnixDatagram::unbound)??;
        // The node's user may have renamed the interface, and then the kernel's thread will do.
        _ = sys::ask_for_carrier(socket.as_fd(), interface);
        Ok(())
    }

    /// Switches forwarding off, and returns the switches that were on.
    pub(super) fn pause_forwarding(&self) -> io::Result<Vec<&'static str>> {
        self.enter(|| {
            let is_on = |switch: &&str| fs::read(switch).is_ok_and(|value| value.starts_with(b"1"));
            FORWARDING.into_iter().filter(is_on).map(|switch| fs::write(switch, "0").map(|()| switch)).collect()
        })?
    }

    pub(super) fn resume_forwarding(&self, switches: &[&str]) -> io::Result<()> {
        switches.iter().try_for_each(|switch| self.enter(|| fs::write(switch, "1"))?)
    }

    /// Lets a TCP connection keep 8 MiB in flight. The usual 4 hold it below 1 Gbit/s on a link of 10 ms.
    ///
    /// The receiver's buffer also holds the kernel's bookkeeping. It gets the 32 MiB of recent kernels; older ones allow 6.
    pub(super) fn widen_tcp(&self) -> io::Result<()> {
        self.enter(|| {
            fs::write("/proc/sys/net/ipv4/tcp_wmem", "4096 16384 8388608")?;
            fs::write("/proc/sys/net/ipv4/tcp_rmem", "4096 131072 33554432")
        })?
    }

    /// Runs netlink requests in this namespace, on a socket that closes afterwards.
    pub(super) fn netlink<T>(
        &self,
        requests: impl AsyncFnOnce(&Handle) -> Result<T, rtnetlink::Error>,
    ) -> io::Result<T> {
        Netlink::open(self)?.run(requests)
    }
}
