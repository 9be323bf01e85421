//! Finding a node by what a user typed, and forms of a name that are safe in a hosts file and on a terminal.

use std::collections::{HashMap, HashSet};

use disco_router::NodeId;

use super::{Index, Topology};

/// Leaves room for a number within a DNS label's 63 bytes.
const MAX_STEM: usize = 54;

impl Topology {
    /// A host name for each node: its own name if that is one, and else something readable. No two differ only in case.
    pub fn aliases(&self) -> Vec<String> {
        let mut taken = HashSet::from(["localhost".to_owned()]);
        let own: Vec<bool> =
            self.names.iter().map(|name| is_host_name(name) && taken.insert(name.to_ascii_lowercase())).collect();
        // Counting on from a stem's last number keeps this linear when thousands of names share one.
        let mut numbers = HashMap::new();
        let mut invent = |name: &String, taken: &mut HashSet<String>| {
            let stem = slug(name);
            let numbered = numbers.entry(stem.clone()).or_insert(2..).map(|number| format!("{stem}-{number}"));
            std::iter::once(stem.clone()).chain(numbered).find(|alias| taken.insert(alias.clone())).unwrap_or_default()
        };
        self.names
            .iter()
            .zip(own)
            .map(|(name, own)| if own { name.clone() } else { invent(name, &mut taken) })
            .collect()
    }

    /// The node with this name or alias. The error suggests the closest.
    pub fn find(&self, typed: &str) -> Result<Index, String> {
        if let Some(node) = self.names.iter().position(|name| name == typed) {
            return Ok(node);
        }
        // Comparing a longer text with every name would take long, and the message would repeat it.
        NodeId::from_name(typed).map_err(|error| format!("there is no such node: {error}"))?;
        let aliases = self.aliases();
        aliases.iter().position(|alias| alias.eq_ignore_ascii_case(typed)).ok_or_else(|| {
            let lower = typed.to_lowercase();
            let distance = |name: &&String| strsim::damerau_levenshtein(&lower, &name.to_lowercase());
            match self
                .names
                .iter()
                .chain(&aliases)
                .min_by_key(distance)
                .filter(|name| distance(name) <= 1 + typed.len() / 3)
            {
                Some(closest) => format!("there is no node {typed:?}; did you mean {closest:?}?"),
                None => format!("there is no node {typed:?}; the names are like {:?}", self.names[0]),
            }
        })
    }
}

/// The text on one line, with an escape in place of each character that a terminal would obey or that XML cannot hold.
pub(super) fn printable(text: &str) -> String {
    let mut shown = String::with_capacity(text.len());
    for c in text.chars() {
        let reorders = matches!(c, '\u{202a}'..='\u{202e}' | '\u{2066}'..='\u{2069}');
        match c {
            '\t' | '\n' | '\r' | '\u{2028}' | '\u{2029}' => shown.push(' '),
            _ if c.is_control() || reorders || matches!(c, '\u{fffe}' | '\u{ffff}') => shown.extend(c.escape_unicode()),
            _ => shown.push(c),
        }
    }
    shown
}

/// Resolvers take what starts like a number for an IPv4 address.
fn is_host_name(name: &str) -> bool {
    let label = |label: &str| {
        (1..=63).contains(&label.len())
            && label.trim_matches('-') == label
            && label.bytes().all(|byte| byte.is_ascii_alphanumeric() || byte == b'-')
    };
    name.len() <= 63 && name.starts_with(|first: char| first.is_ascii_alphabetic()) && name.split('.').all(label)
}

fn slug(name: &str) -> String {
    let ascii = deunicode::deunicode(name).to_ascii_lowercase();
    let mut slug =
        ascii.split(|c: char| !c.is_ascii_alphanumeric()).filter(|word| !word.is_empty()).collect::<Vec<_>>().join("-");
    if !slug.starts_with(|first: char| first.is_ascii_alphabetic()) {
        slug.insert_str(0, "node-");
    }
    slug.truncate(MAX_STEM);
    slug.trim_end_matches('-').into()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn aliases_are_readable_valid_and_unique() {
        let long = "x".repeat(200);
        let topology = Topology::from_edges(&format!(
            "San+Jose,+CA4062 Zürich\nzurich ZURICH\n10.0.0.1 $()\nlocalhost a.b\n{long} n1"
        ));
        let aliases = topology.aliases();
        assert_eq!(
            aliases[..8],
            ["san-jose-ca4062", "zurich-2", "zurich", "zurich-3", "node-10-0-0-1", "node", "localhost-2", "a.b"]
        );
        assert!(aliases.iter().all(|alias| is_host_name(alias)));
        assert_eq!(["Zürich", "San-Jose-CA4062"].map(|typed| topology.find(typed)), [Ok(1), Ok(0)]);
        assert_eq!(topology.find("zurcih").unwrap_err(), "there is no node \"zurcih\"; did you mean \"zurich\"?");
    }
}
