//! Results without namespaces.

pub(crate) mod events;
#[cfg(test)]
mod tests;
