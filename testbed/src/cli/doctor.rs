//! `disco doctor`: what this host can do.

use anyhow::Result;
use disco_console::Failure;
use disco_lab::requirements::{self, Size};
use disco_topology::Topology;
use serde_json::json;

use super::output::Output;

#[derive(Debug, clap::Args)]
pub(super) struct Args {
    /// The lab to check for
    #[arg(default_value = "geo64")]
    topo: String,
}

pub(super) fn run(Args { topo }: Args, output: Output) -> Result<()> {
    let topology = Topology::load(&topo, 1)?.largest_component();
    let mut findings = requirements::findings(Size { nodes: topology.len(), links: topology.links.len(), sockets: 0 });
    let ok = findings.iter().all(|(_, finding)| finding.is_ok());
    findings.extend(ok.then(|| ("links", requirements::backend())));
    let (mut checks, mut lines) = (Vec::new(), Vec::new());
    for (topic, finding) in &findings {
        let (Ok(detail) | Err(detail)) = finding;
        checks.push(json!({"check": topic, "ok": finding.is_ok(), "detail": detail}));
        lines.push(format!("{:<4}{topic:<12}{detail}", if finding.is_ok() { "ok" } else { "NO" }));
    }
    lines.extend(ok.then(|| format!("\nthis host can run {topo}")));
    output.print(&json!({"ok": ok, "checks": checks}), lines.join("\n"))?;
    if ok {
        Ok(())
    } else {
        Err(Failure::Host(format!("this host cannot run {topo}; `disco sim` needs none of this")).into())
    }
}
