//! One lab on several machines. `docs/clusters.md` describes it for users.
//!
//! The process that the user starts is the *coordinator*. Slurm or SSH starts a *worker* on each machine, which is an
//! ordinary host that takes its calls from standard input. To the lab, all of them together are one `Host`.

mod clocks;
mod connection;
mod echoes;
mod examination;
mod host;
mod kernels;
mod machines;
mod partition;
mod placement;
mod protocol;
pub mod worker;

pub(crate) use self::host::Cluster;
pub use self::{examination::Examination, machines::Machines, partition::Plan};
