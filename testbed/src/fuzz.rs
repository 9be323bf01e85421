//! What the targets in `fuzz/` do with their input. It is no part of an ordinary build.

use std::{collections::BTreeSet, path::Path, time::Duration};

use clap::Parser;
use disco_lab::{Template, supervisor::Request};
use disco_scenario::Scenario;
use disco_topology::{Demands, Export, Load, ReadOptions, Topo, Topology, World, parse, text};

fn world() -> World {
    World::new(Topology::load("ring6", 1).unwrap())
}

/// Reads a topology file. Whatever is read must come back the same from each form of export.
pub fn topology(bytes: &[u8]) {
    let read = |text: &str| parse(text, "", &ReadOptions::default()).map(|(topology, _)| topology);
    let Ok((text, _)) = text::of_bytes(bytes.to_vec()) else { return };
    timeline(&text);
    load(&text);
    let Ok(topology) = read(&text) else { return };
    let contents = |topology: &Topology| {
        let ends = |ends: [usize; 2]| BTreeSet::from(ends.map(|node| topology.names[node].clone()));
        let links: BTreeSet<_> = topology.links.iter().map(|link| (ends(link.ends), link.latency)).collect();
        (topology.names.iter().cloned().collect::<BTreeSet<_>>(), links)
    };
    // A few bytes of Matrix Market can hold millions of nodes, which would only slow the search down.
    if topology.len() + topology.links.len() > 1000 {
        return;
    }
    assert_eq!(
        [topology.aliases(), topology.names.clone()].map(|names| BTreeSet::from_iter(names).len()),
        [topology.len(); 2]
    );
    for form in [Export::Json, Export::Edges, Export::Graphml, Export::Dot] {
        let exported = format!("{}\n", topology.export(form));
        let again = text::of_bytes(exported.clone().into()).and_then(|(text, _)| read(&text));
        assert_eq!(again.as_ref().map(contents), Ok(contents(&topology)), "{exported}");
    }
}

/// Reads it with its shapes, and as a load.
fn load(text: &str) {
    let mut options = ReadOptions::default().with_shapes();
    options.lab_nodes = Some(100);
    _ = Topo::parse(text, Path::new(""), &options).map(|(topo, _)| topo.into_first_state());
    _ = Load::parse("", text).map(|(load, _)| load.flows(world().topology(), &Demands::default(), 1, Duration::MAX));
}

/// Whatever is read as a network that moves can be played, and comes back the same from its export.
fn timeline(text: &str) {
    #[derive(Parser)]
    struct Flags {
        #[command(flatten)]
        options: ReadOptions,
    }
    let export = |text: &str, flags: &[&str]| {
        let mut options = Flags::parse_from(flags).options;
        options.lab_nodes = Some(100);
        let timeline = Topo::parse(text, Path::new(""), &options).ok()?.0.details.timeline?;
        let mut world = timeline.first_world();
        timeline.steps().for_each(|(_, edits)| _ = world.edit(&edits).unwrap());
        let mut table = Vec::new();
        timeline.write(&mut table).unwrap();
        Some((timeline.changes(), String::from_utf8(table).unwrap()))
    };
    for flags in [&[""][..], &["", "--range=100"]] {
        if let Some((changes, table)) = export(text, flags) {
            assert_eq!(export(&table, &[""]).map(|(changes, _)| changes), Some(changes), "{table}");
        }
    }
}

/// Reads a scenario, and tries it on a small network; or reads a router's template.
pub fn scenario(bytes: &[u8]) {
    let Ok((text, _)) = text::of_bytes(bytes.to_vec()) else { return };
    _ = Template::parse("", &text);
    _ = Scenario::parse("", &text).map(|scenario| scenario.is_small().then(|| scenario.rehearse(&world(), 1)));
}

/// Reads a key file as each kind.
pub fn keys(bytes: &[u8]) {
    use disco_router::identity::{Authority, AuthorityKey, Identity};

    use crate::cli::key::file::{Register, Revocations, parse};

    let authority = parse::<AuthorityKey>(bytes).or_else(|_| parse(bytes).map(|secret: Authority| secret.public()));
    let authority = authority.unwrap_or_else(|_| Authority::new([1; 32]).public());
    _ = parse::<Revocations>(bytes).map(|list| list.revoked.iter().all(|one| authority.has_signed(&one.revocation)));
    _ = parse::<Register>(bytes);
    if let Ok(identity) = parse::<Identity>(bytes) {
        assert_eq!(disco_router::NodeId::from_name(identity.name()), Ok(identity.id()));
    }
}

/// Reads a request to a supervisor, and makes the changes in it.
pub fn control(line: &[u8]) {
    match Request::parse(line) {
        Ok(Request::Change(changes)) => _ = world().after(&changes).map(|world| world.working().aliases()),
        Ok(Request::Show(node) | Request::Enter { node, .. }) => _ = world().topology().find(&node),
        Ok(Request::Probe { pairs, seed }) => {
            _ = disco_results::probe::choose(world().graph(), pairs, seed.unwrap_or(1))
        }
        _ => {}
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// The inputs that fuzzing starts from, among them every one that has made a target fail.
    #[test]
    fn the_seeds_pass() {
        for (name, target) in
            [("topology", topology as fn(&[u8])), ("scenario", scenario), ("control", control), ("keys", keys)]
        {
            let seeds = std::fs::read_dir(format!("{}/../fuzz/seeds/{name}", env!("CARGO_MANIFEST_DIR"))).unwrap();
            assert!(seeds.map(|seed| target(&std::fs::read(seed.unwrap().path()).unwrap())).count() > 0);
        }
    }
}
