//! `1,234` is one number in Boston and another in Berlin. A file's other numbers may settle which.

#[derive(Debug, Default)]
pub(crate) struct Separators {
    pub decimal_comma: bool,
    /// The first numbers like `1,234` and `1.234`, with their places.
    doubtful: [Option<(usize, String)>; 2],
}

impl Separators {
    pub(crate) fn note(&mut self, value: &str, at: usize) {
        let digits = value.trim().trim_end_matches(|c: char| !c.is_ascii_digit());
        let Some((whole, fraction)) = digits.split_once([',', '.']) else { return };
        let comma = digits.contains(',');
        if (1..=3).contains(&whole.len()) && !whole.starts_with('0') && fraction.len() == 3 {
            self.doubtful[usize::from(!comma)].get_or_insert_with(|| (at, digits.into()));
        } else {
            self.decimal_comma |= comma;
        }
    }

    /// The place of the first number that could be either, and a message on it.
    pub(crate) fn doubt(&self) -> Option<(usize, String)> {
        let (at, value) = self.doubtful[usize::from(self.decimal_comma)].as_ref()?;
        let mark = if self.decimal_comma { "the file has decimal commas, so the point" } else { "the comma" };
        let fix = "write numbers with a decimal point, and nothing between thousands";
        Some((*at, format!("{mark} in {value} may mark decimals or thousands; {fix}")))
    }
}
