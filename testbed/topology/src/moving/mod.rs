//! Networks that move. Each kind of file becomes a [`Timeline`]. `docs/moving.md` describes them.

mod constellation;
mod draft;
mod motion;
mod movement;
mod orbits;
mod radio;
mod table;
#[cfg(test)]
mod tests;
mod timeline;
mod track;

use std::path::Path;

use self::draft::Draft;
pub use self::{motion::Motion, timeline::Timeline};
use crate::{
    file::{Format, Origin, ReadOptions},
    sheet::{MAX_SECONDS, Read, Sheet, at_line, content_lines},
};

/// `None` if the text is of a graph that stands still.
pub(crate) fn parse(text: &str, path: &Path, options: &ReadOptions) -> Read<Option<(Timeline, Origin)>> {
    let mut draft = Draft::new(options);
    let format = options.format.or_else(|| detect(text, path, options));
    let is_movement = matches!(format, Some(Format::Ns2 | Format::Bonnmotion));
    if options.range.is_some() && !is_movement {
        return Err(at_line(1, "--range is for ns-2 and BonnMotion files, and this is neither; leave it out"));
    }
    let range = || options.range.ok_or_else(|| at_line(1, "a movement file has no radio range; add --range METRES"));
    let (format, motion) = match format {
        Some(format @ Format::Timeline) => (format, table::read(text, &mut draft).map(|()| None)?),
        Some(format @ Format::Constellation) => (format, Some(constellation::read(text, path, &mut draft)?)),
        Some(format @ Format::Ns2) => (format, Some(radio::link(range()?, movement::ns2(text)?, &mut draft)?)),
        Some(format @ Format::Bonnmotion) => {
            (format, Some(radio::link(range()?, movement::bonnmotion(text)?, &mut draft)?))
        }
        _ if options.silent => {
            return Err(at_line(1, "--silent is for a network that moves, and this stands still; leave it out"));
        }
        _ => return Ok(None),
    };
    if options.are_for_a_graph() {
        let flags = "--columns, --latency-attr, --latency-unit and --xy";
        return Err(at_line(1, format_args!("{flags} do not apply to a network that moves; leave them out")));
    }
    draft.finish(format, motion).map(Some)
}

fn detect(text: &str, path: &Path, options: &ReadOptions) -> Option<Format> {
    let head = &text[..text.floor_char_boundary(1 << 16)];
    let name = path.file_name().unwrap_or_default().to_string_lossy().to_lowercase();
    let has_line = |sign: fn(&str) -> bool| content_lines(head).any(|(_, line)| sign(line));
    if Sheet::has_columns(head, &["time_s", "source", "target", "state"]) {
        Some(Format::Timeline)
    } else if has_line(|line| line.starts_with("[shell]")) {
        Some(Format::Constellation)
    } else if has_line(|line| line.starts_with(['$']) && line.contains("$node_(") && line.contains(" set")) {
        Some(Format::Ns2)
    } else {
        (options.range.is_some() || name.contains(".movements")).then_some(Format::Bonnmotion)
    }
}

/// A warning about a table that has been read as a graph, and may have been meant as a timeline.
pub(crate) fn doubt(text: &str, options: &ReadOptions) -> Option<String> {
    let has_times = options.format.is_none() && Sheet::has_columns(text, &["time_s"]);
    let advice = "the column time_s is ignored, and this is read as a graph that stands still. A timeline has the \
                  columns time_s, source, target and state";
    has_times.then(|| at_line(1, advice))
}
