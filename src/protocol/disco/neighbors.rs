//! What the links say goes to the layers that need it.

use super::driving::{Disco, Running};
use crate::{
    DropReason, Outcome,
    link::{Hop, LinkEvent},
    protocol::routing::routes::Effect,
    wire::{LinkItem, RouteItem, codec},
};

impl Running<'_> {
    pub(super) fn apply_link_event(&mut self, event: LinkEvent) {
        self.follow_revocations();
        if let Some(scoped) = &mut self.node.names.scoped {
            scoped.handle_link_event(self.now, &event);
        }
        match event {
            LinkEvent::Up(hop) => self.node.routing.handle_link_up(hop),
            LinkEvent::NewCost(hop) => self.node.routing.handle_new_cost(hop),
            LinkEvent::Down(hop) => self.node.routing.handle_link_down(self.now, hop),
            LinkEvent::Namesake => self.node.names.conflicts.report(self.now, &mut self.node.outbox),
            LinkEvent::Received(hop, news) => {
                for item in codec::decode_each(&news) {
                    let outcome = item.map_err(DropReason::from).and_then(|item| self.apply_item(hop, item));
                    // Withdrawals skip the tick that offers wait for, so they overtake any stale route.
                    if self.node.outbox.note(outcome) == Some(Effect::RouteLost) {
                        self.links.hurry(self.now);
                    }
                }
            }
        }
        self.reschedule();
    }

    fn apply_item(&mut self, hop: Hop, item: LinkItem) -> Outcome<Effect> {
        let (now, Disco { routing, names, outbox, .. }) = (self.now, &mut *self.node);
        outbox.counters.announcements += u64::from(item.is_announcement());
        if let LinkItem::Route(RouteItem::Offer(offer)) = &item {
            names.conflicts.handle_offer(now, routing.routes(), hop.port, offer);
        }
        match (item, &mut names.scoped) {
            (LinkItem::Route(item), _) => return routing.handle_route_item(now, self.links.keyring(), hop, item),
            (LinkItem::Synopsis { epoch, registers }, _) => routing.handle_synopsis(now, hop.port, epoch, &registers),
            (LinkItem::Scoped(heard), Some(scoped)) => {
                scoped.handle_announcement(now, routing.routes(), &names.group, hop, heard)?
            }
            (LinkItem::RefreshRequest(budget), Some(scoped)) => {
                scoped.handle_refresh_request(now, routing.routes(), Some(hop), budget)
            }
            (LinkItem::Scoped(_) | LinkItem::RefreshRequest(_), None) => {}
        }
        Ok(Effect::NoLoss)
    }
}
