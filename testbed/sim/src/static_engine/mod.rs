//! The `static` engine: a converged network, computed from the graph. It shares no routing code with the routers.
//!
//! Only what is linear in n is kept for every node. A vicinity is kept as its radius, and a route is found when a packet
//! needs it. It makes the routers' random draws and breaks ties as they do, so given their estimate of n it finds the
//! same paths.

mod converged;
mod count;
mod forest;
mod ground;
mod overlay;
mod paths;
mod scoped;
mod vrr;
mod walk;

pub(crate) use self::walk::{Walk, Walker};
pub use self::{
    converged::Converged,
    ground::{Estimate, MAX_EXHAUSTIVE},
};

/// The name under which [`Converged`] was released.
pub type Network<'a> = Converged<'a>;
