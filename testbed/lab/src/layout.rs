//! The names, indices and addresses of a lab's interfaces, all derived from positions in the topology.

use std::net::Ipv4Addr;

use disco_router::Port;
use serde::{Deserialize, Serialize};

/// Interface indices are chosen, so that nothing has to be looked up. The kernel's own count up from 1.
const FIRST_INDEX: u32 = 1024;
const FIRST_HUB_INDEX: u32 = 1 << 24;
pub(crate) const LOOPBACK: u32 = 1;
/// Each link is a /31 of the shared address space, 100.64.0.0/10. No lab has a route out, so none can clash.
const FIRST_ADDRESS: Ipv4Addr = Ipv4Addr::new(100, 64, 0, 0);
pub(crate) const MAX_LINKS: usize = 1 << 21;

/// One end of a link: twice the link's position, plus 0 or 1.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub(crate) struct End(u32);

impl End {
    pub(crate) fn of(link: usize, side: usize) -> Self {
        Self((2 * link + side) as u32)
    }

    pub(crate) fn from_hub_index(index: usize) -> Option<Self> {
        u32::try_from(index).ok()?.checked_sub(FIRST_HUB_INDEX).map(Self)
    }

    pub(crate) fn link(self) -> usize {
        self.0 as usize / 2
    }

    pub(crate) fn side(self) -> usize {
        self.0 as usize % 2
    }

    pub(crate) fn other(self) -> Self {
        Self(self.0 ^ 1)
    }

    pub(crate) fn address(self) -> Ipv4Addr {
        Ipv4Addr::from_bits(FIRST_ADDRESS.to_bits() + self.0)
    }

    /// Set at creation, so that udev leaves it alone.
    pub(crate) fn mac(self) -> Vec<u8> {
        [&[0x02, 0xd1][..], &self.0.to_be_bytes()].concat()
    }

    pub(crate) fn hub_index(self) -> u32 {
        FIRST_HUB_INDEX + self.0
    }

    pub(crate) fn hub_name(self) -> String {
        format!("end{}", self.0)
    }
}

pub(crate) fn interface_index(port: Port) -> u32 {
    FIRST_INDEX + port.0
}

pub(crate) fn interface_name(port: Port) -> String {
    format!("eth{}", port.0)
}
