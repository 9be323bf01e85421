//! `disco show` and `disco agent-status`: one node's state, with names for ids.

use std::{
    collections::{BTreeMap, HashMap},
    fmt,
    net::{Ipv6Addr, SocketAddr},
};

use anyhow::Result;
use disco_console::bad_input;
use disco_router::{
    NodeId, Port, agent,
    inspect::{Address, Counters, Snapshot},
};
use disco_topology::{Index, LinkStatus, milliseconds};
use serde::{Deserialize, Serialize};

use super::{columns::columns, show_agent::AgentView, show_plugin::PluginView};
use crate::{lab::Lab, layout::interface_name, view::LabView};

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
    /// If it runs one. Disco's own tables are then empty.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    plugin: Option<PluginView>,
    /// Only outside a lab.
    #[serde(flatten)]
    agent: Option<AgentView>,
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
    /// Only outside a lab.
    #[serde(flatten)]
    path: Option<PathView>,
}

/// See `agent::LinkStatus`.
#[derive(Debug, Serialize, Deserialize)]
struct PathView {
    peer: String,
    endpoint: Option<SocketAddr>,
    round_trip_ms: Option<f64>,
    loss: Option<f64>,
    mtu: Option<u16>,
    trouble: Option<String>,
    tcp: bool,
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
    pub(super) fn of(lab: &Lab, view: &LabView, node: Index) -> Result<Self> {
        let names = &view.topology().names;
        let tables = lab.tables()?;
        if !view.is_running(node) {
            return Err(bad_input!("{} is not running; start it with `disco node start`", names[node]));
        }
        let snapshot = tables.snapshot(view, node)?;
        let by_id: HashMap<_, _> = view.topology().ids.iter().zip(names).collect();
        let name = |id: NodeId| by_id.get(&id).map_or(id.to_string(), |name| (*name).clone());
        let links = view.graph().ports(node).zip(snapshot.neighbors.iter().zip(&snapshot.link_costs));
        let neighbors = links.filter(|((_, edge), _)| view.world.link_status(edge.link) != LinkStatus::Removed).map(
            |((port, edge), (id, cost))| NeighborView {
                name: names[edge.peer].clone(),
                port: port.0,
                interface: interface_name(port),
                latency_ms: milliseconds(*cost),
                up: id.is_some(),
                path: None,
            },
        );
        Ok(Self::new(&snapshot, neighbors.collect(), &name))
    }

    /// An agent knows no name but its own, so it shows the other nodes' IPv6 addresses.
    pub fn of_agent(status: agent::Status) -> Self {
        let agent = Some(AgentView::of(&status));
        let agent::Status { name: own_name, snapshot, links, .. } = status;
        let name = |id: NodeId| own_name.clone().filter(|_| id == snapshot.id).unwrap_or(id.ipv6().to_string());
        let neighbor = |link: agent::LinkStatus| {
            let port = link.port.0 as usize;
            let id = snapshot.neighbors.get(port).copied().flatten();
            NeighborView {
                name: id.map_or(String::new(), name),
                port: link.port.0,
                interface: link.interface.unwrap_or_default(),
                latency_ms: snapshot.link_costs.get(port).copied().map_or(0.0, milliseconds),
                up: id.is_some(),
                path: Some(PathView {
                    peer: link.peer,
                    endpoint: link.address,
                    round_trip_ms: link.round_trip.map(|time| time.as_secs_f64() * 1e3),
                    loss: link.loss,
                    mtu: link.mtu,
                    trouble: link.trouble,
                    tcp: link.tcp,
                }),
            }
        };
        Self { agent, ..Self::new(&snapshot, links.into_iter().map(neighbor).collect(), &name) }
    }

