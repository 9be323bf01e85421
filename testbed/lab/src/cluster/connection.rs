//! The coordinator's end of one worker.

use std::{
    collections::HashMap,
    io::{BufRead, BufReader, Write},
    os::unix::process::CommandExt,
    process::{Child, ChildStdout, Stdio},
    sync::{
        Arc, Mutex, OnceLock,
        atomic::{AtomicU64, Ordering::Relaxed},
        mpsc::{self, Receiver, RecvTimeoutError, Sender},
    },
    thread,
    time::{Duration, Instant},
};

use anyhow::{Context, Result, bail};
use disco_console::{check_interrupt, say};
use nix::{
    sys::signal::{Signal, kill},
    unistd::Pid,
};
use serde::{Serialize, de::DeserializeOwned};

use super::{
    protocol::{GREETING, Offer, VERSION},
    worker::SUBCOMMAND,
};
use crate::{
    host::{HostLost, Route, Streams},
    locking::Lock,
    reply::read_reply,
};

const HEARTBEAT: Duration = Duration::from_secs(1);
/// How many heartbeats a worker may leave unanswered: before its greeting, and after it. They are counted and not timed,
/// so a coordinator that was itself suspended blames nobody.
const BEATS_TO_START: u64 = 120;
const BEATS_OF_SILENCE: u64 = 20;
/// A wait for a reply looks for Ctrl-C this often.
const POLL: Duration = Duration::from_millis(200);
/// How long a worker gets to end its routers, and its launcher to obey a signal.
const PATIENCE_TO_END: Duration = Duration::from_secs(60);
const PATIENCE_TO_OBEY: Duration = Duration::from_secs(5);
/// The greeting is awaited as the reply to this call, which is never made.
const GREETING_CALL: u64 = 0;

enum Input {
    Line(String),
    End,
}

/// What the threads of a connection share.
#[derive(Default)]
struct State {
    waiting: Mutex<HashMap<u64, Sender<String>>>,
    beats_left: AtomicU64,
    /// What happened to the worker, once it is gone.
    fate: OnceLock<String>,
}

impl State {
    fn lose(&self, fate: String) {
        _ = self.fate.set(fate);
        self.waiting.locked().clear();
    }
}

/// Dropping it ends the worker, and so does the death of this process: the worker's input then ends.
pub(super) struct Connection {
    pub route: Route,
    /// The `ssh` or `srun`.
    launcher: Mutex<Child>,
    /// To a thread that writes, so that a worker which has stopped reading holds up no caller.
    input: Sender<Input>,
    state: Arc<State>,
    last_call: AtomicU64,
}

/// A call that is under way.
pub(super) struct Pending<'a> {
    connection: &'a Connection,
    reply: Receiver<String>,
}

/// A worker that has yet to greet.
pub(super) struct Starting(Connection, Receiver<String>);

impl Starting {
    pub(super) fn launch(route: &Route, port: u16) -> Result<Self> {
        let mut command = route.command(&[SUBCOMMAND, &port.to_string()], Streams::Pipes)?;
        // In a group of its own, it does not get the terminal's Ctrl-C and is ended in order.
        command.stdin(Stdio::piped()).stdout(Stdio::piped()).stderr(Stdio::piped()).process_group(0);
        let mut launcher =
            command.spawn().with_context(|| format!("cannot run {}", command.get_program().display()))?;
        let (Some(mut stdin), Some(stdout), Some(stderr)) =
            (launcher.stdin.take(), launcher.stdout.take(), launcher.stderr.take())
        else {
            bail!("the launcher has no pipes")
        };
        let state = Arc::new(State { beats_left: BEATS_TO_START.into(), ..State::default() });
        let (input, lines) = mpsc::channel();
        let (greeted, greeting) = mpsc::channel();
        state.waiting.locked().insert(GREETING_CALL, greeted);

        let (host, for_replies, for_beats, beats) = (route.host.clone(), state.clone(), state.clone(), input.clone());
        let connection = Connection {
            route: route.clone(),
            launcher: launcher.into(),
            input,
            state,
            last_call: GREETING_CALL.into(),
        };
        spawn("calls", move || {
            while let Ok(Input::Line(line)) = lines.recv()
                && stdin.write_all(line.as_bytes()).is_ok()
            {}
        })?;
        spawn("replies", move || read_replies(stdout, &for_replies))?;
        spawn("heartbeat", move || beat(&beats, &for_beats))?;
        spawn("log", move || lines_of(stderr).for_each(|line| say(format_args!("{host}: {}", line.trim_end()))))?;
        Ok(Self(connection, greeting))
    }

