//! What the name of a column says about its role.

use crate::file::{
    attribute::is_any,
    units::{meaning, words},
};

/// Words for a thing that has links. They outrank those that only describe it.
const DEVICE_WORDS: [&str; 11] =
    ["node", "vertex", "router", "switch", "host", "device", "dpid", "asn", "as", "endpoint", "element"];
const LABEL_WORDS: [&str; 19] = [
    "id", "name", "label", "ip", "address", "addr", "mac", "city", "site", "region", "pop", "location", "station",
    "airport", "country", "code", "side", "ending", "end",
];
/// Words for what one end of a link has, apart from its node.
const DETAIL_WORDS: [&str; 25] = [
    "port",
    "interface",
    "iface",
    "intf",
    "ifname",
    "if",
    "adapter",
    "termination",
    "type",
    "lat",
    "latitude",
    "lon",
    "lng",
    "longitude",
    "x",
    "y",
    "time",
    "date",
    "tq",
    "bytes",
    "packets",
    "rack",
    "vlan",
    "mask",
    "status",
];
const NOT_TIMES: [&str; 10] =
    ["etx", "tq", "lq", "quality", "rel", "relation", "relationship", "sign", "timestamp", "unixts"];
const OTHER_VALUES: [&str; 13] = [
    "weight",
    "cost",
    "metric",
    "value",
    "bandwidth",
    "bw",
    "capacity",
    "speed",
    "rate",
    "loss",
    "jitter",
    "type",
    "unit",
];
const REMARKS: [&str; 6] = ["note", "notes", "comment", "description", "color", "units"];
const COUNTERS: [&str; 8] = ["id", "index", "no", "link", "linkid", "edge", "edgeid", "key"];

const FROM: [&str; 7] = ["source", "src", "from", "origin", "start", "local", "parent"];
const TO: [&str; 12] =
    ["target", "destination", "dest", "dst", "tgt", "to", "end", "remote", "peer", "neighbor", "neighbour", "child"];
/// Marks that tell two ends apart and mean nothing by themselves.
const PAIRS: [[&str; 2]; 9] = [
    ["1", "2"],
    ["a", "b"],
    ["a", "z"],
    ["u", "v"],
    ["i", "j"],
    ["s", "t"],
    ["s", "d"],
    ["left", "right"],
    ["tail", "head"],
];

/// What is left of a name without its mark for one end. The better evidence comes first.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Stem {
    /// Nothing, as in `source`, or a device, as in `src_dpid`.
    Device,
    /// As in `src_ip` or `side_a_name`.
    Label,
    Unknown,
    /// As in `Port A`. Such a column never holds a node.
    Detail,
}

/// Two columns whose names could be the ends of a link.
#[derive(Debug, Clone, PartialEq, Eq)]
pub(super) struct Pair {
    pub ends: [usize; 2],
    pub stem: Stem,
    /// What the two names share.
    pub shared: String,
    /// They say `from` and `to` in some way, which names of nodes seldom do.
    pub is_directed: bool,
}

/// Whether the text is some of these words in a row.
fn is_made_of(text: &str, vocabularies: &[&[&str]]) -> bool {
    let rests = || vocabularies.iter().copied().flatten().filter_map(|word| text.strip_prefix(word));
    text.is_empty() || text.len() <= 32 && rests().any(|rest| is_made_of(rest, vocabularies))
}

fn classify(stem: &str) -> Stem {
    if is_made_of(stem, &[&DEVICE_WORDS, &LABEL_WORDS]) {
        let is_device = stem.is_empty() || DEVICE_WORDS.iter().any(|word| stem.contains(word));
        return if is_device { Stem::Device } else { Stem::Label };
    }
    let is_detail = is_made_of(stem, &[&DEVICE_WORDS, &LABEL_WORDS, &DETAIL_WORDS]) || stem.contains("port");
    if is_detail { Stem::Detail } else { Stem::Unknown }
}

/// The rest of a name that has this mark. Within one word, as in `srcip`, only a known rest counts.
fn without_mark(words: &[String], mark: &str) -> Option<String> {
    if let Some(place) = words.iter().position(|word| word == mark) {
        return Some([&words[..place], &words[place + 1..]].concat().concat());
    }
    let joined = words.concat();
    let is_number = mark.starts_with(char::is_numeric);
    let rests = [joined.strip_suffix(mark), joined.strip_prefix(mark).filter(|_| mark.len() > 1)];
    rests.into_iter().flatten().find(|rest| is_number || classify(rest) != Stem::Unknown).map(String::from)
}

/// The columns that have one of these marks, each with the rest of its name.
fn marked(names: &[Vec<String>], marks: &[&str]) -> Vec<(usize, String)> {
    let rest = |words: &Vec<String>| marks.iter().find_map(|mark| without_mark(words, mark));
    names.iter().enumerate().filter_map(|(column, words)| Some((column, rest(words)?))).collect()
}

