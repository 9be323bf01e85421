//! A result folder, read back. Only the files count, so a page can be made long after the run.

mod damaged;
mod misses;
mod nodes;
mod pair;
mod pairs;
mod playback;
mod shortlist;
mod summary;
mod table;
mod topology;

use std::path::{Path, PathBuf};

use anyhow::Result;
use disco_results::{SUMMARY, Summary};

use self::damaged::read_json;

pub(super) use self::{
    nodes::{KINDS, Nodes},
    pairs::Pairs,
    playback::{Line, Playback},
    topology::{MAX_LINKS, MAX_NODES, Place, StoredTopology},
};
use disco_console::bad_input;

pub struct Results {
    pub(super) folder: PathBuf,
    pub(super) summary: Summary,
    /// `None` if it is too large for a map, or there are no paths to draw on one.
    pub(super) topology: Option<StoredTopology>,
    pub(super) nodes: Nodes,
    pub(super) pairs: Pairs,
    pub(super) playback: Option<Playback>,
}

impl Results {
    pub fn read(folder: &Path) -> Result<Self> {
        let path = folder.join(SUMMARY);
        if !path.is_file() {
            return Err(bad_input!(
                "there is no {}; give the folder of a finished `disco run`, `probe` or `sim`",
                path.display()
            ));
        }
        Self::with_summary(folder, &read_json(&path)?)
    }

    /// For a folder whose `summary.json` is still to be written.
    pub fn with_summary(folder: &Path, summary: &serde_json::Value) -> Result<Self> {
        let summary = summary::parse(summary, &folder.join(SUMMARY))?;
        let (mut topology, mut nodes) = (None, Nodes::default());
        // A run that was cut short has read no tables.
        if summary.has_tables() && summary.state.nodes != Some(0) {
            topology = StoredTopology::read(&folder.join("topology.json"), &summary)?;
            nodes = Nodes::read(&folder.join("nodes.csv"), &summary, topology.as_ref())?;
        }
        let pairs = Pairs::read(&folder.join("pairs.csv"), &summary, topology.as_ref())?;
        let playback = summary.timeline.as_ref().map(|timeline| Playback::read(folder, timeline)).transpose()?;
        Ok(Self { folder: folder.into(), summary, topology, nodes, pairs, playback })
    }
}
