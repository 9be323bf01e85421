//! Which protocol a node runs, and the choices that the paper leaves open.

use serde::{Deserialize, Serialize};

/// Start from the default and set fields. Every node of a network needs the same `protocol` and `shortcuts`.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
#[non_exhaustive]
pub struct Options {
    /// The routing protocol.
    pub protocol: Protocol,
    /// How packets cut their route short. S4 always uses To-Destination.
    pub shortcuts: Shortcuts,
    /// How many long-distance overlay neighbours a node chooses. The paper tries 1, the default, and 3.
    pub fingers: u8,
    /// Whether near members of a group tell each other addresses ahead of the overlay, as they do by default. The paper
    /// has only the overlay. The tables end up the same either way.
    pub gossip: bool,
    /// How a source chooses the resolver for a first packet. `Disco3` always takes the nearest.
    pub resolver: Resolver,
    /// Whether this node is a landmark. Each node may have its own.
    pub candidacy: Candidacy,
    /// Every node needs the same.
    pub vicinity_factor: VicinityFactor,
    /// The estimate of n is never more than this, whatever a member claims. Every node needs the same.
    pub max_nodes: u64,
    /// Whether a secure flow whose packets go unanswered looks for another way, as it does by default.
    pub detours: bool,
}

impl Default for Options {
    fn default() -> Self {
        Self {
            protocol: Protocol::Disco,
            shortcuts: Shortcuts::NoPathKnowledge,
            fingers: 1,
            gossip: true,
            resolver: Resolver::Nearest,
            candidacy: Candidacy::Lot,
            vicinity_factor: VicinityFactor::default(),
            // The largest network for which the tables have room.
            max_nodes: 10_000_000,
            detours: true,
        }
    }
}

/// Disco, its variant, and the protocols that the paper compares it with.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
#[non_exhaustive]
pub enum Protocol {
    /// The paper's protocol: stretch at most 7 on a first packet, and 3 afterwards.
    #[default]
    Disco,
    /// Disco with scoped announcements, which bring the first packet's bound down to 3.
    Disco3,
    /// Disco without groups. A first packet goes by the landmark database, and has no bound.
    Nddisco,
    /// Clusters in place of vicinities, with the landmark database. Neither a first packet nor the state has a bound.
    S4,
    /// A shortest path to every node.
    PathVector,
}

/// The shortcutting heuristics of the paper's section 4.2.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
#[non_exhaustive]
pub enum Shortcuts {
    /// Only the greetings that the bound of 3 needs.
    None,
    /// A node that has a route to the destination uses it.
    ToDestination,
    /// Later packets take the shorter of the two ends' routes.
    ShorterDirection,
    /// `ToDestination` and `ShorterDirection`.
    #[default]
    NoPathKnowledge,
    /// `ToDestination`, and a node that has a shorter route to any other on the path uses it for later packets.
    UpDownStream,
    /// `UpDownStream` and `ShorterDirection`.
    PathKnowledge,
}

impl Shortcuts {
    pub(crate) fn cut_to_destination(self) -> bool {
        !matches!(self, Self::None | Self::ShorterDirection)
    }

    pub(crate) fn compare_directions(self) -> bool {
        matches!(self, Self::ShorterDirection | Self::NoPathKnowledge | Self::PathKnowledge)
    }

    pub(crate) fn cut_along_path(self) -> bool {
        matches!(self, Self::UpDownStream | Self::PathKnowledge)
    }
}

/// Which node of its vicinity a source asks to resolve a name.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum Resolver {
    /// The nearest whose id shares enough leading bits with the destination's.
    #[default]
    Nearest,
    /// The one whose id shares the most.
    Longest,
}

/// How a node comes to be a landmark.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum Candidacy {
    /// By lot, or because its vicinity has none.
    #[default]
    Lot,
    /// It always is one.
    Volunteer,
    /// It never is one. The bounds on its stretch hold only while its vicinity has another.
    Decline,
}

/// How many times as large a vicinity is as the paper's. The default is 1.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub struct VicinityFactor {
    thousandths: u32,
}

impl Default for VicinityFactor {
    fn default() -> Self {
        Self { thousandths: 1000 }
    }
}

impl VicinityFactor {
    /// `None` unless it is from 0.001 to 1,000. It is rounded to a thousandth.
    pub fn new(factor: f64) -> Option<Self> {
        (0.001..=1000.0).contains(&factor).then(|| Self { thousandths: (factor * 1000.0).round() as u32 })
    }

    /// The factor.
    pub fn get(self) -> f64 {
        f64::from(self.thousandths) / 1000.0
    }
}
