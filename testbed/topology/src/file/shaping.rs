//! Choosing the attributes that give a link its rate, loss and jitter, and reading them.

use std::{
    collections::{BTreeSet, HashMap},
    mem::discriminant,
};

use disco_router::Cost;

use super::{
    attribute::{Attribute, find},
    flaw::{Flaw, quoted},
    format::Format,
    latency::Latencies,
    separators::Separators,
    shape_key::{Key, LossUnit, Quantity},
    units::{self, RateUnit, Unit},
};
use crate::{Reshape, Shape, export::KEYS};

/// The key of a column without a name, in a table whose latencies stand out by their unit.
pub(super) const OTHER_COLUMN: &str = "other";
/// A bare number above this is hardly in Mbit/s.
const LARGEST_BARE_MBIT: f64 = 100_000.0;

pub(super) struct Shaping {
    format: Format,
    /// See `ReadOptions::own_keys`.
    own_keys: bool,
    /// The one that the format, or the file, gives to bare numbers.
    pub usual_rate_unit: Option<RateUnit>,
    /// Every key of a link so far.
    seen: HashMap<String, Option<Key>>,
    /// By a link's place in the file: the way there, and what differs on the way back.
    stated: HashMap<usize, [Reshape; 2]>,
    readings: BTreeSet<String>,
    /// The first. It matters only to a run that applies the shapes.
    flaw: Option<Flaw>,
    separators: Separators,
}

impl Shaping {
    pub(super) fn new(format: Format, own_keys: bool) -> Self {
        let (seen, stated, readings, flaw, separators) = Default::default();
        let usual_rate_unit = match format {
            Format::Ndnsim | Format::Hpcc => Some(RateUnit::BIT),
            Format::Repetita => Some(RateUnit::KBIT),
            Format::Minindn | Format::Sndlib | Format::SndlibNative => Some(RateUnit::MBIT),
            _ => None,
        };
        Self { format, own_keys, usual_rate_unit, seen, stated, readings, flaw, separators }
    }

    pub(super) fn is_empty(&self) -> bool {
        self.stated.is_empty() && self.flaw.is_none()
    }

    pub(super) fn refuse(&mut self, at: usize, cause: &str) {
        self.flaw
            .get_or_insert_with(|| Flaw::new(at, format!("{cause}; correct it, or leave out --shapes and --traffic")));
    }

    pub(super) fn take_flaw(&mut self, latencies: &Latencies) -> Option<Flaw> {
        self.separators.decimal_comma |= latencies.separators.decimal_comma;
        self.flaw.take().or_else(|| self.separators.doubt().map(|(at, message)| Flaw::new(at, message)))
    }

    /// Each attribute that was read, with its unit.
    pub(super) fn readings(&self) -> Vec<String> {
        self.readings.iter().take(8).cloned().collect()
    }

    pub(super) fn take(&mut self, record: usize, attributes: &[Attribute], latencies: &Latencies) {
        let mut found = Vec::new();
        for attribute in attributes.iter().filter(|attribute| !units::is_missing(&attribute.value)) {
            // A column without a name may still hold a value that says what it is, such as `2mbit`.
            let is_unnamed = attribute.key == OTHER_COLUMN || attribute.key.starts_with("column ");
            let is_unnamed_rate = || is_unnamed && units::is_plainly_a_rate(&attribute.value);
            let unnamed =
                || is_unnamed_rate().then_some(Key { quantity: Quantity::Rate(None), side: 0, has_unit: false });
            found.extend(self.key(&attribute.key).or_else(unnamed).map(|key| (key, attribute)));
        }
        // Of each kind the last counts, unless only another has its unit in its name, as the Zoo's `LinkSpeedRaw` does.
        found.sort_by_key(|(key, _)| key.has_unit);
        let kind = |key: &Key| (discriminant(&key.quantity), key.side);
        for (place, &(key @ Key { quantity, side, .. }, attribute)) in found.iter().enumerate() {
            if found[place + 1..].iter().any(|(later, _)| kind(later) == kind(&key)) {
                continue;
            }
            self.separators.note(&attribute.value, attribute.at);
            let mut ways = self.stated.get(&record).copied().unwrap_or_default();
            let read = self.read(quantity, attribute, attributes, latencies, &mut ways[side]);
            match read.and_then(|unit| ways[side].applied_to(Shape::default()).map(|_| unit)) {
                Ok(unit) => {
                    self.readings.insert(format!("{} in {unit}", quoted(attribute.key.trim())));
                    self.stated.insert(record, ways);
                }
                Err(error) => self.refuse(attribute.at, &format!("{}: {error}", quoted(&attribute.key))),
            }
        }
    }

