//! Numbers and units as files spell them, and what an attribute's name says that it holds.

use std::fmt;

/// Light in fibre covers two thirds of what it does in a vacuum.
const KM_PER_MS: f64 = 200.0;

#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash, clap::ValueEnum)]
pub(super) enum Unit {
    S,
    Ms,
    Us,
    Ns,
    Km,
    M,
    Mi,
}

impl Unit {
    pub(super) fn named(word: &str) -> Option<Self> {
        let word = word.trim().to_lowercase();
        Some(match word.strip_suffix('s').filter(|stem| stem.len() > 2).unwrap_or(&word) {
            "s" | "sec" | "second" => Self::S,
            "ms" | "msec" | "milli" | "millisecond" => Self::Ms,
            "us" | "µs" | "μs" | "usec" | "micro" | "microsecond" => Self::Us,
            "ns" | "nsec" | "nano" | "nanosecond" => Self::Ns,
            "km" | "kilometre" | "kilometer" => Self::Km,
            "m" | "metre" | "meter" => Self::M,
            "mi" | "mile" => Self::Mi,
            _ => return None,
        })
    }

    pub(super) fn is_length(self) -> bool {
        matches!(self, Self::Km | Self::M | Self::Mi)
    }

    /// For a length, the time that light takes through that much fibre.
    pub(super) fn in_ms(self, amount: f64) -> f64 {
        match self {
            Self::S => amount * 1e3,
            Self::Ms => amount,
            Self::Us => amount / 1e3,
            Self::Ns => amount / 1e6,
            Self::Km => amount / KM_PER_MS,
            Self::M => amount / 1e3 / KM_PER_MS,
            Self::Mi => amount * 1.609_344 / KM_PER_MS,
        }
    }
}

/// So many bits a second.
#[derive(Debug, Clone, Copy, PartialEq)]
pub(crate) struct RateUnit(f64);

impl RateUnit {
    pub(super) const BIT: Self = Self(1.0);
    pub(crate) const KBIT: Self = Self(1e3);
    pub(crate) const MBIT: Self = Self(1e6);

    /// Such as `Mbps`, `kbit/s`, `Kibit`, `MBITPERSEC` or `G`. As in ns-3, a capital B by itself is a byte.
    pub(super) fn named(word: &str) -> Option<Self> {
        let word = word.trim();
        let is_bytes = ["B", "Bps", "B/s"].iter().any(|ending| word.ends_with(ending));
        let word = word.to_lowercase();
        let stem = ["persec", "/sec", "/s", "ps"].iter().find_map(|ending| word.strip_suffix(ending)).unwrap_or(&word);
        let prefix = ["bits", "bit", "b"].iter().find_map(|ending| stem.strip_suffix(ending)).unwrap_or(stem);
        let factor = match prefix {
            "" if !stem.is_empty() => 1.0,
            "k" | "kilo" => 1e3,
            "m" | "mega" => 1e6,
            "g" | "giga" => 1e9,
            "t" | "tera" => 1e12,
            "ki" => 1024.0,
            "mi" => 1024f64.powi(2),
            "gi" => 1024f64.powi(3),
            _ => return None,
        };
        Some(Self(if is_bytes { 8.0 * factor } else { factor }))
    }

    /// Only one that plainly is a rate's. In a key's name, a letter by itself could be anything.
    pub(super) fn spelt_out(word: &str) -> Option<Self> {
        Self::named(word).filter(|_| ["bit", "bps", "b/s"].iter().any(|part| word.to_lowercase().contains(part)))
    }

    pub(crate) fn in_mbit(self, amount: f64) -> f64 {
        amount * self.0 / 1e6
    }
}

impl fmt::Display for RateUnit {
    fn fmt(&self, out: &mut fmt::Formatter) -> fmt::Result {
        let names = [(1.0, "bit/s"), (1e3, "kbit/s"), (1e6, "Mbit/s"), (1e9, "Gbit/s")];
        match names.iter().find(|(bits, _)| *bits == self.0) {
            Some((_, name)) => out.write_str(name),
            None => write!(out, "units of {} bit/s", self.0),
        }
    }
}

/// A number, and the unit of a rate after it if there is one.
pub(super) fn rate(text: &str) -> Option<(f64, Option<RateUnit>)> {
    let (amount, unit) = text.split_at(text.trim_end_matches(|c: char| c.is_alphabetic() || c == '/').len());
    let unit = if unit.is_empty() { None } else { Some(RateUnit::named(unit)?) };
    Some((number(amount)?, unit))
}

