//! Running the binary, and watching what it does.

use std::{
    ffi::OsStr,
    fs,
    path::{Path, PathBuf},
    process::{Child, Command, Output, Stdio},
    sync::{
        Mutex, MutexGuard, PoisonError,
        atomic::{AtomicUsize, Ordering},
    },
    thread,
    time::{Duration, Instant},
};

use nix::{
    sys::signal::{Signal, kill},
    unistd::Pid,
};
use serde_json::Value;
use tempfile::TempDir;

pub(crate) const DISCO: &str = env!("CARGO_BIN_EXE_disco");

/// A scratch folder to run in.
pub(crate) struct Scratch(TempDir);

impl Scratch {
    pub(crate) fn new() -> Self {
        Self(tempfile::tempdir().unwrap())
    }

    /// For a test that builds a lab.
    pub(crate) fn privileged() -> Self {
        assert!(
            nix::unistd::geteuid().is_root(),
            "this test builds real network namespaces, which needs root: run `sudo make test`"
        );
        Self::new()
    }

    pub(crate) fn path(&self, name: &str) -> PathBuf {
        self.0.path().join(name)
    }

    pub(crate) fn write(&self, name: &str, content: impl AsRef<[u8]>) {
        fs::write(self.path(name), content).unwrap();
    }

    pub(crate) fn json(&self, name: &str) -> Value {
        serde_json::from_slice(&fs::read(self.path(name)).unwrap()).unwrap()
    }

    pub(crate) fn command(&self, program: impl AsRef<OsStr>) -> Command {
        let mut command = Command::new(program);
        command.current_dir(&self.0).stdin(Stdio::null());
        command
    }

    /// `line` is split at spaces.
    pub(crate) fn disco(&self, line: &str) -> Output {
        self.command(DISCO).args(line.split(' ')).output().unwrap()
    }

    pub(crate) fn spawn(&self, line: &str) -> Running {
        Running(self.command(DISCO).args(line.split(' ')).stdout(Stdio::null()).stderr(Stdio::piped()).spawn().unwrap())
    }

    /// Asserts success, and parses what `--json` prints.
    #[track_caller]
    pub(crate) fn disco_json(&self, line: &str) -> Value {
        serde_json::from_str(&succeeded(self.disco(&format!("--json {line}")))).unwrap()
    }
}

/// A lab that is up until this is dropped.
pub(crate) struct Lab {
    pub scratch: Scratch,
    pub name: String,
}

/// A name that no other test, and no other run of the tests, uses.
pub(crate) fn unique_name() -> String {
    static COUNT: AtomicUsize = AtomicUsize::new(0);
    format!("test-{}-{}", std::process::id(), COUNT.fetch_add(1, Ordering::Relaxed))
}

impl Lab {
    /// `edges` is the text of an edge list.
    pub(crate) fn of_edges(edges: &str) -> Self {
        let lab = Self { scratch: Scratch::privileged(), name: unique_name() };
        lab.scratch.write("edges.txt", edges);
        lab.ok("up edges.txt");
        lab
    }

    pub(crate) fn up(topo: &str) -> Self {
        let lab = Self { scratch: Scratch::privileged(), name: unique_name() };
        lab.ok(&format!("up {topo}"));
        lab
    }

