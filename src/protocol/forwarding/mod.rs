//! Forwarding: each packet's next hop, the greetings that shorten a flow's route, and errors for the host.

pub(super) mod detour;
pub(super) mod next_hop;
pub(super) mod shortcut;
pub(super) mod tunnel;
pub(super) mod tunnels;
pub(super) mod waiting;
