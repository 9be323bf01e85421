//! The summary as a short table for the terminal.

use std::fmt;

use super::{
    Distribution, Summary,
    summary::{Engine, FIDELITY, Pairs},
};
use crate::scheme::{Scheme, word};

impl fmt::Display for Summary {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let simulator = if self.engine == Engine::Static { "static engine" } else { "events engine" };
        let engine = self.link_backend.map_or(simulator.into(), |backend| format!("{backend} links"));
        let mut protocol = self.protocol.clone();
        if let Some(scheme) = self.scheme.filter(|scheme| scheme.shortcuts != Scheme::of(scheme.protocol).shortcuts) {
            protocol += &format!(" with --shortcuts {}", word(scheme.shortcuts));
        }
        let landmarks = Some(self.state.landmarks)
            .filter(|count| *count > 0)
            .map_or(String::new(), |count| format!("{count} landmarks, "));
        let (nodes, links) = (self.topology.nodes, self.topology.links);
        writeln!(f, "{protocol}: {nodes} nodes, {links} links, {landmarks}seed {}, {engine}\n", self.seed)?;
        if let Some(outcome) = &self.scenario {
            writeln!(f, "{:>8}{:>11}{:>17}{:>11}  event", "at, s", "healed, s", "pings delivered", "messages")?;
            for event in &outcome.events {
                let healed = event.heal_seconds.map_or("not yet".into(), |seconds| format!("{seconds:.1}"));
                let pings = format!("{} of {}", event.delivered, event.sent);
                writeln!(f, "{:>8.1}{healed:>11}{pings:>17}{:>11}  {}", event.at_seconds, event.messages, event.what)?;
            }
            writeln!(f, "\nafterwards:")?;
        }
        writeln!(f, "{:<32}{:>9}{:>9}{:>9}{:>9}", "", "mean", "p50", "p99", "max")?;
        let mut row = |label: &str, values: Option<Distribution>, scale: f64, digits: usize| {
            let Some(Distribution { mean, p50, p99, max }) = values else { return Ok(()) };
            writeln!(
                f,
                "{label:<32}{}",
                [mean, p50, p99, max].map(|value| format!(" {:>8.digits$}", value * scale)).concat()
            )
        };
        for (packet, stretch) in [("first", &self.stretch.first), ("later", &self.stretch.later)] {
            row(&format!("{packet} packet stretch, by path"), stretch.path, 1.0, 3)?;
            row(&format!("{packet} packet stretch, measured"), stretch.measured, 1.0, 3)?;
        }
        row("state, entries a node", self.state.entries, 1.0, 0)?;
        row("messages a node to converge", self.messages.as_ref().and_then(|messages| messages.per_node), 1.0, 0)?;
        row(
            "memory of a router, MiB",
            self.resources.as_ref().and_then(|resources| resources.pss_kib),
            1.0 / 1024.0,
            2,
        )?;
        row("timing error, %", self.fidelity.as_ref().and_then(|fidelity| fidelity.error), 100.0, 2)?;

        let Pairs { probed, delivered, out_of_bounds, fallbacks } = self.pairs;
        if self.state.nodes < nodes && self.engine == Engine::Static {
            write!(f, "\nstate     from a sample of {} nodes; the maximum is that of all", self.state.nodes)?;
        }
        write!(f, "\ndelivery  {delivered} of {probed} pairs")?;
        if self.scheme.is_some_and(|scheme| scheme.protocol.has_groups()) {
            write!(f, "; {fallbacks} fell back to the landmark database")?;
        }
        let verdict = if out_of_bounds == 0 { "held".into() } else { format!("BROKEN by {out_of_bounds} pairs") };
        match (self.bounds.first, self.bounds.later) {
            (Some(first), Some(later)) => {
                write!(f, "\nbounds    {first} on first packets and {later} on later ones: {verdict}")
            }
            (None, Some(later)) => write!(f, "\nbounds    none on first packets, and {later} on later ones: {verdict}"),
            _ => write!(f, "\nbounds    this protocol has none"),
        }?;
        if let Some(idle) = self.resources.as_ref().and_then(|resources| resources.idle) {
            write!(
                f,
                "\nidle      {:.1}% of a core, and {:.0} frames a second, in all",
                idle.cpu_percent, idle.frames_per_second
            )?;
        }
        let Some(fidelity) = &self.fidelity else { return Ok(()) };
        let (verdict, relation) = if fidelity.ok { ("ok", "within") } else { ("POOR", "above") };
        write!(
            f,
            "\nfidelity  {verdict}: median timing error {relation} {:.0}%; the links dropped {} frames",
            FIDELITY * 100.0,
            fidelity.link_drops
        )
    }
}

impl Summary {
    /// A `--latency-scale` factor that would bring the timing error within the limit, if it is not.
    pub fn faithful_scale(&self) -> Option<f64> {
        let fidelity = self.fidelity.as_ref().filter(|fidelity| !fidelity.ok)?;
        let worst = fidelity.first?.p50.max(fidelity.later?.p50);
        Some((1.5 * worst / FIDELITY).ceil())
    }
}
