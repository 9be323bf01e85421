//! Lets the routers run ahead of the host's other programs while packets are timed.
//!
//! An ordinary router that wakes for a packet may have to wait out another program's time slice, which lasts
//! milliseconds. On a busy host that happens at several hops of one path. A real-time router does not wait for those.
//!
//! Real-time routers that never sleep would leave the host unusable. So a watchdog takes their priority away as soon as
//! they keep an ordinary thread from running.

use std::{
    fs, io,
    sync::mpsc::{self, Receiver, RecvTimeoutError, Sender},
    thread::{self, JoinHandle},
    time::Duration,
};

use nix::unistd::{Pid, gettid};

use super::{
    Scheduling,
    sys::{self, Class},
};

/// How often the watchdog asks the ordinary thread whether it runs, and how long it waits for the answer.
const CHECK_PERIOD: Duration = Duration::from_millis(250);
const LONGEST_ANSWER: Duration = Duration::from_millis(500);

/// The routers are ordinary programs again when it is dropped.
pub(super) struct Priority {
    end: Sender<()>,
    watchdog: Option<JoinHandle<()>>,
}

impl Priority {
    /// Takes the routers' processes. `None` where real-time priority is not allowed, as without root.
    pub(super) fn grant(routers: Vec<u32>) -> Option<Self> {
        let ordinary = OrdinaryThread::start().ok()?;
        let (end, ended) = mpsc::channel();
        let (tell_granted, granted) = mpsc::channel();
        let watchdog = thread::Builder::new().name("watchdog".into()).spawn(move || {
            if sys::join_class(Class::AboveRouters) {
                let raised = raise(&routers);
                _ = tell_granted.send(());
                ordinary.watch_until(&ended);
                lower(&raised);
            }
        });
        let priority = Self { end, watchdog: Some(watchdog.ok()?) };
        granted.recv().ok().map(|()| priority)
    }
}

impl Drop for Priority {
    fn drop(&mut self) {
        _ = self.end.send(());
        self.watchdog.take().map(JoinHandle::join);
    }
}

/// While it lasts, the thread that made it runs ahead of the routers, where that is allowed.
pub(crate) struct Urgency(Pid);

impl Urgency {
    pub(crate) fn claim() -> Self {
        sys::join_class(Class::AboveRouters);
        Self(gettid())
    }
}

impl Drop for Urgency {
    fn drop(&mut self) {
        sys::set_class(self.0, Class::Ordinary);
    }
}

/// Whether the routers would get their priority here.
pub(super) fn is_allowed() -> bool {
    Priority::grant(Vec::new()).is_some()
}

/// The watchdog gives no priority back, so threads that have it at the end of a timing have had it throughout. One that
/// a router has started meanwhile never had it.
pub(super) fn scheduling_of(routers: impl IntoIterator<Item = u32>) -> Scheduling {
    let mut threads = routers.into_iter().flat_map(threads_of);
    if threads.all(|thread| sys::is_in_class(thread, Class::TimedRouter)) {
        Scheduling::RealTime
    } else {
        Scheduling::Ordinary
    }
}

/// Returns the threads that it has raised. One that has chosen a class of its own keeps it.
fn raise(processes: &[u32]) -> Vec<Pid> {
    let threads = processes.iter().flat_map(|process| threads_of(*process));
    let ordinary = threads.filter(|thread| sys::is_in_class(*thread, Class::Ordinary));
    ordinary.filter(|thread| sys::set_class(*thread, Class::TimedRouter)).collect()
}

fn lower(threads: &[Pid]) {
    // A thread may have ended meanwhile, and its id may now be another program's.
    for thread in threads.iter().filter(|thread| sys::is_in_class(**thread, Class::TimedRouter)) {
        sys::set_class(*thread, Class::Ordinary);
    }
}

fn threads_of(process: u32) -> impl Iterator<Item = Pid> {
    let entries = fs::read_dir(format!("/proc/{process}/task")).into_iter().flatten().flatten();
    entries.filter_map(|entry| entry.file_name().to_str()?.parse().ok()).map(Pid::from_raw)
}

/// It stands for the host's other programs. It does nothing but answer, and ends when this is dropped.
struct OrdinaryThread {
    questions: Sender<()>,
    answers: Receiver<()>,
}

impl OrdinaryThread {
    fn start() -> io::Result<Self> {
        let (questions, asked) = mpsc::channel();
        let (answer, answers) = mpsc::channel();
        thread::Builder::new()
            .name("ordinary".into())
            .spawn(move || asked.iter().try_for_each(|()| answer.send(())))?;
        Ok(Self { questions, answers })
    }

    /// Returns early if the thread gets no core.
    fn watch_until(&self, ended: &Receiver<()>) {
        while ended.recv_timeout(CHECK_PERIOD) == Err(RecvTimeoutError::Timeout) {
            _ = self.questions.send(());
            if self.answers.recv_timeout(LONGEST_ANSWER).is_err() {
                tracing::debug!("the routers left no core for other programs, and have lost their real-time priority");
                return;
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use std::{
        process::{Child, Command},
        time::Instant,
    };

    use nix::sched::{CpuSet, sched_getcpu, sched_setaffinity};

    use super::*;

    struct Router(Child);

    impl Router {
        fn start(script: &str) -> Self {
            Self(Command::new("sh").args(["-c", script]).spawn().unwrap())
        }

        fn is(&self, class: Class) -> bool {
            sys::is_in_class(Pid::from_raw(self.0.id() as i32), class)
        }
    }

    impl Drop for Router {
        fn drop(&mut self) {
            _ = self.0.kill();
            _ = self.0.wait();
        }
    }

    #[test]
    fn a_router_keeps_its_priority_until_the_end_unless_it_never_sleeps() {
        // Whatever this thread starts shares its one core.
        let mut one_core = CpuSet::new();
        one_core.set(sched_getcpu().unwrap()).unwrap();
        sched_setaffinity(Pid::from_raw(0), &one_core).unwrap();

        let sleeping = Router::start("exec sleep 600");
        let priority = Priority::grant(vec![sleeping.0.id()]);
        assert_eq!(sleeping.is(Class::TimedRouter), priority.is_some());
        drop(priority);
        assert!(sleeping.is(Class::Ordinary));

        let spinning = Router::start("while :; do :; done");
        let _priority = Priority::grant(vec![spinning.0.id()]);
        let deadline = Instant::now() + Duration::from_secs(60);
        while !spinning.is(Class::Ordinary) {
            assert!(Instant::now() < deadline, "the watchdog did nothing");
            thread::sleep(CHECK_PERIOD);
        }
        assert_eq!(scheduling_of([spinning.0.id()]), Scheduling::Ordinary);
    }
}
