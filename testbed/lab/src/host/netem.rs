//! The netem queueing discipline over netlink, which `rtnetlink` has no builder for.

use std::io;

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
use crate::layout::LOOPBACK;

// From the kernel's `rtnetlink.h` and `pkt_sched.h`.
const TCA_OPTIONS: u16 = 2;
const TCA_NETEM_RATE: u16 = 6;
const TCA_NETEM_RATE64: u16 = 8;
const TCA_NETEM_LATENCY64: u16 = 10;
const TCA_NETEM_JITTER64: u16 = 11;

/// Whether this kernel has netem. Asking loads the module, if there is one.
pub(super) fn is_available() -> io::Result<bool> {
    match Namespace::create()?.netlink(async |netlink| apply(netlink, LOOPBACK, Shape::default()).await) {
        Err(error) if matches!(error.kind(), io::ErrorKind::NotFound | io::ErrorKind::Unsupported) => Ok(false),
        other => other.map(|()| true),
    }
}

/// Shapes what an interface sends.
pub(super) async fn apply(netlink: &Handle, interface: u32, shape: Shape) -> Result<(), Error> {
    let mut message = TcMessage::with_index(interface as i32);
    message.header.parent = TcHandle::ROOT;
    message.attributes =
        vec![TcAttribute::Kind("netem".into()), TcAttribute::Other(DefaultNla::new(TCA_OPTIONS, options(shape)))];
    create_or_replace(netlink, RouteNetlinkMessage::NewQueueDiscipline(message)).await
}

/// The packets that the qdiscs of these interfaces have dropped.
pub(super) async fn drops(netlink: &Handle, interfaces: &[u32]) -> Result<u64, Error> {
    let qdiscs: Vec<TcMessage> = netlink.qdisc().get().execute().try_collect().await?;
    let drops =
        |attribute: &TcAttribute| if let TcAttribute::Stats(stats) = attribute { u64::from(stats.drops) } else { 0 };
    Ok(qdiscs
        .iter()
        .filter(|qdisc| interfaces.contains(&(qdisc.header.index as u32)))
        .flat_map(|qdisc| &qdisc.attributes)
        .map(drops)
        .sum())
}

/// `struct tc_netem_qopt`, followed by attributes. A field left out would keep its old value, so all are sent.
fn options(shape: Shape) -> Vec<u8> {
    // The limit counts every packet in flight. One a microsecond is 12 Gbit/s of full frames.
    let (in_flight, bytes_a_second) = (shape.latency.0 + shape.jitter.0, shape.rate.unwrap_or(0) / 8);
    let limit = match shape.rate {
        Some(_) => 16 + (in_flight + QUEUE.as_micros() as u64) * (bytes_a_second / 1500) / 1_000_000,
        None => 1000 + in_flight,
    };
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
        let options = options(Shape::delay(disco_router::Cost(10_000)));
        let qopt = [&[0; 4][..], &11_000u32.to_le_bytes(), &[0; 16]].concat();
        assert_eq!(options[..36], [&qopt[..], &[12, 0, 10, 0], &10_000_000u64.to_le_bytes()].concat());
        assert_eq!(options.len(), 36 + 12 + 20 + 12);
    }
}
