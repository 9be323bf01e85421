//! Words and numbers in markup.

pub(super) const INK: &str = "#222";

/// Makes text safe in XML and HTML, between tags or in a quoted attribute. What XML forbids becomes U+FFFD.
pub fn escape(text: &str) -> String {
    let mut safe = String::with_capacity(text.len());
    for character in text.chars() {
        match character {
            '&' | '<' | '>' | '"' | '\'' => safe += &format!("&#{};", u32::from(character)),
            '\0'..='\x1f' | '\x7f'..='\u{9f}' | '\u{fffe}' | '\u{ffff}' => safe.push(char::REPLACEMENT_CHARACTER),
            _ => safe.push(character),
        }
    }
    safe
}

/// With commas between thousands.
pub fn number(value: f64, decimals: usize) -> String {
    let mut text = format!("{:.decimals$}", value.abs());
    let whole = text.find('.').unwrap_or(text.len());
    (1..whole).rev().skip(2).step_by(3).for_each(|place| text.insert(place, ','));
    if value < 0.0 { format!("−{text}") } else { text }
}

/// About three significant digits, and every whole one.
pub(super) fn brief(value: f64) -> String {
    number(value, if value.fract() == 0.0 || value.abs() >= 100.0 { 0 } else { 1 + usize::from(value.abs() < 10.0) })
}

pub(super) fn label([x, y]: [f64; 2], attributes: &str, text: &str) -> String {
    format!("<text x=\"{x:.1}\" y=\"{y:.1}\" {attributes}>{}</text>\n", escape(text))
}

/// An estimate, since the reader's machine chooses the font.
pub(super) fn width_of(text: &str, size: f64) -> f64 {
    text.chars().count() as f64 * size * 0.57
}

pub(super) fn shorten(text: &str, most: usize) -> String {
    if text.chars().count() <= most { text.into() } else { text.chars().take(most - 1).chain(['…']).collect() }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn markup_and_control_characters_do_not_survive() {
        assert_eq!(escape("<a b=\"c\">&\x01é"), "&#60;a b=&#34;c&#34;&#62;&#38;\u{fffd}é");
    }

    #[test]
    fn thousands_are_set_apart() {
        assert_eq!(
            [(999.0, 0), (1000.0, 0), (-123_456.0, 1), (1_234_567.891, 2)].map(|(value, places)| number(value, places)),
            ["999", "1,000", "−123,456.0", "1,234,567.89"]
        );
    }
}
