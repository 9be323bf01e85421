//! Networks that never settle.

use std::{collections::BTreeSet, path::Path, sync::atomic::AtomicBool};

use disco_results::{
    PlaySummary,
    playback::{Ping, Playback},
};
use disco_scenario::{Play, Script, Settings, Window};
use disco_topology::{ReadOptions, Timeline, Topo};
use fastrand::Rng;

use super::*;

const HEADER: &str = "time_s,source,target,state,latency_ms\n";

fn timeline(rows: &str) -> Timeline {
    let (topo, _) = Topo::parse(&format!("{HEADER}{rows}"), Path::new(""), &ReadOptions::default()).unwrap();
    topo.details.timeline.unwrap()
}

/// 50 nodes each move 60 m every 10 s, and the closest 150 pairs are linked. The other links are `absent`.
fn walkers(seed: u64, absent: &str) -> Timeline {
    let mut rng = Rng::with_seed(seed);
    let mut places = Vec::from_iter((0..50).map(|_| [1000.0 * rng.f64(), 1000.0 * rng.f64()]));
    let mut steps = Vec::new();
    for _ in 0..=12 {
        let mut pairs = Vec::from_iter((0..50).flat_map(|a| (0..a).map(move |b| (a, b))));
        pairs.sort_by_key(|&(a, b)| (places[a][0] - places[b][0]).hypot(places[a][1] - places[b][1]).to_bits());
        steps.push(BTreeSet::from_iter(pairs.into_iter().take(150)));
        for [x, y] in &mut places {
            let (sin, cos) = (std::f64::consts::TAU * rng.f64()).sin_cos();
            (*x, *y) = (*x + 60.0 * cos, *y + 60.0 * sin);
        }
    }
    let mut rows = String::new();
    for (a, b) in BTreeSet::from_iter(steps.iter().flatten()) {
        for (step, links) in steps.iter().enumerate() {
            rows += &format!("{},n{a},n{b},{},1\n", 10 * step, if links.contains(&(*a, *b)) { "up" } else { absent });
        }
    }
    timeline(&rows)
}

/// Also checks that the network ends up with the right tables.
fn play_timeline(timeline: &Timeline, protocol: Protocol, settings: &Settings) -> (Simulation, Playback) {
    let mut network = Simulation::new(timeline.first_world(), 1, Setup::of(Scheme::of(protocol)).unwrap());
    network.converge(PATIENCE).unwrap();
    let stop = AtomicBool::new(false);
    let play = Play { script: Script::Timeline(timeline), settings, seed: 1, patience: PATIENCE, stop: &stop };
    let played = play.on(&mut Simulated::new(&mut network)).unwrap();
    assert!(played.error.is_none());
    network.converge(PATIENCE).unwrap();
    (network, played.playback)
}

fn random_pings(rate: f64, window: Option<Window>) -> Settings {
    let mut settings = Settings::default();
    settings.random_pings = rate;
    settings.window = window;
    settings
}

/// Of the pings that were sent so many milliseconds after a step.
fn share_answered(playback: &Playback, after_step: std::ops::Range<u128>) -> f64 {
    let is_meant = |ping: &&Ping| after_step.contains(&(ping.at.as_millis() % 10_000));
    let pings = || playback.pings.iter().filter(is_meant);
    pings().filter(|ping| ping.answer.is_some()).count() as f64 / pings().count() as f64
}

#[test]
fn walkers_with_carriers_deliver_at_every_moment() {
    for seed in 0..3 {
        let (_, playback) = play_timeline(&walkers(seed, "down"), Protocol::Disco, &random_pings(50.0, None));
        for start in (0..10_000).step_by(250) {
            assert!(share_answered(&playback, start..start + 250) >= 0.95, "seed {seed}, after {start} ms");
        }
        assert!(share_answered(&playback, 8000..10_000) >= 0.999, "seed {seed}");
    }
}

#[test]
fn silent_walkers_find_their_links_without_packets_and_fall_quiet_afterwards() {
    let window = Window { length: Duration::from_secs(2), period: Duration::from_secs(10) };
    for seed in 0..3 {
        let (_, playback) = play_timeline(&walkers(seed, "silent"), Protocol::Disco, &random_pings(50.0, Some(window)));
        assert!(share_answered(&playback, 8000..10_000) >= 0.99, "seed {seed}");
    }
    let ring = String::from_iter((0..8).map(|node| format!("0,n{node},n{},up,5\n", (node + 1) % 8)));
    let messages_in_a_minute = |changes: &str, calm: u64| {
        let (mut network, _) =
            play_timeline(&timeline(&(ring.clone() + changes)), Protocol::Disco, &random_pings(0.0, None));
        let mut total_after = |seconds| {
            network.run_for(Duration::from_secs(seconds));
            network.routers().flatten().map(|router| router.links.counters().control().messages).sum::<u64>() as f64
        };
        -total_after(calm) + total_after(60)
    };
    let (still, outage) = (messages_in_a_minute("", 1800), "1,n0,n1,silent,\n40,n0,n1,up,\n");
    assert!(messages_in_a_minute(outage, 0) > 1.5 * still);
    // A link that has lost datagrams sends copies, until 128 more have crossed it.
    let later = messages_in_a_minute(outage, 1800);
    assert!(later < 1.2 * still, "{later} and {still}");
}

