//! A cluster with real Slurm and OpenSSH, from `scripts/cluster`.

use std::{
    fs,
    io::{BufRead, BufReader},
    process::{Command, Output, Stdio},
};

use serde_json::Value;

use crate::support::{DISCO, Running, Scratch, children, succeeded, wait_until};

/// What comes before a command to run it without root.
pub(crate) const AS_TESTER: &str = "setpriv --reuid tester --regid tester --clear-groups";

/// It is up until this is dropped.
pub(crate) struct Cluster {
    /// Commands run in it, and it has a `./disco` that everybody can run.
    pub scratch: Scratch,
    first_process: u32,
    _script: Running,
}

impl Cluster {
    /// `options` are the script's, split at spaces.
    pub(crate) fn start(options: &str) -> Self {
        let scratch = Scratch::privileged();
        fs::copy(DISCO, scratch.path("disco")).unwrap();
        succeeded(scratch.command("chmod").args(["777", "."]).output().unwrap());
        let mut command = scratch.command("python3");
        command.args(["-B", concat!(env!("CARGO_MANIFEST_DIR"), "/../scripts/cluster")]).args(options.split(' '));
        // It ends with its input, even if this process is killed.
        command.args(["--", "sh", "-c", "echo up; exec cat"]).stdin(Stdio::piped()).stdout(Stdio::piped());
        let mut script = Running(command.spawn().unwrap());
        let said = BufReader::new(script.0.stdout.take().unwrap()).lines().next();
        assert!(said.is_some(), "the cluster did not start");
        Self { scratch, first_process: children(script.0.id())[0], _script: script }
    }

    /// A line for the shell, on the head.
    pub(crate) fn command(&self, line: &str) -> Command {
        let mut command = self.scratch.command("nsenter");
        command.args(["--net", "--mount", "--uts", "--pid", "--wd", "--target", &self.first_process.to_string()]);
        command.args(["sh", "-c", line]).env("SLURM_CONF", "/run/cluster/slurm.conf");
        command
    }

    pub(crate) fn run(&self, line: &str) -> Output {
        self.command(line).output().unwrap()
    }

    #[track_caller]
    pub(crate) fn ok(&self, line: &str) -> String {
        succeeded(self.run(line))
    }

    #[track_caller]
    pub(crate) fn json(&self, line: &str) -> Value {
        serde_json::from_str(&self.ok(&format!("{line} --json"))).unwrap()
    }

    /// The id, the parent's id and the command line of each of the cluster's live processes that has these words there.
    pub(crate) fn processes(&self, words: &str) -> Vec<(u32, u32, String)> {
        let read = |entry: fs::DirEntry| {
            let line = String::from_utf8_lossy(&fs::read(entry.path().join("cmdline")).ok()?).replace('\0', " ");
            let stat = fs::read_to_string(entry.path().join("stat")).ok()?;
            let parent = stat.rsplit_once(") ")?.1.split(' ').nth(1)?.parse().ok()?;
            Some((entry.file_name().to_str()?.parse().ok()?, parent, line))
        };
        let entries = fs::read_dir(format!("/proc/{}/root/proc", self.first_process)).unwrap();
        entries.flatten().filter_map(read).filter(|(.., line)| line.contains(words)).collect()
    }

    /// The id of the worker on a host, once it has a router.
    pub(crate) fn worker_on(&self, host: &str) -> u32 {
        let network = self.ok(&format!("nsenter --net=/run/netns/{host} readlink /proc/self/ns/net"));
        let is_there = |worker: &u32| {
            let link = fs::read_link(format!("/proc/{}/root/proc/{worker}/ns/net", self.first_process));
            link.is_ok_and(|link| link.as_os_str() == network.trim())
        };
        let mut found = None;
        wait_until("the host has a router", || {
            found = self.processes("lab-agent").into_iter().map(|(_, parent, _)| parent).find(is_there);
            found.is_some()
        });
        found.unwrap()
    }

    /// Namespaces and devices end with their processes, so those are all that could be left.
    #[track_caller]
    pub(crate) fn await_nothing_left(&self) {
        wait_until("no host has a process of the lab", || {
            ["lab-agent", "lab-worker", "disco run", "disco up"].iter().all(|words| self.processes(words).is_empty())
        });
    }
}
