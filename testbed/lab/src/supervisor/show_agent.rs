//! What `disco agent-status` shows of an agent's prefixes and direct paths.

use std::{
    fmt,
    net::{Ipv6Addr, SocketAddr},
};

use disco_router::agent::{DirectStatus, Prefix, Route, Status};
use serde::{Deserialize, Serialize};

use super::{columns::columns, show::yes};

#[derive(Debug, Serialize, Deserialize)]
pub(super) struct AgentView {
    shared_prefixes: Vec<Prefix>,
    routed_prefixes: Vec<Route>,
    direct_paths: Vec<DirectView>,
    warnings: Vec<String>,
}

#[derive(Debug, Serialize, Deserialize)]
struct DirectView {
    name: Ipv6Addr,
    endpoint: SocketAddr,
    round_trip_ms: Option<f64>,
    in_use: bool,
}

impl AgentView {
    pub(super) fn of(status: &Status) -> Self {
        let direct = |path: &DirectStatus| DirectView {
            name: path.peer.ipv6(),
            endpoint: path.address,
            round_trip_ms: path.round_trip.map(|time| time.as_secs_f64() * 1e3),
            in_use: path.in_use,
        };
        Self {
            shared_prefixes: status.shares.clone(),
            routed_prefixes: status.routes.clone(),
            direct_paths: status.direct.iter().map(direct).collect(),
            warnings: status.warnings.clone(),
        }
    }
}

/// Each table follows an empty line, and is left out if it has no rows.
impl fmt::Display for AgentView {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        if !self.direct_paths.is_empty() {
            let rows = self.direct_paths.iter().map(|path| {
                let round_trip = path.round_trip_ms.map_or(String::new(), |ms| format!("{ms:.3}"));
                [path.name.to_string(), path.endpoint.to_string(), round_trip, yes(path.in_use)]
            });
            write!(f, "\n\n{}", columns(["direct path to", "at", "round trip", "in use"], rows))?;
        }
        let shared = self.shared_prefixes.iter().map(|prefix| [prefix.to_string(), "shared here".into()]);
        let routed =
            self.routed_prefixes.iter().map(|route| [route.prefix.to_string(), format!("routed to {}", route.name)]);
        let rows = Vec::from_iter(shared.chain(routed));
        if !rows.is_empty() {
            write!(f, "\n\n{}", columns(["prefix", "is"], rows))?;
        }
        self.warnings.iter().try_for_each(|warning| write!(f, "\nwarning: {warning}"))
    }
}
