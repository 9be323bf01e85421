//! The supervisor of a lab that stays up: its socket and its threads.

use std::{
    io::{BufRead, BufReader, Read, Write},
    os::{
        fd::AsFd,
        unix::net::{UnixListener, UnixStream},
    },
    sync::Arc,
    thread,
    time::Duration,
};

use anyhow::Result;
use disco_console::{check_interrupt, interrupt};
use nix::poll::{PollFd, PollFlags, ppoll};

use super::{
    answers::Supervisor,
    changer::Changer,
    daemon::Daemon,
    headcount::{Headcount, Place},
    protocol::{
        AnyRequest::{self, Basic, Extra},
        ExtraRequest, Request,
    },
    socket,
};
use crate::{lab::Lab, measure::Start, reply::reply_line};

/// Requests that are served at once, each by a thread. Callers beyond these wait their turn.
const MOST_CLIENTS: usize = 64;
/// It has room for the largest load.
const MAX_REQUEST: u64 = 32 << 20;
const REQUEST_PATIENCE: Duration = Duration::from_secs(10);
/// How often the supervisor looks for dead routers and for signals.
const PATROL: Duration = Duration::from_millis(250);

/// Lets the user's command end with `status`, and serves the lab until `Down` or a signal.
pub fn serve(daemon: Daemon, status: u8, lab: Lab, start: Start, patience: Duration) -> Result<()> {
    let supervisor = Arc::new(Supervisor::new(daemon.name.clone(), lab, start, patience));
    let listener = daemon.detach(status)?;
    let [for_clients, for_events] = [supervisor.clone(), supervisor.clone()];
    let changer = Changer::start(supervisor.clone())?;
    let server =
        thread::Builder::new().name("server".into()).spawn(move || accept(listener, &for_clients, &changer))?;
    thread::Builder::new().name("watcher".into()).spawn(move || {
        while check_interrupt().is_ok() {
            for_events.watch_for_convergence();
            thread::sleep(PATROL);
        }
    })?;
    while check_interrupt().is_ok() {
        thread::sleep(PATROL);
        supervisor.note_deaths();
    }
    // The lab's name must be free by the time that `disco down` returns.
    _ = server.join();
    supervisor.end()
}

/// Closes the socket when the lab is to end.
fn accept(listener: UnixListener, supervisor: &Arc<Supervisor>, changer: &Changer) {
    let clients = Headcount::default();
    while check_interrupt().is_ok() {
        if clients.count() >= MOST_CLIENTS {
            thread::sleep(PATROL);
        } else if let Some(stream) = next_caller(&listener).filter(socket::is_owner) {
            let (supervisor, changer, place) = (supervisor.clone(), changer.clone(), clients.enter());
            _ = thread::Builder::new().name("client".into()).spawn(move || talk(stream, &supervisor, &changer, place));
        }
    }
}

/// `None` if nobody calls for a moment.
fn next_caller(listener: &UnixListener) -> Option<UnixStream> {
    let callers = ppoll(&mut [PollFd::new(listener.as_fd(), PollFlags::POLLIN)], Some(PATROL.into()), None).ok()?;
    if callers == 0 {
        return None;
    }
    // It fails if the descriptors have run out. The caller stays queued, so do not spin on it.
    listener.accept().inspect_err(|_| thread::sleep(PATROL)).ok().map(|(stream, _)| stream)
}

/// A client that has left before its answer has nobody to tell, so errors in writing are dropped.
fn talk(mut stream: UnixStream, supervisor: &Supervisor, changer: &Changer, place: Place) {
    match read_request(&stream) {
        Ok(Basic(Request::Events)) => {
            // It may stay for as long as the lab does, and must not keep `disco down` out.
            drop(place);
            _ = supervisor.send_events(&stream);
        }
        Ok(Basic(Request::Down)) => {
            _ = stream.write_all(reply_line(Ok(())).as_bytes());
            // The caller takes the end of the connection for the end of the lab, so it stays open until exit.
            std::mem::forget(stream);
            interrupt();
        }
        Ok(Extra(ExtraRequest::Change(edits))) => _ = stream.write_all(changer.answer(edits).as_bytes()),
        Ok(Basic(request)) => _ = stream.write_all(supervisor.answer(request).as_bytes()),
        Ok(Extra(request)) => _ = stream.write_all(supervisor.answer_extra(request).as_bytes()),
        Err(error) => _ = stream.write_all(reply_line::<()>(Err(error)).as_bytes()),
    }
}

fn read_request(stream: &UnixStream) -> Result<AnyRequest> {
    let mut line = Vec::new();
    stream.set_read_timeout(Some(REQUEST_PATIENCE))?;
    BufReader::new(stream.take(MAX_REQUEST)).read_until(b'\n', &mut line)?;
    AnyRequest::parse(&line)
}
