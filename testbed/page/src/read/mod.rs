//! A result folder, read back. Only the files count, so a page can be made long after the run.

mod network;
mod nodes;
mod pairs;
mod summary;
mod table;

use std::{
    fmt::Display,
    fs,
    path::{Path, PathBuf},
};

use anyhow::Result;

pub(super) use self::{
    network::{MAX_LINKS, MAX_NODES, Network, Place},
    nodes::{KINDS, Nodes},
    pairs::{Pair, Pairs},
    summary::{Scenario, Summary},
};
use disco_console::bad_input;

pub struct Results {
    pub(super) folder: PathBuf,
    pub(super) summary: Summary,
    /// `None` if it is too large for a map, or there are no paths to draw on one.
    pub(super) network: Option<Network>,
    pub(super) nodes: Nodes,
    pub(super) pairs: Pairs,
}

impl Results {
    pub fn read(folder: &Path) -> Result<Self> {
        let path = folder.join("summary.json");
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
        let summary = Summary::parse(summary, &folder.join("summary.json"))?;
        let network = if summary.is_opaque() { None } else { Network::read(&folder.join("topology.json"), &summary)? };
        let nodes = if summary.is_opaque() {
            Nodes::default()
        } else {
            Nodes::read(&folder.join("nodes.csv"), &summary, network.as_ref())?
        };
        let pairs = Pairs::read(&folder.join("pairs.csv"), &summary, network.as_ref())?;
        Ok(Self { folder: folder.into(), summary, network, nodes, pairs })
    }
}

fn damaged(path: &Path, cause: impl Display) -> anyhow::Error {
    bad_input!("{}: {cause}; restore the file as disco wrote it, or repeat the run", path.display())
}

fn read_json<T: serde::de::DeserializeOwned>(path: &Path) -> Result<T> {
    let bytes = fs::read(path).map_err(|error| damaged(path, error))?;
    serde_json::from_slice(bytes.strip_prefix("\u{feff}".as_bytes()).unwrap_or(&bytes))
        .map_err(|error| damaged(path, error))
}
