//! Telling from an attribute's name whether it holds a rate, a loss or a jitter, and in which unit.

use super::{
    format::Format,
    units::{self, RateUnit, Unit},
};

/// What an attribute holds, with the unit that its name gives.
#[derive(Debug, Clone, Copy, PartialEq)]
pub(super) enum Quantity {
    /// Only of the way back. `latency.rs` has that of the way there.
    Latency(Option<Unit>),
    Jitter(Option<Unit>),
    Loss(LossUnit),
    Rate(Option<RateUnit>),
}

#[derive(Debug, Clone, Copy, PartialEq)]
pub(super) enum LossUnit {
    Percent,
    Fraction,
}

#[derive(Debug, Clone, Copy)]
pub(super) struct Key {
    pub quantity: Quantity,
    /// 0 for the way there, and 1 for a key such as `reverse_rate_mbit`.
    pub side: usize,
    pub has_unit: bool,
}

impl Key {
    pub(super) fn named(name: &str, format: Format) -> Option<Self> {
        // A rate's unit is taken as it is spelt, since `MBps` is not `Mbps`.
        let bare_name = name.trim().trim_end_matches([')', ']']);
        let (before, last) = bare_name.rsplit_once([' ', '_', '-', '(', '[']).unwrap_or((bare_name, ""));
        let rate_unit = RateUnit::spelt_out(last);
        let words = units::words(if rate_unit.is_some() { before } else { name });
        let side = usize::from(words.first().is_some_and(|word| word == "reverse"));
        let words = &words[side..];
        let latency = || units::meaning(&words.join(" ")).filter(|(kind, _)| side == 1 && kind.is_one_way_time());
        let quantity = match meaning(words, format) {
            Some(Quantity::Rate(None)) => Quantity::Rate(rate_unit),
            None if rate_unit.is_some() && words.iter().all(|word| is_filler(word)) => Quantity::Rate(rate_unit),
            _ if rate_unit.is_some() => return None,
            Some(Quantity::Loss(_)) if name.contains('%') => Quantity::Loss(LossUnit::Percent),
            Some(quantity) => quantity,
            None => Quantity::Latency(latency()?.1),
        };
        let has_unit = match quantity {
            Quantity::Latency(unit) | Quantity::Jitter(unit) => unit.is_some(),
            Quantity::Rate(unit) => unit.is_some(),
            Quantity::Loss(_) => name.contains('%') || !words.last()?.ends_with("loss"),
        };
        Some(Self { quantity, side, has_unit })
    }
}

fn is_filler(word: &str) -> bool {
    ["link", "edge", "data", "max", "in", "avg", "mean"].contains(&word)
}

/// What a name such as `bw`, `LinkSpeedRaw`, `loss_percent` or `Jitter (us)` means, given its words.
fn meaning(words: &[String], format: Format) -> Option<Quantity> {
    let words = Vec::from_iter(words.iter().map(String::as_str).filter(|word| !is_filler(word)));
    let is_shadows = matches!(format, Format::Gml | Format::Graphml);
    Some(match words[..] {
        ["jitter"] => Quantity::Jitter(None),
        ["jitter", unit] => Quantity::Jitter(Some(Unit::named(unit)?)),
        ["packet", "loss"] | ["packetloss"] if is_shadows => Quantity::Loss(LossUnit::Fraction),
        ["packet", "loss", ref unit @ ..] | ["loss" | "packetloss", ref unit @ ..] => Quantity::Loss(match unit {
            [] | [.., "percent" | "percentage" | "pct"] => LossUnit::Percent,
            ["rate" | "ratio" | "fraction" | "probability"] => LossUnit::Fraction,
            _ => return None,
        }),
        ["error", "rate"] => Quantity::Loss(LossUnit::Fraction),
        ["speed", "raw"] => Quantity::Rate(Some(RateUnit::BIT)),
        ["rate" | "bitrate" | "datarate" | "bandwidth" | "bw" | "capacity" | "speed", ref unit @ ..] => match unit {
            [] => Quantity::Rate(None),
            [unit] | [unit, "s"] | [unit, "per", "s" | "second"] => Quantity::Rate(Some(RateUnit::spelt_out(unit)?)),
            _ => return None,
        },
        [unit] => Quantity::Rate(Some(RateUnit::spelt_out(unit)?)),
        _ => return None,
    })
}
