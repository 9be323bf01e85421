//! The summary as a short table for the terminal.

use std::fmt::{self, Formatter};

use crate::{
    distribution::Distribution,
    fidelity,
    play_summary::PlaySummary,
    resources::{Agents, Hosts},
    routing::Costs,
    scheme::{Protocol, Scheme, word},
    slowdown::slowdown_remark,
    summary::{Engine, Pairs, Summary},
    traffic_summary::TrafficSummary,
};

impl fmt::Display for Summary {
    fn fmt(&self, f: &mut Formatter) -> fmt::Result {
        self.write_title(f)?;
        if self.scenario.is_some() {
            self.write_events(f)?;
        }
        if let Some(timeline) = &self.timeline {
            write_playback(timeline, self.has_tables(), f)?;
        }
        if let Some(traffic) = &self.traffic {
            f.write_str(if self.timeline.is_some() { "\n\n" } else { "" })?;
            write_traffic(traffic, f)?;
        }
        match (self.pairs.probed, &self.timeline, &self.traffic) {
            (0, Some(_), _) => return write!(f, "\n\nafterwards: nothing was probed"),
            (0, None, Some(_)) => return Ok(()),
            (0, None, None) => return write!(f, "nothing was probed"),
            (_, None, Some(_)) => writeln!(f, "\n\nwithout that traffic:")?,
            (_, None, None) if self.scenario.is_none() => {}
            _ => writeln!(f, "\n\nafterwards:")?,
        }
        self.write_figures(f)?;
        self.write_delivery(f)?;
        self.write_bounds(f)?;
        self.write_host(f)
    }
}

fn write_heading(f: &mut Formatter) -> fmt::Result {
    writeln!(f, "{:<32}{:>9}{:>9}{:>9}{:>9}", "", "mean", "p50", "p99", "max")
}

fn write_row(f: &mut Formatter, label: &str, values: Option<Distribution>, scale: f64, digits: usize) -> fmt::Result {
    let Some(Distribution { mean, p50, p99, max }) = values else { return Ok(()) };
    let cells = [mean, p50, p99, max].map(|value| format!(" {:>8.digits$}", value * scale));
    writeln!(f, "{label:<32}{}", cells.concat())
}

fn write_playback(timeline: &PlaySummary, has_paths: bool, f: &mut Formatter) -> fmt::Result {
    write_heading(f)?;
    write_row(f, "ping stretch, by path", timeline.stretch.filter(|_| has_paths), 1.0, 3)?;
    write_row(f, "ping stretch, measured", timeline.measured_stretch, 1.0, 3)?;
    write_row(f, "lateness of a change, ms", timeline.late_ms, 1.0, 1)?;
    write_row(f, "telling the routers, ms more", timeline.told_ms, 1.0, 1)?;
    timeline.write_lines(f)
}

fn write_traffic(traffic: &TrafficSummary, f: &mut Formatter) -> fmt::Result {
    write_heading(f)?;
    for (title, rates) in [("rate of a flow, Mbit/s", traffic.mbit), ("load on a link, Mbit/s", traffic.link_mbit)] {
        write_row(f, title, rates, 1.0, rates.map_or(0, |rates| TrafficSummary::decimals(rates.max)))?;
    }
    write_row(f, "utilization of a link, %", traffic.utilization, 100.0, 1)?;
    traffic.write_lines(f)
}

impl Summary {
    fn write_title(&self, f: &mut Formatter) -> fmt::Result {
        write!(f, "{}{}", if self.secure { "secure " } else { "" }, self.protocol)?;
        let usual_shortcuts = self.known_protocol().map(|protocol| Scheme::of(protocol).shortcuts);
        if let Some(shortcuts) = self.shortcuts.filter(|_| self.shortcuts != usual_shortcuts) {
            write!(f, " with --shortcuts {}", word(shortcuts))?;
        }
        write!(f, ": {} nodes, {} links, ", self.topology.nodes, self.topology.links)?;
        if self.state.landmarks > 0 {
            write!(f, "{} landmarks, ", self.state.landmarks)?;
        }
        if let Some(scale) = self.latency_scale.filter(|scale| *scale != 1.0) {
            write!(f, "latencies times {scale}, ")?;
        }
        write!(f, "seed {}, ", self.seed)?;
        match (self.link_backend, self.engine) {
            (Some(backend), _) => writeln!(f, "{backend} links\n"),
            (None, Engine::Static) => writeln!(f, "static engine\n"),
            (None, _) => writeln!(f, "events engine\n"),
        }
    }

    fn write_events(&self, f: &mut Formatter) -> fmt::Result {
        writeln!(f, "{:>8}{:>11}{:>17}{:>11}  event", "at, s", "healed, s", "pings delivered", "messages")?;
        let (shown, remark) = self.notable_events();
        for (event, slowdown) in shown {
            let healed = event.heal_seconds.map_or("not yet".into(), |seconds| format!("{seconds:.1}"));
            let pings = format!("{} of {}", event.delivered, event.sent);
            let messages = event.messages.map_or("unknown".into(), |messages| messages.to_string());
            let remark = slowdown_remark(event.heal_seconds.and(slowdown));
            writeln!(f, "{:>8.1}{healed:>11}{pings:>17}{messages:>11}  {}{remark}", event.at_seconds, event.what)?;
        }
        remark.iter().try_for_each(|remark| writeln!(f, "{remark}"))?;
        writeln!(f)
    }

