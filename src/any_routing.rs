//! Whichever routing the user has chosen. Agents and simulations hold this.

use crate::{
    NodeId, Options, Outcome, Time,
    direct::DirectHop,
    inspect::{Flow, Snapshot},
    link::{Hop, LinkEvent, Links},
    plugin::{Plugin, hosted::Hosted},
    protocol::Disco,
    router::{Answer, Question, Routing},
};

/// What a node is to run.
#[derive(Debug, Clone)]
pub enum Choice {
    /// Disco or one of its relatives.
    Disco(Options),
    /// Another protocol.
    Plugin(Plugin),
}

/// What it runs.
#[derive(Debug)]
pub enum AnyRouting {
    /// Disco or one of its relatives.
    Disco(Box<Disco>),
    /// Another protocol.
    Plugin(Box<Hosted>),
}

/// Evaluates the expression for whichever routing there is.
macro_rules! either {
    ($any:expr, $routing:ident => $expression:expr) => {
        match $any {
            AnyRouting::Disco($routing) => $expression,
            AnyRouting::Plugin($routing) => $expression,
        }
    };
}

impl AnyRouting {
    /// What the node has learnt about a peer.
    pub fn flow(&self, links: &Links, peer: NodeId) -> Flow {
        match self {
            Self::Disco(disco) => disco.flow(links, peer),
            Self::Plugin(_) => Hosted::FLOW,
        }
    }
}

impl Routing for AnyRouting {
    type Options = Choice;
    type Tables = Snapshot;

    fn new(id: NodeId, seed: u64, boot: u64, choice: Choice) -> Self {
        match choice {
            Choice::Disco(options) => Self::Disco(Box::new(Disco::new(id, seed, boot, options))),
            Choice::Plugin(plugin) => Self::Plugin(Box::new(Hosted::new(id, seed, boot, plugin))),
        }
    }

    fn handle_link_event(&mut self, now: Time, links: &mut Links, event: LinkEvent) {
        either!(self, routing => routing.handle_link_event(now, links, event))
    }

    fn handle_datagram(&mut self, now: Time, links: &mut Links, from: Hop, datagram: &[u8]) -> Outcome {
        either!(self, routing => routing.handle_datagram(now, links, from, datagram))
    }

    fn handle_packet(&mut self, now: Time, links: &mut Links, packet: &[u8]) -> Outcome {
        either!(self, routing => routing.handle_packet(now, links, packet))
    }

    fn handle_timeout(&mut self, now: Time, links: &mut Links) {
        either!(self, routing => routing.handle_timeout(now, links))
    }

    fn deadline(&self) -> Time {
        either!(self, routing => routing.deadline())
    }

    fn send_direct(&mut self, now: Time, links: &mut Links, to: DirectHop, packet: &[u8]) -> Outcome {
        either!(self, routing => routing.send_direct(now, links, to, packet))
    }

    fn receive_direct(&mut self, now: Time, links: &mut Links, peer: NodeId, bytes: &[u8]) -> Outcome {
        either!(self, routing => routing.receive_direct(now, links, peer, bytes))
    }

    fn allow(&mut self, senders: Option<Vec<NodeId>>) {
        either!(self, routing => routing.allow(senders))
    }

    fn set_black_hole(&mut self, is_one: bool) {
        either!(self, routing => routing.set_black_hole(is_one))
    }

    fn fault(&self) -> Option<String> {
        either!(self, routing => routing.fault())
    }

    fn is_settled(&self, links: &Links) -> bool {
        either!(self, routing => routing.is_settled(links))
    }

    fn tables(&self, links: &Links) -> Snapshot {
        either!(self, routing => routing.tables(links))
    }

    fn answer(&self, links: &Links, question: Question) -> Answer {
        either!(self, routing => routing.answer(links, question))
    }
}
