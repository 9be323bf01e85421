//! `disco doctor`: what this host, or each of several, can do.

use anyhow::Result;
use disco_console::Failure;
use disco_lab::{
    AnyRouter, Site, Template,
    requirements::{self, Finding},
};
use disco_results::{
    Costs, DISCO,
    scheme::{Protocol, Scheme},
};
use disco_topology::{ReadOptions, Topo, Topology};
use serde::Serialize;
use serde_json::json;

use super::{
    machines::MachineArgs,
    output::Output,
    router::{Housing, Purpose},
};

#[derive(Debug, clap::Args)]
pub(super) struct Args {
    /// The lab to check for
    #[arg(default_value = "geo64")]
    topo: String,
    /// What its nodes would run: disco, yggdrasil, babeld, bird, or a template file for another daemon
    #[arg(long, default_value = DISCO, value_name = "NAME|FILE")]
    router: String,
    /// Whether Disco's agents would share processes; a lab that stays up has `processes`
    #[arg(long, value_enum, default_value_t, value_name = "HOW")]
    agents: Housing,
    #[command(flatten)]
    machines: MachineArgs,
}

#[derive(Serialize)]
struct Check {
    #[serde(skip_serializing_if = "Option::is_none")]
    host: Option<String>,
    check: String,
    ok: bool,
    detail: String,
}

impl Check {
    fn new(host: Option<String>, topic: String, finding: Finding) -> Self {
        let ok = finding.is_ok();
        let (Ok(detail) | Err(detail)) = finding;
        Self { host, check: topic, ok, detail }
    }

    fn line(&self) -> String {
        let host = self.host.as_ref().map_or(String::new(), |host| format!("{host}  "));
        format!("{:<4}{host}{:<12}{}", if self.ok { "ok" } else { "NO" }, self.check, self.detail)
    }
}

fn check_this_host(topology: &Topology, router: &AnyRouter) -> Vec<Check> {
    let mut findings = Site::examine_here(topology, router);
    if findings.iter().all(|(_, finding)| finding.is_ok()) {
        findings.push(("links", requirements::backend()));
    }
    findings.into_iter().map(|(topic, finding)| Check::new(None, topic.into(), finding)).collect()
}

pub(super) fn run(Args { topo, router, agents, machines }: Args, output: Output) -> Result<()> {
    let topology = Topo::load(&topo, 1, &ReadOptions::default())?.0.largest_component().topology;
    let agents = agents.choose(topology.len(), Purpose::Probes);
    let router = match router.as_str() {
        DISCO => AnyRouter::disco_in(agents, Scheme::of(Protocol::Disco), Costs::Given, None, None)?,
        other if super::router::is_none(other) => AnyRouter::none()?,
        other => AnyRouter::daemon(Template::load(other)?),
    };
    let (subject, checks) = match machines.load()? {
        None => ("this host", check_this_host(&topology, &router)),
        Some(machines) => {
            let mut findings = std::mem::take(&mut machines.examine(&topology, Some(&router), None)?.findings);
            findings.sort_by(|(a, ..), (b, ..)| a.cmp(b));
            let checks = findings.into_iter().map(|(host, topic, finding)| Check::new(Some(host), topic, finding));
            ("these hosts", checks.collect())
        }
    };
    let ok = checks.iter().all(|check| check.ok);
    let mut lines: Vec<String> = checks.iter().map(Check::line).collect();
    lines.extend(ok.then(|| format!("\n{subject} can run {topo}")));
    output.print(&json!({"ok": ok, "checks": checks}), lines.join("\n"))?;
    if ok {
        Ok(())
    } else {
        Err(Failure::Host(format!("{subject} cannot run {topo}; `disco sim` needs none of this")).into())
    }
}
