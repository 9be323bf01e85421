//! A protocol with its options, as every engine and every result names it.

use anyhow::Result;
use clap::ValueEnum;
use disco_console::bad_input;
use disco_router::{self as router, Options};
use serde::{Deserialize, Serialize};

#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, ValueEnum, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum Protocol {
    /// The paper's protocol
    #[default]
    Disco,
    /// Disco with stretch at most 3 on first packets too
    Disco3,
    /// Disco without groups: names are resolved at the landmarks
    Nddisco,
    /// Clusters in place of vicinities, and resolution at the landmarks
    S4,
    /// Virtual Ring Routing, in the static engine only
    Vrr,
    /// A shortest path to every node
    PathVector,
}

#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, ValueEnum, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum Shortcuts {
    /// Only the handshake that the bound of 3 needs
    None,
    /// A node that has a route to the destination uses it
    ToDestination,
    /// Later packets take the shorter of the two ends' routes
    ShorterDirection,
    /// to-destination and shorter-direction
    #[default]
    NoPathKnowledge,
    /// to-destination, and later packets cut across to any node of the path
    UpDownStream,
    /// up-down-stream and shorter-direction
    PathKnowledge,
}

#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, ValueEnum, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum Resolver {
    /// The nearest node with a long enough prefix match
    #[default]
    Nearest,
    /// The node with the longest prefix match
    Longest,
}

/// The word for a choice on the command line.
pub fn word(choice: impl ValueEnum) -> String {
    choice.to_possible_value().map_or(String::new(), |value| value.get_name().into())
}

/// The most stretch that a protocol allows, where it has a bound.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
pub struct Bounds {
    pub first: Option<u64>,
    pub later: Option<u64>,
}

impl Protocol {
    pub fn bounds(self) -> Bounds {
        let (first, later) = match self {
            Self::Disco => (Some(7), Some(3)),
            Self::Disco3 => (Some(3), Some(3)),
            Self::Nddisco | Self::S4 => (None, Some(3)),
            Self::Vrr => (None, None),
            Self::PathVector => (Some(1), Some(1)),
        };
        Bounds { first, later }
    }

    pub fn has_groups(self) -> bool {
        matches!(self, Self::Disco | Self::Disco3)
    }

    pub fn has_vicinities(self) -> bool {
        self.has_groups() || self == Self::Nddisco
    }

    pub fn has_landmarks(self) -> bool {
        self.has_vicinities() || self == Self::S4
    }
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
pub struct Scheme {
    pub protocol: Protocol,
    pub shortcuts: Shortcuts,
    pub fingers: u8,
    pub resolver: Resolver,
}

impl Scheme {
    /// With the protocol's defaults.
    pub fn of(protocol: Protocol) -> Self {
        let shortcuts = match protocol {
            Protocol::S4 => Shortcuts::ToDestination,
            Protocol::Vrr | Protocol::PathVector => Shortcuts::None,
            _ => Shortcuts::default(),
        };
        Self { protocol, shortcuts, fingers: 1, resolver: Resolver::Nearest }
    }

    /// What the routers are told.
    pub fn options(self) -> Result<Options> {
        let mut options = Options::default();
        options.fingers = self.fingers;
        options.protocol = match self.protocol {
            Protocol::Disco => router::Protocol::Disco,
            Protocol::Disco3 => router::Protocol::Disco3,
            Protocol::Nddisco => router::Protocol::Nddisco,
            Protocol::S4 => router::Protocol::S4,
            Protocol::PathVector => router::Protocol::PathVector,
            Protocol::Vrr => {
                return Err(bad_input!("vrr runs only in the static engine; use `disco sim --engine static`"));
            }
        };
        options.shortcuts = match self.shortcuts {
            Shortcuts::None => router::Shortcuts::None,
            Shortcuts::ToDestination => router::Shortcuts::ToDestination,
            Shortcuts::ShorterDirection => router::Shortcuts::ShorterDirection,
            Shortcuts::NoPathKnowledge => router::Shortcuts::NoPathKnowledge,
            Shortcuts::UpDownStream => router::Shortcuts::UpDownStream,
            Shortcuts::PathKnowledge => router::Shortcuts::PathKnowledge,
        };
        options.resolver = match self.resolver {
            Resolver::Nearest => router::Resolver::Nearest,
            Resolver::Longest => router::Resolver::Longest,
        };
        Ok(options)
    }
}
