//! The netem queueing discipline over netlink, which `rtnetlink` has no builder for.
//!
//! netem has one limit, in packets, for those that it delays and those that queue for its rate. No number suits both
//! small and large packets. So a link with a rate has two: a delay line with room for anything, and inside it a
//! bottleneck with a short queue.

use std::{collections::BTreeMap, io};

use disco_topology::{QUEUE, Shape};
use futures_util::TryStreamExt;
use rtnetlink::{
    Error, Handle,
    packet_core::DefaultNla,
    packet_route::{
        RouteNetlinkMessage,
        tc::{TcAttribute, TcHandle, TcMessage},
    },
};

use super::{interface_settings::create_or_replace, namespace::Namespace};
use crate::layout::{End, LOOPBACK};

// From the kernel's `rtnetlink.h` and `pkt_sched.h`.
const TCA_OPTIONS: u16 = 2;
const TCA_NETEM_RATE: u16 = 6;
const TCA_NETEM_RATE64: u16 = 8;
const TCA_NETEM_LATENCY64: u16 = 10;
const TCA_NETEM_JITTER64: u16 = 11;

const DELAY_LINE: TcHandle = TcHandle { major: 1, minor: 0 };
const DELAY_LINE_OUTPUT: TcHandle = TcHandle { major: 1, minor: 1 };
const BOTTLENECK: TcHandle = TcHandle { major: 2, minor: 0 };

/// Bits a second that delay nothing. With any rate, netem lets no frame overtake another.
const BOUNDLESS_RATE: u64 = 1 << 50;
const FULL_FRAME_BITS: u64 = 8 * 1500;

/// One netem.
struct Stage {
    parent: TcHandle,
    handle: TcHandle,
    shape: Shape,
    /// The most packets that it holds.
    limit: u64,
}

impl Stage {
    fn delay_line(shape: Shape) -> Self {
        // One packet a microsecond is 12 Gbit/s of full frames.
        let limit = 1000 + shape.latency.0 + shape.jitter.0;
        let shape = Shape { rate: shape.keeps_order().then_some(BOUNDLESS_RATE), ..shape };
        Self { parent: TcHandle::ROOT, handle: DELAY_LINE, shape, limit }
    }

    fn bottleneck(rate: Option<u64>) -> Self {
        let full_frames_in_queue = |rate: u64| rate * QUEUE.as_millis() as u64 / 1000 / FULL_FRAME_BITS;
        let limit = rate.map_or(u32::MAX.into(), |rate| 16 + full_frames_in_queue(rate));
        let shape = Shape { rate: rate.or(Some(BOUNDLESS_RATE)), ..Shape::default() };
        Self { parent: DELAY_LINE_OUTPUT, handle: BOTTLENECK, shape, limit }
    }

    async fn install(self, netlink: &Handle, interface: u32) -> Result<(), Error> {
        let mut message = TcMessage::with_index(interface as i32);
        message.header.parent = self.parent;
        message.header.handle = self.handle;
        let options = DefaultNla::new(TCA_OPTIONS, options(self.shape, self.limit));
        message.attributes = vec![TcAttribute::Kind("netem".into()), TcAttribute::Other(options)];
        create_or_replace(netlink, RouteNetlinkMessage::NewQueueDiscipline(message)).await
    }
}

/// Whether this kernel has netem. Asking loads the module, if there is one.
pub(super) fn is_available() -> io::Result<bool> {
    match Namespace::create()?.netlink(async |netlink| apply(netlink, LOOPBACK, None, Shape::default()).await) {
        Err(error) if matches!(error.kind(), io::ErrorKind::NotFound | io::ErrorKind::Unsupported) => Ok(false),
        other => other.map(|()| true),
    }
}

/// Shapes what an interface sends.
async fn apply(netlink: &Handle, interface: u32, old: Option<Shape>, new: Shape) -> Result<(), Error> {
    Stage::delay_line(new).install(netlink, interface).await?;
    // A bottleneck that is no longer needed is opened wide. Deleting it would lose its frames and its count of drops.
    if new.rate != old.and_then(|old| old.rate) {
        Stage::bottleneck(new.rate).install(netlink, interface).await?;
    }
    Ok(())
}

/// Shapes links, and keeps the losses that were asked for apart from other drops. netem counts both as one.
#[derive(Debug, Default)]
pub(super) struct Shaper {
    /// For each end that has a loss now, what it had dropped when that began.
    before_loss: BTreeMap<End, u64>,
    /// The drops during all the losses that have ended.
    asked_for: u64,
}

