//! `report.html` and its charts, made from result folders. `docs/results.md` describes them. The live view's
//! page shares the report's map.

pub mod chart;
mod figures;
mod html;
mod labels;
mod layout;
mod live;
mod map;
mod playback;
mod read;
mod scenario;
mod tables;
mod traffic;
mod verdict;
mod words;

use std::path::{Path, PathBuf};

use anyhow::Result;
use serde::Serialize;

pub use self::{live::live_page, read::Results};
use disco_results::{Folder, SUMMARY, Staged};

use self::{figures::Kind, labels::Labelled};

const PAGE: &str = "report.html";
const CHARTS: &str = "charts";

#[derive(Serialize)]
pub struct Written {
    pub report: String,
    pub charts: Vec<String>,
    /// The runs' labels.
    pub runs: Vec<String>,
}

/// One run gets a map as well; several are drawn over each other.
pub fn write(runs: &[Results], folder: &Folder) -> Result<Written> {
    let runs = Labelled::all(runs);
    let figures = figures::draw(&runs);
    let page = html::page(&runs, &figures)?;
    let inner = folder.inner(CHARTS)?;
    let stage = |folder: &Folder, name: &str, text: &str| folder.stage(name, |out| Ok(out.write_all(text.as_bytes())?));
    let mut files = vec![stage(folder, PAGE, &page)?];
    for figure in &figures {
        files.push(stage(&inner, &figure.kind.file(), &figure.svg)?);
    }
    remove(folder)?;
    files.into_iter().try_for_each(Staged::commit)?;

    let report = folder.path().join(PAGE).display().to_string();
    let charts = figures.iter().map(|figure| inner.path().join(figure.kind.file()).display().to_string()).collect();
    Ok(Written { report, charts, runs: runs.into_iter().map(|run| run.label).collect() })
}

/// The files of an earlier report in a folder. Anything else under `charts/` is the user's.
pub fn files_in(folder: &Path) -> impl Iterator<Item = PathBuf> {
    let charts = Kind::all(playback::MOST_FLOWS).map(|kind| Path::new(CHARTS).join(kind.file()));
    [PathBuf::from(PAGE)].into_iter().chain(charts).filter(|name| folder.join(name).exists())
}

/// Whether a folder has a report without the run that it is about, as an overlay's has.
pub fn is_only_a_report(folder: &Path) -> bool {
    folder.join(PAGE).exists() && !folder.join(SUMMARY).exists()
}

/// Takes an earlier report away, so that none of it can pass for this run's.
pub fn remove(folder: &Folder) -> Result<()> {
    files_in(folder.path()).try_for_each(|name| folder.remove(&name))
}
