//! The one thread that makes a live lab's changes.
//!
//! A change needs about as much memory as the lab's description. glibc gives each thread that runs at once a heap of its
//! own, which seldom shrinks. So if each client's thread made its own change, the supervisor would grow by that much
//! whenever more clients than before overlapped.

use std::{
    io,
    sync::{
        Arc,
        mpsc::{self, Sender},
    },
    thread,
};

use anyhow::anyhow;
use disco_topology::Edit;

use super::{answers::Supervisor, protocol::ExtraRequest};
use crate::reply::reply_line;

struct Order {
    changes: Vec<Edit>,
    reply_to: Sender<String>,
}

/// The thread ends when the last copy of this is dropped.
#[derive(Clone)]
pub(super) struct Changer(Sender<Order>);

impl Changer {
    pub(super) fn start(supervisor: Arc<Supervisor>) -> io::Result<Self> {
        let (sender, orders) = mpsc::channel();
        thread::Builder::new().name("changer".into()).spawn(move || {
            for Order { changes, reply_to } in orders {
                _ = reply_to.send(supervisor.answer_extra(ExtraRequest::Change(changes)));
            }
        })?;
        Ok(Self(sender))
    }

    /// Waits until the changes have been made or refused, and returns the reply for the client.
    pub(super) fn answer(&self, changes: Vec<Edit>) -> String {
        let (reply_to, reply) = mpsc::channel();
        _ = self.0.send(Order { changes, reply_to });
        let has_ended =
            |_| reply_line::<()>(Err(anyhow!("the lab can no longer be changed; end it with `disco down`")));
        reply.recv().unwrap_or_else(has_ended)
    }
}
