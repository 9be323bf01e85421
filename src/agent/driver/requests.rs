//! Answering the requests of the control socket.

use std::time::Duration;

use serde_json::value::to_raw_value;

use super::Driver;
use crate::{
    agent::{
        Status,
        clock::real_time,
        control::{Reply, Request},
    },
    inspect::Trace,
    router::Routing,
};

impl Driver {
    pub(super) fn answer(&mut self, request: &[u8]) -> Reply {
        let value = match serde_json::from_slice(request).map_err(|error| format!("not a request: {error}"))? {
            Request::Settled => to_raw_value(&self.router.is_settled()),
            Request::Snapshot => to_raw_value(&self.router.tables()),
            Request::Status => to_raw_value(&Status {
                name: self.name.clone(),
                snapshot: self.router.tables(),
                links: self.router.links.status(self.now()),
                direct: self.router.links.direct_status(),
                shares: self.networks.shares.clone(),
                routes: self.networks.routes.clone(),
                warnings: self.networks.warnings(&self.socket.bypass),
            }),
            Request::Traces(source) => to_raw_value(&self.traces.of(source)),
            Request::Trace(source, identifier, sequence) => {
                let is_it = |trace: &&Trace| (trace.identifier, trace.sequence) == (identifier, sequence);
                to_raw_value(&self.traces.of(source).into_iter().rfind(is_it))
            }
            Request::SetLink(link) => to_raw_value(&self.change_links(|links, now| links.set_link(now, link))),
            Request::SetBlackHole(is_one) => {
                self.router.routing.set_black_hole(is_one);
                to_raw_value(&())
            }
            Request::Slowdown(within) => {
                let since = real_time().saturating_sub(within.unwrap_or(Duration::MAX));
                to_raw_value(&self.clock.slowdown_since(since))
            }
            Request::Routing(question) => to_raw_value(&self.router.routing.answer(&self.router.links, question)),
        };
        value.map_err(|error| error.to_string())
    }
}
