//! Mistakes in a file, and where they are.

use crate::names::printable;

/// Something wrong, or doubtful, at a byte of the text.
#[derive(Debug)]
pub(super) struct Flaw {
    pub(super) at: usize,
    pub(super) message: String,
    /// Lines that follow the message.
    details: Vec<String>,
}

pub(super) type Read<T = ()> = Result<T, Flaw>;

impl Flaw {
    pub(super) fn new(at: usize, message: impl Into<String>) -> Self {
        Self { at, message: message.into(), details: Vec::new() }
    }

    pub(super) fn showing(mut self, heading: &str, lines: impl Iterator<Item = String>) -> Self {
        self.details = std::iter::once(heading.into()).chain(lines.map(|line| format!("  {line}"))).collect();
        self
    }

    /// `what` is the part that was left open.
    pub(super) fn cut_off(text: &str, what: &str) -> Self {
        Self::new(text.len(), format!("the file ends inside {what}; is it cut off?"))
    }

    pub(super) fn located(&self, text: &str) -> String {
        let before = &text.as_bytes()[..self.at.min(text.trim_end().len())];
        let line = 1 + before.iter().filter(|&&byte| byte == b'\n').count();
        let details: String = self.details.iter().map(|detail| format!("\n{}", printable(detail))).collect();
        format!("{line}: {}{details}", printable(&self.message))
    }
}

/// Where `part`, a slice of `text`, starts.
pub(super) fn offset(text: &str, part: &str) -> usize {
    part.as_ptr().addr().saturating_sub(text.as_ptr().addr())
}

/// A piece of the file for a message: in quotes, and short.
pub(crate) fn quoted(text: &str) -> String {
    let shown = &text[..text.floor_char_boundary(60)];
    format!("{shown:?}{}", if shown.len() < text.len() { "..." } else { "" })
}

/// As one word for a shell.
pub(super) fn as_word(text: &str) -> String {
    let is_plain = text.chars().all(|c| c.is_alphanumeric() || "_-.,".contains(c));
    if is_plain { text.into() } else { format!("'{}'", text.replace('\'', r"'\''")) }
}

pub(super) fn second_graph(at: usize) -> Flaw {
    Flaw::new(at, "the file holds more than one graph; give each a file of its own")
}
