//! The keys and values that every format has in some form.

use std::borrow::Cow;

/// A key and a value of a node, a link or the graph, as the file spells them.
#[derive(Debug, Clone)]
pub(super) struct Attribute<'a> {
    pub(super) key: Cow<'a, str>,
    pub(super) value: Cow<'a, str>,
    pub(super) at: usize,
}

impl<'a> Attribute<'a> {
    pub(super) fn new(key: impl Into<Cow<'a, str>>, value: impl Into<Cow<'a, str>>, at: usize) -> Self {
        Self { key: key.into(), value: value.into(), at }
    }
}

/// Whether this is one of the words, in any letter case.
pub(super) fn is_any(word: &str, words: &[&str]) -> bool {
    words.iter().any(|other| other.eq_ignore_ascii_case(word.trim()))
}

/// The last attribute under the first of these keys that has a value.
pub(super) fn find<'b, 'a>(attributes: &'b [Attribute<'a>], keys: &[&str]) -> Option<&'b Attribute<'a>> {
    keys.iter().find_map(|key| attributes.iter().rfind(|one| is_any(&one.key, &[key]) && !one.value.is_empty()))
}
