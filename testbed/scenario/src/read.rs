//! From a scenario's text to its events.
//!
//! A TOML parser takes up to 500 bytes of memory for each byte that it is given. So it is given one event at a time.

use std::ops::Range;

use anyhow::Result;
use disco_console::{bad_input, toml_mistake};
use serde::Deserialize;
use toml::Spanned;

use crate::event::Event;

const FORMAT: u32 = 1;
/// There is room for the most events that a scenario may have, each with every key.
pub(super) const MAX_BYTES: u64 = 20 << 20;
const MAX_PIECE_BYTES: usize = 1 << 20;
/// What makes a file of its own out of a line from a list of events.
const LIST_START: &str = "event = [";
const LIST_END: &str = "]";

/// What comes before the first event, or an event.
#[derive(Debug, Deserialize)]
#[serde(deny_unknown_fields)]
struct Piece {
    format: Option<u32>,
    event: Option<Vec<Spanned<Event>>>,
}

/// Passes on each event, with its line, until `take` refuses one. `name` is the file's.
pub(super) fn for_each_event(name: &str, text: &str, mut take: impl FnMut(Event) -> Result<()>) -> Result<()> {
    let (mut lines, mut has_events) = (LineCounter { text, offset: 0, line: 1 }, false);
    for range in pieces(text) {
        if range.len() > MAX_PIECE_BYTES {
            let (line, most) = (lines.line_at(range.start), MAX_PIECE_BYTES >> 20);
            return Err(bad_input!(
                "{name}:{line}: more than the limit of {most} MiB follows without a new event; start each on a new line"
            ));
        }
        let is_in_list = |offset: usize| offset > 0 && unindented(&text[offset..]).starts_with('{');
        let if_in_list = |offset: usize, mark| if is_in_list(offset) { mark } else { "" };
        let (before, after) = (if_in_list(range.start, LIST_START), if_in_list(range.end, LIST_END));
        let in_file = |offset: usize| (range.start + offset.saturating_sub(before.len())).min(range.end);
        let piece: Piece = toml::from_str(&[before, &text[range.clone()], after].concat()).map_err(|error| {
            let offset = in_file(error.span().map_or(0, |span| span.start));
            bad_input!("{name}:{}", toml_mistake(text, offset, error.message()))
        })?;
        if let Some(format) = piece.format.filter(|format| *format != FORMAT) {
            return Err(bad_input!("{name} has format {format}, and this version of disco reads format {FORMAT}"));
        }
        has_events |= piece.event.is_some();
        for event in piece.event.into_iter().flatten() {
            take(Event { line: lines.line_at(in_file(event.span().start)), ..event.into_inner() })?;
        }
    }
    if has_events { Ok(()) } else { Err(bad_input!("{name}:1: `event` is missing; begin each event with [[event]]")) }
}

/// Cuts the text before each line that begins an event: with `[[event]]`, or with `{` in a list of them.
fn pieces(text: &str) -> impl Iterator<Item = Range<usize>> {
    let line_starts = text.bytes().enumerate().filter(|(_, byte)| *byte == b'\n').map(|(offset, _)| offset + 1);
    let begins_event = |start: &usize| matches!(unindented(&text[*start..]).as_bytes(), [b'[', b'[', ..] | [b'{', ..]);
    let ends = line_starts.filter(begins_event).chain([text.len()]);
    ends.scan(0, |start, end| Some(std::mem::replace(start, end)..end))
}

fn unindented(line: &str) -> &str {
    line.trim_start_matches([' ', '\t'])
}

/// It goes on from the last offset that it was asked about, so that it reads the text only once.
struct LineCounter<'a> {
    text: &'a str,
    offset: usize,
    line: usize,
}

impl LineCounter<'_> {
    fn line_at(&mut self, offset: usize) -> usize {
        self.line += self.text.get(self.offset..offset).unwrap_or_default().matches('\n').count();
        self.offset = offset;
        self.line
    }
}
