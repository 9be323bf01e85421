//! Telling a file's format from its content.

use super::{
    attribute::is_any,
    datasets, dot,
    flaw::{Flaw, Read},
    format::Format,
    gml,
};

/// How files start that would otherwise pass for a damaged edge list.
const UNREAD: [(&str, &str); 4] = [
    ("```", "this is a fence from Markdown; remove it, and the one at the end"),
    ("*vertices", "this is a Pajek file, which cannot be read; convert it to GraphML"),
    ("?sndlib native", "this is SNDlib's native format, which cannot be read; use the network's XML file"),
    ("version https://git-lfs", "this is a Git LFS pointer; fetch the file itself with `git lfs pull`"),
];

impl Format {
    /// A node of an edge list may be called `graph` or `<b>`, so each sign is more than a first word.
    pub(super) fn detect(text: &str, file_name: &str) -> Read<Self> {
        let start = text.trim_start();
        let head = start[..start.floor_char_boundary(1 << 16)].to_ascii_lowercase();
        if let Some((_, advice)) = UNREAD.iter().find(|(sign, _)| head.starts_with(sign)) {
            return Err(Flaw::new(0, *advice));
        }
        let after = |sign| head.strip_prefix(sign).map(str::trim_start);
        Ok(
            if ["<?xml", "<!--", "<!doctype", "<graphml", "<network", "<gexf", "<html"]
                .iter()
                .any(|s| head.starts_with(s))
            {
                if head.contains("<network") && !head.contains("<graphml") { Self::Sndlib } else { Self::Graphml }
            } else if is_json(start) {
                Self::Json
            } else if after("topology:").is_some_and(|rest| rest.starts_with('(')) {
                Self::Brite
            } else if dot::starts(text) {
                Self::Dot
            } else if gml::starts(text) {
                Self::Gml
            } else if text.lines().any(opens_lab) {
                Self::Containerlab
            } else {
                datasets::detect(&head, file_name).unwrap_or(Self::Edges)
            },
        )
    }
}

/// JSON has no comments, but its reader is the one to say so.
fn is_json(mut start: &str) -> bool {
    while start.starts_with("//") {
        start = start.trim_start_matches(|c| c != '\n').trim_start();
    }
    let opens = |bracket, next: &[char]| {
        start.strip_prefix(bracket).is_some_and(|rest| rest.starts_with('\n') || rest.trim_start().starts_with(next))
    };
    opens('{', &['"', '\'', '}']) || opens('[', &['{', '[', ']'])
}

fn opens_lab(line: &str) -> bool {
    line.split_once(':').is_some_and(|(key, rest)| {
        is_any(key, &["topology", "\"topology\""])
            && (rest.trim().is_empty() || rest.trim().starts_with(['#', '{', '&']))
    })
}