pub(super) fn is_plainly_a_rate(text: &str) -> bool {
    let spells_bits = || ["bit", "bps"].iter().any(|word| text.to_lowercase().contains(word));
    text.ends_with(char::is_alphabetic) && spells_bits() && rate(text).is_some()
}

/// An empty value, or one of the words that pandas, R and igraph write for it.
pub(super) fn is_missing(text: &str) -> bool {
    ["", "NA", "NaN", "nan", "NAN", "<NA>", "N/A", "n/a", "None", "null", "NULL"].contains(&text.trim())
}

/// With a decimal point or a decimal comma.
pub(super) fn number(text: &str) -> Option<f64> {
    text.parse().ok().or_else(|| text.trim().replace(',', ".").replace('−', "-").parse().ok())
}

/// A number, and the unit after it if there is one.
pub(super) fn quantity(text: &str) -> Option<(f64, Option<Unit>)> {
    if let Some(amount) = number(text) {
        return Some((amount, None));
    }
    let (amount, unit) = text.split_at(text.trim_end().trim_end_matches(char::is_alphabetic).len());
    Some((number(amount)?, Some(Unit::named(unit)?)))
}

/// In order of preference.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Kind {
    Latency,
    Delay,
    RoundTrip,
    Length,
}

impl Kind {
    pub(super) fn is_one_way_time(self) -> bool {
        matches!(self, Self::Latency | Self::Delay)
    }
}

/// What a name such as `LinkDelay`, `rtt_us` or `Distance (km)` means. A `weight` or a `cost` means nothing.
pub(super) fn meaning(name: &str) -> Option<(Kind, Option<Unit>)> {
    let (mut kind, mut unit) = (None, None);
    for word in words(name) {
        match &*word {
            "latency" | "latencies" | "owd" => kind = kind.or(Some(Kind::Latency)),
            "delay" => kind = kind.or(Some(Kind::Delay)),
            "rtt" | "ping" | "round" | "roundtrip" => kind = Some(Kind::RoundTrip),
            "distance" | "dist" | "length" => kind = Some(Kind::Length),
            "link" | "edge" | "one" | "way" | "oneway" | "trip" | "time" | "lat" | "propagation" | "prop" | "fibre"
            | "fiber" | "avg" | "average" | "mean" | "median" | "p50" | "measured" | "in" => {}
            _ => unit = Some(Unit::named(&word)?),
        }
    }
    // By itself, a single letter could be anything.
    let implied =
        unit.filter(|_| name.trim().len() > 1).map(|unit| if unit.is_length() { Kind::Length } else { Kind::Delay });
    Some((kind.or(implied)?, unit))
}

/// A name's words in lower case, whether punctuation or capitals part them.
pub(super) fn words(name: &str) -> Vec<String> {
    let (mut spaced, mut previous) = (String::new(), ' ');
    for c in name.chars() {
        if c.is_uppercase() && previous.is_lowercase() {
            spaced.push(' ');
        }
        spaced.push(if c.is_alphanumeric() { c } else { ' ' });
        previous = c;
    }
    spaced.split_whitespace().map(str::to_lowercase).collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn quantities_carry_their_unit() {
        let ms = |text| quantity(text).map(|(amount, unit)| unit.unwrap_or(Unit::Ms).in_ms(amount));
        for text in ["2.5", " 2,5 ", "25e-1", "2500 us", "2500µs", "0.0025 Seconds", "2.5ms", "500 km"] {
            assert_eq!(ms(text), Some(2.5), "{text}");
        }
        assert_eq!(["fast", "ms", "5 Mbit", "1,2,3", "1,234.5"].map(ms), [None; 5]);
    }

    #[test]
    fn only_names_of_times_and_lengths_have_a_meaning() {
        assert_eq!(meaning("LinkDelay"), Some((Kind::Delay, None)));
        assert_eq!(meaning("Latency (µs)"), Some((Kind::Latency, Some(Unit::Us))));
        assert_eq!(meaning("avg_rtt_ms"), Some((Kind::RoundTrip, Some(Unit::Ms))));
        assert_eq!(meaning("miles"), Some((Kind::Length, Some(Unit::Mi))));
        for name in
            ["weight", "cost", "etx", "source_tq", "time", "lat", "s", "jitter_ms", "queue_length", "delay_unit"]
        {
            assert_eq!(meaning(name), None, "{name}");
        }
    }
}
