//! How the protocols differ. Nothing else looks at which [`Protocol`] a node runs: it reads the profile.

use crate::{Options, Protocol, Resolver, Shortcuts};

/// A protocol that cannot be run securely, and why.
#[derive(Debug, Clone, Copy, PartialEq, Eq, thiserror::Error)]
#[error("{0}")]
pub struct NotSecurable(&'static str);

impl Options {
    /// Whether [`Node::secure`](crate::Node::secure) takes these options.
    pub fn check_securable(&self) -> Result<(), NotSecurable> {
        Profile::of(self.protocol).naming.obstacle_to_security().map_or(Ok(()), |reason| Err(NotSecurable(reason)))
    }
}

/// The traits of one protocol.
#[derive(Debug, Clone, Copy)]
pub(crate) struct Profile {
    pub coverage: Coverage,
    pub naming: Naming,
    pub greetings: Greetings,
    /// Choices that the protocol does not leave to the user.
    fixed_shortcuts: Option<Shortcuts>,
    fixed_resolver: Option<Resolver>,
}

/// The destinations to which a node keeps a route.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Coverage {
    /// The landmarks, and the √(n log n) nearest nodes.
    Vicinity,
    /// The landmarks, and each node that is no farther from here than from its own landmark.
    Cluster,
    /// Every node. That needs no landmarks, and no estimate of n.
    Everything,
}

/// How a first packet finds the address of a destination that has no route.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Naming {
    /// It goes to a resolver: a nearby member of the destination's group.
    Groups,
    /// Likewise, and scoped announcements hand resolvers a direct route where the landmark is too far out of the way.
    GroupsAndHandedRoutes,
    /// It goes to the landmark that holds the destination's entry in the database.
    Database,
    /// Every destination has a route, so nodes have no addresses.
    Unneeded,
}

/// What the two ends of a flow do after its first packet.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Greetings {
    /// They exchange addresses and measure both directions.
    Full,
    /// The destination tells the source its address, and no more.
    AddressOnly,
}

impl Profile {
    pub(crate) fn of(protocol: Protocol) -> Self {
        let disco = Self {
            coverage: Coverage::Vicinity,
            naming: Naming::Groups,
            greetings: Greetings::Full,
            fixed_shortcuts: None,
            fixed_resolver: None,
        };
        match protocol {
            Protocol::Disco => disco,
            Protocol::Disco3 => Self {
                naming: Naming::GroupsAndHandedRoutes,
                // Routes are handed to the nearest resolver, so packets must go there too.
                fixed_resolver: Some(Resolver::Nearest),
                ..disco
            },
            Protocol::Nddisco => Self { naming: Naming::Database, ..disco },
            Protocol::S4 => Self {
                coverage: Coverage::Cluster,
                naming: Naming::Database,
                greetings: Greetings::AddressOnly,
                fixed_shortcuts: Some(Shortcuts::ToDestination),
                ..disco
            },
            Protocol::PathVector => Self { coverage: Coverage::Everything, naming: Naming::Unneeded, ..disco },
        }
    }

    /// The options, with the protocol's own choices in place of the user's.
    pub(crate) fn restrict(self, options: Options) -> Options {
        Options {
            shortcuts: self.fixed_shortcuts.unwrap_or(options.shortcuts),
            resolver: self.fixed_resolver.unwrap_or(options.resolver),
            ..options
        }
    }
}

impl Naming {
    /// Why a first packet could not be encrypted within the protocol's bound, if that is so.
    fn obstacle_to_security(self) -> Option<&'static str> {
        match self {
            Self::Groups | Self::Database => None,
            Self::GroupsAndHandedRoutes => Some(
                "disco3 cannot be secure: its bound of 3 leaves no room to fetch a key from the resolver and come back; \
                 use the protocol disco, whose bound of 7 does",
            ),
            Self::Unneeded => Some(
                "path-vector cannot be secure: its nodes publish no records, which carry the keys; use the protocol disco",
            ),
        }
    }

    pub(crate) fn has_groups(self) -> bool {
        match self {
            Self::Groups | Self::GroupsAndHandedRoutes => true,
            Self::Database | Self::Unneeded => false,
        }
    }
}
