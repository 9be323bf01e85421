use super::*;
use crate::wire::{OverlayItem, codec};

fn id(bits: u128) -> NodeId {
    NodeId::from_bits(bits)
}

fn record(boot: u32, serial: u64) -> Record {
    Record { address: Address::of_landmark(id(u128::from(boot) * 100 + u128::from(serial))), boot, serial, proof: None }
}

/// Node 50, with two peers below it and one above.
fn node() -> (Dissemination, Group) {
    let mut node = Dissemination::new(id(50));
    [20, 40, 60].into_iter().for_each(|peer| node.add_peer(Time(0), id(peer)));
    (node, Group::new(id(50)))
}

#[test]
fn announcements_keep_their_direction() {
    let (mut node, group) = node();
    node.handle_news(Time(0), &group, None, id(60), id(10), Some(record(1, 0))).unwrap();
    assert_eq!(node.address(id(10)), None);
    node.handle_news(Time(0), &group, None, id(40), id(10), Some(record(1, 0))).unwrap();
    assert_eq!([20, 40, 60].map(|peer| !node.feeds[&id(peer)].pending.is_empty()), [false, false, true]);
}

#[test]
fn conflicts_go_to_the_closest_peer_or_the_later_record() {
    let (mut node, group) = node();
    node.handle_news(Time(0), &group, None, id(20), id(10), Some(record(2, 0))).unwrap();
    node.handle_news(Time(0), &group, None, id(40), id(10), Some(record(1, 9))).unwrap();
    assert_eq!(node.address(id(10)), Some(&record(2, 0).address));
    assert_eq!(node.take_contested(), [id(20)].into());
    node.handle_news(Time(0), &group, None, id(40), id(10), Some(record(2, 1))).unwrap();
    assert_eq!(node.address(id(10)), Some(&record(2, 1).address));
}

#[test]
fn a_contest_is_won_by_the_owners_latest_record_whichever_comes_first() {
    use crate::{
        crypto::Keyring,
        identity::{Date, Identity},
    };

    let owner = Keyring::new(&Identity::new([1; 32]), crate::crypto::Generator::new([2; 32], None), Date(0));
    let [old, new] = [1, 2].map(|serial| owner.sign_record(Time(0), Address::of_landmark(id(7)), serial));
    let forged = Record { serial: 9, ..old.clone() };
    let [near, far, me] = [1, 2, 3].map(|step| id(owner.id().to_bits() + step));
    for (first, second, outcome) in [
        (&new, &forged, Err(DropReason::Forged)),
        (&new, &old, Err(DropReason::Outdated)),
        (&forged, &new, Ok(())),
        (&old, &new, Ok(())),
    ] {
        let (mut node, group) = (Dissemination::new(me), Group::new(me));
        [near, far].into_iter().for_each(|peer| node.add_peer(Time(0), peer));
        let mut hear = |from, record: Option<&Record>| {
            node.handle_news(Time(0), &group, Some(&owner.trust), from, owner.id(), record.cloned())
        };
        assert_eq!(hear(near, Some(first)).is_ok(), *first != forged);
        assert_eq!(hear(far, Some(second)), outcome);
        // Nor does the loser come back when the winner is withdrawn.
        hear(if outcome.is_ok() { far } else { near }, None).unwrap();
        assert_eq!(node.usable_record(owner.id()), Some(&new));
    }
}

#[test]
fn a_withdrawal_is_passed_on_at_once_and_applied_later() {
    let (mut node, group) = node();
    node.handle_news(Time(0), &group, None, id(20), id(10), Some(record(1, 0))).unwrap();
    node.remove_peer(Time(0), id(20));
    let mut batch = Vec::new();
    node.compose(id(60), Style::Full, &mut batch);
    assert_eq!(codec::decode_all(&batch), Ok(vec![OverlayItem::Withdraw(id(10))]));
    assert!(node.address(id(10)).is_some());
    node.handle_timeout(Time(0) + timers::ADDRESS_REMOVAL_DELAY, &group);
    assert_eq!(node.address(id(10)), None);
}

fn items_for(node: &mut Dissemination, peer: u128) -> Vec<OverlayItem> {
    let mut batch = Vec::new();
    node.compose(id(peer), Style::Brief, &mut batch);
    codec::decode_all(&batch).unwrap()
}

#[test]
fn a_rumor_lasts_only_if_a_peer_confirms_it() {
    let (mut node, group) = node();
    for origin in [10, 11] {
        assert_eq!(node.handle_rumor(Time(0), &group, None, id(origin), record(1, 0)), Ok(Novelty::New));
    }
    node.handle_news(Time(0), &group, None, id(20), id(10), Some(record(1, 0))).unwrap();
    assert_eq!(items_for(&mut node, 60).len(), 2);
    assert!(node.has_rumors());

    let end = Time(0) + timers::RUMOR_LIFETIME;
    node.handle_timeout(end, &group);
    assert_eq!(items_for(&mut node, 60), [OverlayItem::Withdraw(id(11))]);
    assert_eq!((node.record(id(10)), node.has_rumors()), (Some(&record(1, 0)), false));
    // Nor does an echo of the rumor bring it back.
    assert_eq!(node.handle_rumor(end, &group, None, id(11), record(1, 0)), Ok(Novelty::Known));
    assert_eq!(node.record(id(11)), None);
}

#[test]
fn a_rumor_replaces_only_an_earlier_record_of_the_same_boot_and_never_the_nodes_own() {
    let (mut node, group) = node();
    node.handle_news(Time(0), &group, None, id(20), id(10), Some(record(1, 5))).unwrap();
    let rumors = [(10, record(1, 4)), (10, record(2, 9)), (50, record(1, 0)), (10, record(1, 6))];
    let novelties =
        rumors.map(|(origin, record)| node.handle_rumor(Time(0), &group, None, id(origin), record).unwrap());
    assert_eq!(novelties, [Novelty::Refused, Novelty::Refused, Novelty::Refused, Novelty::New]);
    assert_eq!(node.record(id(10)), Some(&record(1, 6)));
    // The overlay's word on a restart outweighs it.
    node.handle_news(Time(0), &group, None, id(20), id(10), Some(record(2, 0))).unwrap();
    assert_eq!(node.record(id(10)), Some(&record(2, 0)));
}

#[test]
fn a_summary_confirms_the_same_records_and_any_others_are_asked_for() {
    for known in [10, 9] {
        let (mut sender, group) = node();
        let mut receiver = Dissemination::new(id(60));
        receiver.add_peer(Time(0), id(50));
        for origin in 0..10 {
            sender.handle_rumor(Time(0), &group, None, id(origin), record(1, 0)).unwrap();
            if origin < known {
                receiver.handle_rumor(Time(0), &group, None, id(origin), record(1, 0)).unwrap();
            }
        }
        let [OverlayItem::Summary(digest)] = items_for(&mut sender, 60)[..] else { panic!("there is no summary") };
        receiver.handle_summary(Time(0), id(50), digest).unwrap();
        if known == 10 {
            assert_eq!((receiver.rumors.len(), receiver.heard.len(), items_for(&mut receiver, 50)), (0, 10, vec![]));
        } else {
            assert_eq!((receiver.heard.len(), items_for(&mut receiver, 50)), (0, vec![OverlayItem::WantRecords]));
            sender.handle_want(id(60));
            assert_eq!(items_for(&mut sender, 60).len(), 10);
        }
    }
}
