//! Results without namespaces.

pub(crate) mod events;
pub(crate) mod scheme;
pub(crate) mod state;
pub(crate) mod static_engine;
#[cfg(test)]
mod tests;
