//! Choosing the attribute that gives a link its latency, and reading it.

use std::collections::{BTreeSet, HashMap};

use disco_router::Cost;

use super::{
    attribute::{Attribute, find, is_any},
    flaw::{Flaw, Read, as_word, quoted},
    options::ReadOptions,
    separators::Separators,
    units::{self, Kind, Unit},
};
use crate::latency_from_ms;

/// The key of an edge list's third column, which holds milliseconds unless the options say otherwise.
pub(super) const THIRD_COLUMN: &str = "column 3";
/// The key of a matrix's values, for which the same holds.
pub(super) const CELLS: &str = "the matrix";
/// A column with one of these words may well be the latency, even if the rest of its name is not understood.
const TIME_WORDS: [&str; 4] = ["latency", "delay", "rtt", "ping"];
const TIME_UNIT_KEYS: [&str; 2] = ["latency_unit", "delay_unit"];
const LENGTH_UNIT_KEYS: [&str; 2] = ["distance_unit", "length_unit"];

/// A key that can give a latency.
#[derive(Debug)]
struct Key {
    name: String,
    kind: Kind,
    unit: Option<Unit>,
    chosen: bool,
}

/// What one link says. Its unit may be declared further on in the file.
#[derive(Debug, Clone, Copy)]
pub(super) struct Stated {
    amount: f64,
    unit: Option<Unit>,
    key: u32,
    at: usize,
}

pub(super) struct Latencies<'a> {
    options: &'a ReadOptions,
    keys: Vec<Key>,
    /// Every key of a link so far, with its place in `keys`.
    seen: HashMap<String, Option<u32>>,
    /// The other keys whose first value was a number.
    unused: BTreeSet<String>,
    /// The graph's own units for times and for lengths.
    declared: [Option<Unit>; 2],
    /// The unit that the format, or a comment, gives to bare numbers.
    pub usual_unit: Option<Unit>,
    pub separators: Separators,
}

impl<'a> Latencies<'a> {
    pub(super) fn new(options: &'a ReadOptions) -> Self {
        let (keys, seen, unused, declared, separators) = Default::default();
        Self { options, keys, seen, unused, declared, usual_unit: None, separators }
    }

    /// Takes note of attributes of the whole graph.
    pub(super) fn declare(&mut self, attributes: &[Attribute]) {
        for (declared, keys) in self.declared.iter_mut().zip([TIME_UNIT_KEYS, LENGTH_UNIT_KEYS]) {
            *declared = find(attributes, &keys).and_then(|unit| Unit::named(&unit.value)).or(*declared);
        }
    }

    /// The best of a link's attributes. One that is empty or `NA` is as good as absent.
    pub(super) fn stated(&mut self, attributes: &[Attribute]) -> Read<Option<Stated>> {
        let mut best: Option<(Kind, u32, &Attribute)> = None;
        for attribute in attributes.iter().filter(|attribute| !units::is_missing(&attribute.value)) {
            let Some(key) = self.key(attribute) else { continue };
            let kind = self.keys[key as usize].kind;
            if best.is_none_or(|(other, ..)| kind <= other) {
                best = Some((kind, key, attribute));
            }
        }
        let Some((kind, key, Attribute { value, at, .. })) = best else { return Ok(self.labelled(attributes)) };
        let Some((amount, unit)) = units::quantity(value) else {
            let (what, example) = if kind == Kind::Length { ("length", "km") } else { ("latency", "ms") };
            let message = format!(
                "the {what} {} is not a number; write it as 2.5 or 2.5{example}, or choose another attribute with \
                 --latency-attr",
                quoted(value)
            );
            return Err(Flaw::new(*at, message));
        };
        self.separators.note(value, *at);
        Ok(Some(Stated { amount, unit: unit.or(unit_beside(attributes, kind == Kind::Length)), key, at: *at }))
    }

    /// That of a link's other times, if neither their values nor their names have one.
    pub(super) fn unit_of_bare_times(&self, attributes: &[Attribute]) -> Option<Unit> {
        let stated = [unit_beside(attributes, false), self.options.latency_unit, self.declared[0], self.usual_unit];
        stated.into_iter().flatten().find(|unit| !unit.is_length())
    }

    /// A label of `5 ms` or `300 km` says what it is. A bare number could be anything, and `100M` is a rate.
    fn labelled(&mut self, attributes: &[Attribute]) -> Option<Stated> {
        let label = find(attributes, &["label"]).filter(|label| !label.value.trim().ends_with('M'))?;
        let (amount, unit @ Some(_)) = units::quantity(&label.value)? else { return None };
        let key = self.key(&Attribute { key: "latency".into(), ..label.clone() })?;
        Some(Stated { amount, unit, key, at: label.at })
    }

