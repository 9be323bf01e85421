//! The words of the DOT language.

use std::borrow::Cow;

use super::{
    flaw::{Flaw, Read, offset, quoted},
    gml,
};

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum Kind {
    Word,
    /// One string in quotes, or several with `+` between them.
    Quoted,
    Html,
    Mark,
    End,
}

#[derive(Debug, Clone, Copy)]
pub(super) struct Token<'a> {
    pub kind: Kind,
    pub at: usize,
    text: &'a str,
}

impl<'a> Token<'a> {
    /// Whether it is this keyword or mark.
    pub(super) fn is(self, word: &str) -> bool {
        self.text.eq_ignore_ascii_case(word)
    }

    /// The text that it stands for.
    pub(super) fn name(self) -> Cow<'a, str> {
        match self.kind {
            Kind::Quoted => unquote(self.text).into(),
            Kind::Html => without_tags(&self.text[1..self.text.len() - 1]).into(),
            _ => self.text.into(),
        }
    }
}

#[derive(Clone)]
pub(super) struct Tokens<'a> {
    text: &'a str,
    next: Token<'a>,
}

impl<'a> Tokens<'a> {
    pub(super) fn new(text: &'a str) -> Read<Self> {
        Ok(Self { text, next: token(text, text)? })
    }

    pub(super) fn peek(&self) -> Token<'a> {
        self.next
    }

    fn advance(&mut self) -> Read<Token<'a>> {
        let next = token(self.text, &self.text[self.next.at + self.next.text.len()..])?;
        Ok(std::mem::replace(&mut self.next, next))
    }

    /// Moves past this keyword or mark, if it is next.
    pub(super) fn skip(&mut self, word: &str) -> Read<bool> {
        if self.next.is(word) { self.advance().map(|_| true) } else { Ok(false) }
    }

    pub(super) fn require(&mut self, word: &str) -> Read {
        if self.skip(word)? { Ok(()) } else { Err(self.expected(&format!("`{word}`"))) }
    }

    pub(super) fn id(&mut self) -> Read<Token<'a>> {
        if matches!(self.next.kind, Kind::Mark | Kind::End) { Err(self.expected("a name")) } else { self.advance() }
    }

    pub(super) fn expected(&self, what: &str) -> Flaw {
        if self.next.kind == Kind::End {
            return Flaw::cut_off(self.text, "the graph");
        }
        let fix = "check the brackets, and put a name that has punctuation in quotes";
        Flaw::new(self.next.at, format!("expected {what}, and found {}; {fix}", quoted(self.next.text)))
    }
}

/// The first in `rest`, which is the end of `text`.
fn token<'a>(text: &'a str, mut rest: &'a str) -> Read<Token<'a>> {
    loop {
        rest = rest.trim_start();
        if rest.starts_with('#') || rest.starts_with("//") {
            rest = rest.trim_start_matches(|c| c != '\n');
        } else if let Some(comment) = rest.strip_prefix("/*") {
            rest = comment.split_once("*/").ok_or_else(|| Flaw::cut_off(text, "a comment"))?.1;
        } else {
            break;
        }
    }
    let in_word = |c: char| c.is_ascii_alphanumeric() || c == '_' || c == '.' || !c.is_ascii() && !c.is_whitespace();
    let (kind, length) = match rest.chars().next() {
        None => (Kind::End, 0),
        Some('"') => (Kind::Quoted, strings_length(rest).ok_or_else(|| Flaw::cut_off(text, "a string"))?),
        Some('<') => (Kind::Html, html_length(rest).ok_or_else(|| Flaw::cut_off(text, "an HTML string"))?),
        _ if rest.starts_with("--") || rest.starts_with("->") => (Kind::Mark, 2),
        Some(first)
            if in_word(first) || first == '-' && rest[1..].starts_with(|c: char| c.is_ascii_digit() || c == '.') =>
        {
            (Kind::Word, rest.len() - rest[first.len_utf8()..].trim_start_matches(in_word).len())
        }
        Some(mark) => (Kind::Mark, mark.len_utf8()),
    };
    Ok(Token { kind, at: offset(text, rest), text: &rest[..length] })
}

fn strings_length(text: &str) -> Option<usize> {
    let mut start = 0;
    loop {
        let mut escaped = false;
        let closes = |byte: u8| {
            !std::mem::replace(&mut escaped, false) && {
                escaped = byte == b'\\';
                byte == b'"'
            }
        };
        let end = start + 2 + text[start + 1..].bytes().position(closes)?;
        match text[end..].trim_start().strip_prefix('+').map(str::trim_start) {
            Some(more) if more.starts_with('"') => start = offset(text, more),
            _ => return Some(end),
        }
    }
}

fn html_length(text: &str) -> Option<usize> {
    let mut depth = 0;
    let closes = |byte| {
        depth += i64::from(byte == b'<') - i64::from(byte == b'>');
        depth == 0
    };
    Some(1 + text.bytes().position(closes)?)
}

/// A backslash before anything but a quote, a backslash or a line's end stays, as labels give it a meaning.
fn unquote(strings: &str) -> String {
    let (mut plain, mut chars, mut inside) = (String::new(), strings.chars(), false);
    while let Some(c) = chars.next() {
        match c {
            '"' => inside = !inside,
            '\\' => match chars.next() {
                Some('\n') | None => {}
                Some(escaped @ ('"' | '\\')) => plain.push(escaped),
                Some(other) => plain.extend(['\\', other]),
            },
            _ if inside => plain.push(c),
            _ => {}
        }
    }
    plain
}

fn without_tags(html: &str) -> String {
    let texts = html.split('<').map(|part| part.split_once('>').map_or(part, |(_, after)| after));
    gml::unescape(&texts.flat_map(str::split_whitespace).collect::<Vec<_>>().join(" ")).into_owned()
}
