//! Any daemon as a lab's router, through the scripts of its template. `docs/routers.md` says what they are told.

use std::{collections::HashSet, time::Duration};

use anyhow::{Context, Result};
use disco_results::{Agents, Evidence, Routing};
use disco_topology::Index;

use super::{
    contract::{AnyRouter, Boot, Insight, LinkNews, Router},
    template::Template,
};
use crate::{
    convergence::{Judge, Pause, Pings},
    host::{LinkEnd, LinkState, Program, Script, requirements::Needs},
    layout::interface_name,
    view::LabView,
};

impl AnyRouter {
    pub fn daemon(template: Template) -> Self {
        Self(Box::new(template))
    }
}

impl Router for Template {
    fn routing(&self) -> Routing {
        Routing { router: self.name.clone(), scheme: None, costs: None, convergence: Evidence::Packets }
    }

    fn needs(&self) -> Needs {
        Needs { programs: self.programs.clone(), router_mib: self.memory_mib, agents: Agents::Processes }
    }

    fn program(&self, view: &LabView, node: Index, boot: Boot) -> Result<Program> {
        let setup = (boot == Boot::First).then(|| script(&self.setup, view, node));
        Ok(Program::Daemon { setup, command: script(&self.command, view, node), patience: self.setup_patience })
    }

    /// Without a script for it, the daemon has to notice by itself.
    fn links_changed(&self, view: &LabView, news: &[(Index, Vec<LinkNews>)]) -> Result<()> {
        let Some(text) = &self.link_change else { return Ok(()) };
        let mut scripts = Vec::new();
        for (node, links) in news {
            let changes: Vec<String> = links.iter().flat_map(change_lines).collect();
            if !changes.is_empty() {
                let mut script = script(text, view, *node);
                script.environment.insert("DISCO_CHANGES".into(), changes.join("\n"));
                scripts.push((*node, script));
            }
        }
        view.host.run(&scripts).context("the links are changed, but the template's link_change failed")
    }

    fn judge(&self, spared: HashSet<[Index; 2]>) -> Box<dyn Judge + '_> {
        Box::new(Pings::sparing(spared))
    }

    fn settling(&self) -> Option<Box<dyn Judge + '_>> {
        Some(Box::new(Pause::of(Duration::from_secs(self.settle_seconds.into()))))
    }

    fn insight(&self) -> Insight<'_> {
        Insight::Opaque {
            flow_memory: Duration::from_secs(self.forget_seconds.into()),
            probe_gap: Duration::from_millis(self.probe_gap_ms.into()),
        }
    }
}

fn script(text: &str, view: &LabView, node: Index) -> Script {
    let links = view.links_of(node);
    let lines: Vec<String> = links.iter().filter(|link| link.state != LinkState::Removed).map(link_line).collect();
    let environment = [
        ("DISCO_NODE", view.name(node).into()),
        ("DISCO_INDEX", node.to_string()),
        ("DISCO_ADDRESS", view.topology().ids[node].ipv6().to_string()),
        ("DISCO_LINKS", lines.join("\n")),
        ("PATH", crate::host::launcher::search_path().to_string_lossy().into_owned()),
    ];
    Script { text: text.into(), environment: environment.map(|(name, value)| (name.into(), value)).into() }
}

/// Released templates read exactly these six fields, so no more can be added.
fn link_line(link: &LinkEnd) -> String {
    let (end, peer) = (link.end, link.end.other());
    let peer_mac: Vec<String> = peer.mac().iter().map(|byte| format!("{byte:02x}")).collect();
    let (interface, microseconds) = (interface_name(link.port), link.told.cost.0);
    format!("{interface} {} {} {} {} {microseconds}", end.side(), end.address(), peer.address(), peer_mac.join(":"))
}

/// None unless the link's state or its cost is new.
fn change_lines(LinkNews { before, now }: &LinkNews) -> Vec<String> {
    use LinkState::{Down, Removed, Up};
    let state_before = before.map_or(Removed, |before| before.state);
    let mut words = match (state_before, now.state) {
        (Removed, Up | Down) => vec!["add"],
        (Up | Down, Removed) => vec!["remove"],
        (Up, Down) => vec!["down"],
        (Down, Up) => vec!["up"],
        (Up, Up) | (Down, Down) | (Removed, Removed) => Vec::new(),
    };
    let has_stayed = state_before != Removed && now.state != Removed;
    if has_stayed && before.is_some_and(|before| before.told.cost != now.told.cost) {
        words.push("set");
    }
    words.into_iter().map(|word| format!("{word} {}", link_line(now))).collect()
}

#[cfg(test)]
mod tests {
    use disco_router::{Cost, Port};
    use disco_topology::{Duplex, Shape, Told};

    use super::*;
    use crate::layout::End;

    #[test]
    fn each_change_has_its_word() {
        use LinkState::{Down, Removed, Up};
        let link = |(state, micros)| LinkEnd {
            end: End::of(1, 0),
            port: Port(2),
            peer: 0,
            peer_port: Port(0),
            shapes: Duplex::both(Shape::delay(Cost(micros))),
            told: Told::of(Duplex::both(Shape::delay(Cost(micros)))),
            state,
            seed: 1,
        };
        let lines = |before: Option<_>, now| change_lines(&LinkNews { before: before.map(link), now: link(now) });
        assert_eq!(lines(None, (Up, 0)), ["add eth2 0 100.64.0.2 100.64.0.3 02:d1:00:00:00:03 1"]);
        for (before, now, expected) in [
            ((Removed, 5), (Up, 9), &["add"][..]),
            ((Down, 5), (Removed, 5), &["remove"]),
            ((Up, 5), (Down, 5), &["down"]),
            ((Down, 5), (Up, 9), &["up", "set"]),
            ((Up, 5), (Up, 5), &[]),
        ] {
            let lines = lines(Some(before), now);
            assert_eq!(lines.iter().filter_map(|line| line.split(' ').next()).collect::<Vec<_>>(), expected);
        }
    }
}
