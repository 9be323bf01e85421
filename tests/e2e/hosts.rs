//! One lab on several hosts.

use std::{fs, io::Read, os::unix::fs::MetadataExt, process::Stdio};

use crate::{
    cluster::{AS_TESTER, Cluster},
    moving::{TRIANGLE, assert_followed_triangle},
    support::{Running, Scratch, alone, assert_fails, paths, say_skipped, succeeded, wait_until},
    traffic::{between, number, rows},
};

const BY_SSH: &str = "--hosts node1,node2";

#[test]
fn distant_hosts_with_different_clocks_give_the_results_of_one_even_without_root() {
    let _alone = alone();
    let cluster = Cluster::start("--hosts 3 --delay 2 --clock-step 50");
    let lab = "run geo24 --latency-scale 4 --pairs 40";
    cluster.ok(&format!("./disco {lab} --out one"));
    let mut launches = vec![("ssh", format!("./disco {lab} --hosts node1,node2,node3"), 0)];
    let without_root = format!("{AS_TESTER} salloc -N3 ./disco {lab} --launcher slurm --agents shared");
    if cluster.run(&format!("{AS_TESTER} unshare -rn true")).status.success() {
        launches.push(("slurm", without_root, cluster.ok("id -u tester").trim().parse().unwrap()));
    } else {
        assert_fails(cluster.run(&without_root), 3, "cannot create a network namespace");
        say_skipped("a lab on several hosts without root needs user namespaces, which this host forbids");
    }
    for (folder, line, user) in launches {
        let summary = cluster.json(&format!("{line} --out {folder}"));
        assert_eq!(fs::metadata(cluster.scratch.path(folder)).unwrap().uid(), user);
        assert_eq!(paths(&cluster.scratch, folder), paths(&cluster.scratch, "one"));
        assert_eq!(summary["agents"] == "shared", line.contains("shared"));
        let hosts = &summary["hosts"];
        assert_eq!([&hosts["count"], &hosts["kernels"], &hosts["short_links"], &summary["link_drops"]], [3, 1, 0, 0]);
        assert!(hosts["cut_links"].as_u64() > Some(0) && hosts["delay_ms"].as_f64() >= Some(2.0), "{hosts}");
        assert!(summary["slowdown"]["mean"].as_f64() >= Some(1.0), "{summary}");
        // A busy host only makes packets late. Clocks that were not corrected would make some 50 ms early.
        let bound = hosts["clock_error_ms"].as_f64().unwrap();
        assert!((4.0..50.0).contains(&bound), "{hosts}");
        for row in csv::Reader::from_path(cluster.scratch.path(folder).join("pairs.csv")).unwrap().records() {
            let [path, one_way] = [4, 5].map(|column| row.as_ref().unwrap()[column].parse::<f64>().unwrap());
            assert!(one_way >= path - bound, "{row:?}");
        }
    }
    cluster.await_nothing_left();
}

#[test]
fn a_lab_on_two_hosts_works_as_on_one_and_beside_another() {
    let cluster = Cluster::start("--hosts 2");
    cluster.ok(&format!("./disco up line4 {BY_SSH} --lab a & ./disco up line4 {BY_SSH} --lab b && wait $!"));
    let in_a = |line: &str| cluster.ok(&format!("export DISCO_LAB=a; {line}"));
    let nodes = cluster.json("./disco nodes --lab a");
    assert_eq!([0, 1, 2, 3].map(|node| &nodes[node]["host"]), ["node1", "node1", "node2", "node2"]);

    // The frames are too large for the network between the hosts, and the words must reach no shell on the way.
    assert!(in_a("./disco exec n0 -- ping -c 1 -s 1300 n3").contains("1 received"));
    assert_eq!(in_a("./disco exec n3 -- printf %s '$(a b);'"), "$(a b);");
    assert_eq!(cluster.run("./disco exec --lab a n3 -- sh -c 'exit 7'").status.code(), Some(7));
    in_a("./disco exec n3 -- iperf3 -s -1 & until ./disco exec n0 -- iperf3 -c n3 -n 2M; do sleep 0.2; done");
    assert!(in_a("./disco trace n0 n3").contains("n2") && in_a("./disco show n3").contains("n2"));
    let capture = "./disco capture n2 n1 -c 4 -w cut.pcap --json";
    assert!(
        in_a(&format!("./disco exec n0 -- ping -i 0.2 n3 >/dev/null 2>&1 & {capture}; kill $!"))
            .contains("\"packets\": 4")
    );

    cluster.scratch.write("flows.csv", "source,target,rate_mbit\nn0,n3,\nn3,n1,0.2\n");
    in_a("./disco link set n1 n2 --rate 2 --one-way && ./disco traffic flows.csv --seconds 1 --out loaded");
    let [flows, links] = ["flows", "links"].map(|name| rows(&cluster.scratch, &format!("loaded/{name}.csv")));
    assert!(flows.iter().all(|flow| (0.01..2.0).contains(&number(flow, "mbit"))), "{flows:?}");
    assert!((0.01..=1.0).contains(&number(between(&links, "n1", "n2"), "utilization")), "{links:?}");
    assert!(between(&links, "n2", "n1")["utilization"].is_empty() && links.len() == 6, "{links:?}");

    in_a("./disco link down n1 n2 && ./disco wait");
    assert!(!cluster.run("./disco exec --lab a n0 -- ping -c 1 -W 1 n3").status.success());
    cluster.ok("./disco exec --lab b n0 -- ping -c 1 n3");
    in_a("./disco node add extra n0 n3 && ./disco node kill n2 && ./disco wait && ./disco probe --pairs 5");
    cluster.ok("./disco down --lab a && ./disco down --lab b");
    cluster.await_nothing_left();
}

