//! Which name each address belongs to, as far as this host has been told.

use std::{collections::BTreeMap, net::IpAddr};

use serde::{Deserialize, Serialize};

use crate::{
    NodeId,
    prefix::{Prefix, PrefixError, is_forwardable},
};

/// A prefix behind another host. Packets for it go to that host, and only that host may send from it.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Route {
    /// What that host shares.
    pub prefix: Prefix,
    /// Its flat name.
    pub name: String,
}

impl Route {
    /// A route to the host with this name.
    pub fn new(prefix: Prefix, name: impl Into<String>) -> Self {
        Self { prefix, name: name.into() }
    }
}

/// A prefix belongs to this node if it is shared, and otherwise to the name that it is routed to.
#[derive(Debug, Default)]
pub(crate) struct Table {
    /// By their first addresses. No two overlap.
    prefixes: BTreeMap<IpAddr, (Prefix, NodeId)>,
    /// At most one of each family. They have what no other prefix has.
    defaults: Vec<(Prefix, NodeId)>,
}

#[derive(PartialEq, Eq, PartialOrd, Ord)]
struct Claim {
    prefix: Prefix,
    owner: NodeId,
    /// As the user would know it.
    words: String,
}

impl Table {
    pub(crate) fn new(me: NodeId, shared: &[Prefix], routes: &[Route]) -> Result<Self, PrefixError> {
        let share = |&prefix: &Prefix| Ok(Claim { prefix, owner: me, words: format!("the shared prefix {prefix}") });
        let claims = shared.iter().map(share).chain(routes.iter().map(|route| Claim::of_route(me, route)));
        let mut claims = claims.collect::<Result<Vec<Claim>, PrefixError>>()?;
        claims.sort();
        claims.dedup();
        let (defaults, others): (Vec<Claim>, _) = claims.into_iter().partition(|claim| claim.prefix.is_default());
        others.iter().try_for_each(Claim::check)?;
        refuse_overlaps(&defaults)?;
        refuse_overlaps(&others)?;
        Ok(Self {
            prefixes: others.iter().map(|claim| (claim.prefix.first(), (claim.prefix, claim.owner))).collect(),
            defaults: defaults.iter().map(|claim| (claim.prefix, claim.owner)).collect(),
        })
    }

    pub(super) fn is_empty(&self) -> bool {
        self.prefixes.is_empty() && self.defaults.is_empty()
    }

    /// A Disco address belongs to its own name, whatever the prefixes say.
    pub(super) fn owner(&self, address: IpAddr) -> Option<NodeId> {
        if let Some(id) = NodeId::from_ip(address) {
            return Some(id);
        }
        let nearest = self.prefixes.range(..=address).next_back().map(|(_, entry)| entry);
        let found = nearest.into_iter().chain(&self.defaults).find(|(prefix, _)| prefix.contains(address));
        found.filter(|_| is_forwardable(address)).map(|(_, owner)| *owner)
    }
}

impl Claim {
    fn of_route(me: NodeId, Route { prefix, name }: &Route) -> Result<Self, PrefixError> {
        let words = format!("the route of {prefix} to {name:?}");
        match NodeId::from_name(name) {
            Ok(owner) if owner != me => Ok(Self { prefix: *prefix, owner, words }),
            Ok(_) => Err(PrefixError(format!("{words} leads to this very host; share the prefix instead"))),
            Err(error) => Err(PrefixError(format!("{words} is wrong: {error}"))),
        }
    }

    fn check(&self) -> Result<(), PrefixError> {
        let Self { prefix, words, .. } = self;
        if NodeId::prefix().overlaps(*prefix) {
            let disco = NodeId::prefix();
            return Err(PrefixError(format!("{words} overlaps {disco}, which has the names; give a longer prefix")));
        }
        // One that begins with the unspecified address has others too.
        if !is_forwardable(prefix.first()) && !prefix.first().is_unspecified() {
            return Err(PrefixError(format!(
                "{words} is loopback, link-local or multicast, which no router passes on"
            )));
        }
        Ok(())
    }
}

/// Among prefixes that are in order, one that overlaps any later one also overlaps the next.
fn refuse_overlaps(sorted: &[Claim]) -> Result<(), PrefixError> {
    let Some(pair) = sorted.windows(2).find(|pair| pair[0].prefix.overlaps(pair[1].prefix)) else { return Ok(()) };
    Err(PrefixError(format!("{} overlaps {}; leave one out, or renumber a network", pair[0].words, pair[1].words)))
}

#[cfg(test)]
mod tests {
    use super::*;

    fn id(name: &str) -> NodeId {
        NodeId::from_name(name).unwrap()
    }

    /// That of the host `me`. A word with `=` is a route, and any other is shared.
    fn table(words: &str) -> Result<Table, PrefixError> {
        let routes = words.split(' ').filter_map(|word| word.split_once('='));
        let routes = Vec::from_iter(routes.map(|(prefix, name)| Route::new(prefix.parse().unwrap(), name)));
        Table::new(id("me"), &Vec::from_iter(words.split(' ').flat_map(str::parse)), &routes)
    }

    #[test]
    fn an_address_belongs_to_its_prefix_and_else_to_the_default() {
        let table = table("10.1.0.0/16 10.1.0.0/16 10.2.0.0/24=bob 0.0.0.0/0=exit ::/0 fd00:2::/64=bob").unwrap();
        for (address, owner) in [
            ("10.1.255.255", Some("me")),
            ("10.2.0.0", Some("bob")),
            ("10.2.1.0", Some("exit")),
            ("9.0.0.1", Some("exit")),
            ("fd00:2::9", Some("bob")),
            ("2001:db8::1", Some("me")),
            (&id("carol").ipv6().to_string(), Some("carol")),
            ("127.0.0.1", None),
            ("169.254.0.1", None),
            ("255.255.255.255", None),
            ("ff02::1", None),
            ("::ffff:10.2.0.1", None),
        ] {
            assert_eq!(table.owner(address.parse().unwrap()), owner.map(id), "{address}");
        }
    }

    #[test]
    fn prefixes_that_cannot_be_used_together_are_named() {
        for (words, cause) in [
            ("10.0.0.0/8 10.0.0.0/9=a 10.200.0.0/16=b", r#"prefix 10.0.0.0/8 overlaps the route of 10.0.0.0/9 to "a""#),
            ("10.200.0.0/16=b 11.0.0.0/8 10.0.0.0/8=a", r#"10.0.0.0/8 to "a" overlaps the route of 10.200.0.0/16"#),
            ("fd00::/64=a fd00::/64=b", "overlaps the route of fd00::/64"),
            ("::/0 0.0.0.0/0=a 0.0.0.0/0", "0.0.0.0/0 overlaps"),
            ("fd00::/8", "overlaps fdd1::/16"),
            ("10.0.0.0/8=me", "this very host"),
            ("10.0.0.0/8=", "1 to 255 bytes"),
            ("fe80::/64", "link-local"),
        ] {
            let said = table(words).unwrap_err().to_string();
            assert!(said.contains(cause), "{said}");
        }
    }
}
