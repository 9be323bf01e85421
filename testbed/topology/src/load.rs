//! From TOPO to a topology.

use std::path::Path;

use anyhow::Result;
use disco_console::{bad_input, warn};

use crate::{
    file::{Origin, ReadOptions, parse},
    preset, text,
    topology::Topology,
};

impl Topology {
    /// Reads a file, or generates a preset, as it is.
    pub fn load(topo: &str, seed: u64) -> Result<Self> {
        Ok(Self::load_with(topo, seed, &ReadOptions::default())?.0)
    }

    /// Also tells how a file was read. A preset has no origin.
    pub fn load_with(topo: &str, seed: u64, options: &ReadOptions) -> Result<(Self, Option<Origin>)> {
        let path = Path::new(topo);
        if let Some(preset) = preset::parse(topo).filter(|_| !path.is_file()) {
            if options.are_given() {
                return Err(bad_input!(
                    "{topo} is a preset, so the options for reading a file do not apply; --latency-scale changes its \
                     latencies, and --to chooses what `topo export` writes"
                ));
            }
            return Ok((preset.generate(seed)?, None));
        }
        if !path.exists() {
            return Err(bad_input!("{topo} is neither a file nor a preset; the presets are {}", preset::list()));
        }
        let name = path.file_name().unwrap_or_default().to_string_lossy();
        let (topology, origin) =
            parse(&text::read(path)?, &name, options).map_err(|error| bad_input!("{topo}:{error}"))?;
        origin.warnings.iter().for_each(|warning| warn(format_args!("{topo}:{warning}")));
        Ok((topology, Some(origin)))
    }

    /// For tests: it panics unless the text is a sound edge list.
    #[doc(hidden)]
    pub fn from_edges(text: &str) -> Self {
        parse(text, "", &ReadOptions::default()).unwrap().0
    }
}