/// Every pair that could hold nodes, from left to right.
pub(super) fn pairs(header: &[impl AsRef<str>]) -> Vec<Pair> {
    let names: Vec<Vec<String>> = header.iter().map(|name| words(name.as_ref())).collect();
    let matching = |from: &[(usize, String)], to: &[(usize, String)], is_directed| -> Vec<Pair> {
        let pair = |(first, shared): &(usize, String)| {
            let (second, _) = to.iter().find(|(column, stem)| stem == shared && column != first)?;
            Some(Pair { ends: [*first, *second], stem: classify(shared), shared: shared.clone(), is_directed })
        };
        from.iter().filter_map(pair).filter(|pair| pair.stem != Stem::Detail).collect()
    };
    let (from, to) = (marked(&names, &FROM), marked(&names, &TO));
    let mut pairs = matching(&from, &to, true);
    for [one, other] in PAIRS {
        pairs.extend(matching(&marked(&names, &[one]), &marked(&names, &[other]), false));
    }
    if pairs.iter().all(|pair| pair.stem != Stem::Device) {
        pairs.extend(unlike_pair(&names, &from, &to).filter(|odd| pairs.iter().all(|pair| odd.stem < pair.stem)));
    }
    // By themselves these are more often times.
    let is_span = |pair: &Pair| names[pair.ends[0]] == ["start"];
    pairs.iter_mut().filter(|pair| is_span(pair)).for_each(|pair| pair.stem = Stem::Label);
    pairs.sort_by_key(|pair| pair.ends);
    pairs
}

/// As in `source` and `target_id`, or `Node` and `Peer Node`. Each side must have one clear best.
fn unlike_pair(names: &[Vec<String>], from: &[(usize, String)], to: &[(usize, String)]) -> Option<Pair> {
    let best = |columns: &[(usize, String)]| {
        let stem = columns.iter().map(|(_, stem)| classify(stem)).min().filter(|stem| *stem <= Stem::Label)?;
        let mut equals = columns.iter().filter(|(_, other)| classify(other) == stem);
        equals.next().filter(|_| equals.next().is_none()).map(|(column, _)| (*column, stem))
    };
    let is_device = |(_, name): &(usize, String)| !name.is_empty() && classify(name) == Stem::Device;
    let unmarked: Vec<_> = names.iter().map(|words| words.concat()).enumerate().filter(is_device).collect();
    let (first, second) = (best(from).or_else(|| best(&unmarked))?, best(to).or_else(|| best(&unmarked))?);
    let (ends, stem) = ([first.0, second.0], first.1.max(second.1));
    let is_directed = best(from).is_some() && best(to).is_some();
    (ends[0] != ends[1]).then_some(Pair { ends, stem, shared: String::new(), is_directed })
}

/// Whether the column holds a number or a word about the link as a whole.
pub(super) fn is_value(name: &str) -> bool {
    meaning(name).is_some() || is_any(name, &NOT_TIMES) || is_any(name, &OTHER_VALUES)
}

/// Whether the name rules out that the column holds a node.
pub(super) fn holds_no_node(name: &str) -> bool {
    let words = words(name);
    let is_detail = |word: &String| word.len() > 1 && classify(word.trim_end_matches(char::is_numeric)) == Stem::Detail;
    let is_counter = is_index(name) || COUNTERS.contains(&&*words.concat());
    is_value(name) || is_counter || is_any(name, &REMARKS) || words.iter().any(is_detail)
}

/// Whether it is a word that headers use.
pub(super) fn is_known(name: &str) -> bool {
    let joined = words(name).concat();
    holds_no_node(name) || is_made_of(&joined, &[&DEVICE_WORDS, &LABEL_WORDS, &FROM, &TO]) && !joined.is_empty()
}

/// What pandas and R call the column that numbers the rows.
pub(super) fn is_index(name: &str) -> bool {
    name.is_empty() || name == "Unnamed: 0"
}

/// Whether a column's name overrules the habit that a third column is in milliseconds.
pub(super) fn is_explicit(name: &str) -> bool {
    is_any(name, &NOT_TIMES) || meaning(name).is_some_and(|(_, unit)| unit.is_some())
}

/// Whether the name is like `weight` or `link_cost`, with no word of a time or a length.
pub(super) fn is_other_value(name: &str) -> bool {
    let words = words(name);
    words.iter().any(|word| OTHER_VALUES.contains(&&**word)) && words.iter().all(|word| meaning(word).is_none())
}

/// Whether the names only count the columns, as pandas' `0,1,2` and R's `V1,V2,V3` do.
pub(super) fn only_count(names: &[impl AsRef<str>]) -> bool {
    let counts = |prefix: &str, first: usize| {
        names.iter().zip(first..).all(|(name, number)| name.as_ref() == format!("{prefix}{number}"))
    };
    names.len() >= 2 && (counts("", 0) || counts("V", 1) || counts("X", 1) || counts("X", 0))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_best_pair_of_each_header() {
        for (header, expected) in [
            ("Device A,Port A,Device B,Port B", Some([0, 2])),
            ("src_port,dst_port,src_dpid,dst_dpid", Some([2, 3])),
            ("side_a_name,side_a_device,side_b_name,side_b_device", Some([1, 3])),
            ("StartDevice,StartPort,EndDevice,EndPort", Some([0, 2])),
            ("Node Type,Node,Node Interface,Peer Type,Peer,Peer Interface", Some([1, 4])),
            ("start,end,FromNodeId,ToNodeId", Some([2, 3])),
            ("total,target_id,source", Some([2, 1])),
            ("id,i,j,delay", Some([1, 2])),
            ("start_time,end_time,src_port,dst_port,x1,x2", None),
            ("host,ip,topic", None),
        ] {
            let best = pairs(&header.split(',').collect::<Vec<_>>()).into_iter().min_by_key(|pair| pair.stem);
            assert_eq!(best.map(|pair| pair.ends), expected, "{header}");
        }
    }
}
