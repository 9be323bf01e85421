//! However a run ends, nothing of it is left.

use std::{collections::BTreeSet, fs, io::Read, path::PathBuf};

use nix::sys::signal::Signal;

use crate::support::{Lab, Running, Scratch, assert_fails, children, is_alive, signal, unique_name, wait_until};

const NODES: usize = 8;

/// A lab with links so long that it is still converging when the test ends it.
struct Doomed {
    supervisor: Running,
    agents: Vec<u32>,
    namespaces: BTreeSet<PathBuf>,
    interfaces: Vec<String>,
    scratch: Scratch,
}

/// The mounts that could pin a namespace, and the interfaces.
fn host_state() -> (String, Vec<String>) {
    let mounts =
        fs::read_to_string("/proc/self/mountinfo").unwrap().lines().filter(|line| line.contains("nsfs")).collect();
    let interfaces = fs::read_to_string("/proc/self/net/dev")
        .unwrap()
        .lines()
        .filter_map(|line| Some(line.split_once(':')?.0.into()))
        .collect();
    (mounts, interfaces)
}

impl Doomed {
    fn start() -> Self {
        let (scratch, interfaces) = (Scratch::privileged(), host_state().1);
        let supervisor = scratch.spawn(&format!("run ring{NODES} --latency-scale 500"));
        let has_device =
            |pid: &u32| fs::read_to_string(format!("/proc/{pid}/net/dev")).is_ok_and(|text| text.contains("disco0"));
        wait_until("the agents are up", || children(supervisor.0.id()).into_iter().filter(has_device).count() == NODES);
        let agents = children(supervisor.0.id());
        let namespaces: BTreeSet<_> =
            agents.iter().map(|pid| fs::read_link(format!("/proc/{pid}/ns/net")).unwrap()).collect();
        assert_eq!(namespaces.len(), NODES);
        Self { supervisor, agents, namespaces, interfaces, scratch }
    }

    /// Returns the supervisor's exit code and standard error.
    fn assert_gone(mut self) -> (Option<i32>, String) {
        let status = self.supervisor.0.wait().unwrap();
        if status.code().is_some() {
            assert!(!self.agents.iter().any(|pid| is_alive(*pid)));
            assert!(!self.scratch.path("results").exists());
        }
        wait_until("the agents have ended", || !self.agents.iter().any(|pid| is_alive(*pid)));
        // With its processes gone, only a mount could keep a namespace.
        let (mounts, interfaces) = host_state();
        assert!(self.namespaces.iter().all(|namespace| !mounts.contains(namespace.to_str().unwrap())));
        assert_eq!(interfaces, self.interfaces);
        let mut stderr = String::new();
        self.supervisor.0.stderr.take().unwrap().read_to_string(&mut stderr).unwrap();
        (status.code(), stderr)
    }
}

#[test]
fn after_ctrl_c() {
    let lab = Doomed::start();
    signal(lab.supervisor.0.id(), Signal::SIGINT);
    assert_eq!(lab.assert_gone().0, Some(130));
}

#[test]
fn after_kill_9() {
    let lab = Doomed::start();
    signal(lab.supervisor.0.id(), Signal::SIGKILL);
    assert_eq!(lab.assert_gone().0, None);
}

#[test]
fn after_an_agent_dies() {
    let lab = Doomed::start();
    let victim = lab.agents[3];
    signal(victim, Signal::SIGKILL);
    let (code, stderr) = lab.assert_gone();
    assert_eq!(code, Some(1));
    assert!(
        stderr.contains(&format!("(process {victim}) ended unexpectedly")) && stderr.contains("SIGKILL"),
        "{stderr}"
    );
}

#[test]
fn after_a_kept_lab_is_killed_its_name_is_free_again() {
    let lab = Lab::up("ring4");
    assert_fails(lab.run("up ring4"), 2, "is already up");
    let processes = || {
        let supervisor = lab.json("status")["pid"].as_u64().unwrap() as u32;
        [vec![supervisor], children(supervisor)].concat()
    };
    let first = processes();
    assert_eq!(first.len(), 5);
    signal(first[0], Signal::SIGKILL);
    wait_until("the lab has gone", || !first.iter().any(|pid| is_alive(*pid)));

    lab.ok("up ring4");
    let second = processes();
    lab.ok("down");
    assert!(!second[1..].iter().any(|pid| is_alive(*pid)));
    assert_fails(lab.run("status"), 2, "no lab is");
}

#[test]
fn up_says_so_when_its_supervisor_is_killed() {
    let scratch = Scratch::privileged();
    let mut up = scratch.spawn(&format!("up ring4 --latency-scale 500 --lab {}", unique_name()));
    wait_until("the supervisor has started", || !children(up.0.id()).is_empty());
    let supervisor = children(up.0.id())[0];
    signal(supervisor, Signal::SIGKILL);
    let mut said = String::new();
    up.0.stderr.take().unwrap().read_to_string(&mut said).unwrap();
    assert_eq!(up.0.wait().unwrap().code(), Some(1));
    assert!(said.contains(&format!("(process {supervisor}) ended before the lab was ready, by SIGKILL")), "{said}");
}
