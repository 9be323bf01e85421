//! How a file was read.

use std::fmt::{self, Display, Formatter};

use disco_router::Cost;
use serde::Serialize;

use crate::milliseconds;

/// The least latency that is worked out from a distance. Without it, two routers in one town would be no time apart.
pub(super) const FLOOR: Cost = Cost(100);

#[derive(Debug, Default)]
pub struct Origin {
    /// As `--format` takes it.
    pub format: String,
    /// The columns or keys that were taken for a link's ends, where the format leaves that open.
    pub ends: Option<[String; 2]>,
    /// What else was decided, in words.
    pub notes: Vec<String>,
    pub latency: Sources,
    pub self_loops: usize,
    /// Links that repeat an earlier one, in either direction.
    pub parallel_links: usize,
    /// Each starts with its line number.
    pub warnings: Vec<String>,
}

impl Origin {
    /// The ends and the notes, each as a clause.
    pub fn choices(&self) -> impl Iterator<Item = String> {
        let named =
            |end: &String| if end.parse::<usize>().is_ok() { format!("column {end}") } else { format!("{end:?}") };
        let ends = self.ends.iter().map(move |[from, to]| format!("ends: {} and {}", named(from), named(to)));
        ends.chain(self.notes.iter().cloned())
    }
}

/// Where latencies came from. The first four counts add up to the number of links.
#[derive(Debug, Default, Serialize)]
pub struct Sources {
    pub attribute: usize,
    pub distance: usize,
    pub coordinates: usize,
    pub default: usize,
    /// Those from a distance or from coordinates that were raised to the floor.
    pub floored: usize,
    pub default_ms: f64,
    /// Each attribute and unit that was read, in words, with its number of links.
    #[serde(skip)]
    pub readings: Vec<(String, usize)>,
    /// Attributes with numbers that might have served where none did.
    #[serde(skip)]
    pub unused: Vec<String>,
}

impl Display for Sources {
    fn fmt(&self, out: &mut Formatter) -> fmt::Result {
        let links = |count: usize| format!("{count} link{}", if count == 1 { "" } else { "s" });
        let mut parts: Vec<String> =
            self.readings.iter().map(|(reading, count)| format!("{} from {reading}", links(*count))).collect();
        if self.coordinates > 0 {
            parts.push(format!("{} from coordinates", links(self.coordinates)));
        }
        if self.distance + self.coordinates > 0
            && let Some(last) = parts.last_mut()
        {
            *last += " at the speed of light in fibre";
        }
        if self.floored > 0 {
            parts.push(format!("{} of those raised to the floor of {} ms", self.floored, milliseconds(FLOOR)));
        }
        if self.default > 0 {
            parts.push(format!("{} filled in with the default of {} ms", links(self.default), self.default_ms));
        }
        if !self.unused.is_empty() {
            parts.push(format!("not taken for a time: {} (see --latency-attr)", self.unused.join(", ")));
        }
        out.write_str(&parts.join("; "))
    }
}