    fn write_figures(&self, f: &mut Formatter) -> fmt::Result {
        write_heading(f)?;
        let mut row = |label: &str, values, scale, digits| write_row(f, label, values, scale, digits);
        for (packet, stretch) in [("first", &self.stretch.first), ("later", &self.stretch.later)] {
            row(&format!("{packet} packet stretch, by path"), stretch.path, 1.0, 3)?;
            row(&format!("{packet} packet stretch, measured"), stretch.measured, 1.0, 3)?;
        }
        let memory = self.resources.as_ref().and_then(|resources| resources.pss_kib);
        row("estimate of n", self.estimate, 1.0, 0)?;
        row("state, entries a node", self.state.entries, 1.0, 0)?;
        row("messages a node to converge", self.messages.as_ref().and_then(|messages| messages.per_node), 1.0, 0)?;
        row("memory of a router, MiB", memory, 1.0 / 1024.0, 2)?;
        row("slowdown of a clock, at most", self.slowdown, 1.0, 1)?;
        row("timing error, %", self.fidelity.as_ref().and_then(|fidelity| fidelity.error), 100.0, 2)?;
        let sampled = self.state.nodes.filter(|nodes| self.engine == Engine::Static && *nodes < self.topology.nodes);
        sampled
            .map_or(Ok(()), |nodes| write!(f, "\nstate     from a sample of {nodes} nodes; the maximum is that of all"))
    }

    fn write_delivery(&self, f: &mut Formatter) -> fmt::Result {
        let Pairs { probed, delivered, late, lost, unmeasured, fallbacks, landmark_resolvers, .. } = self.pairs;
        write!(f, "\ndelivery  {delivered} of {probed} pairs")?;
        if let Some((late, lost)) = late.zip(lost).filter(|_| delivered < probed) {
            write!(f, "; {late} late, and {lost} lost")?;
        }
        if unmeasured > 0 {
            write!(f, "; {unmeasured} arrived, but could not be measured")?;
        }
        if self.known_protocol().is_some_and(Protocol::has_groups) {
            let resolvers = landmark_resolvers.unwrap_or_default();
            write!(f, "; {resolvers} fell back to a landmark as resolver, and {fallbacks} to the landmark database")?;
        }
        Ok(())
    }

    fn write_bounds(&self, f: &mut Formatter) -> fmt::Result {
        let verdict = match self.pairs.out_of_bounds {
            0 => "held".into(),
            broken => format!("BROKEN by {broken} pairs"),
        };
        write!(f, "\nbounds    ")?;
        match self.bounds() {
            [Some(first), Some(later)] => write!(f, "{first} on first packets and {later} on later ones: {verdict}"),
            [None, Some(later)] => write!(f, "none on first packets, and {later} on later ones: {verdict}"),
            _ if self.costs == Some(Costs::Measured) => {
                write!(f, "none, since the agents route by costs that they measured")
            }
            _ if self.void_bounds.is_some() => write!(f, "none checked"),
            _ if !self.has_tables() => write!(f, "none checked, since this router does not record its paths"),
            _ => write!(f, "this protocol has none"),
        }?;
        self.void_bounds.iter().try_for_each(|reason| write!(f, "; {reason}"))?;
        if self.half_round_trips {
            write!(f, "\nunequal   a link's directions differ, so costs, stretch and bounds are of half round trips")?;
        }
        Ok(())
    }

    /// What the lab took of the host, and how much the host got in the way.
    fn write_host(&self, f: &mut Formatter) -> fmt::Result {
        let remark = slowdown_remark(self.converge_slowdown);
        if !remark.is_empty() {
            write!(f, "\nconverged in {:.1} s{remark}", self.seconds.converge)?;
        }
        if let Some(idle) = self.resources.as_ref().and_then(|resources| resources.idle) {
            let (cpu, frames) = (idle.cpu_percent, idle.frames_per_second);
            write!(
                f,
                "\nidle      {cpu:.1}% of a core, and {frames:.0} frames a second, in all, over {:.0} s",
                idle.seconds
            )?;
        }
        let Some(link_drops) = self.link_drops() else { return Ok(()) };
        write!(f, "\nfidelity  ")?;
        match self.fidelity.as_ref().map(|fidelity| (fidelity.ok, fidelity.worst_excess())) {
            Some((_, Some(excess))) => write!(f, "POOR: timing error {excess}"),
            Some((true, None)) => write!(f, "ok: timing error within {}", fidelity::limits()),
            Some((false, None)) => write!(f, "POOR: too few packets arrived to be timed"),
            None => write!(f, "unknown without the paths"),
        }?;
        if let Some(allowance) = self.timing_allowance() {
            write!(f, ", counting {allowance}")?;
        }
        write!(f, "\nhost      the links dropped {link_drops} frames")?;
        if let Some(had_priority) = self.real_time_priority {
            write!(f, "; the routers {} real-time priority", if had_priority { "had" } else { "lacked" })?;
        }
        if let Some(percent) = self.notable_steal_percent() {
            write!(f, "; the hypervisor took {percent:.0}% of the cores' time")?;
        }
        match self.agents {
            Some(Agents::Shared) => write!(f, "\nagents    shared processes")?,
            Some(Agents::Processes) => write!(f, "\nagents    a process each")?,
            None => {}
        }
        let Some(Hosts { count, cut_links, short_links, clock_error_ms, .. }) = self.hosts else { return Ok(()) };
        write!(f, "\nhosts     {count}, with {cut_links} links between them")?;
        if short_links > 0 {
            write!(f, ", of which {short_links} are TOO SHORT")?;
        }
        write!(f, "; their clocks put a one-way time out by {clock_error_ms:.3} ms at most")
    }
}
