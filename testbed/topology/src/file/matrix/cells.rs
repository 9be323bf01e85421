//! What a matrix's cell may hold: a latency, or one of the ways to say that there is no link.

use crate::file::{
    draft::Draft,
    flaw::{Flaw, Read, quoted},
    units::{is_missing, number, quantity},
};

/// The largest values of whole numbers with 8, 16, 32 and 64 bits.
const INTEGER_LIMITS: [f64; 7] =
    [255.0, 32_767.0, 65_535.0, i32::MAX as f64, u32::MAX as f64, i64::MAX as f64, u64::MAX as f64];

pub(super) fn is_cell(text: &str) -> bool {
    is_missing(text) || text == "-" || quantity(text).is_some()
}

/// Measurements mark a pair that has none with 0, -1 or infinity.
pub(super) fn is_link(cell: &str) -> bool {
    quantity(cell).is_some_and(|(value, _)| value > 0.0 && value.is_finite())
}

/// Whether it is a number such as 9999, which programs write for infinity.
pub(super) fn may_mean_infinity(cell: &str) -> bool {
    number(cell).is_some_and(|value| suspicious_ratio(value).is_some())
}

/// How many times the next largest value this one must be, to be taken for infinity. `None` for an ordinary number.
fn suspicious_ratio(value: f64) -> Option<f64> {
    let is_power_of_ten = |value: f64| value.is_finite() && value.log10().fract() == 0.0;
    let is_all_nines = is_power_of_ten(value.floor() + 1.0);
    if value >= 999.0 && is_all_nines {
        Some(2.0)
    } else if value == 99.0 || INTEGER_LIMITS.contains(&value) {
        Some(5.0)
    } else if value >= 1000.0 && is_power_of_ten(value) {
        Some(10.0)
    } else {
        None
    }
}

/// Refuses a largest value that seems to mean "no link". `links` are the cells that would make one, and their places.
pub(in crate::file) fn check_largest<'a>(
    links: impl Iterator<Item = (&'a str, usize)> + Clone,
    draft: &mut Draft,
) -> Read {
    let values = links.filter_map(|(cell, at)| Some((number(cell)?, cell, at)));
    let largest = values.clone().reduce(|best, other| if other.0 > best.0 { other } else { best });
    let Some((largest, cell, at)) = largest else { return Ok(()) };
    let smaller = values.map(|(value, ..)| value).filter(|value| *value > 0.0 && *value < largest);
    let next = smaller.reduce(f64::max);
    let stands_out = next.zip(suspicious_ratio(largest)).is_some_and(|(next, ratio)| largest > ratio * next);
    if !stands_out {
        return Ok(());
    }
    let cell = quoted(cell);
    if draft.options.latency_unit.is_some() {
        draft.warn(at, format!("{cell} was read as a latency; if it means that there is no link, replace it with NA"));
        return Ok(());
    }
    let message = format!(
        "it is not clear whether {cell} is a latency, or means that there is no link; for no link, replace it with \
         NA; for a latency, give the unit, as in --latency-unit ms"
    );
    Err(Flaw::new(at, message))
}