    /// The way there, and the way back if the link says anything of that.
    pub(super) fn shapes_of(&self, record: usize, latency: Cost) -> (Shape, Option<Shape>) {
        let [there, back] = self.stated.get(&record).copied().unwrap_or_default();
        // `take` has checked both.
        let there = there.applied_to(Shape::delay(latency)).unwrap_or_default();
        (there, back.applied_to(there).ok().filter(|_| back != Reshape::default()))
    }

    fn key(&mut self, name: &str) -> Option<Key> {
        if let Some(key) = self.seen.get(name) {
            return *key;
        }
        let is_own = || KEYS.contains(&units::words(name).join("_").trim_start_matches("reverse_"));
        let key = Key::named(name, self.format).filter(|_| !self.own_keys || is_own());
        self.seen.insert(name.into(), key);
        key
    }

    /// Puts the value into `reshape`, and returns the unit that it was read in.
    fn read(
        &self,
        quantity: Quantity,
        attribute: &Attribute,
        beside: &[Attribute],
        latencies: &Latencies,
        reshape: &mut Reshape,
    ) -> Result<String, String> {
        let value = attribute.value.trim();
        let time = |named: Option<Unit>| {
            let read = units::quantity(value).filter(|(_, unit)| unit.is_none_or(|unit| !unit.is_length()));
            let (amount, unit) = read.ok_or_else(|| format!("{} is not a time, such as 2.5ms", quoted(value)))?;
            let unit = unit
                .or(named)
                .or_else(|| latencies.unit_of_bare_times(beside))
                .filter(|unit| !unit.is_length())
                .unwrap_or(Unit::Ms);
            Ok::<_, String>((unit.in_ms(amount), format!("{unit:?}").to_lowercase()))
        };
        let (place, (amount, unit)) = match quantity {
            Quantity::Latency(named) => (&mut reshape.latency_ms, time(named)?),
            Quantity::Jitter(named) => (&mut reshape.jitter_ms, time(named)?),
            Quantity::Loss(named) => (&mut reshape.loss_percent, loss_in_percent(value, named)?),
            Quantity::Rate(named) => {
                let unit =
                    named.map_or_else(|| rate_unit_beside(beside), |unit| Ok(Some(unit)))?.or(self.usual_rate_unit);
                (&mut reshape.rate_mbit, rate_in_mbit(value, unit)?)
            }
        };
        *place = Some(amount);
        Ok(unit)
    }
}

fn loss_in_percent(value: &str, named: LossUnit) -> Result<(f64, String), String> {
    let (number, unit) = value.strip_suffix('%').map_or((value, named), |number| (number, LossUnit::Percent));
    let amount = units::number(number).ok_or_else(|| format!("{} is not a loss, such as 2%", quoted(value)))?;
    match unit {
        LossUnit::Percent => Ok((amount, "percent".into())),
        LossUnit::Fraction if amount > 1.0 => Err(format!("{amount} is not a fraction; if it is in percent, add a %")),
        LossUnit::Fraction => Ok((100.0 * amount, "fractions".into())),
    }
}

/// The unit that another of a link's attributes gives to its rate.
fn rate_unit_beside(attributes: &[Attribute]) -> Result<Option<RateUnit>, String> {
    let own = find(attributes, &["LinkSpeedUnits", "rate_unit", "bandwidth_unit", "capacity_unit"]);
    match own.filter(|unit| !units::is_missing(&unit.value)) {
        Some(unit) => rate_unit(&unit.value).map(Some),
        None => Ok(find(attributes, &["unit", "units"]).and_then(|unit| RateUnit::spelt_out(&unit.value))),
    }
}

