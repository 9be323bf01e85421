//! What a lab can ask of a host.
//!
//! Every argument and every answer is plain data that can be serialised: no descriptor, closure or local clock reading
//! crosses this boundary. So a host can as well be another machine, or a cluster of them.

use std::{collections::BTreeMap, fmt, net::Ipv6Addr, sync::Arc, time::Duration};

use anyhow::Result;
use disco_results::{Agents, Backend, Hosts, Usage};
use disco_router::Port;
use disco_topology::{Duplex, Index, Told};
use serde::{Deserialize, Serialize};

use super::{Drops, FlowOrder, FlowReport, Route};
use crate::layout::End;

/// Where a lab is to be built.
pub struct AnyHost(pub(crate) Arc<dyn Host>);

/// Any thread may call it. Dropping it leaves nothing behind, and neither does the death of its process.
pub(crate) trait Host: Send + Sync {
    fn backend(&self) -> Backend;

    /// Takes the names of all nodes, and makes a namespace for each that has none yet.
    fn add_nodes(&self, names: &[String]) -> Result<()>;
    /// Makes these nodes' links as described. Of a link's two nodes, the one with the lower position must come first.
    fn wire(&self, nodes: &[NodeLinks]) -> Result<()>;
    /// Links are exact until they are told otherwise.
    fn set_precision(&self, precision: Precision) -> Result<()>;

    /// Starts routers, which get ready and then wait for `release`. Returns the addresses that they report.
    fn start(&self, routers: &[(Index, Program)]) -> Result<Vec<(Index, Ipv6Addr)>>;
    fn release(&self) -> Result<()>;
    /// Ends routers at once. Their kernels forward nothing until they are started again.
    fn kill(&self, nodes: &[Index]) -> Result<()>;
    /// Ends every router, for good.
    fn end(&self) -> Result<()>;
    /// Runs a script in each of these nodes, and waits for them all.
    fn run(&self, scripts: &[(Index, Script)]) -> Result<()>;
    /// A router that has ended by itself, if there is one. It fails if the links have stopped working.
    fn take_death(&self) -> Result<Option<Death>>;
    /// The process of each router that is running. Several may have the same.
    fn processes(&self) -> Result<BTreeMap<Index, u32>>;
    /// The way into a node, for a program that is to know these host names.
    fn namespace_handle(&self, node: Index, hosts: &[(Ipv6Addr, String)]) -> Result<NamespaceHandle>;

    /// Passes a request to the router in each of these nodes. One that does not answer fails only its own reply.
    fn ask(&self, nodes: &[Index], request: &ControlRequest) -> Result<BTreeMap<Index, ControlReply>>;

    /// Opens the sockets for a series of ICMPv6 echoes, and returns the identifier that they will carry.
    fn open_echoes(&self, ends: EchoEnds) -> Result<u16>;
    fn send_echo(&self, identifier: u16, sequence: u16) -> Result<()>;
    /// What has been seen of a series since the last call. It does not wait, since the kernel has stamped each.
    fn take_sightings(&self, identifier: u16, at: Lookout) -> Result<Vec<Sighting>>;
    fn close_echoes(&self, identifier: u16) -> Result<()>;
    /// Keeps the host ready to time packets exactly, until `end_timing` has been called as often. The routers are
    /// given that scheduling, where it is allowed.
    fn begin_timing(&self, routers: Scheduling) -> Result<Capacity>;
    /// Says how the routers have run.
    fn end_timing(&self) -> Result<Scheduling>;

    /// Watches the routers do nothing for `idle`, if that is given, and then reads their memory.
    fn usage(&self, idle: Option<Duration>) -> Result<Usage>;
    fn link_drops(&self) -> Result<Drops>;
    /// The bytes of all frames that the nodes have put on their links.
    fn link_bytes(&self) -> Result<u64>;
    /// What has become of the frames from each end of each link.
    fn link_counters(&self, counting: Counting) -> Result<Vec<(End, LinkCounter)>>;

    /// Takes the next step with the flows of a load. Each machine does its nodes' part, and makes one report.
    fn flows(&self, order: &FlowOrder) -> Result<Vec<FlowReport>>;

    /// Of a cluster: has each machine with some of these nodes do a task of the router's for those, and returns their
    /// reports. The host reads neither. On a single machine, the router does its task itself.
    fn delegate(&self, _nodes: &[Index], _task: &str) -> Option<Result<Vec<String>>> {
        None
    }

    /// Of a cluster: the name of the machine that a node is on.
    fn machine_of(&self, _node: Index) -> Option<String> {
        None
    }

    /// Of a cluster: how the lab is spread, and how well the clocks were known during the latest timing.
    fn spread(&self) -> Option<Hosts> {
        None
    }
}

/// The error of every call, once a machine of a cluster has died or fallen silent.
#[derive(Debug)]
pub(crate) struct HostLost(pub String);

