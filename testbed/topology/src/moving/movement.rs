//! Reading the movement files of ns-2 and BonnMotion.

use std::collections::BTreeMap;

use super::{
    MAX_SECONDS, Read, at_line, content_lines,
    orbits::{Point, distance},
    track::Track,
};
use crate::file::quoted;

/// By the number of each node.
pub(super) type Tracks = BTreeMap<u32, Track>;

const MAX_METRES: f64 = 1e9;
const AXES: [&str; 3] = ["X_", "Y_", "Z_"];

fn seconds(word: &str) -> Result<f64, String> {
    let seconds = word.parse().ok().filter(|seconds| (0.0..=MAX_SECONDS).contains(seconds));
    seconds.ok_or_else(|| format!("expected a time from 0 to a million seconds, and found {}", quoted(word)))
}

fn metres(word: &str) -> Result<f64, String> {
    let metres = word.parse().ok().filter(|metres: &f64| metres.abs() <= MAX_METRES);
    metres.ok_or_else(|| format!("expected a number of metres, and found {}", quoted(word)))
}

/// Each line is one node's waypoints, as `t x y`, or as `t x y z` in a file that starts with `#3D`.
pub(super) fn bonnmotion(text: &str) -> Read<Tracks> {
    let (width, form) = if text.trim_start().starts_with("#3D") { (4, "t x y z") } else { (3, "t x y") };
    let read_line = |line: &str| {
        let words = Vec::from_iter(line.split_whitespace());
        let mut track: Option<Track> = None;
        for waypoint in words.chunks(width) {
            if waypoint.len() < width {
                return Err(format!("a BonnMotion line repeats `{form}`, and this has {} words", words.len()));
            }
            let height = waypoint.get(3).map_or(Ok(0.0), |word| metres(word))?;
            let (at, point) = (seconds(waypoint[0])?, [metres(waypoint[1])?, metres(waypoint[2])?, height]);
            match &mut track {
                None => track = Some(Track::starting(at, point)),
                Some(track) if at >= track.end() => track.extend(at, point),
                Some(track) => return Err(format!("the time {at} follows {}; a line repeats `{form}`", track.end())),
            }
        }
        Ok(track)
    };
    let mut tracks = Tracks::new();
    for (node, (number, line)) in (0..).zip(content_lines(text)) {
        tracks.extend(read_line(line).map_err(|error| at_line(number, error))?.map(|track| (node, track)));
    }
    Ok(tracks)
}

#[derive(Debug, Clone, Copy)]
enum Order {
    /// Puts the node at this place on one axis.
    Set { axis: usize, metres: f64 },
    /// Sends it towards x and y, at so many metres a second.
    Head { x: f64, y: f64, speed: f64 },
}

struct Command {
    line: usize,
    /// `None` for one that gives the node's first place.
    at: Option<f64>,
    node: u32,
    order: Order,
}

pub(super) fn ns2(text: &str) -> Read<Tracks> {
    let mut commands = Vec::new();
    // The lines for `$god_` give hop counts, which follow from the places.
    for (number, line) in content_lines(text).filter(|(_, line)| !line.contains("$god_")) {
        commands.push(read_command(number, line).map_err(|error| at_line(number, error))?);
    }
    commands.sort_by(|a, b| a.at.unwrap_or(-1.0).total_cmp(&b.at.unwrap_or(-1.0)));

    let mut tracks = Tracks::new();
    for Command { line, at, node, order } in commands {
        let at = at.unwrap_or(0.0);
        let track = match order {
            Order::Set { .. } => Some(tracks.entry(node).or_insert_with(|| Track::starting(0.0, [0.0; 3]))),
            Order::Head { .. } => tracks.get_mut(&node),
        };
        let unplaced = || at_line(line, format_args!("node {node} has no place; add `$node_({node}) set X_` and `Y_`"));
        follow(track.ok_or_else(unplaced)?, at, order);
    }
    Ok(tracks)
}

/// An order cuts the present leg short.
fn follow(track: &mut Track, at: f64, order: Order) {
    let mut point: Point = track.stop_at(at);
    match order {
        Order::Set { axis, metres } => {
            point[axis] = metres;
            track.extend(at, point);
        }
        Order::Head { speed: 0.0, .. } => {}
        Order::Head { x, y, speed } => {
            let goal = [x, y, point[2]];
            track.extend(at + distance(point, goal) / speed, goal);
        }
    }
}

fn read_command(line: usize, text: &str) -> Result<Command, String> {
    let code = text.split([';', '#']).next().unwrap_or_default();
    let is_gap = |c: char| c.is_whitespace() || matches!(c, '"' | '{' | '}');
    let words = Vec::from_iter(code.split(is_gap).filter(|word| !word.is_empty()));
    let (at, words) = match &words[..] {
        ["$ns_" | "$ns", "at", time, rest @ ..] => (Some(seconds(time)?), rest),
        words => (None, words),
    };
    let unknown = || {
        let forms = "`$node_(0) set X_ 1.5` or `$ns_ at 2 \"$node_(0) setdest 10 20 1.5\"`";
        format!("expected a line like {forms}, and found {}", quoted(text))
    };
    let number_of = |word: &str| word.trim_start_matches('\\').strip_prefix("$node_(")?.strip_suffix(')')?.parse().ok();
    let (node, words) = words.split_first().ok_or_else(unknown)?;
    let node = number_of(node).ok_or_else(unknown)?;
    let order = match (at, words) {
        (_, ["set", axis, value]) => {
            let axis = AXES.iter().position(|name| name == axis).ok_or_else(unknown)?;
            Order::Set { axis, metres: metres(value)? }
        }
        (Some(_), ["setdest", x, y, speed]) => {
            let speed = metres(speed).ok().filter(|speed| *speed >= 0.0);
            Order::Head { x: metres(x)?, y: metres(y)?, speed: speed.ok_or("a speed is 0 or more metres a second")? }
        }
        _ => return Err(unknown()),
    };
    Ok(Command { line, at, node, order })
}
