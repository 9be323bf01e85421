//! Between the link layer and the layers above: what neighbours say goes up, and the news for them comes down.

use super::Node;
use crate::{
    Port, Time,
    inspect::DropReason,
    protocol::{
        link::neighbors::{Hop, LinkEvent, Urgency},
        routing::routes::Effect,
    },
    wire::{LinkItem, RouteItem, codec},
};

impl Node {
    pub(super) fn receive_frame(&mut self, now: Time, port: Port, bytes: &[u8]) -> Result<(), DropReason> {
        let frame = codec::decode(bytes)?;
        self.check_hello(port, &frame)?;
        let outcome = self.neighbors.handle_frame(now, port, frame, &mut self.outbox);
        // A batch that cannot be decoded is still owed its acknowledgement.
        let for_frame = *outcome.as_ref().unwrap_or(&Urgency::NextTick);
        let for_events = self.apply_link_events(now);
        self.schedule_tick(now, for_frame.max(for_events));
        outcome?;
        Ok(())
    }

    /// Sends each neighbour its news, if its connection allows a batch.
    pub(super) fn update_neighbors(&mut self, now: Time) {
        self.routing.flush(now, &mut self.neighbors, &mut self.outbox, |port, batch| {
            if let Some(scoped) = &mut self.names.scoped {
                scoped.compose(port, batch);
            }
            if let Some(secure) = &mut self.secure {
                secure.revocation_feeds.compose(&secure.keyring.trust, port, batch);
            }
        });
    }

    /// Must follow every call that can change a link.
    pub(super) fn apply_link_events(&mut self, now: Time) -> Urgency {
        let mut urgency = Urgency::Never;
        while let Some(event) = self.neighbors.poll_event() {
            urgency = urgency.max(self.apply_link_event(now, event));
        }
        urgency
    }

    fn apply_link_event(&mut self, now: Time, event: LinkEvent) -> Urgency {
        if let Some(scoped) = &mut self.names.scoped {
            scoped.handle_link_event(now, &event);
        }
        let mut urgency = Urgency::NextTick;
        match event {
            LinkEvent::Up(hop) => {
                self.routing.handle_link_up(hop);
                self.secure.iter_mut().for_each(|secure| secure.revocation_feeds.start_over(hop.port));
            }
            LinkEvent::NewCost(hop) => self.routing.handle_new_cost(hop),
            LinkEvent::Down(hop) => {
                self.routing.handle_link_down(now, hop);
                urgency = Urgency::Now;
            }
            LinkEvent::Namesake => self.names.conflicts.report(now, &mut self.outbox),
            LinkEvent::Received(hop, items) => {
                for item in items {
                    let outcome = self.apply_item(now, hop, item);
                    // Withdrawals skip the tick that offers wait for, so they overtake any stale route.
                    if self.outbox.note(outcome) == Some(Effect::RouteLost) {
                        urgency = Urgency::Now;
                    }
                }
            }
        }
        urgency
    }

    fn apply_item(&mut self, now: Time, hop: Hop, item: LinkItem) -> Result<Effect, DropReason> {
        self.outbox.counters.announcements += u64::from(item.is_announcement());
        if let LinkItem::Route(RouteItem::Offer(offer)) = &item {
            self.names.conflicts.handle_offer(now, self.routing.routes(), hop.port, offer);
        }
        match (item, &mut self.names.scoped) {
            (LinkItem::Route(item), _) => return self.routing.handle_route_item(now, hop, item),
            (LinkItem::Synopsis { epoch, registers }, _) => {
                self.routing.handle_synopsis(now, hop.port, epoch, &registers)
            }
            (LinkItem::Scoped(heard), Some(scoped)) => {
                scoped.handle_announcement(now, self.routing.routes(), &self.names.group, hop, heard)?
            }
            (LinkItem::RefreshRequest(budget), Some(scoped)) => {
                scoped.handle_refresh_request(now, self.routing.routes(), Some(hop), budget)
            }
            (LinkItem::Scoped(_) | LinkItem::RefreshRequest(_), None) => {}
            (LinkItem::Revocation(revocation), _) => {
                self.secure.iter_mut().try_for_each(|secure| secure.keyring.trust.revoke(*revocation))?
            }
        }
        Ok(Effect::NoLoss)
    }
}
