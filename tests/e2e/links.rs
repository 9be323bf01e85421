//! What a link does to frames while its shape is changed. `scripts/netem-guest` checks the same of netem.

use std::{thread, time::Instant};

use crate::{
    any_router::{seeded_static_line, static_line},
    support::Lab,
};

/// The numbers of the pings that are answered, in the order of their answers. They cross one link, and no router.
fn answered(lab: &Lab, options: &str) -> Vec<u32> {
    let printed = String::from_utf8(lab.run(&format!("exec a -- ping -n {options} 100.64.0.1")).stdout).unwrap();
    printed.lines().filter_map(|line| line.split_once("icmp_seq=")?.1.split(' ').next()?.parse().ok()).collect()
}

/// The same, while the link's latency goes back and forth.
fn answered_while_toggling(lab: &Lab, latencies: [u32; 2], options: &str) -> Vec<u32> {
    thread::scope(|scope| {
        let ping = scope.spawn(|| answered(lab, options));
        for latency in latencies.iter().cycle().take_while(|_| !ping.is_finished()) {
            lab.ok(&format!("link set a b --latency {latency}"));
        }
        ping.join().unwrap()
    })
}

#[test]
fn a_link_keeps_its_rate_and_its_order_while_its_latency_changes() {
    let lab = static_line("forget_seconds = 0");
    lab.ok("link set a b --latency 20 --rate 0.2");
    // These are frames of 10,000 bits, at five times the rate.
    let start = Instant::now();
    let numbers = answered_while_toggling(&lab, [20, 21], "-c 300 -i 0.01 -s 1208");
    let room = start.elapsed().as_secs_f64() * 20.0;
    assert!(numbers.len() > 20 && numbers.len() as f64 <= room, "{} pings, and room for {room}", numbers.len());
    assert!(numbers.is_sorted(), "{numbers:?}");

    lab.ok("link set a b --rate 0");
    let numbers = answered_while_toggling(&lab, [20, 100], "-c 200 -i 0.01");
    assert!(numbers.len() > 100 && numbers.is_sorted(), "{numbers:?}");
}

#[test]
fn the_relays_losses_follow_the_seed() {
    let answered_with = |seed| {
        let lab = seeded_static_line(seed, "forget_seconds = 0");
        // The kernel's own frames would take some of the draws.
        for node in ["a", "b"] {
            let mut silence = lab.command(&format!("exec {node} -- sh -c"));
            assert!(silence.arg("echo 1 >/proc/sys/net/ipv6/conf/eth0/disable_ipv6").status().unwrap().success());
        }
        lab.ok("link set a b --loss 30");
        // It goes on until it has this many answers.
        answered(&lab, "-c 30 -w 100 -i 0.01")[..30].to_vec()
    };
    let [first, again, other] = thread::scope(|scope| {
        [1, 1, 2].map(|seed| scope.spawn(move || answered_with(seed))).map(|run| run.join().unwrap())
    });
    assert_eq!(first, again);
    assert_ne!(first, other);
}
