//! All of a node's tunnels, and the limits on what others can make it do for them.

use std::collections::{BTreeMap, BTreeSet};

use super::tunnel::{Need, Policy, Spread, Tunnel};
use crate::{DropReason, NodeId, Outcome, Time, budget::Budget, crypto::Trust, protocol::timers, units::earliest};

const MAX_TUNNELS: usize = 4096;
/// Packets that wait, for all peers together.
const MAX_HELD: usize = 1024;

#[derive(Debug, Default)]
pub(crate) struct Tunnels {
    tunnels: BTreeMap<NodeId, Tunnel>,
    allowed: Option<BTreeSet<NodeId>>,
    /// The peers that have lately needed a detour, and until when that is remembered. It outlasts their tunnels.
    hard_to_reach: BTreeMap<NodeId, Time>,
    /// Each kind of work has its own, so that a flood of one kind leaves room for the others.
    pub openings: Budget,
    pub answers: Budget,
    pub notices: Budget,
    pub searches: Budget,
    pub clock_warnings: Budget,
}

impl Tunnels {
    /// It ends the tunnels that peers who are not on the new list have opened.
    pub(crate) fn allow(&mut self, allowed: Option<Vec<NodeId>>) {
        self.allowed = allowed.map(BTreeSet::from_iter);
        if let Some(allowed) = &self.allowed {
            self.tunnels.retain(|peer, tunnel| allowed.contains(peer) || tunnel.is_wanted_here());
        }
    }

    /// A peer that is not on the list may still renew a tunnel that this node has opened.
    pub(crate) fn admit(&self, peer: NodeId) -> Outcome {
        let is_listed = self.allowed.as_ref().is_none_or(|allowed| allowed.contains(&peer));
        let is_invited = self.get(peer).is_some_and(Tunnel::is_wanted_here);
        if is_listed || is_invited { Ok(()) } else { Err(DropReason::NotAllowed) }
    }

    pub(crate) fn get(&self, peer: NodeId) -> Option<&Tunnel> {
        self.tunnels.get(&peer)
    }

    pub(crate) fn get_mut(&mut self, peer: NodeId) -> Option<&mut Tunnel> {
        self.tunnels.get_mut(&peer)
    }

    pub(crate) fn get_or_add(&mut self, now: Time, peer: NodeId) -> Outcome<&mut Tunnel> {
        if self.tunnels.len() >= MAX_TUNNELS && !self.tunnels.contains_key(&peer) {
            return Err(DropReason::TableFull);
        }
        Ok(self.tunnels.entry(peer).or_insert_with(|| Tunnel::new(now)))
    }

    pub(crate) fn hold(&mut self, now: Time, peer: NodeId, packet: &[u8]) -> Outcome {
        if self.tunnels.values().map(Tunnel::held).sum::<usize>() >= MAX_HELD {
            return Err(DropReason::TableFull);
        }
        self.get_or_add(now, peer)?.hold(packet)
    }

    /// How a handshake with this peer should begin. Were it always the usual way, a flow with one packet a minute would
    /// lose every one to a black hole.
    pub(crate) fn first_spread(&self, now: Time, peer: NodeId) -> Spread {
        if self.hard_to_reach.get(&peer).is_some_and(|until| now < *until) { Spread::Search } else { Spread::Usual }
    }

    pub(crate) fn note_detour(&mut self, now: Time, peer: NodeId) {
        self.hard_to_reach.retain(|_, until| now < *until);
        if self.hard_to_reach.len() < MAX_TUNNELS {
            self.hard_to_reach.entry(peer).or_insert(now + timers::DETOUR_MEMORY);
        }
    }

    pub(crate) fn note_short_way(&mut self, peer: NodeId) {
        self.hard_to_reach.remove(&peer);
    }

    pub(crate) fn forget_detours(&mut self) {
        self.hard_to_reach.clear();
    }

    pub(crate) fn deadline(&self) -> Time {
        earliest(self.tunnels.values().map(Tunnel::deadline))
    }

    pub(crate) fn handle_timeout(&mut self, now: Time, trust: &Trust, policy: Policy) -> Vec<(NodeId, Need)> {
        let mut needs = Vec::new();
        for (peer, tunnel) in &mut self.tunnels {
            needs.extend(std::iter::from_fn(|| tunnel.handle_timeout(now, trust, policy)).map(|need| (*peer, need)));
        }
        self.tunnels.retain(|_, tunnel| !tunnel.is_forgotten(now));
        needs
    }
}
