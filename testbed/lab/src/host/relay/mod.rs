//! The link back end for kernels without netem: a delay line outside the agents. Under either back end, it also joins
//! the links that lead to other hosts to the tunnel.
//!
//! Each end of a link is a veth into a hub namespace, where one packet socket sees the frames of many links. A frame is
//! held from the kernel's timestamp of its arrival, so the time that the relay takes to notice it adds nothing.

mod delay_line;
mod hubs;

use std::{
    io,
    os::fd::AsFd,
    sync::{Arc, LazyLock, atomic::Ordering::Relaxed, mpsc},
    thread::{self, JoinHandle},
};

pub(super) use self::hubs::Line;
use self::{
    delay_line::DelayLine,
    hubs::{Shared, hub_of, open_hub},
};
use super::{
    LinkCounter, Precision, Tunnel,
    namespace::Namespace,
    sys::{self, Class},
};
use crate::layout::End;

/// The kernel finds an interface by walking one of 256 chains a namespace, so large labs get several hubs.
const LINKS_PER_HUB: usize = 1024;

pub(super) const DELAY_THREAD: &str = "relay";
pub(super) const TUNNEL_THREAD: &str = "tunnel";

#[derive(Debug)]
pub(super) struct Relay {
    shared: Arc<Shared>,
    hubs: Vec<Namespace>,
    thread: Option<JoinHandle<io::Result<()>>>,
    real_time: bool,
}

impl Relay {
    pub(super) fn hubs_for(links: usize) -> usize {
        links.div_ceil(LINKS_PER_HUB).max(1)
    }

    /// Starts with hubs for about this many links.
    pub(super) fn start(links: usize, tunnel: Option<Arc<Tunnel>>) -> io::Result<Self> {
        let hubs = (0..Self::hubs_for(links)).map(|_| Namespace::create()).collect::<io::Result<Vec<_>>>()?;
        let sockets = hubs.iter().map(open_hub).collect::<io::Result<_>>()?;
        Self::over(hubs, Shared { sockets, tunnel, ..Shared::default() })
    }

    fn over(hubs: Vec<Namespace>, shared: Shared) -> io::Result<Self> {
        let shared = Arc::new(shared);
        if shared.tunnel.is_some() {
            let shared = shared.clone();
            thread::Builder::new().name(TUNNEL_THREAD.into()).spawn(move || {
                sys::join_class(Class::AboveRouters);
                shared.deliver_from_tunnel();
            })?;
        }
        let line = DelayLine::new(shared.clone());
        let (tell, real_time) = mpsc::channel();
        let thread = thread::Builder::new().name(DELAY_THREAD.into()).spawn(move || {
            _ = tell.send(sys::join_class(Class::AboveRouters));
            line.run()
        })?;
        Ok(Self { shared, hubs, thread: Some(thread), real_time: real_time.recv() == Ok(true) })
    }

    /// The namespace for both of a link's ends.
    pub(super) fn hub(&self, link: usize) -> &Namespace {
        &self.hubs[hub_of(link, self.hubs.len())]
    }

    /// Says what to do on some links. Frames on a link without a line are discarded.
    pub(super) fn set_lines(&self, changed: impl Iterator<Item = (usize, Option<Line>)>) {
        self.shared.lines().set(changed);
    }

    pub(super) fn set_precision(&self, precision: Precision) {
        self.shared.is_coarse.store(precision == Precision::Coarse, Relaxed);
    }

    /// A virtio header can describe a burst of UDP datagrams since Linux 6.2.
    pub(super) fn carries_udp_bursts(&self) -> bool {
        static IS_RECENT: LazyLock<bool> = LazyLock::new(|| {
            let release = std::fs::read_to_string("/proc/sys/kernel/osrelease").unwrap_or_default();
            release.split(['.', '-']).map_while(|part| part.trim().parse::<u32>().ok()).ge([6, 2])
        });
        *IS_RECENT
    }

    pub(super) fn is_real_time(&self) -> bool {
        self.real_time
    }

    pub(super) fn counter(&self, from: End) -> LinkCounter {
        self.shared
            .lines()
            .links
            .get(from.link())
            .map(|(_, directions)| directions[from.side()].counter)
            .unwrap_or_default()
    }

    /// For a link that has been a bare veth pair until now.
    pub(super) fn count_on_from(&self, from: End, earlier: LinkCounter) {
        if let Some((_, directions)) = self.shared.lines().links.get_mut(from.link()) {
            directions[from.side()].counter = earlier;
        }
    }

    pub(super) fn dropped(&self) -> io::Result<u64> {
        for socket in &self.shared.sockets {
            self.shared.dropped.fetch_add(sys::take_packet_drops(socket.as_fd())?.into(), Relaxed);
        }
        Ok(self.shared.dropped.load(Relaxed))
    }

    /// Says why, if the relay has stopped.
    pub(super) fn check(&mut self) -> io::Result<()> {
        let Some(thread) = self.thread.take_if(|thread| thread.is_finished()) else { return Ok(()) };
        thread.join().unwrap_or_else(|_| Err(io::Error::other("it panicked")))
    }
}

impl Drop for Relay {
    fn drop(&mut self) {
        self.shared.stop.store(true, Relaxed);
        self.thread.take().map(JoinHandle::join);
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_relay_that_cannot_go_on_says_why() {
        let sockets = vec![std::fs::File::open("/dev/null").unwrap().into()];
        let mut relay = Relay::over(Vec::new(), Shared { sockets, ..Shared::default() }).unwrap();
        while !relay.thread.as_ref().unwrap().is_finished() {
            thread::yield_now();
        }
        assert_eq!(relay.check().unwrap_err().raw_os_error(), Some(nix::libc::ENOTSOCK));
    }
}
