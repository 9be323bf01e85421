//! What a lab's nodes run: Disco, or any daemon that a template describes.

mod contract;
mod daemon;
mod disco;
mod template;

pub(crate) use self::contract::{Boot, Insight, LinkNews, Router};
pub use self::{contract::AnyRouter, template::Template};