pub(super) fn rate_unit(word: &str) -> Result<RateUnit, String> {
    RateUnit::named(word).ok_or_else(|| format!("{} is not the unit of a rate, such as Mbit/s", quoted(word)))
}

/// `unit` is for a bare number.
fn rate_in_mbit(value: &str, unit: Option<RateUnit>) -> Result<(f64, String), String> {
    let (amount, own) = units::rate(value).ok_or_else(|| format!("{} is not a rate, such as 10Mbit", quoted(value)))?;
    match own.or(unit) {
        Some(unit) => Ok((unit.in_mbit(amount), unit.to_string())),
        None if amount > LARGEST_BARE_MBIT => {
            Err(format!("{amount} is too large to be taken for Mbit/s; put the unit in the name, as in rate_bps"))
        }
        None => Ok((amount, RateUnit::MBIT.to_string())),
    }
}

#[cfg(test)]
mod tests {
    use crate::{ReadOptions, file, milliseconds};

    /// Each link's way there as `MS MBIT PERCENT JITTER`, and its way back after a `/` if that differs.
    fn shapes(text: &str) -> Result<String, String> {
        let (topo, _) = file::read(text, "", &ReadOptions::default().with_shapes())?;
        let link = |link| {
            let mut ways = Vec::from(topo.details.shapes.of(&topo.topology, link).0.map(|shape| {
                let (mbit, percent) = (shape.rate.unwrap_or(0) as f64 / 1e6, (100.0 * shape.loss) as f32);
                format!("{} {mbit} {percent} {}", milliseconds(shape.latency), milliseconds(shape.jitter))
            }));
            ways.dedup();
            ways.join(" / ")
        };
        Ok(Vec::from_iter(topo.topology.links.iter().map(link)).join(", "))
    }

