//! The legs of a routed packet's journey. The numbers are the wire format.

use serde::{Deserialize, Serialize};

/// Where a routed packet is heading next.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum Stage {
    /// Not decided yet.
    Unresolved = 0,
    /// To the destination itself, on a shortest path.
    Direct = 1,
    /// To a member of the destination's group, which knows its address.
    Resolver = 2,
    /// To the landmark that holds the destination's database entry.
    Database = 3,
    /// To the destination's landmark.
    Landmark = 4,
    /// From that landmark, along the route in the destination's address.
    Explicit = 5,
    /// Along the reverse of the way that a greeting came from the destination.
    Reversed = 6,
    /// Along a list of nodes, passing over those that a node knows a shorter way round. Only greetings do this.
    Waypoints = 7,
    /// From the resolver, along the route that it was handed, in `disco3`.
    Handed = 8,
    /// Back to a secure source, with the record that it has asked for.
    Fetched = 9,
    /// To one or two nodes that are picked at random, and from there by name. It looks for a way round a black hole.
    Search = 10,
    /// Along the way that a search has found. No bound on stretch covers it.
    Detour = 11,
}