impl fmt::Display for HostLost {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.fmt(f)
    }
}

impl std::error::Error for HostLost {}

pub(crate) struct NamespaceHandle {
    /// The descriptor by which the host's process holds the node's namespace.
    pub descriptor: i32,
    pub remote: Option<Remote>,
}

/// Where that process is, if it is not the supervisor.
#[derive(Debug, Serialize, Deserialize)]
pub(crate) struct Remote {
    pub route: Route,
    pub worker: u32,
    /// The worker's descriptor of a file with the host names, which are too many for a command line.
    pub hosts_descriptor: i32,
}

/// Those links of a node that are new or have changed. A new node has one of these even if it has no link.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub(crate) struct NodeLinks {
    pub node: Index,
    pub links: Vec<LinkEnd>,
}

/// A link, as one of its nodes sees it.
#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize)]
pub(crate) struct LinkEnd {
    pub end: End,
    pub port: Port,
    pub peer: Index,
    pub peer_port: Port,
    /// The direction that leaves this end comes first.
    pub shapes: Duplex,
    pub told: Told,
    pub state: LinkState,
    /// The lab's, which decides the relay's losses and jitter.
    pub seed: u64,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) enum LinkState {
    Up,
    /// It has no carrier: it was cut, or one of its nodes is switched off.
    Down,
    /// Its interfaces stay, down, for when the same two nodes are joined again.
    Removed,
}

/// Since the link was made.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct LinkCounter {
    /// Of the whole frames that have reached the other end.
    pub bytes: u64,
    /// The frames that the link's loss took, or that its queue had no room for.
    pub dropped: u64,
}

impl LinkCounter {
    pub(crate) fn since(self, earlier: Self) -> Self {
        Self { bytes: self.bytes.saturating_sub(earlier.bytes), dropped: self.dropped.saturating_sub(earlier.dropped) }
    }
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) enum Counting {
    /// That is quicker under netem.
    Bytes,
    BytesAndDrops,
}

/// How closely links keep to their latencies.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) enum Precision {
    Exact,
    /// A frame may be a millisecond late, if that saves a busy host work.
    Coarse,
}

/// What a node runs as its router.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub(crate) enum Program {
    /// This program again, with a configuration that only the router can read.
    Agent { config: String, housing: Agents },
    /// The setup runs before the release, and prints the node's address. The command becomes the router after it.
    Daemon {
        setup: Option<Script>,
        command: Script,
        /// How long the setup may take.
        patience: Duration,
    },
}

/// Text for `sh -e`. It runs in a `/run` that is the node's own, and lasts as long as the lab.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub(crate) struct Script {
    pub text: String,
    /// What it is told goes by the environment, and so stays text.
    pub environment: BTreeMap<String, String>,
}

#[derive(Debug, Serialize, Deserialize)]
pub(crate) struct Death {
    pub node: Index,
    /// A sentence about how it ended.
    pub cause: String,
    /// Unless a signal ended it.
    pub exit_status: Option<i32>,
}

/// One line for a router's control socket, which answers with one line. The host reads neither.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub(crate) struct ControlRequest {
    /// The name of an abstract Unix socket in the node.
    pub socket: String,
    pub line: String,
}

/// The router's line, or a sentence about why there is none.
pub(crate) type ControlReply = Result<String, String>;

#[derive(Debug, Clone, Copy, Serialize, Deserialize)]
pub(crate) struct EchoEnds {
    /// `None` is for the host that has only the target.
    pub source: Option<Index>,
    pub address: Ipv6Addr,
    /// The node with that address, if the requests are to be stamped there too. That takes another socket.
    pub target: Option<Index>,
}

/// Where to look for the echoes of a series.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) enum Lookout {
    /// That shows the replies, and does not disturb the target's host while a request is on its way.
    Source,
    BothEnds,
}

/// An echo, stamped by the kernel at one point of its way.
#[derive(Debug, Clone, Copy, Serialize, Deserialize)]
pub(crate) struct Sighting {
    pub sequence: u16,
    pub point: Point,
    /// On one clock for the whole series.
    pub at: Duration,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) enum Point {
    /// The request left its source.
    Sent,
    /// The request reached its target.
    Arrived,
    /// The reply reached the source.
    Returned,
}

/// How the routers get their cores while packets are timed. The worse is the less.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub(crate) enum Scheduling {
    /// At least one of them was an ordinary program, for at least a part of the time.
    Ordinary,
    RealTime,
}

#[derive(Debug, Clone, Copy, Serialize, Deserialize)]
pub(crate) struct Capacity {
    /// How many series of echoes may be open at once.
    pub series: usize,
    /// How many threads should call it at once. A call to another machine mostly waits.
    pub callers: usize,
}
