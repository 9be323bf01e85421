//! Counting the threads that are busy with something.

use std::sync::Arc;

#[derive(Default)]
pub(super) struct Headcount(Arc<()>);

/// It is counted until it is dropped.
pub(super) struct Place {
    _share: Arc<()>,
}

impl Headcount {
    pub(super) fn enter(&self) -> Place {
        Place { _share: self.0.clone() }
    }

    pub(super) fn count(&self) -> usize {
        Arc::strong_count(&self.0) - 1
    }
}