#[test]
fn a_timeline_plays_across_hosts() {
    let cluster = Cluster::start("--hosts 2");
    cluster.scratch.write("triangle.csv", TRIANGLE);
    let summary = cluster.json(&format!("./disco run triangle.csv {BY_SSH} --duration 5 --ping a c --out out"));
    assert!(summary["hosts"]["cut_links"].as_u64() > Some(0), "{summary}");
    assert_followed_triangle(&cluster.scratch, "out");
}

#[test]
fn another_router_takes_a_scenario_across_hosts_under_slurm() {
    let cluster = Cluster::start("--hosts 2");
    cluster.scratch.write("cut.toml", "[[event]]\naction = \"link down\"\npick = 1\n");
    let lab = "run ring4 --router babeld --settle 0 --scenario cut.toml --pairs 4 --launcher slurm";
    let summary = cluster.json(&format!("salloc -N2 ./disco {lab}"));
    assert_eq!([&summary["pairs"]["delivered"], &summary["hosts"]["cut_links"]], [4, 2]);
    assert!(summary["scenario"]["events"][0]["heal_seconds"].is_number());
}

#[test]
fn slurms_workers_fill_a_heterogeneous_job_whatever_its_other_steps_are_told() {
    let cluster = Cluster::start("--hosts 3");
    let told = "SLURM_LABELIO=1 SLURM_EXACT=1 SRUN_CPUS_PER_TASK=1 SLURM_CPUS_PER_TASK=1 SRUN_OUTPUT=steps.log";
    for job in ["-N3", "-N1 : -N2"] {
        let summary = cluster.json(&format!("salloc {job} env {told} ./disco run line6 --pairs 4 --launcher slurm"));
        assert_eq!([&summary["hosts"]["count"], &summary["pairs"]["delivered"]], [3, 4], "{job}");
    }
}

/// Starts a run that would last, does something to it, and returns its status and its last words.
fn cut_short(cluster: &Cluster, launch: &str, harm: impl FnOnce(u32, u32) -> String) -> (Option<i32>, String) {
    let line = launch.replace("LAB", "./disco run line4 --idle 600");
    let mut run = Running(cluster.command(&format!("exec {line}")).stderr(Stdio::piped()).spawn().unwrap());
    let (worker, _) = (cluster.worker_on("node2"), cluster.worker_on("node1"));
    let coordinator = cluster.processes("disco run").into_iter().find(|(.., line)| line.starts_with("./disco"));
    cluster.ok(&harm(coordinator.unwrap().0, worker));
    let mut said = String::new();
    run.0.stderr.take().unwrap().read_to_string(&mut said).unwrap();
    (run.0.wait().unwrap().code(), said)
}

#[test]
fn however_a_run_dies_nothing_is_left_on_any_host() {
    let cluster = Cluster::start("--hosts 2");
    for launch in [format!("LAB {BY_SSH}"), "salloc -N2 LAB --launcher slurm".into()] {
        let (status, said) = cut_short(&cluster, &launch, |_, worker| format!("kill -KILL {worker}"));
        assert!(status == Some(1) && said.contains("the worker on node2 has ended"), "{status:?} {said}");
        cluster.await_nothing_left();
        let (status, said) = cut_short(&cluster, &launch, |coordinator, _| format!("kill -INT {coordinator}"));
        assert!(status == Some(130) && said.contains("interrupted"), "{status:?} {said}");
        cluster.await_nothing_left();
        cut_short(&cluster, &launch, |coordinator, _| format!("kill -KILL {coordinator}"));
        cluster.await_nothing_left();
    }
    let (status, _) = cut_short(&cluster, "salloc -N2 LAB --launcher slurm", |_, _| "scancel $(squeue -ho %i)".into());
    assert_ne!(status, Some(0));
    cluster.await_nothing_left();
}

