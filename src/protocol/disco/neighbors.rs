//! What the links say goes to the layers that need it.

use super::Disco;
use crate::{
    Time,
    inspect::DropReason,
    link::{Hop, LinkEvent, Links},
    protocol::routing::routes::Effect,
    wire::{LinkItem, RouteItem, codec},
};

impl Disco {
    pub(super) fn apply_link_event(&mut self, now: Time, links: &mut Links, event: LinkEvent) {
        if let Some(scoped) = &mut self.names.scoped {
            scoped.handle_link_event(now, &event);
        }
        match event {
            LinkEvent::Up(hop) => self.routing.handle_link_up(hop),
            LinkEvent::NewCost(hop) => self.routing.handle_new_cost(hop),
            LinkEvent::Down(hop) => self.routing.handle_link_down(now, hop),
            LinkEvent::Namesake => self.names.conflicts.report(now, &mut self.outbox),
            LinkEvent::Received(hop, news) => {
                let items = self.outbox.note(codec::decode_all(&news).map_err(DropReason::from));
                for item in items.unwrap_or_default() {
                    let outcome = self.apply_item(now, hop, item);
                    // Withdrawals skip the tick that offers wait for, so they overtake any stale route.
                    if self.outbox.note(outcome) == Some(Effect::RouteLost) {
                        links.hurry(now);
                    }
                }
            }
        }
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
        }
        Ok(Effect::NoLoss)
    }
}
