//! `disco reproduce`.

use std::path::PathBuf;

use anyhow::Result;
use disco_console::say;
use disco_results::Folder;

use super::output::Output;
use crate::reproduce::{Findings, Plan};

#[derive(Debug, clap::Args)]
pub(super) struct Args {
    /// A map of autonomous systems [default: powerlaw30610]
    #[arg(long, value_name = "FILE")]
    as_map: Option<String>,
    /// A map of routers [default: powerlaw192244]
    #[arg(long, value_name = "FILE")]
    router_map: Option<String>,
    /// Decides the graphs, the landmarks and the pairs
    #[arg(long, default_value_t = 1, value_name = "S")]
    seed: u64,
    /// Use tiny graphs, to see that it works; the figures are then not comparable
    #[arg(long)]
    quick: bool,
    /// The folder for comparison.json, report.html and charts/ [default: a new one under results/]
    #[arg(long, value_name = "DIR")]
    out: Option<PathBuf>,
    /// Replace earlier results in that folder
    #[arg(long)]
    force: bool,
}

pub(super) fn run(Args { as_map, router_map, seed, quick, out, force }: Args, output: Output) -> Result<()> {
    let plan = Plan::new(as_map.as_deref(), router_map.as_deref(), seed, quick)?;
    let folder = Folder::prepare(out.as_deref(), &format!("paper-seed{seed}"), force)?;
    folder.refuse_earlier(Findings::FILE, force)?;
    let findings = plan.run()?;
    let written = findings.write(&folder);
    output.print(&findings, &findings).and(written)?;
    say(format_args!("results and charts are in {}", folder.path().display()));
    Ok(())
}
