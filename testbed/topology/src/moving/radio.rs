//! Links between moving nodes: two have one while they are within a radio's range.
//!
//! The moments at which that changes are solved for, so there is no step between which a meeting could be missed.

use super::{
    Draft, MAX_SECONDS, Motion, Read, at_line,
    draft::{MAX_ROWS, Setting},
    movement::Tracks,
    orbits::Point,
    timeline::State,
    track::Track,
};

/// Pairs of legs to compare. So many take about a minute.
const MAX_LEGS: usize = 2_000_000_000;
/// Changes are rounded to so many microseconds. A link that would last less is left out.
const GRAIN: u64 = 1000;

pub(super) fn link(range: f64, tracks: Tracks, draft: &mut Draft) -> Read<Motion> {
    let in_file = |error: String| at_line(1, error);
    let waypoints: usize = tracks.values().map(|track| track.points().len()).sum();
    if waypoints.saturating_mul(tracks.len()) > MAX_LEGS {
        return Err(in_file(format!("{} nodes with {waypoints} waypoints are too many; use fewer", tracks.len())));
    }
    tracks.keys().try_for_each(|number| draft.node(&number.to_string()).map(drop)).map_err(in_file)?;
    let tracks = Vec::from_iter(tracks.into_values());

    let mut changes = Vec::new();
    for ends in (0..tracks.len()).flat_map(|a| (a + 1..tracks.len()).map(move |b| [a, b])) {
        let states = [State::Up, State::Down].into_iter().cycle();
        let moments = crossings(ends.map(|node| &tracks[node]), range);
        changes.extend(moments.into_iter().zip(states).map(|(micros, state)| (micros, ends, state)));
        if changes.len() > MAX_ROWS {
            return Err(in_file(format!("there are more changes than the limit of {MAX_ROWS}; use a shorter time")));
        }
    }
    if changes.is_empty() {
        return Err(in_file(format!("no two nodes ever come within {range} m; give a larger --range")));
    }
    changes.sort_by_key(|(micros, ..)| *micros);
    for (micros, ends, state) in changes {
        draft.set(micros, ends, Setting::state(state)).map_err(in_file)?;
    }
    Ok(Motion::on_tracks(tracks))
}

/// The microseconds at which two nodes come into range and leave it, by turns.
fn crossings(tracks: [&Track; 2], range: f64) -> Vec<u64> {
    let mut moments: Vec<u64> = Vec::new();
    let mut now = 0.0;
    while now <= MAX_SECONDS {
        let [a, b] = tracks.map(|track| track.leg_at(now));
        let end = a.end.min(b.end);
        let apart = |of_a: Point, of_b: Point| [0, 1, 2].map(|axis| of_a[axis] - of_b[axis]);
        let meeting = time_within(apart(a.point, b.point), apart(a.velocity, b.velocity), range);
        let meeting = meeting.map(|[from, to]| [now + from.max(0.0), end.min(now + to)]);
        for seconds in meeting.into_iter().filter(|[from, to]| from < to).flatten() {
            let micros = (seconds * 1e6 / GRAIN as f64).round() as u64;
            // Two changes at one moment undo each other, as when a meeting goes on into the next leg.
            if seconds <= MAX_SECONDS && moments.pop_if(|last| *last == micros * GRAIN).is_none() {
                moments.push(micros * GRAIN);
            }
        }
        now = end;
    }
    moments
}

/// From when until when a point that moves in a straight line is within `range` of the origin.
fn time_within(point: Point, velocity: Point, range: f64) -> Option<[f64; 2]> {
    let dot = |a: Point, b: Point| (0..3).map(|axis| a[axis] * b[axis]).sum::<f64>();
    let (speed_squared, excess) = (dot(velocity, velocity), dot(point, point) - range * range);
    if speed_squared == 0.0 {
        return (excess <= 0.0).then_some([f64::NEG_INFINITY, f64::INFINITY]);
    }
    let nearest = -dot(point, velocity) / speed_squared;
    let half_squared = nearest * nearest - excess / speed_squared;
    (half_squared > 0.0).then(|| [nearest - half_squared.sqrt(), nearest + half_squared.sqrt()])
}
