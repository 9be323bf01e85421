//! `disco show`: one node's state, with names for ids.

use std::{
    collections::{BTreeMap, HashMap},
    fmt,
    net::Ipv6Addr,
};

use anyhow::Result;
use disco_console::bad_input;
use disco_router::{
    NodeId,
    inspect::{Address, Counters},
};
use disco_topology::{Index, LinkStatus, milliseconds};
use serde::{Deserialize, Serialize};

use super::columns::columns;
use crate::{lab::Lab, layout::interface_name, network::Network};

#[derive(Debug, Serialize, Deserialize)]
pub struct NodeView {
    name: String,
    ipv6: Ipv6Addr,
    estimate: Option<u64>,
    landmark: bool,
    address: Option<AddressView>,
    group_bits: u32,
    neighbors: Vec<NeighborView>,
    routes: Vec<RouteView>,
    group: BTreeMap<String, AddressView>,
    database: BTreeMap<String, AddressView>,
    overlay: Vec<String>,
    counters: Counters,
}

#[derive(Debug, Serialize, Deserialize)]
struct AddressView {
    landmark: String,
    /// The port to take at each hop from there.
    route: Vec<u32>,
}

#[derive(Debug, Serialize, Deserialize)]
struct NeighborView {
    name: String,
    port: u32,
    interface: String,
    latency_ms: f64,
    /// Whether the agent hears it.
    up: bool,
}

#[derive(Debug, Serialize, Deserialize)]
struct RouteView {
    destination: String,
    via: String,
    latency_ms: f64,
    landmark: bool,
    vicinity: bool,
}

impl NodeView {
    pub(super) fn of(lab: &Lab, network: &Network, node: Index) -> Result<Self> {
        let names = &network.topology().names;
        let tables = lab.tables()?;
        if !network.is_running(node) {
            return Err(bad_input!("{} is not running; start it with `disco node start`", names[node]));
        }
        let snapshot = tables.snapshot(network, node)?;
        let by_id: HashMap<_, _> = network.topology().ids.iter().zip(names).collect();
        let name = |id: NodeId| by_id.get(&id).map_or(id.to_string(), |name| (*name).clone());
        let address = |address: &Address| AddressView {
            landmark: name(address.landmark),
            route: address.route.iter().map(|port| port.0).collect(),
        };
        let table =
            |table: &BTreeMap<NodeId, Address>| table.iter().map(|(id, entry)| (name(*id), address(entry))).collect();
        let links = network.graph().ports(node).zip(snapshot.neighbors.iter().zip(&snapshot.link_costs));
        let neighbors = links.filter(|((_, edge), _)| network.world.link_status(edge.link) != LinkStatus::Removed).map(
            |((port, edge), (id, cost))| NeighborView {
                name: names[edge.peer].clone(),
                port: port.0,
                interface: interface_name(port),
                latency_ms: milliseconds(*cost),
                up: id.is_some(),
            },
        );
        let mut routes = snapshot.routes.clone();
        routes.sort_by_key(|route| route.cost);
        let routes = routes.into_iter().map(|route| RouteView {
            destination: name(route.destination),
            via: network.graph().edge(node, route.port).map_or(String::new(), |edge| names[edge.peer].clone()),
            latency_ms: milliseconds(route.cost),
            landmark: route.landmark,
            vicinity: route.vicinity,
        });
        Ok(Self {
            name: names[node].clone(),
            ipv6: snapshot.id.ipv6(),
            estimate: snapshot.estimate,
            landmark: snapshot.landmark,
            address: snapshot.address.as_ref().map(address),
            group_bits: snapshot.group_bits,
            neighbors: neighbors.collect(),
            routes: routes.collect(),
            group: table(&snapshot.group),
            database: table(&snapshot.database),
            overlay: snapshot.overlay.iter().copied().map(name).collect(),
            counters: snapshot.counters.clone(),
        })
    }
}

impl fmt::Display for AddressView {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "landmark {}, ports {:?}", self.landmark, self.route)
    }
}

impl fmt::Display for NodeView {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let yes = |flag: bool| if flag { "yes" } else { "no" }.to_owned();
        let or_none = |value: Option<String>| value.unwrap_or("none yet".into());
        let facts = [
            ("IPv6", self.ipv6.to_string()),
            ("estimate of n", or_none(self.estimate.map(|n| n.to_string()))),
            ("landmark", yes(self.landmark)),
            ("address", or_none(self.address.as_ref().map(ToString::to_string))),
            ("group", format!("{} bits, {} other members", self.group_bits, self.group.len())),
            ("overlay", self.overlay.join(", ")),
            ("fallbacks", self.counters.fallbacks.to_string()),
        ];
        write!(f, "{}", columns(["node", &self.name], facts.map(|(fact, value)| [fact.into(), value])))?;
        let neighbors =
            self.neighbors.iter().map(|n| [n.name.clone(), n.interface.clone(), n.latency_ms.to_string(), yes(n.up)]);
        write!(f, "\n\n{}", columns(["neighbour", "interface", "ms", "up"], neighbors))?;
        let routes = self.routes.iter().map(|r| {
            [r.destination.clone(), r.via.clone(), r.latency_ms.to_string(), yes(r.landmark), yes(r.vicinity)]
        });
        write!(f, "\n\n{}", columns(["route to", "via", "ms", "landmark", "vicinity"], routes))?;
        for (title, table) in [("group member", &self.group), ("database entry", &self.database)]
            .into_iter()
            .filter(|(_, table)| !table.is_empty())
        {
            write!(
                f,
                "\n\n{}",
                columns([title, "address"], table.iter().map(|(name, address)| [name.clone(), address.to_string()]))
            )?;
        }
        if self.counters.dropped.is_empty() {
            return write!(f, "\n\nno packet dropped");
        }
        let drops = self.counters.dropped.iter().map(|(reason, count)| [format!("{reason:?}"), count.to_string()]);
        write!(f, "\n\n{}", columns(["dropped as", "packets"], drops))
    }
}
