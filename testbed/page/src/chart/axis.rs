//! Axes: their ranges, their ticks, and where a value falls on them.

use super::text::number;

/// Larger values, and on a log axis smaller ones than its inverse, are left out, so that no sum overflows.
const LARGEST: f64 = 1e18;

#[derive(Debug, Clone)]
enum Kind {
    Linear,
    Log,
    Categories(Vec<String>),
}

#[derive(Debug, Clone)]
pub struct Axis {
    pub(super) label: String,
    kind: Kind,
    included: Vec<f64>,
}

/// An axis fitted to its data and its place.
pub(super) struct Scale {
    log: bool,
    range: [f64; 2],
    pub pixels: [f64; 2],
    /// In pixels.
    pub ticks: Vec<(f64, String)>,
}

type Ticks = Vec<(f64, String)>;

impl Axis {
    pub fn linear(label: impl Into<String>) -> Self {
        Self { label: label.into(), kind: Kind::Linear, included: Vec::new() }
    }

    pub fn log(label: impl Into<String>) -> Self {
        Self { kind: Kind::Log, ..Self::linear(label) }
    }

    /// The x axis for bars. A name breaks into lines at its spaces.
    pub(crate) fn categories(label: impl Into<String>, names: impl IntoIterator<Item: AsRef<str>>) -> Self {
        let names = names.into_iter().map(|name| name.as_ref().replace(' ', "\n")).collect();
        Self { kind: Kind::Categories(names), ..Self::linear(label) }
    }

    /// Makes the axis reach a value even if the data do not.
    pub fn including(mut self, value: f64) -> Self {
        self.included.push(value);
        self
    }

    pub(super) fn scale(&self, values: impl Iterator<Item = f64>, pixels: [f64; 2]) -> Scale {
        let log = matches!(self.kind, Kind::Log);
        let shown = values.chain(self.included.iter().copied()).filter(|value| can_show(*value, log));
        let [low, high] =
            shown.map(|value| [value; 2]).reduce(|a, b| [a[0].min(b[0]), a[1].max(b[1])]).unwrap_or([1.0; 2]);
        let (range, ticks) = match &self.kind {
            Kind::Linear => linear_ticks(low, high),
            Kind::Log => log_ticks(low, high),
            Kind::Categories(names) => {
                ([-0.5, names.len().max(1) as f64 - 0.5], (0..).map(f64::from).zip(names.iter().cloned()).collect())
            }
        };
        let scale = Scale { log, range, pixels, ticks: Vec::new() };
        Scale { ticks: ticks.into_iter().filter_map(|(at, text)| Some((scale.place(at)?, text))).collect(), ..scale }
    }
}

impl Scale {
    pub(super) fn place(&self, value: f64) -> Option<f64> {
        let [low, high, at] =
            [self.range[0], self.range[1], value].map(|value| if self.log { value.ln() } else { value });
        can_show(value, self.log)
            .then(|| self.pixels[0] + (at - low) / (high - low) * (self.pixels[1] - self.pixels[0]))
    }
}

fn can_show(value: f64, log: bool) -> bool {
    (if log { 1.0 / LARGEST } else { -LARGEST }..=LARGEST).contains(&value)
}

/// Steps of 1, 2 or 5 times a power of ten, with one at each end.
fn linear_ticks(low: f64, high: f64) -> ([f64; 2], Ticks) {
    let high = if high - low > 1e-9 * high.abs().max(1.0) { high } else { low + (0.1 * low.abs()).max(1.0) };
    let least = (high - low) / if high >= 1e5 { 5.0 } else { 7.0 };
    let power = 10f64.powf(least.log10().floor());
    let step =
        [1.0, 2.0, 5.0].map(|digit| digit * power).into_iter().find(|step| *step >= least).unwrap_or(10.0 * power);
    let [first, last] = [(low / step + 1e-9).floor(), (high / step - 1e-9).ceil()];
    let tick = |index: i64| (index as f64 * step, number(index as f64 * step, decimals(step)));
    ([first * step, last * step], (first as i64..=last as i64).map(tick).collect())
}

/// Powers of ten, with 2 and 5 between them where there is room.
fn log_ticks(low: f64, high: f64) -> ([f64; 2], Ticks) {
    let digits: &[f64] = if high / low <= if high < 1e4 { 300.0 } else { 30.0 } { &[1.0, 2.0, 5.0] } else { &[1.0] };
    let all: Vec<f64> =
        (-19..=19).flat_map(|power| digits.iter().map(move |digit| digit * 10f64.powi(power))).collect();
    let first = all.partition_point(|value| *value <= low * (1.0 + 1e-9)) - 1;
    let last = all.partition_point(|value| *value < high * (1.0 - 1e-9)).max(first + 1);
    let as_powers = digits.len() == 1 && (all[first] < 0.9e-4 || all[last] > 1.1e5);
    let text = |value: f64| if as_powers { power_of_ten(value) } else { number(value, decimals(value)) };
    let ticks = all[first..=last].iter().step_by((last - first).div_ceil(9)).map(|value| (*value, text(*value)));
    ([all[first], all[last]], ticks.collect())
}

fn decimals(step: f64) -> usize {
    (-step.log10() - 1e-9).ceil().max(0.0) as usize
}

fn power_of_ten(value: f64) -> String {
    const RAISED: [char; 10] = ['⁰', '¹', '²', '³', '⁴', '⁵', '⁶', '⁷', '⁸', '⁹'];
    let raise = |digit: char| digit.to_digit(10).map_or('⁻', |digit| RAISED[digit as usize]);
    "10".chars().chain((value.log10().round() as i32).to_string().chars().map(raise)).collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn ticks_are_round_and_hold_the_data() {
        let ticks = |axis: Axis, values: [f64; 2]| {
            let ticks = axis.scale(values.into_iter(), [0.0, 100.0]).ticks;
            ticks.into_iter().map(|(_, text)| text).collect::<Vec<_>>().join(" ")
        };
        assert_eq!(ticks(Axis::linear(""), [1.0, 3.0]), "1.0 1.5 2.0 2.5 3.0");
        assert_eq!(ticks(Axis::linear("").including(0.0), [900.0, 2100.0]), "0 500 1,000 1,500 2,000 2,500");
        assert_eq!(ticks(Axis::log(""), [0.3, 12.0]), "0.2 0.5 1 2 5 10 20");
        assert_eq!(ticks(Axis::log(""), [1024.0, 1e6]), "10³ 10⁴ 10⁵ 10⁶");
    }
}
