//! Network namespaces, held by descriptor. They have no name and no mount, so they end with their last user.

use std::{
    fs::{self, File},
    io,
    os::fd::{AsRawFd, RawFd},
};

use nix::sched::{CloneFlags, setns, unshare};
use rtnetlink::Handle;

#[derive(Debug)]
pub struct Namespace(File);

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

    pub fn open(path: &str) -> io::Result<Self> {
        File::open(path).map(Self)
    }

    pub fn join(&self) -> io::Result<()> {
        Ok(setns(&self.0, CloneFlags::CLONE_NEWNET)?)
    }

    /// Runs `work` with this thread inside. Sockets and processes that it makes stay there.
    pub fn enter<T>(&self, work: impl FnOnce() -> T) -> io::Result<T> {
        let home = Self::current()?;
        self.join()?;
        let result = work();
        home.join()?;
        Ok(result)
    }

    pub fn descriptor(&self) -> RawFd {
        self.0.as_raw_fd()
    }

    /// Interfaces made from now on go without IPv6, since its solicitations and multicast groups would fill the
    /// neighbour table that all namespaces share. An agent switches it on for its TUN device.
    pub(super) fn disable_ipv6(&self) -> io::Result<()> {
        self.enter(|| fs::write("/proc/sys/net/ipv6/conf/default/disable_ipv6", "1"))?
    }

    /// Lets a TCP connection keep 8 MiB in flight. The usual 4 hold it below 1 Gbit/s on a link of 10 ms.
    pub(super) fn widen_tcp(&self) -> io::Result<()> {
        self.enter(|| fs::write("/proc/sys/net/ipv4/tcp_wmem", "4096 16384 8388608"))?
    }

    /// Runs netlink requests in this namespace, on a socket that closes afterwards.
    pub(super) fn netlink<T>(
        &self,
        requests: impl AsyncFnOnce(&Handle) -> Result<T, rtnetlink::Error>,
    ) -> io::Result<T> {
        tokio::runtime::Builder::new_current_thread().enable_io().build()?.block_on(async {
            let (connection, handle, _) = self.enter(rtnetlink::new_connection)??;
            tokio::spawn(connection);
            requests(&handle).await.map_err(|error| match error {
                rtnetlink::Error::NetlinkError(message) => message.to_io(),
                other => io::Error::other(other),
            })
        })
    }
}
