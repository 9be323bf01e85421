//! `disco report`.

use std::path::PathBuf;

use anyhow::Result;
use disco_console::bad_input;
use disco_page as page;
use disco_page::Results;
use disco_results::Folder;

use super::output::Output;

#[derive(Debug, clap::Args)]
pub(super) struct Args {
    /// The result folders of `run`, `probe` or `sim`
    #[arg(value_name = "DIR", required = true)]
    folders: Vec<PathBuf>,
    /// The folder for report.html and charts/ [default: DIR, or for several a new one under results/]
    #[arg(long, value_name = "DIR")]
    out: Option<PathBuf>,
    /// Replace an earlier report in that folder
    #[arg(long)]
    force: bool,
}

pub(super) fn run(Args { folders, out, force }: Args, output: Output) -> Result<()> {
    if let Some(out) = &out
        && !force
        && let Some(earlier) = page::files_in(out).next()
    {
        return Err(bad_input!(
            "{} exists; choose another --out, or replace it with --force",
            out.join(earlier).display()
        ));
    }
    let runs = folders.iter().map(|folder| Results::read(folder)).collect::<Result<Vec<_>>>()?;
    let own = folders.first().filter(|_| folders.len() == 1);
    // A run's other files are never touched, so they are no reason to refuse its folder.
    let folder = Folder::prepare(out.as_ref().or(own).map(PathBuf::as_path), "overlay", true)?;
    let written = page::write(&runs, &folder)?;
    output.print(&written, &written.report)
}
