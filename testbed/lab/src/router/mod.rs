//! What a lab's nodes run: Disco, or any daemon that a template describes.

mod contract;
mod daemon;
mod disco;
mod none;
mod template;

pub use self::{
    contract::AnyRouter,
    disco::{Reloads, run_agent},
    template::Template,
};
pub(crate) use self::{
    contract::{Boot, Insight, LinkNews, Router},
    disco::{Share, become_agents},
};