impl Shaper {
    pub(super) async fn reshape(
        &mut self,
        netlink: &Handle,
        end: End,
        interface: u32,
        old: Option<Shape>,
        new: Shape,
    ) -> Result<(), Error> {
        if new.loss > 0.0 && !self.is_lossy(end) {
            self.before_loss.insert(end, drops(netlink, &[interface]).await?);
        }
        apply(netlink, interface, old, new).await?;
        if new.loss == 0.0
            && let Some(before) = self.before_loss.remove(&end)
        {
            self.asked_for += drops(netlink, &[interface]).await?.saturating_sub(before);
        }
        Ok(())
    }

    pub(super) fn is_lossy(&self, end: End) -> bool {
        self.before_loss.contains_key(&end)
    }

    /// The drops that nobody asked for, given the [`drops`] of every end that is not lossy.
    pub(super) fn unasked_drops(&self, at_lossless_ends: u64) -> u64 {
        let at_lossy_ends: u64 = self.before_loss.values().sum();
        (at_lossless_ends + at_lossy_ends).saturating_sub(self.asked_for)
    }
}

/// The packets that these interfaces have dropped, other than for exceeding a rate.
pub(super) async fn drops(netlink: &Handle, interfaces: &[u32]) -> Result<u64, Error> {
    let counts = DropCounts::read(netlink).await?;
    Ok(interfaces.iter().map(|&interface| counts.all(interface).saturating_sub(counts.of(interface, BOTTLENECK))).sum())
}

/// Those of every qdisc in a namespace, by its interface and its handle.
pub(super) struct DropCounts(BTreeMap<(u32, u32), u64>);

impl DropCounts {
    pub(super) async fn read(netlink: &Handle) -> Result<Self, Error> {
        let qdiscs: Vec<TcMessage> = netlink.qdisc().get().execute().try_collect().await?;
        let count = |qdisc: &TcMessage| {
            let drops = |attribute| if let &TcAttribute::Stats(stats) = attribute { Some(stats.drops) } else { None };
            Some((
                (qdisc.header.index as u32, qdisc.header.handle.into()),
                qdisc.attributes.iter().find_map(drops)?.into(),
            ))
        };
        Ok(Self(qdiscs.iter().filter_map(count).collect()))
    }

    fn of(&self, interface: u32, handle: TcHandle) -> u64 {
        self.0.get(&(interface, handle.into())).copied().unwrap_or(0)
    }

    /// The delay line's count includes the bottleneck's.
    pub(super) fn all(&self, interface: u32) -> u64 {
        self.of(interface, DELAY_LINE)
    }
}

/// `struct tc_netem_qopt`, followed by attributes. A field left out would keep its old value, so all are sent.
fn options(shape: Shape, limit: u64) -> Vec<u8> {
    let bytes_a_second = shape.rate.unwrap_or(0) / 8;
    let (latency_in_ticks, loss, gap, duplicate, jitter_in_ticks) =
        (0, (shape.loss * f64::from(u32::MAX)) as u32, 0, 0, 0);
    let mut bytes =
        [latency_in_ticks, limit as u32, loss, gap, duplicate, jitter_in_ticks].map(u32::to_ne_bytes).concat();
    append(&mut bytes, TCA_NETEM_LATENCY64, &(shape.latency.0 * 1000).to_ne_bytes());
    append(&mut bytes, TCA_NETEM_JITTER64, &(shape.jitter.0 * 1000).to_ne_bytes());
    // `struct tc_netem_rate`. The kernel takes the larger of its rate and the 64-bit one.
    append(&mut bytes, TCA_NETEM_RATE, &[0; 16]);
    append(&mut bytes, TCA_NETEM_RATE64, &bytes_a_second.to_ne_bytes());
    bytes
}

fn append(bytes: &mut Vec<u8>, kind: u16, value: &[u8]) {
    bytes.extend([4 + value.len() as u16, kind].map(u16::to_ne_bytes).concat());
    bytes.extend(value);
}

#[cfg(all(test, target_endian = "little"))]
mod tests {
    use super::*;

    #[test]
    fn options_for_ten_milliseconds() {
        let options = options(Shape::delay(disco_router::Cost(10_000)), 11_000);
        let qopt = [&[0; 4][..], &11_000u32.to_le_bytes(), &[0; 16]].concat();
        assert_eq!(options[..36], [&qopt[..], &[12, 0, 10, 0], &10_000_000u64.to_le_bytes()].concat());
        assert_eq!(options.len(), 36 + 12 + 20 + 12);
    }

    #[test]
    fn a_slow_long_link_has_room_for_small_packets_and_a_short_queue_for_large_ones() {
        let shape = Shape { rate: Some(10_000_000), ..Shape::delay(disco_router::Cost(100_000)) };
        let smallest_frames_in_flight = 1_000_000 / (8 * 42);
        assert!(Stage::delay_line(shape).limit > smallest_frames_in_flight);
        assert_eq!(Stage::bottleneck(shape.rate).limit, 16 + 83);
    }
}