    fn key(&mut self, attribute: &Attribute) -> Option<u32> {
        if let Some(&key) = self.seen.get(&*attribute.key) {
            return key;
        }
        let name = attribute.key.trim();
        let (meaning, anything) = (units::meaning(name), Some((Kind::Latency, None)));
        let (meaning, chosen) = match &self.options.latency_attr {
            Some(wanted) if is_any(name, &[wanted, &format!("column {wanted}")]) => (meaning.or(anything), true),
            Some(_) => (None, false),
            None if [THIRD_COLUMN, CELLS].contains(&name) => (anything, true),
            None => (meaning, false),
        };
        let key = meaning.map(|(kind, unit)| {
            self.keys.push(Key { name: name.into(), kind, unit, chosen });
            self.keys.len() as u32 - 1
        });
        if key.is_none()
            && units::quantity(&attribute.value).is_some()
            && !is_any(name, &["source", "target", "id", "key"])
        {
            self.unused.insert(name.into());
        }
        self.seen.insert(attribute.key.to_string(), key);
        key
    }

    /// What can only be judged once every link is read.
    pub(super) fn check(&self) -> Read {
        if let Some(wanted) = &self.options.latency_attr
            && self.keys.is_empty()
            && !is_any(wanted, &["none"])
        {
            let choice = match self.unused()[..] {
                [] => "they have no numbers at all, so leave out --latency-attr".into(),
                ref names => format!("--latency-attr can be one of: {}", names.join(", ")),
            };
            return Err(Flaw::new(0, format!("no link has the attribute {}; {choice}", quoted(wanted))));
        }
        self.refuse_to_pass_over_times()?;
        self.separators.doubt().map_or(Ok(()), |(at, message)| Err(Flaw::new(at, message)))
    }

    /// The default latency would be a silent mistake for links that have, say, `latency_p99`, or ping's `min`, `avg` and `max`.
    fn refuse_to_pass_over_times(&self) -> Read {
        let has = |name: &str| self.unused.iter().any(|other| is_any(other, &[name]));
        let is_time = |name: &&String| units::words(name).iter().any(|word| TIME_WORDS.contains(&&**word));
        let is_ping = |name: &&String| is_any(name, &["avg"]) && has("min") && has("max");
        let doubtful = self.unused.iter().find(|name| is_time(name) || is_ping(name));
        let Some(name) = doubtful.filter(|_| self.keys.is_empty() && self.options.latency_attr.is_none()) else {
            return Ok(());
        };
        let message = format!(
            "no latency was read, but the links have {}; if that is the time one way, use --latency-attr {}; if it is a \
             round trip, rename it to rtt; otherwise use --latency-attr none",
            quoted(name),
            as_word(name),
        );
        Err(Flaw::new(0, message))
    }

    /// Some of the numbers on links that were not taken for a latency.
    pub(super) fn unused(&self) -> Vec<&str> {
        self.unused.iter().take(8).map(|name| &name[..name.floor_char_boundary(40)]).collect()
    }

    pub(super) fn resolve(&self, stated: Stated) -> Read<(Cost, Reading)> {
        let key = &self.keys[stated.key as usize];
        let is_length = key.kind == Kind::Length;
        let option = self.options.latency_unit.filter(|unit| key.chosen || unit.is_length() == is_length);
        let unit = stated.unit.or(option).or(key.unit).or(self.declared[usize::from(is_length)]);
        let usual = self.usual_unit.filter(|unit| key.chosen || unit.is_length() == is_length);
        let unit = unit.or(usual).unwrap_or(if is_length { Unit::Km } else { Unit::Ms });
        let ms = unit.in_ms(stated.amount) / if key.kind == Kind::RoundTrip { 2.0 } else { 1.0 };
        let latency = latency_from_ms(ms).map_err(|error| {
            let fix = "correct it, or say what the numbers are with --latency-unit or --latency-attr";
            Flaw::new(stated.at, format!("{error}; {fix}"))
        })?;
        Ok((latency, Reading { key: stated.key, unit }))
    }

    pub(super) fn describe(&self, reading: Reading) -> String {
        let Key { name, kind, .. } = &self.keys[reading.key as usize];
        let name = if [THIRD_COLUMN, CELLS].contains(&&**name) { name.clone() } else { quoted(name) };
        let unit = format!("{:?}", reading.unit).to_lowercase();
        format!("{name} in {unit}{}", if *kind == Kind::RoundTrip { ", halved" } else { "" })
    }
}

/// The unit that another of a link's attributes gives to its lengths, or to its times.
fn unit_beside(attributes: &[Attribute], of_length: bool) -> Option<Unit> {
    let keys = if of_length { LENGTH_UNIT_KEYS } else { TIME_UNIT_KEYS };
    let beside = find(attributes, &keys).or_else(|| find(attributes, &["unit", "units"]))?;
    Unit::named(&beside.value).filter(|unit| unit.is_length() == of_length)
}

/// The key and the unit that a latency was read in.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(super) struct Reading {
    key: u32,
    pub unit: Unit,
}