    /// `line` is split at spaces.
    pub(crate) fn command(&self, line: &str) -> Command {
        let (mut command, mut words) = (self.scratch.command(DISCO), line.split(' '));
        command.args(words.next()).args(["--lab", &self.name]).args(words);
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

    /// Starts a server in a node, and waits until it listens on a TCP port.
    pub(crate) fn serve(&self, node: &str, port: u16, line: &str) -> Running {
        let server = Running(self.command(&format!("exec {node} -- {line}")).stdout(Stdio::null()).spawn().unwrap());
        wait_until("the server listens", || !self.ok(&format!("exec {node} -- ss -Hltn sport {port}")).is_empty());
        server
    }
}

impl Drop for Lab {
    fn drop(&mut self) {
        _ = self.command("down").output();
    }
}

pub(crate) fn signal(pid: u32, signal: Signal) {
    kill(Pid::from_raw(pid as i32), signal).unwrap();
}

/// A process that a failing test does not leave behind.
pub(crate) struct Running(pub Child);

impl Drop for Running {
    fn drop(&mut self) {
        _ = self.0.kill();
        _ = self.0.wait();
    }
}

/// Asserts success, and returns standard output.
#[track_caller]
pub(crate) fn succeeded(output: Output) -> String {
    let stdout = String::from_utf8_lossy(&output.stdout).into_owned();
    assert!(output.status.success(), "{}\n{stdout}\n{}", output.status, String::from_utf8_lossy(&output.stderr));
    stdout
}

#[track_caller]
pub(crate) fn assert_fails(output: Output, status: i32, message: &str) {
    let stderr = String::from_utf8_lossy(&output.stderr);
    assert_eq!(output.status.code(), Some(status), "{stderr}");
    assert!(stderr.contains(message), "{stderr}");
}

#[track_caller]
pub(crate) fn wait_until(what: &str, mut condition: impl FnMut() -> bool) {
    let deadline = Instant::now() + Duration::from_secs(120);
    while !condition() {
        assert!(Instant::now() < deadline, "gave up waiting until {what}");
        thread::sleep(Duration::from_millis(50));
    }
}

/// The fields that tshark prints for a capture, with the project's dissector. `wanted` is split at spaces.
pub(crate) fn dissect(scratch: &Scratch, capture: &str, wanted: &str) -> String {
    scratch.write("disco.lua", include_str!("../../contrib/disco.lua"));
    // tshark runs no script for root, so it reads as nobody.
    succeeded(scratch.command("chmod").args(["-R", "a+rX", "."]).output().unwrap());
    let nobody = "--reuid 65534 --regid 65534 --clear-groups env HOME=.";
    let line = format!("{nobody} tshark -X lua_script:disco.lua -r {capture} -T fields {wanted}");
    succeeded(scratch.command("setpriv").args(line.split(' ')).output().unwrap())
}

/// Each packet's pair, kind and path.
pub(crate) fn paths(scratch: &Scratch, folder: &str) -> Vec<[String; 4]> {
    let rows = csv::Reader::from_path(scratch.path(folder).join("pairs.csv")).unwrap().into_records();
    rows.map(|row| [0, 1, 2, 8].map(|column| row.as_ref().unwrap()[column].to_owned())).collect()
}

/// Large labs take turns, since each can use the whole machine.
pub(crate) fn alone() -> MutexGuard<'static, ()> {
    static LARGE: Mutex<()> = Mutex::new(());
    LARGE.lock().unwrap_or_else(PoisonError::into_inner)
}

pub(crate) fn children(pid: u32) -> Vec<u32> {
    let is_child = |other: &u32| stat(*other).is_some_and(|fields| fields[1] == pid.to_string());
    fs::read_dir("/proc")
        .unwrap()
        .filter_map(|entry| entry.ok()?.file_name().to_str()?.parse().ok())
        .filter(is_child)
        .collect()
}

/// A process that has ended and waits for its new parent to collect it holds nothing.
pub(crate) fn is_alive(pid: u32) -> bool {
    stat(pid).is_some_and(|fields| fields[0] != "Z")
}

pub(crate) fn is_real_time(pid: u32) -> bool {
    const REAL_TIME_PRIORITY: usize = 37;
    stat(pid).unwrap()[REAL_TIME_PRIORITY] != "0"
}

/// The fields of `/proc/PID/stat` after the name: state, parent, and so on.
fn stat(pid: u32) -> Option<Vec<String>> {
    let text = fs::read_to_string(format!("/proc/{pid}/stat")).ok()?;
    Some(text.rsplit_once(") ")?.1.split(' ').map(String::from).collect())
}

/// A file of the public data, or `None`, with a note, if `DISCO_CORPUS` is not set.
pub(crate) fn corpus(name: &str) -> Option<PathBuf> {
    let folder = std::env::var_os("DISCO_CORPUS");
    if folder.is_none() {
        say_skipped(&format!("{name} needs DISCO_CORPUS"));
    }
    Some(Path::new(&folder?).join(name))
}

/// It writes past the test harness, which would hide the line.
pub(crate) fn say_skipped(why: &str) {
    _ = std::io::Write::write_all(&mut std::io::stderr(), format!("skipped: {why}\n").as_bytes());
}
