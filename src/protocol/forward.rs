//! Where a routed packet goes next (paper, sections 4.2 and 4.4).

use super::{Node, resolution};
use crate::{
    NodeId, Port,
    inspect::{DropReason, Stage},
    wire::{Header, Kind, Labels, Stop},
};

/// After its first dead end a packet starts over from there, by name. After the second it goes to the database, which
/// hears of a new address before the group does. The third drops it, so stale state cannot keep it circling.
const LAST_DETOUR: u8 = 2;

impl Node {
    /// Advances the header of a packet that is not for this node, and returns the port to send it on.
    pub(super) fn next_hop(&mut self, header: &mut Header) -> Result<Port, DropReason> {
        // The heuristics under study are for what is measured. Other control messages always take the shortcut.
        let cuts = self.options.shortcuts.cut_to_destination() || !matches!(header.kind, Kind::Ip | Kind::Handshake);
        loop {
            let direct = match header.stage {
                Stage::Unresolved | Stage::Direct => true,
                // A reversed route was chosen for the cost that it has, and is left as it is.
                Stage::Reversed | Stage::Waypoints => false,
                _ => cuts || header.is_new(),
            };
            if direct && let Some(port) = self.routes.get(header.destination).and_then(|route| route.port()) {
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
                Stage::Waypoints => self.next_waypoint(&mut header.waypoints),
                Stage::Explicit | Stage::Reversed | Stage::Handed => {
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

    /// Heads for the waypoint that makes the rest of the way shortest, and forgets those before it.
    fn next_waypoint(&self, ahead: &mut Vec<Stop>) -> Option<Port> {
        ahead.truncate(ahead.iter().position(|(id, _)| *id == self.id).unwrap_or(ahead.len()));
        let leg = |index: usize, id| match self.routes.get(id) {
            Some(route) => Some((route.port()?, route.cost)),
            // A hub has more neighbours than its vicinity holds.
            None => self.neighbors.hop_to(id).filter(|_| index + 1 == ahead.len()).map(|hop| (hop.port, hop.cost)),
        };
        let legs =
            ahead.iter().enumerate().rev().filter_map(|(index, &(id, rest))| Some((index, leg(index, id)?, rest)));
        let (index, (port, _), _) = legs.min_by_key(|&(_, (_, cost), rest)| cost + rest)?;
        ahead.truncate(index + 1);
        Some(port)
    }

    /// Sends a packet towards its destination's landmark if this node has the address, and else towards one who should.
    fn resolve(&mut self, header: &mut Header, may_delegate: bool) -> Result<(), DropReason> {
        let destination = header.destination;
        let has_groups = self.options.protocol.has_groups();
        if has_groups && header.detours < LAST_DETOUR {
            if let Some(address) = self.overlay.addresses().address(destination) {
                header.head_for(address);
                // A dead end may have been on the route that was handed over.
                if header.detours == 0
                    && header.kind == Kind::Ip
                    && let Some(route) = self.better_route(destination)
                {
                    (header.stage, header.route) = (Stage::Handed, route.clone());
                }
                return Ok(());
            }
            let resolver = may_delegate.then(|| self.group.resolver(&self.routes, destination, self.options.resolver));
            if let Some(resolver) = resolver.flatten() {
                (header.stage, header.via) = (Stage::Resolver, resolver);
                return Ok(());
            }
        }
        let owner = resolution::owner(self.routes.landmarks(), destination).ok_or(DropReason::NoRoute)?;
        (header.stage, header.via) = (Stage::Database, owner);
        if has_groups {
            header.detours = LAST_DETOUR;
            self.outbox.counters.fallbacks += u64::from(header.kind == Kind::Ip);
        }
        Ok(())
    }

    /// The route that this resolver was handed, if it is current and beats the one through the landmark.
    fn better_route(&self, destination: NodeId) -> Option<&Labels> {
        let record = self.overlay.addresses().record(destination)?;
        let handed = self.scoped.as_ref()?.handed().get(destination, record)?;
        let by_landmark = self.routes.get(record.address.landmark).map(|route| route.cost + handed.depth);
        by_landmark.is_none_or(|cost| handed.cost < cost).then_some(&handed.route)
    }
}
