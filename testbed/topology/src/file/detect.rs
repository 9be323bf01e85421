//! Telling a file's format from its content.

use super::{
    attribute::is_any, counted, datasets, dot, flaw::Read, foreign, format::Format, gml, matrix, options::ReadOptions,
    pajek, simulators,
};

const XML_STARTS: [&str; 9] =
    ["<?xml", "<!--", "<!doctype", "<graphml", "<network", "<gexf", "<html", "<shadow", "<scenario"];

/// The start of a text, in lower case.
pub(super) fn head(text: &str) -> String {
    let start = text.trim_start();
    start[..start.floor_char_boundary(1 << 16)].to_ascii_lowercase()
}

impl Format {
    /// A node of an edge list may be called `graph` or `<b>`, so each sign is more than a first word. What has no sign
    /// goes to the reader of tables, which looks for evidence of its own.
    pub(super) fn detect(text: &str, file_name: &str, options: &ReadOptions) -> Read<Self> {
        if super::table::is_export(text) {
            return Ok(Self::Edges);
        }
        let head = head(text);
        if let Some(format) = Self::by_syntax(text, &head).or_else(|| datasets::detect(&head, file_name)) {
            return Ok(format);
        }
        if options.columns.is_none() {
            foreign::recognise(&head).map_or(Ok(()), Err)?;
            if matrix::is_one(text) {
                return Ok(Self::Matrix);
            }
        }
        // NetworkX begins an adjacency list with the command line and the time.
        let is_adjacency_list = head.lines().nth(1).is_some_and(|line| line.starts_with("# gmt "));
        Ok(if is_adjacency_list { Self::AdjacencyList } else { counted::detect(text).unwrap_or(Self::Edges) })
    }

    fn by_syntax(text: &str, head: &str) -> Option<Self> {
        if XML_STARTS.iter().any(|start| head.starts_with(start)) {
            let roots = [("<graphml", Self::Graphml), ("<gexf", Self::Gexf), ("<network", Self::Sndlib)];
            Some(roots.into_iter().find(|(root, _)| head.contains(root)).map_or(Self::Graphml, |(_, format)| format))
        } else if is_json(text.trim_start()) {
            Some(Self::Json)
        } else if head.strip_prefix("topology:").is_some_and(|rest| rest.trim_start().starts_with('(')) {
            Some(Self::Brite)
        } else if dot::starts(text) {
            Some(Self::Dot)
        } else if gml::starts(text) {
            Some(Self::Gml)
        } else if text.lines().any(opens_lab) {
            Some(Self::Containerlab)
        } else if pajek::starts(head) {
            Some(Self::Pajek)
        } else {
            simulators::detect(head)
        }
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
