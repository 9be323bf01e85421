//! Work that several threads share.

use std::thread;

use anyhow::{Result, anyhow};

/// Does each part on a thread of its own, and returns all that they found, in the order of the parts.
pub(crate) fn side_by_side<Part: Send, Found: Send>(
    name: &str,
    parts: impl Iterator<Item = Part>,
    work: impl Fn(Part) -> Result<Vec<Found>> + Sync,
) -> Result<Vec<Found>> {
    let work = &work;
    thread::scope(|scope| {
        let start = |part| thread::Builder::new().name(name.into()).spawn_scoped(scope, move || work(part));
        let workers = parts.map(start).collect::<Result<Vec<_>, _>>()?;
        let mut found = Vec::new();
        for worker in workers {
            found.extend(worker.join().map_err(|_| anyhow!("a thread named {name} panicked"))??);
        }
        Ok(found)
    })
}