#[test]
fn a_silent_worker_fails_the_run_and_ends_when_it_wakes() {
    let cluster = Cluster::start("--hosts 2");
    let mut stopped = 0;
    let (status, said) = cut_short(&cluster, &format!("LAB {BY_SSH}"), |_, worker| {
        stopped = worker;
        format!("kill -STOP {worker}")
    });
    assert!(status == Some(1) && said.contains("the worker on node2 has fallen silent"), "{status:?} {said}");
    cluster.ok(&format!("kill -CONT {stopped}"));
    cluster.await_nothing_left();
}

#[test]
fn a_lab_that_is_up_ends_when_it_loses_a_host_and_says_which() {
    let cluster = Cluster::start("--hosts 2");
    cluster.ok(&format!("./disco up line4 {BY_SSH}"));
    let _events = Running(cluster.command("exec ./disco events >events").spawn().unwrap());
    let events = || fs::read_to_string(cluster.scratch.path("events")).unwrap_or_default();
    wait_until("the events begin", || events().contains("hello"));
    cluster.ok(&format!("kill -KILL {}", cluster.worker_on("node2")));
    cluster.await_nothing_left();
    assert!(events().contains(r#""type":"host_lost","cause":"the worker on node2 has ended""#), "{}", events());
}

#[test]
fn the_doctor_names_each_host_that_cannot_take_part() {
    let cluster = Cluster::start("--hosts 2 --delay 2");
    assert!(cluster.ok(&format!("./disco doctor {BY_SSH}")).contains("these hosts can run geo64"));
    assert_fails(
        cluster.run("./disco run line4 --hosts node1,node9"),
        3,
        "node9: the worker on node9 has ended before",
    );

    let older =
        "#!/bin/sh\n[ $(hostname) = node1 ] && exec ${0%/*}/disco \"$@\"\necho 'disco-worker 0.0.1/0 {}'; cat\n";
    cluster.scratch.write("older", older);
    let output = cluster.run(&format!("chmod +x older; ./disco run line4 {BY_SSH} --worker-program $PWD/older"));
    assert!(!String::from_utf8_lossy(&output.stderr).contains("node1:"));
    assert_fails(output, 3, "older there has version 0.0.1/0");

    let output = cluster.run(&format!("./disco run line4 {BY_SSH} --latency-scale 0.1 --build-only"));
    assert!(String::from_utf8_lossy(&output.stderr).contains("make --latency-scale 5 times as large"), "{output:?}");

    // The workers are real, but they say that their one machine has 1 MiB free.
    let shrink = r#"1s/"kernel_memory":[0-9]*/"kernel_memory":1048576/"#;
    cluster.scratch.write("small", format!("#!/bin/sh\n${{0%/*}}/disco \"$@\" | sed -u '{shrink}'\n"));
    let output = cluster.run(&format!("chmod +x small; ./disco run line4 {BY_SSH} --worker-program $PWD/small"));
    assert_fails(output, 3, "node1: it is one machine with node2, and there the lab needs about 8 MiB");

    let absent = "format = 1\nname = 'x'\nforget_seconds = 0\nsetup = ''\ncommand = ''\nprograms = ['absent']";
    cluster.scratch.write("absent.toml", absent);
    let output = cluster.run(&format!("./disco run line4 {BY_SSH} --router absent.toml"));
    assert_fails(output, 3, "node2: the router needs the program absent");

    cluster.ok("ip -n node2 rule add ipproto udp blackhole");
    assert_fails(cluster.run(&format!("./disco run line4 {BY_SSH}")), 3, "node1: UDP does not reach node2");
    cluster.await_nothing_left();
}

#[test]
fn a_plan_needs_no_hosts_and_wrong_options_say_what_to_give() {
    let scratch = Scratch::new();
    let plan = scratch.disco_json("plan geo256 --hosts 4");
    let sum = |key: &str| plan["hosts"].as_array().unwrap().iter().map(|host| host[key].as_u64().unwrap()).sum::<u64>();
    let cut = plan["cut_links"].as_u64().unwrap();
    assert_eq!([sum("nodes"), sum("links") + cut, sum("cut_links")], [256, 1024, 2 * cut]);
    assert!(succeeded(scratch.disco("plan line3 --hosts 1")).contains("no link is cut"));
    assert_fails(scratch.disco("plan line3 --hosts 4"), 2, "between 1 and");
    assert_fails(scratch.disco("run line3 --hosts=-oProxyCommand=x"), 2, "is no host name");
    let outside = scratch
        .command(crate::support::DISCO)
        .args(["run", "line3", "--launcher=slurm"])
        .env_remove("SLURM_JOB_ID")
        .output();
    assert_fails(outside.unwrap(), 2, "needs an allocation");
}
