//! From TOPO to a topology.

use std::path::Path;

use anyhow::Result;
use disco_console::{bad_input, warn};

use crate::{
    file::{Origin, ReadOptions, parse},
    moving::{self, Timeline},
    preset, text,
    topology::Topology,
};

/// What TOPO holds.
#[derive(Debug)]
pub enum Topo {
    Still(Topology),
    Moving(Box<Timeline>),
}

impl Topo {
    /// Reads a file, or generates a preset. It also tells how a file was read; a preset has no origin.
    pub fn load(topo: &str, seed: u64, options: &ReadOptions) -> Result<(Self, Option<Origin>)> {
        let path = Path::new(topo);
        if let Some(preset) = preset::parse(topo).filter(|_| !path.is_file()) {
            if options.are_given() {
                return Err(bad_input!(
                    "{topo} is a preset, so the options for reading a file do not apply; --latency-scale changes its \
                     latencies, and --to chooses what `topo export` writes"
                ));
            }
            return Ok((Self::Still(preset.generate(seed)?), None));
        }
        if !path.exists() {
            return Err(bad_input!("{topo} is neither a file nor a preset; the presets are {}", preset::list()));
        }
        let (read, origin) =
            Self::parse(&text::read(path)?, path, options).map_err(|error| bad_input!("{topo}:{error}"))?;
        origin.warnings.iter().for_each(|warning| warn(format_args!("{topo}:{warning}")));
        Ok((read, Some(origin)))
    }

    /// Reads the text of the file at `path`. An error starts with its line number.
    pub fn parse(text: &str, path: &Path, options: &ReadOptions) -> Result<(Self, Origin), String> {
        if let Some((timeline, origin)) = moving::parse(text, path, options)? {
            return Ok((Self::Moving(Box::new(timeline)), origin));
        }
        let (topology, mut origin) = parse(text, &path.file_name().unwrap_or_default().to_string_lossy(), options)?;
        origin.warnings.extend(moving::doubt(text, options));
        Ok((Self::Still(topology), origin))
    }

    /// Every node, with the links that work at the start.
    pub fn into_first_state(self) -> Topology {
        match self {
            Self::Still(topology) => topology,
            Self::Moving(timeline) => timeline.first_world().working(),
        }
    }
}

impl Topology {
    /// Reads a file, or generates a preset, as it is. A network that moves gives its first state.
    pub fn load(topo: &str, seed: u64) -> Result<Self> {
        Ok(Self::load_with(topo, seed, &ReadOptions::default())?.0)
    }

    /// Also tells how a file was read. A preset has no origin.
    pub fn load_with(topo: &str, seed: u64, options: &ReadOptions) -> Result<(Self, Option<Origin>)> {
        let (topo, origin) = Topo::load(topo, seed, options)?;
        Ok((topo.into_first_state(), origin))
    }

    /// For tests: it panics unless the text is a sound edge list.
    #[doc(hidden)]
    pub fn from_edges(text: &str) -> Self {
        parse(text, "", &ReadOptions::default()).unwrap().0
    }
}
