//! A timeline as a table, in which each row sets one link from some time on.

use std::io;

use super::{
    Draft,
    draft::Setting,
    timeline::{State, Timeline},
};
use crate::{
    Index, Reshape, Shape,
    file::quoted,
    sheet::{Cell, Read, Sheet, at_line},
    text::{as_cell, from_cell},
};

/// The first three are needed.
const COLUMNS: [&str; 9] =
    ["time_s", "source", "target", "state", "latency_ms", "rate_mbit", "loss_percent", "jitter_ms", "one_way"];
const STATES: [(&str, State); 3] = [("up", State::Up), ("down", State::Down), ("silent", State::Silent)];

struct Entry {
    micros: u64,
    line: usize,
    ends: [Index; 2],
    setting: Setting,
}

pub(super) fn read(text: &str, draft: &mut Draft) -> Read {
    let sheet = Sheet::of(text)?;
    let unknown = sheet.check(&COLUMNS, 3)?;
    draft.origin.warnings.extend(unknown.first().map(|title| sheet.warning_of(title, &COLUMNS)));

    let mut entries = sheet.rows(COLUMNS, |line, cells| read_row(line, cells, draft))?;
    entries.sort_by_key(|entry| entry.micros);
    for Entry { micros, line, ends, setting } in entries {
        // A row from a node to itself names a node that may have no link.
        if ends[0] == ends[1] {
            draft.origin.self_loops += 1;
            continue;
        }
        draft.set(micros, ends, setting).map_err(|error| at_line(line, error))?;
    }
    Ok(())
}

fn read_row(line: usize, cells: [Cell; 9], draft: &mut Draft) -> Result<Entry, String> {
    let [time, source, target, state, latency_ms, rate_mbit, loss_percent, jitter_ms, one_way] = cells;
    let time = time.seconds()?.ok_or("time_s must be the seconds since the start, from 0 to a million")?;
    if source.text.is_empty() || target.text.is_empty() {
        return Err("a row needs a source and a target".into());
    }
    let state = match STATES.iter().find(|(word, _)| state.text.trim().eq_ignore_ascii_case(word)) {
        Some((_, state)) => Some(*state),
        None if state.text.is_empty() => None,
        None => return Err(format!("the state cannot be {}; use up, down or silent", quoted(state.text))),
    };
    let one_way = one_way.is_yes()?;
    if one_way && matches!(state, Some(State::Down | State::Silent)) {
        return Err("a state holds for both directions; to silence only one, set its loss_percent to 100".into());
    }
    let reshape = Reshape {
        latency_ms: latency_ms.number()?,
        rate_mbit: rate_mbit.number()?,
        loss_percent: loss_percent.number()?,
        jitter_ms: jitter_ms.number()?,
    };
    let ends = [draft.node(from_cell(source.text))?, draft.node(from_cell(target.text))?];
    Ok(Entry { micros: time.as_micros() as u64, line, ends, setting: Setting { state, reshape, one_way } })
}

/// It has the columns for jitter, loss, rate and direction only if some link needs them.
pub(super) fn write(timeline: &Timeline, out: &mut dyn io::Write) -> io::Result<()> {
    let shapes = || timeline.rows.iter().map(|row| timeline.shapes(row));
    let has_directions = shapes().any(|shapes| !shapes.is_symmetric());
    let is_impaired = has_directions || shapes().any(|shapes| !shapes.0[0].treats_frames_alike());
    let numbers = if is_impaired { 4 } else { 1 };
    let columns = 4 + numbers + usize::from(has_directions);
    let topology = &timeline.topology;
    let names = Vec::from_iter(topology.names.iter().map(|name| in_quotes_if_needed(&as_cell(name))));
    writeln!(out, "{}", COLUMNS[..columns].join(","))?;

    let mut is_linked = vec![false; names.len()];
    topology.links.iter().flat_map(|link| link.ends).for_each(|node| is_linked[node] = true);
    for (name, _) in names.iter().zip(is_linked).filter(|(_, is_linked)| !is_linked) {
        writeln!(out, "0,{name},{name},down{}", ",".repeat(columns - 4))?;
    }
    let cells_of = |shape: Shape| -> String {
        let Reshape { latency_ms, rate_mbit, loss_percent, jitter_ms } = Reshape::to(shape);
        let values = [latency_ms, rate_mbit, loss_percent, jitter_ms].into_iter().take(numbers).flatten();
        values.map(|value| format!(",{value}")).collect()
    };
    for row in &timeline.rows {
        let [source, target] = topology.links[row.link as usize].ends.map(|node| &names[node]);
        let state = STATES.iter().find(|(_, state)| *state == row.state).map_or("", |(word, _)| word);
        let (seconds, [there, back]) = (row.micros as f64 / 1e6, timeline.shapes(row).0);
        writeln!(
            out,
            "{seconds},{source},{target},{state}{}{}",
            cells_of(there),
            if has_directions { "," } else { "" }
        )?;
        if back != there {
            writeln!(out, "{seconds},{target},{source},{},true", cells_of(back))?;
        }
    }
    Ok(())
}

/// The reader trims a cell without them.
fn in_quotes_if_needed(name: &str) -> String {
    let is_plain = name.trim() == name && !name.contains([',', '"']);
    if is_plain { name.into() } else { format!("\"{}\"", name.replace('"', "\"\"")) }
}
