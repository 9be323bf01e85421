//! A thread that does the player's slow work, so that no change has to wait for it.

use std::{
    sync::mpsc::{self, Receiver, Sender},
    thread::{self, JoinHandle},
};

use anyhow::Result;

/// Dropping it ends the thread, and waits for that.
pub(super) struct Helper<Order, Report> {
    orders: Option<Sender<Order>>,
    reports: Receiver<Result<Report>>,
    thread: Option<JoinHandle<()>>,
}

impl<Order: Send + 'static, Report: Send + 'static> Helper<Order, Report> {
    /// `work` must return when its orders end. An error from it is the last report.
    pub(super) fn start(
        name: &str,
        work: impl FnOnce(Receiver<Order>, &dyn Fn(Report)) -> Result<()> + Send + 'static,
    ) -> Result<Self> {
        let ((orders, ordered), (report, reports)) = (mpsc::channel(), mpsc::channel());
        let thread = thread::Builder::new().name(name.into()).spawn(move || {
            if let Err(error) = work(ordered, &|found| _ = report.send(Ok(found))) {
                _ = report.send(Err(error));
            }
        })?;
        Ok(Self { orders: Some(orders), reports, thread: Some(thread) })
    }
}

impl<Order, Report> Helper<Order, Report> {
    /// A thread that has ended has reported why.
    pub(super) fn order(&self, order: Order) {
        self.orders.as_ref().map(|orders| orders.send(order));
    }

    /// Those since the last call. It does not wait.
    pub(super) fn reports(&self) -> impl Iterator<Item = Result<Report>> {
        self.reports.try_iter()
    }

    /// Waits until it has carried out its orders. Its last reports can then be read.
    pub(super) fn finish(&mut self) {
        self.orders = None;
        self.thread.take().map(JoinHandle::join);
    }
}

impl<Order, Report> Drop for Helper<Order, Report> {
    fn drop(&mut self) {
        self.finish();
    }
}
