//! Putting the TOML parser's messages into a user's words.

/// What the parser calls a type, and what a user would.
const TYPES: [(&str, &str); 9] = [
    ("f64", "a number"),
    ("usize", "a whole number, 0 or more"),
    ("u64", "a whole number, 0 or more"),
    ("u32", "a whole number, 0 or more"),
    ("u16", "a whole number from 0 to 65535"),
    ("a string", "a text in quotes"),
    ("a sequence", "a list in square brackets"),
    ("a boolean", "true or false"),
    ("struct", "a table of keys"),
];

/// Returns the line's number and the cause, for a mistake at this byte of the text.
pub fn toml_mistake(text: &str, at: usize, message: &str) -> String {
    let before = &text[..text.floor_char_boundary(at)];
    let line = before.rsplit('\n').next().unwrap_or_default();
    let subject = line.split_once('=').map_or("this".into(), |(key, _)| format!("`{}`", key.trim().escape_debug()));
    let wanted = message.rsplit_once(", expected ").map_or("", |(_, wanted)| wanted);
    let cause = if let Some(rest) = message.strip_prefix("unknown field ") {
        format!(
            "there is no key {}",
            rest.replace(", expected one of", "; the keys are").replace(", expected", "; use")
        )
    } else if let Some(rest) = message.strip_prefix("unknown variant ") {
        format!("{subject} cannot be {}", rest.replace(", expected", "; use"))
    } else if let Some(key) = message.strip_prefix("missing field ") {
        format!("{key} is missing; add it")
    } else if message.starts_with("wanted string or table") {
        format!("{subject} must be a text in quotes")
    } else if let Some((_, plain)) = TYPES.iter().find(|(name, _)| wanted.starts_with(name)) {
        format!("{subject} must be {plain}")
    } else {
        message.into()
    };
    format!("{}: {cause}", 1 + before.matches('\n').count())
}