    const SHADOW: &str = r#"graph [ directed 1 edge [ source 0 target 1 latency "7 ms" packet_loss 0.2 ]
        edge [ source 1 target 0 latency "90 ms" packet_loss 0.0 ] ]"#;

    #[test]
    fn each_format_has_its_own_names_and_units() {
        let zoo = |attributes| format!("graph [ edge [ source 0 target 1 {attributes} ] ]");
        let ndnsim = |rest| format!("router\na NA 1 1\nb NA 1 2\nlink\na b {rest}");
        for (text, expected) in [
            (
                "source,target,latency_ms,rate_mbit,loss_percent,jitter_ms\na,b,7,20,3,2\nb,c,12,5,0,",
                "7 20 3 2, 12 5 0 0",
            ),
            ("source,target,delay,Bandwidth (Gbps),loss\na,b,7,2.5,1%\nb,a,7,500 kbit/s,NA", "7 2500 1 0 / 7 0.5 0 0"),
            ("[nodes]\na: _\nb: _\n[links]\na:b delay=7ms bw=20 loss=3 jitter=2000", "7 20 3 2"),
            (&ndnsim("5Mbps 1 7ms 20"), "7 5 0 0"),
            (&ndnsim("1MB/s 1 7ms 20 ns3::RateErrorModel,ErrorUnit=ERROR_UNIT_PACKET,ErrorRate=0.01"), "7 8 1 0"),
            (&ndnsim("64000 1 7ms"), "7 0.064 0 0"),
            (SHADOW, "7 0 20 0 / 90 0 0 0"),
            (&SHADOW.replace("directed 1", ""), "7 0 20 0"),
            (&zoo(r#"LinkSpeed "2.5" LinkSpeedUnits "G" LinkLabel "OC-48""#), "10 2500 0 0"),
            (&zoo(r#"LinkSpeedRaw 155000000.0 LinkSpeed "155""#), "10 155 0 0"),
            (
                r#"{"version": "2", "hosts": [{"opts": {"hostname": "h"}}], "switches": [{"opts": {"hostname": "s"}}],
                    "links": [{"src": "h", "dest": "s", "opts": {"bw": 5, "delay": "35ms", "loss": 1, "jitter": "1ms"}}]}"#,
                "35 5 1 1",
            ),
            (
                "NODES 2\nlabel x y\na 0 0\nb 1 1\nEDGES 2\nlabel src dest weight bw delay\ne 0 1 5 1544 2000\nf 1 0 5 56 2000",
                "2 1.544 0 0 / 2 0.056 0 0",
            ),
            (
                "?SNDlib native\nNODES (\n a\n b\n c\n)\nLINKS (\n L ( a b ) 622 0 0 0 ( 1 2 )\n M ( b c ) 0 0 0 0 ( 9 2 )\n)",
                "10 622 0 0, 10 0 0 0",
            ),
            ("digraph { a -> b [delay=1]; b -> a [delay=5] }", "1 0 0 0 / 5 0 0 0"),
            ("graph { a -- b [delay=1, bw=2]; b -- a [delay=1, bw=9]; a -- b [delay=2, bw=99] }", "1 9 0 0"),
            (",a,b\na,0,3\nb,5,0", "3 0 0 0 / 5 0 0 0"),
            ("source,target,Loss rate (%),Bandwidth (Gb/s)\na,b,0.5,2", "10 2000 0.5 0"),
            ("source,target,loss_percent,loss,rate_MBps\na,b,5,0.05,2", "10 16 5 0"),
            ("source,target,bandwidth,unit\na,b,2,Gigabit", "10 2000 0 0"),
            ("source,target,delay,reverse_delay,jitter,unit\na,b,2000,4000,100,us", "2 0 0 0.1 / 4 0 0 0.1"),
            ("source,target,delay,rate,loss\na,b,5,0,100\na,b,5,10,0\na,b,5,0,1", "5 0 1 0"),
            ("a b 2mbit 7ms\nb c 1gbit 12ms", "7 2 0 0, 12 1000 0 0"),
        ] {
            assert_eq!(shapes(text).as_deref(), Ok(expected), "{text}");
        }
    }

    #[test]
    fn without_the_flag_a_file_reads_as_before_and_says_what_was_left_out() {
        let read = |text| file::parse(text, "", &ReadOptions::default()).unwrap();
        let (topology, origin) = read(SHADOW);
        assert_eq!(milliseconds(topology.links[0].latency), 7.0);
        assert_eq!(origin.notes[1], "left out without --shapes: loss on 1 link, unequal directions on 1 link");
        let (_, origin) = read("source,target,rate\na,b,fast");
        assert_eq!(origin.notes, ["left out without --shapes: a rate, loss or jitter that cannot be read"]);
    }

    #[test]
    fn a_doubtful_value_is_refused_with_its_line() {
        for (column, value, expected) in [
            ("rate", "fast", "\"fast\" is not a rate"),
            ("rate", "-1", "a rate must be between"),
            ("bandwidth", "1000000", "1000000 is too large to be taken for Mbit/s"),
            ("loss_rate", "5", "5 is not a fraction"),
            ("loss", "101", "loss must be between"),
            ("jitter", "5km", "\"5km\" is not a time"),
        ] {
            let error = shapes(&format!("source,target,{column}\na,b,\nb,c,{value}")).unwrap_err();
            assert!(error.starts_with(&format!("3: \"{column}\": {expected}")), "{error}");
        }
        let beside = |rate, delay| shapes(&format!("source;target;delay;rate\na;b;1;{rate}\nb;c;{delay};2"));
        assert!(beside("1.544", "7,5").unwrap_err().starts_with("2: the file has decimal commas, so the point in"));
        assert!(beside("1,544", "7").unwrap_err().starts_with("2: the comma in 1,544"));
        assert_eq!([beside("1.544", "7.5"), beside("1,544", "7,5")].map(Result::unwrap), ["1 1.544 0 0, 7.5 2 0 0"; 2]);
        assert!(shapes("source,target,bw,bandwidth_unit\na,b,1,baud").unwrap_err().contains("not the unit of a rate"));
    }
}