    /// An error says what to change.
    pub(super) fn await_greeting(self) -> Result<(Connection, Offer)> {
        let Self(connection, reply) = self;
        let program = &connection.route.program;
        let greeting = match (Pending { connection: &connection, reply }).line() {
            Err(error) if error.is::<HostLost>() => bail!(
                "{error} before it greeted: check that a command runs there without a password, and that {program} is \
                 there and of this version, or give --worker-program"
            ),
            other => other?,
        };
        let (version, offer) = greeting.split_once(' ').unwrap_or((&greeting, ""));
        if version != VERSION {
            bail!("{program} there has version {version}, and this one {VERSION}: install the same on every host");
        }
        let offer = serde_json::from_str(offer).context("cannot read the worker's greeting")?;
        Ok((connection, offer))
    }
}

fn spawn(name: &str, work: impl FnOnce() + Send + 'static) -> std::io::Result<()> {
    thread::Builder::new().name(name.into()).spawn(work).map(drop)
}

fn lines_of(stream: impl std::io::Read) -> impl Iterator<Item = String> {
    BufReader::new(stream).split(b'\n').map_while(Result::ok).map(|line| String::from_utf8_lossy(&line).into_owned())
}

fn read_replies(stdout: ChildStdout, state: &State) {
    let mut lines = lines_of(stdout);
    // A login script may print lines of its own first.
    let greeting = lines.find_map(|line| Some(line.split_once(GREETING)?.1.trim_start().to_owned()));
    for line in greeting.map(|greeting| format!("{GREETING_CALL} {greeting}")).into_iter().chain(lines) {
        state.beats_left.store(BEATS_OF_SILENCE, Relaxed);
        if let Some((number, reply)) = line.split_once(' ')
            && let Some(caller) = number.parse().ok().and_then(|number| state.waiting.locked().remove(&number))
        {
            _ = caller.send(reply.into());
        }
    }
    state.lose("has ended".into());
}

fn beat(input: &Sender<Input>, state: &State) {
    while state.fate.get().is_none() {
        _ = input.send(Input::Line("\n".into()));
        thread::sleep(HEARTBEAT);
        if state.beats_left.fetch_sub(1, Relaxed) == 0 {
            state.lose("has fallen silent".into());
        }
    }
}

impl Connection {
    /// Fails, naming the host, if the worker is gone.
    pub(super) fn check(&self) -> Result<()> {
        let lost = |fate| HostLost(format!("the worker on {} {fate}", self.route.host));
        self.state.fate.get().map_or(Ok(()), |fate| Err(lost(fate).into()))
    }

    pub(super) fn begin(&self, call: &impl Serialize) -> Result<Pending<'_>> {
        let number = self.last_call.fetch_add(1, Relaxed) + 1;
        let (caller, reply) = mpsc::channel();
        self.state.waiting.locked().insert(number, caller);
        self.check()?;
        _ = self.input.send(Input::Line(format!("{number} {}\n", serde_json::to_string(call)?)));
        Ok(Pending { connection: self, reply })
    }

    pub(super) fn call<T: DeserializeOwned>(&self, call: &impl Serialize) -> Result<T> {
        self.begin(call)?.wait()
    }

    /// Tells the worker to end.
    pub(super) fn hang_up(&self) {
        _ = self.input.send(Input::End);
    }

    /// Returns when the worker has ended, or else its launcher has been ended. Slurm then kills the worker.
    pub(super) fn close(&self) {
        self.hang_up();
        let mut launcher = self.launcher.locked();
        let patience = if self.check().is_ok() { PATIENCE_TO_END } else { POLL };
        for (patience, signal) in [(patience, Signal::SIGTERM), (PATIENCE_TO_OBEY, Signal::SIGKILL)] {
            let deadline = Instant::now() + patience;
            while matches!(launcher.try_wait(), Ok(None)) {
                if Instant::now() > deadline {
                    _ = kill(Pid::from_raw(launcher.id().cast_signed()), signal);
                    break;
                }
                thread::sleep(POLL / 20);
            }
        }
        _ = launcher.wait();
    }
}

impl Drop for Connection {
    fn drop(&mut self) {
        self.close();
    }
}

impl Pending<'_> {
    pub(super) fn wait<T: DeserializeOwned>(self) -> Result<T> {
        let host = &self.connection.route.host;
        read_reply(&self.line()?).with_context(|| format!("on {host}"))
    }

    fn line(&self) -> Result<String> {
        loop {
            match self.reply.recv_timeout(POLL) {
                Ok(line) => return Ok(line),
                Err(RecvTimeoutError::Timeout) => check_interrupt()?,
                Err(RecvTimeoutError::Disconnected) => {}
            }
            self.connection.check()?;
        }
    }
}

/// Makes these calls at the same time, and returns their replies in order.
pub(super) fn call_all<'a, C: Serialize, T: DeserializeOwned>(
    calls: impl IntoIterator<Item = (&'a Connection, C)>,
) -> Result<Vec<T>> {
    let pending = calls.into_iter().map(|(worker, call)| worker.begin(&call)).collect::<Result<Vec<_>>>()?;
    // Every call ends before this returns, even if one fails.
    let replies: Vec<Result<T>> = pending.into_iter().map(Pending::wait).collect();
    replies.into_iter().collect()
}
