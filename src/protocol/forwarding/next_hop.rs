//! Where a routed packet goes next (paper, sections 4.2 and 4.4).

use crate::{
    DropReason, NodeId, Outcome, Port, Shortcuts,
    inspect::{Counters, Stage},
    link::Links,
    protocol::{
        names::{Location, Names, resolution},
        routing::routes::Routes,
    },
    wire::{Address, Header, Kind, Labels, Stop},
};

/// After its first dead end a packet starts over from there, by name. After the second it goes to the database, which
/// hears of a new address before the group does. The third drops it, so stale state cannot keep it circling.
const LAST_DEAD_END: u8 = 2;

/// The tables that a forwarding decision reads.
pub(crate) struct Forwarder<'a> {
    pub shortcuts: Shortcuts,
    pub links: &'a Links,
    pub routes: &'a Routes,
    pub names: &'a Names,
    pub counters: &'a mut Counters,
}

impl Forwarder<'_> {
    /// Advances the header of a packet that is not for this node, and returns the port to send it on.
    pub(crate) fn next_hop(&mut self, header: &mut Header) -> Outcome<Port> {
        loop {
            if self.may_go_direct(header)
                && let Some(port) = self.port_to(header.destination)
            {
                header.follow(Stage::Direct, Labels::default());
                return Ok(port);
            }
            let arrived = header.via == self.routes.me();
            match header.stage {
                Stage::Unresolved => self.resolve(header)?,
                Stage::Resolver if arrived => self.resolve(header)?,
                Stage::Database if arrived => {
                    let address = self.names.database.get(header.destination).ok_or(DropReason::UnknownName)?;
                    header.head_for(address);
                }
                Stage::Search if arrived => header.stage = Stage::Unresolved,
                Stage::Landmark if arrived => header.stage = Stage::Explicit,
                _ => match self.follow_stage(header) {
                    Some(port) => return Ok(port),
                    None => start_over(header)?,
                },
            }
        }
    }

    /// Whether the packet takes this node's own route to its destination, if there is one.
    fn may_go_direct(&self, header: &Header) -> bool {
        match header.stage {
            Stage::Unresolved | Stage::Direct => true,
            // A reversed route was chosen for the cost that it has, and is left as it is.
            Stage::Reversed | Stage::Waypoints | Stage::Fetched => false,
            // The short way is what has failed.
            Stage::Search | Stage::Detour => false,
            // A shortcut would lead both questions to the nearer of two nodes with one name.
            _ if header.kind == Kind::RollCall => false,
            // The resolver is nearer than the destination, and the bound counts on that.
            _ if header.kind == Kind::Fetch && header.stage == Stage::Resolver => false,
            _ => {
                // The choice of shortcuts governs packets and their greetings. Other messages always take one.
                let is_governed = matches!(header.kind, Kind::Ip | Kind::Greeting);
                self.shortcuts.cut_to_destination() || !is_governed || header.hops() == 1
            }
        }
    }

    fn port_to(&self, id: NodeId) -> Option<Port> {
        self.routes.get(id)?.port()
    }

    /// The next port of the packet's present stage, or `None` at a dead end.
    fn follow_stage(&self, header: &mut Header) -> Option<Port> {
        match header.stage {
            Stage::Resolver | Stage::Database | Stage::Landmark | Stage::Search => self.port_to(header.via),
            Stage::Waypoints => self.next_waypoint(&mut header.waypoints),
            Stage::Explicit | Stage::Reversed | Stage::Handed | Stage::Fetched | Stage::Detour => {
                header.route.read(&mut header.cursor).filter(|port| self.links.hop(*port).is_some())
            }
            Stage::Unresolved | Stage::Direct => None,
        }
    }

    /// Heads for the waypoint that makes the rest of the way shortest, and forgets those before it. The list runs
    /// backwards: the destination is its first, and the next node its last.
    fn next_waypoint(&self, ahead: &mut Vec<Stop>) -> Option<Port> {
        if let Some(here) = ahead.iter().position(|(id, _)| *id == self.routes.me()) {
            ahead.truncate(here);
        }
        let ways = ahead.iter().enumerate().rev().filter_map(|(index, &(id, rest))| {
            let (port, cost) = match self.routes.get(id) {
                Some(route) => (route.port()?, route.cost),
                // The next node is a neighbour, but a hub has more neighbours than its vicinity holds.
                None if index + 1 == ahead.len() => self.links.hop_to(id).map(|hop| (hop.port, hop.cost))?,
                None => return None,
            };
            Some((index, port, cost + rest))
        });
        let (index, port, _) = ways.min_by_key(|&(_, _, total)| total)?;
        ahead.truncate(index + 1);
        Some(port)
    }

    /// Sends a packet towards its destination's landmark if this node has the address, and else towards one who should.
    fn resolve(&mut self, header: &mut Header) -> Outcome {
        let location = if header.dead_ends < LAST_DEAD_END {
            self.names.locate(self.routes, header.destination)
        } else {
            Location::Unknown
        };
        // A resolver that lacks the address does not pass the packet to another, which could pass it back.
        let is_at_resolver = header.stage == Stage::Resolver;
        match location {
            Location::Address(address) => self.head_for_member(header, address),
            Location::Resolver(resolver) if !is_at_resolver => {
                header.stage = Stage::Resolver;
                header.via = resolver.id();
            }
            Location::Resolver(_) | Location::Unknown => self.head_for_database(header)?,
        }
        Ok(())
    }

    fn head_for_member(&self, header: &mut Header, address: &Address) {
        header.head_for(address);
        // A packet that has met a dead end gets no handed route, since that may be where it met it.
        if header.dead_ends == 0
            && header.kind == Kind::Ip
            && let Some(route) = self.better_route(header.destination)
        {
            header.follow(Stage::Handed, route.clone());
        }
    }

    fn head_for_database(&mut self, header: &mut Header) -> Outcome {
        header.via = resolution::owner(self.routes.landmarks(), header.destination).ok_or(DropReason::NoRoute)?;
        header.stage = Stage::Database;
        // Where there are groups, the database is the last resort.
        if self.names.has_groups() {
            header.dead_ends = LAST_DEAD_END;
            self.counters.fallbacks += u64::from(matches!(header.kind, Kind::Ip | Kind::Fetch));
        }
        Ok(())
    }

    /// The route that this resolver was handed, if it is current and beats the one through the landmark.
    fn better_route(&self, destination: NodeId) -> Option<&Labels> {
        let scoped = self.names.scoped.as_ref()?;
        let record = self.names.overlay.addresses().record(destination)?;
        let handed = scoped.handed().get(destination, record)?;
        let by_landmark = self.routes.get(record.address.landmark).map(|route| route.cost + handed.depth);
        by_landmark.is_none_or(|cost| handed.cost < cost).then_some(&handed.route)
    }
}

/// Has a new packet look for its destination in the database.
pub(crate) fn skip_resolver(header: &mut Header) {
    header.dead_ends = LAST_DEAD_END;
}

/// Has a packet at a dead end look for its destination by name again, unless it has met too many.
fn start_over(header: &mut Header) -> Outcome {
    if header.dead_ends >= LAST_DEAD_END {
        return Err(DropReason::NoRoute);
    }
    header.dead_ends += 1;
    header.stage = Stage::Unresolved;
    // The source's cache may be what led here, and greetings renew it.
    header.greet = true;
    Ok(())
}