    fn new(snapshot: &Snapshot, neighbors: Vec<NeighborView>, name: &dyn Fn(NodeId) -> String) -> Self {
        let address = |address: &Address| AddressView {
            landmark: name(address.landmark),
            route: address.route.iter().map(|port| port.0).collect(),
        };
        let table =
            |table: &BTreeMap<NodeId, Address>| table.iter().map(|(id, entry)| (name(*id), address(entry))).collect();
        let behind = |port: Port| neighbors.iter().find(|neighbor| neighbor.port == port.0);
        let via = |port: Port| behind(port).map_or(String::new(), |neighbor| neighbor.name.clone());
        let mut routes = snapshot.routes.clone();
        routes.sort_by_key(|route| route.cost);
        let routes = routes.into_iter().map(|route| RouteView {
            destination: name(route.destination),
            via: via(route.port),
            latency_ms: milliseconds(route.cost),
            landmark: route.landmark,
            vicinity: route.vicinity,
        });
        Self {
            name: name(snapshot.id),
            ipv6: snapshot.id.ipv6(),
            estimate: snapshot.estimate,
            landmark: snapshot.landmark,
            address: snapshot.address.as_ref().map(address),
            group_bits: snapshot.group_bits,
            routes: routes.collect(),
            plugin: snapshot.plugin.as_ref().map(|table| PluginView::of(table, name, &via)),
            neighbors,
            group: table(&snapshot.group),
            database: table(&snapshot.database),
            overlay: snapshot.overlay.iter().copied().map(name).collect(),
            counters: snapshot.counters.clone(),
            agent: None,
        }
    }

    fn write_links(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.write_neighbors(f)?;
        self.agent.iter().try_for_each(|agent| write!(f, "{agent}"))
    }

    fn write_neighbors(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let paths: Vec<_> = self.neighbors.iter().filter_map(|n| Some((n, n.path.as_ref()?))).collect();
        if paths.is_empty() {
            let row = |n: &NeighborView| [n.name.clone(), n.interface.clone(), n.latency_ms.to_string(), yes(n.up)];
            return write!(
                f,
                "\n\n{}",
                columns(["neighbour", "interface", "ms", "up"], self.neighbors.iter().map(row))
            );
        }
        let rows = paths.iter().map(|(neighbor, path)| {
            [
                path.peer.clone(),
                yes(neighbor.up),
                neighbor.name.clone(),
                if neighbor.up { neighbor.latency_ms.to_string() } else { String::new() },
                path.round_trip_ms.map_or(String::new(), |ms| format!("{ms:.3}")),
                path.loss.map_or(String::new(), |loss| format!("{:.0}%", 100.0 * loss)),
                path.mtu.map_or(String::new(), |mtu| mtu.to_string()),
                if path.tcp { "TCP" } else { "UDP" }.into(),
            ]
        });
        write!(f, "\n\n{}", columns(["peer", "up", "neighbour", "ms", "round trip", "loss", "MTU", "over"], rows))?;
        let mut troubles = paths.iter().filter_map(|(_, path)| Some((&path.peer, path.trouble.as_ref()?)));
        troubles.try_for_each(|(peer, trouble)| write!(f, "\n{} is not up: {trouble}", peer.escape_debug()))
    }
}

pub(super) fn yes(flag: bool) -> String {
    if flag { "yes" } else { "no" }.into()
}

impl fmt::Display for AddressView {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "landmark {}, ports {:?}", self.landmark, self.route)
    }
}

impl NodeView {
    fn write_disco(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let or_none = |value: Option<String>| value.unwrap_or("none yet".into());
        let facts = [
            ("IPv6", self.ipv6.to_string()),
            ("estimate of n", or_none(self.estimate.map(|n| n.to_string()))),
            ("landmark", yes(self.landmark)),
            ("address", or_none(self.address.as_ref().map(ToString::to_string))),
            ("group", format!("{} bits, {} other members", self.group_bits, self.group.len())),
            ("overlay", self.overlay.join(", ")),
            ("fallbacks", self.counters.fallbacks.to_string()),
            ("detours", self.counters.detours.to_string()),
        ];
        write!(f, "{}", columns(["node", &self.name], facts.map(|(fact, value)| [fact.into(), value])))?;
        self.write_links(f)?;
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
        Ok(())
    }
}

impl fmt::Display for NodeView {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match &self.plugin {
            None => self.write_disco(f)?,
            Some(plugin) => {
                let facts = [["IPv6".into(), self.ipv6.to_string()], ["protocol".into(), plugin.name.clone()]];
                write!(f, "{}", columns(["node", &self.name], facts))?;
                self.write_links(f)?;
                write!(f, "\n\n{plugin}")?;
            }
        }
        if self.counters.dropped.is_empty() {
            return write!(f, "\n\nno packet dropped");
        }
        // The manual and the JSON have the same words.
        let word = |reason| serde_json::json!(reason).as_str().unwrap_or_default().to_owned();
        let drops = self.counters.dropped.iter().map(|(reason, count)| [word(reason), count.to_string()]);
        write!(f, "\n\n{}", columns(["dropped as", "packets"], drops))
    }
}