#[test]
fn pings_are_judged_by_the_delays_of_their_moment_while_routers_keep_their_costs() {
    // The way by b drifts within the threshold until it is the longer, and then beyond it.
    let rows = "0,a,b,up,10\n0,b,d,up,10\n0,a,c,up,10.2\n0,c,d,up,10.2\n1,a,b,,10.8\n2,a,b,,14\n";
    let mut settings = random_pings(0.0, None);
    settings.flows = vec![["a".into(), "d".into()]];
    let timeline = timeline(rows);
    let (_, playback) = play_timeline(&timeline, Protocol::Disco, &settings);
    let facts = |place: usize| {
        let Ping { pair, answer, .. } = playback.pings[place];
        [
            pair.shortest.0,
            answer.unwrap().path.unwrap().0,
            answer.unwrap().timing.unwrap().round_trip.as_micros() as u64,
        ]
    };
    assert_eq!([2, 8, 14].map(facts), [[20_000, 20_000, 40_000], [20_400, 20_800, 41_600], [20_400, 20_400, 40_800]]);
    let summary = PlaySummary::of(&playback, timeline.topology(), false);
    assert_eq!((summary.seconds, summary.changes, summary.pings.sent, summary.pings.delivered), (7.0, 2, 35, 35));
}

#[test]
fn every_protocol_ends_up_right_after_costs_that_keep_changing() {
    let (graph, mut rng) = (Topology::load("geo96", 1).unwrap(), Rng::with_seed(1));
    let mut rows = String::new();
    for link in &graph.links {
        let [a, b] = link.ends;
        rows += &format!("0,n{a},n{b},up,{}\n", link.latency.0 as f64 / 1000.0);
        rows.extend((0..2).map(|_| format!("{},n{a},n{b},,{}\n", 10.0 * rng.f64(), rng.u32(1..20))));
    }
    for protocol in [Protocol::Disco, Protocol::Disco3, Protocol::S4] {
        let (_, playback) = play_timeline(&timeline(&rows), protocol, &random_pings(20.0, None));
        assert!(share_answered(&playback, 0..10_000) >= 0.99, "{protocol:?}");
    }
}

#[test]
fn a_new_cost_that_changes_no_route_has_no_routes_sent_again() {
    let graph = Topology::load("geo96", 1).unwrap();
    let links = graph.links.iter().map(|link| format!("0,n{},n{},up,10\n", link.ends[0], link.ends[1]));
    let rows = String::from_iter(links) + "0,n0,far,up,1\n0,far,n95,up,3000\n";
    let routing_bytes = |change: &str| {
        let (network, _) =
            play_timeline(&timeline(&format!("{rows}{change}")), Protocol::Disco, &random_pings(0.0, None));
        let sent = network.snapshots().into_iter().flatten().map(|node| node.counters.sent);
        sent.map(|sent| sent[&disco_router::inspect::Traffic::Routing].bytes).sum::<u64>()
    };
    let still = routing_bytes("");
    // The two ends have over 80 routes, and an offer takes 30 bytes or more. A question takes about 20.
    assert!(routing_bytes("1,far,n95,,4000") - still < 1000);
    assert!(routing_bytes("1,far,n95,,2000") - still < 3500);
}

#[test]
fn a_flow_follows_a_node_through_its_handovers() {
    let mut rows = String::new();
    for link in &Topology::load("grid256", 1).unwrap().links {
        rows += &format!("0,n{},n{},up,3\n", link.ends[0], link.ends[1]);
    }
    rows += "0,van,n240,up,3\n";
    let mut settings = random_pings(0.0, None);
    settings.flows = vec![["n0".into(), "van".into()]];
    // It drives away along the last row, and leaves each node as it joins the next.
    let flow_with_a_handover_every = |seconds: usize| {
        let handover = |step: usize| {
            let at = step * seconds;
            format!("{at}.1,van,n{},down,\n{at}.1,van,n{},up,3\n", 239 + step, 240 + step)
        };
        let timeline = timeline(&(rows.clone() + &String::from_iter((1..16).map(handover))));
        let (_, playback) = play_timeline(&timeline, Protocol::Disco, &settings);
        PlaySummary::of(&playback, timeline.topology(), false).flows.remove(0)
    };
    let flows = [1, 2].map(flow_with_a_handover_every);
    assert!(flows.iter().all(|flow| flow.pings.delivered * 100 >= flow.pings.sent * 99), "{flows:?}");
    assert!(flows[1].rtt_stretch.unwrap().p50 <= 1.2, "{flows:?}");
}

#[test]
fn events_that_are_due_together_are_one_batch() {
    let mut network = Simulation::new(
        World::new(Topology::load("ring8", 1).unwrap()),
        1,
        Setup::of(Scheme::of(Protocol::Disco)).unwrap(),
    );
    network.converge(PATIENCE).unwrap();
    let events = [
        "at = 1; action = 'link add'; nodes = ['n0', 'n4']",
        "at = 1; action = 'link down'; nodes = ['n0', 'n4']",
        "at = 1; action = 'link down'; nodes = ['n0', 'n1']",
    ];
    let text = String::from_iter(events.map(|event| format!("[[event]]\n{}\n", event.replace("; ", "\n"))));
    let scenario = Scenario::parse("test", &text).unwrap();
    let outcome = scenario::play(&scenario, &mut Simulated::new(&mut network), 1, PATIENCE).unwrap();
    let facts = Vec::from_iter(outcome.events.iter().map(|event| (event.at_seconds, event.heal_seconds.is_some())));
    assert_eq!(facts, [(1.0, false), (1.0, false), (1.0, true)]);
}
