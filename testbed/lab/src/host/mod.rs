//! The machine that a lab runs on: its namespaces, links and processes.

mod awake;
mod calls;
pub(crate) mod clock;
mod control;
mod counters;
mod drops;
mod echo;
pub(crate) mod flows;
mod interface_settings;
pub(crate) mod launcher;
mod local;
mod namespace;
mod netem;
mod netlink;
mod priority;
mod process;
mod processes;
mod relay;
pub mod requirements;
pub(crate) mod room;
mod rootless;
mod route;
pub(crate) mod sharing;
mod spawner;
mod steal;
mod strain;
pub(crate) mod sys;
mod tunnel;
mod usage;
mod virtio;
mod vxlan;
mod wiring;

pub use self::calls::AnyHost;
pub(crate) use self::{
    awake::Cores,
    calls::{
        Capacity, ControlReply, ControlRequest, Counting, Death, EchoEnds, Host, HostLost, LinkCounter, LinkEnd,
        LinkState, Lookout, NamespaceHandle, NodeLinks, Point, Precision, Program, Remote, Scheduling, Script,
        Sighting,
    },
    drops::Drops,
    echo::OpenSeries,
    flows::{FlowOrder, FlowReport},
    local::{LocalHost, Place},
    namespace::{Namespace, unshare_mounts},
    priority::Urgency,
    route::{Launcher, Route, Streams},
    steal::CoreTimes,
    strain::Strain,
    tunnel::{Membership, PingResult, Tunnel},
    vxlan::HostId,
};
