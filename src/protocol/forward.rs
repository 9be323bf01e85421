//! Where a routed packet goes next (paper, sections 4.2 and 4.4).

use super::{Node, resolution};
use crate::{
    Port,
    inspect::{DropReason, Stage},
    wire::{Address, Header, Kind},
};

/// After its first dead end a packet starts over from there, by name. After the second it goes to the database, which
/// hears of a new address before the group does. The third drops it, so stale state cannot keep it circling.
const LAST_DETOUR: u8 = 2;

impl Header {
    pub(super) fn head_for(&mut self, address: &Address) {
        (self.stage, self.via, self.route, self.cursor) = (Stage::Landmark, address.landmark, address.route.clone(), 0);
    }
}

impl Node {
    /// Advances the header of a packet that is not for this node, and returns the port to send it on.
    pub(super) fn next_hop(&mut self, header: &mut Header) -> Result<Port, DropReason> {
        loop {
            // The To-Destination shortcut. A reversed route was chosen for the cost that it has, and is left as it is.
            if header.stage != Stage::Reversed
                && let Some(port) = self.routes.get(header.destination).and_then(|route| route.port())
            {
                (header.stage, header.route, header.cursor) = (Stage::Direct, Default::default(), 0);
                return Ok(port);
            }
            let arrived = header.via == self.id;
            let port = match header.stage {
                Stage::Unresolved => {
                    self.resolve(header, true)?;
                    continue;
                }
                Stage::Resolver if arrived => {
                    self.resolve(header, false)?;
                    continue;
                }
                Stage::Database if arrived => {
                    header.head_for(self.database.get(header.destination).ok_or(DropReason::UnknownName)?);
                    continue;
                }
                Stage::Landmark if arrived => {
                    header.stage = Stage::Explicit;
                    continue;
                }
                Stage::Resolver | Stage::Database | Stage::Landmark => {
                    self.routes.get(header.via).and_then(|route| route.port())
                }
                Stage::Explicit | Stage::Reversed => {
                    header.route.read(&mut header.cursor).filter(|port| self.neighbors.hop(*port).is_some())
                }
                Stage::Direct => None,
            };
            match port {
                Some(port) => return Ok(port),
                None if header.detours >= LAST_DETOUR => return Err(DropReason::NoRoute),
                None => {
                    // The source's cache may be what led here, and a handshake renews it.
                    (header.detours, header.stage, header.greet) = (header.detours + 1, Stage::Unresolved, true);
                }
            }
        }
    }

    /// Sends a packet towards its destination's landmark if this node has the address, and else towards one who should.
    fn resolve(&mut self, header: &mut Header, may_delegate: bool) -> Result<(), DropReason> {
        let destination = header.destination;
        if header.detours < LAST_DETOUR {
            if let Some(address) = self.overlay.addresses().address(destination) {
                header.head_for(address);
                return Ok(());
            }
            let resolver = may_delegate.then(|| self.group.resolver(&self.routes, destination, self.options.resolver));
            if let Some(resolver) = resolver.flatten() {
                (header.stage, header.via) = (Stage::Resolver, resolver);
                return Ok(());
            }
        }
        let owner = resolution::owner(self.routes.landmarks(), destination).ok_or(DropReason::NoRoute)?;
        (header.stage, header.via, header.detours) = (Stage::Database, owner, LAST_DETOUR);
        self.outbox.counters.fallbacks += u64::from(header.kind == Kind::Ip);
        Ok(())
    }
}
