//! Files of flows: a table, or Repetita's demands.

use super::{Demand, End, MAX_MBIT};
use crate::{
    file::{RateUnit, quoted},
    sheet::{Cell, Read, Sheet, at_line, content_lines},
    text::from_cell,
};

/// The first two are needed.
const COLUMNS: [&str; 5] = ["source", "target", "rate_mbit", "start_s", "seconds"];
/// A column with one of these in its name was probably meant to count. Ignoring it would run another load.
const TELLING_WORDS: [&str; 12] =
    ["rate", "bit", "bps", "bw", "bandwidth", "demand", "start", "stop", "end", "sec", "duration", "time"];

/// Also returns a warning, if there is one.
pub(super) fn read(text: &str) -> Read<(Vec<Demand>, Option<String>)> {
    let first_word = content_lines(text).next().and_then(|(_, line)| line.split_whitespace().next());
    let (demands, warning) = match first_word {
        Some(word) if word.eq_ignore_ascii_case("demands") => (repetita(text)?, None),
        Some(word) if word.starts_with(['<', '?']) => {
            return Err(at_line(
                1,
                "this is no table of flows; if it is SNDlib's, give it as TOPO, and `demands` as the load",
            ));
        }
        _ => table(text)?,
    };
    if demands.is_empty() {
        return Err(at_line(1, "there is no flow in this file; write one a row, with its source and its target"));
    }
    Ok((demands, warning))
}

fn table(text: &str) -> Read<(Vec<Demand>, Option<String>)> {
    let sheet = Sheet::of(text)?;
    let unknown = sheet.check(&COLUMNS, 2)?;
    if let Some(title) = unknown.iter().find(|title| TELLING_WORDS.iter().any(|word| title.contains(word))) {
        let (title, all) = (quoted(title), COLUMNS.join(", "));
        return Err(at_line(
            sheet.line,
            format_args!("a load has no column {title}; remove it, or make it one of {all}"),
        ));
    }
    Ok((sheet.rows(COLUMNS, read_row)?, unknown.first().map(|title| sheet.warning_of(title, &COLUMNS))))
}

fn read_row(line: usize, [source, target, rate_mbit, start, length]: [Cell; 5]) -> Result<Demand, String> {
    if source.text.is_empty() || target.text.is_empty() {
        return Err("a row needs a source and a target".into());
    }
    let (rate_mbit, start, length) = (rate_mbit.number()?, start.seconds()?.unwrap_or_default(), length.seconds()?);
    if rate_mbit.is_some_and(|mbit| mbit <= 0.0 || mbit > MAX_MBIT) {
        return Err(format!(
            "rate_mbit must be above 0, and at most {MAX_MBIT}; leave it empty for TCP, or remove the row"
        ));
    }
    if length.is_some_and(|length| length.is_zero()) {
        return Err("seconds must be above 0; leave it empty for a flow that lasts to the end".into());
    }
    Ok(Demand { line, ends: [source, target].map(|cell| End::named(from_cell(cell.text))), rate_mbit, start, length })
}

/// `DEMANDS COUNT`, a line that names the columns, and then the demands in kbit/s.
fn repetita(text: &str) -> Read<Vec<Demand>> {
    let mut lines = content_lines(text).map(|(line, text)| (line, Vec::from_iter(text.split_whitespace()))).peekable();
    let (mut last_line, heading) = lines.next().unwrap_or_default();
    let count = heading.get(1).and_then(|count| count.parse::<usize>().ok());
    let count = count.ok_or_else(|| at_line(last_line, "expected `DEMANDS COUNT`"))?;
    lines.next_if(|(_, fields)| fields[0].eq_ignore_ascii_case("label"));
    let (mut demands, mut found) = (Vec::new(), 0);
    for (line, fields) in lines {
        let unexpected =
            || at_line(line, format_args!("expected `LABEL FROM TO KBIT`, and found {}", quoted(&fields.join(" "))));
        let [_, source, target, amount] = fields[..] else { return Err(unexpected()) };
        let place = |text: &str| text.parse().map(End::Place).map_err(|_| unexpected());
        demands.extend(Demand::of_matrix(line, [place(source)?, place(target)?], amount, RateUnit::KBIT)?);
        (last_line, found) = (line, found + 1);
    }
    if found != count {
        let message = format!("there are {found} demands, and the first line counts {count}; is the file cut off?");
        return Err(at_line(last_line, message));
    }
    Ok(demands)
}
