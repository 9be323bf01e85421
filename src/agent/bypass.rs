//! Keeping the agent's own datagrams out of its device, when a routed prefix has a neighbour's address.
//!
//! The kernel passes over the routes of other interfaces if a sender names one. So the agent keeps a copy of the host's
//! main table without its own routes, and names the interface that this gives.

use std::{
    collections::{BTreeMap, BTreeSet},
    io,
    net::IpAddr,
};

use rtnetlink::packet_route::{
    AddressFamily,
    route::{RouteAddress, RouteAttribute, RouteHeader, RouteMessage, RouteType},
};

use super::{Error, Prefix, error::Action, watcher};
use crate::prefix::is_forwardable;

#[derive(Debug, Default)]
pub(super) struct Bypass {
    /// What the kernel sends to the device.
    own: Vec<Prefix>,
    /// The least metric of each other route, with its interface.
    others: BTreeMap<Prefix, (u32, u32)>,
    /// Whether the host's table may have changed since it was copied.
    is_stale: bool,
}

impl Bypass {
    /// It fails if the host has a route for one of these prefixes already, since that would lose its packets.
    pub(super) async fn around(own: Vec<Prefix>) -> Result<Self, Error> {
        let mut bypass = Self { own, ..Self::default() };
        bypass.mark_stale();
        bypass.refresh(None).await?;
        let Some(taken) = bypass.own.iter().find(|prefix| bypass.others.contains_key(prefix)) else {
            return Ok(bypass);
        };
        let advice = "the host has a route for it already; remove that, or renumber a network";
        Err(io::Error::new(io::ErrorKind::InvalidInput, advice)).to(format!("route {taken}"))
    }

    pub(super) fn is_stale(&self) -> bool {
        self.is_stale
    }

    pub(super) fn mark_stale(&mut self) {
        self.is_stale = !self.own.is_empty();
    }

    /// Copies the host's routes if they may have changed, but for those of the device.
    pub(super) async fn refresh(&mut self, device: Option<u32>) -> Result<(), Error> {
        if self.is_stale {
            self.follow(&watcher::routes().await?, device);
            self.is_stale = false;
        }
        Ok(())
    }

    fn follow(&mut self, routes: &[RouteMessage], device: Option<u32>) {
        self.others.clear();
        for (prefix, way @ (_, interface)) in routes.iter().filter_map(read) {
            if Some(interface) != device {
                self.others.entry(prefix).and_modify(|best| *best = way.min(*best)).or_insert(way);
            }
        }
    }

    /// The interfaces whose packets the device's routes have taken over.
    pub(super) fn uplinks(&self) -> BTreeSet<u32> {
        let is_hidden =
            |other: &Prefix| self.own.iter().any(|own| other.length() <= own.length() && other.overlaps(*own));
        self.others.iter().filter(|(prefix, _)| is_hidden(prefix)).map(|(_, (_, interface))| *interface).collect()
    }

    /// That of the host's own route for exactly this prefix.
    pub(super) fn interface_of(&self, prefix: Prefix) -> Option<u32> {
        self.others.get(&prefix).map(|(_, interface)| *interface)
    }

    /// The interface that a datagram to this address must name, or `None` if the kernel's choice is right.
    pub(super) fn interface_for(&self, address: IpAddr) -> io::Result<Option<u32>> {
        let own = self.own.iter().filter(|prefix| prefix.contains(address)).map(|prefix| prefix.length()).max();
        let Some(own) = own.filter(|_| is_forwardable(address)) else { return Ok(None) };
        let mut lengths = (0..=Prefix::from(address).length()).rev();
        match lengths.find_map(|length| Some((length, self.interface_of(Prefix::new(address, length)?)?))) {
            Some((length, interface)) => Ok((length <= own).then_some(interface)),
            None => Err(io::Error::new(io::ErrorKind::NetworkUnreachable, "its only route leads into Disco itself")),
        }
    }
}

pub(super) fn destination(route: &RouteMessage) -> Option<Prefix> {
    let given = route.attributes.iter().find_map(|attribute| match attribute {
        RouteAttribute::Destination(RouteAddress::Inet(address)) => Some(IpAddr::V4(*address)),
        RouteAttribute::Destination(RouteAddress::Inet6(address)) => Some(IpAddr::V6(*address)),
        _ => None,
    });
    let unspecified = match route.header.address_family {
        AddressFamily::Inet => IpAddr::from([0u8; 4]),
        AddressFamily::Inet6 => IpAddr::from([0u8; 16]),
        _ => return None,
    };
    Prefix::new(given.unwrap_or(unspecified), route.header.destination_prefix_length)
}

/// The prefix, the metric and the interface of an ordinary route in the main table.
fn read(route: &RouteMessage) -> Option<(Prefix, (u32, u32))> {
    if route.header.table != RouteHeader::RT_TABLE_MAIN || route.header.kind != RouteType::Unicast {
        return None;
    }
    let (mut metric, mut interface) = (0, None);
    for attribute in &route.attributes {
        match attribute {
            RouteAttribute::Priority(priority) => metric = *priority,
            RouteAttribute::Oif(index) => interface = Some(*index),
            RouteAttribute::MultiPath(hops) => interface = hops.first().map(|hop| hop.interface_index),
            _ => {}
        }
    }
    Some((destination(route)?, (metric, interface?)))
}

#[cfg(test)]
mod tests {
    use rtnetlink::RouteMessageBuilder;

    use super::*;

    #[test]
    fn only_a_datagram_that_would_enter_the_device_names_the_hosts_best_other_interface() {
        let route = |(prefix, metric, interface): (&str, u32, u32)| {
            let prefix: Prefix = prefix.parse().unwrap();
            let route = RouteMessageBuilder::<IpAddr>::new().destination_prefix(prefix.first(), prefix.length());
            route.unwrap().priority(metric).output_interface(interface).build()
        };
        let routes = [("0.0.0.0/0", 600, 3), ("0.0.0.0/0", 100, 2), ("10.0.0.0/24", 0, 4), ("0.0.0.0/1", 0, 9)];
        let own = ["0.0.0.0/1", "fd00::/64"].map(|text| text.parse().unwrap()).into();
        let mut bypass = Bypass { own, ..Bypass::default() };
        bypass.follow(&routes.map(route), Some(9));
        let named = |address: &str| bypass.interface_for(address.parse().unwrap()).ok();
        assert_eq!(named("10.0.1.1"), Some(Some(2)));
        assert_eq!(["10.0.0.1", "192.0.2.1", "127.0.0.1"].map(named), [Some(None); 3]);
        assert_eq!(named("fd00::1"), None);
    }
}
