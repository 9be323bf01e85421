//! An agent's counters, over HTTP, in Prometheus's text format.

use std::{fmt::Write, io, net::SocketAddr};

use serde::Serialize;
use tokio::{
    io::{AsyncBufReadExt, AsyncReadExt, AsyncWriteExt, BufReader},
    net::TcpStream,
    sync::mpsc,
};

use super::{
    Error, LinkStatus, Status,
    control::{self, Call},
    error::Action,
    loopback,
};
use crate::inspect::Volume;

const MAX_REQUEST: u64 = 16 * 1024;

/// The values of one metric, each with its labels.
type Samples = Vec<(String, f64)>;

/// Returns the server, which runs while it is polled.
pub(super) async fn listen(
    address: SocketAddr,
    calls: mpsc::Sender<Call>,
) -> Result<impl Future<Output = ()> + Send, Error> {
    let listener = loopback::bind(address).await.to(format!("serve the metrics on {address}"))?;
    Ok(loopback::serve(listener, move |stream| answer(stream, calls.clone())))
}

async fn answer(mut stream: TcpStream, calls: mpsc::Sender<Call>) -> io::Result<()> {
    let mut lines = BufReader::new((&mut stream).take(MAX_REQUEST)).lines();
    let request = lines.next_line().await?.unwrap_or_default();
    while lines.next_line().await?.is_some_and(|header| !header.is_empty()) {}

    let (outcome, body) = if request.starts_with("GET /metrics ") || request.starts_with("GET /metrics?") {
        let status = control::forward(&calls, br#""status""#.into()).await?.map_err(io::Error::other)?;
        ("200 OK", page(&serde_json::from_str(status.get())?))
    } else {
        ("404 Not Found", "The counters are at /metrics.\n".into())
    };
    let headers = format!("Content-Type: text/plain; version=0.0.4\r\nContent-Length: {}", body.len());
    stream.write_all(format!("HTTP/1.0 {outcome}\r\n{headers}\r\n\r\n{body}").as_bytes()).await
}

fn page(Status { snapshot, links, direct, .. }: &Status) -> String {
    let direct_in_use = direct.iter().filter(|path| path.in_use).count();
    let counters = &snapshot.counters;
    let routes = snapshot.plugin.as_ref().map_or(snapshot.routes.len(), |plugin| plugin.entries.len());
    let one = |value: f64| vec![(String::new(), value)];
    let sent = |value: fn(&Volume) -> u64| {
        counters.sent.iter().map(|(kind, volume)| (label("traffic", kind), value(volume) as f64)).collect()
    };
    let dropped = counters.dropped.iter().map(|(reason, count)| (label("reason", reason), *count as f64)).collect();
    let of_links = |value: fn(&LinkStatus) -> Option<f64>| {
        links.iter().filter_map(|link| Some((link_labels(link), value(link)?))).collect()
    };
    let metrics: [(&str, &str, Samples); _] = [
        ("sent_datagrams_total", "The router's datagrams, forwarded ones included", sent(|sent| sent.messages)),
        ("sent_bytes_total", "The bytes in those datagrams", sent(|sent| sent.bytes)),
        ("dropped_total", "Packets dropped, and announcements refused", dropped),
        ("fallbacks_total", "Packets sent to the database for want of a resolver", one(counters.fallbacks as f64)),
        ("name_conflicts_total", "Times that another host had this name", one(counters.name_conflicts as f64)),
        ("detours_total", "Times that a secure flow has taken a detour", one(counters.detours as f64)),
        ("neighbors", "Links that are up", one(snapshot.neighbors.iter().flatten().count() as f64)),
        ("routes", "Routes to landmarks and to the vicinity, or a plugin's entries", one(routes as f64)),
        ("group_members", "Addresses of other members of the group", one(snapshot.group.len() as f64)),
        ("estimated_nodes", "The estimate of n, or 0 before the first", one(snapshot.estimate.unwrap_or(0) as f64)),
        ("landmark", "1 if this node is a landmark", one(snapshot.landmark.into())),
        ("link_up", "1 if a neighbour answers", of_links(|link| Some(link.trouble.is_none().into()))),
        ("link_round_trip_seconds", "Of the latest probe", of_links(|link| Some(link.round_trip?.as_secs_f64()))),
        ("link_loss_ratio", "The share of recent round trips that would have failed", of_links(|link| link.loss)),
        ("link_tcp", "1 if it has fallen back to TCP", of_links(|link| Some(link.tcp.into()))),
        ("direct_paths", "Direct paths that carry this host's packets", one(direct_in_use as f64)),
        ("link_mtu_bytes", "The largest IP packet known to pass", of_links(|link| link.mtu.map(f64::from))),
    ];
    let mut page = String::new();
    for (name, help, samples) in metrics {
        let kind = if name.ends_with("_total") { "counter" } else { "gauge" };
        _ = writeln!(page, "# HELP disco_{name} {help}.\n# TYPE disco_{name} {kind}");
        samples.iter().for_each(|(labels, value)| _ = writeln!(page, "disco_{name}{labels} {value}"));
    }
    page
}

/// The value is a variant, under its name in JSON.
fn label(name: &str, value: &impl Serialize) -> String {
    format!("{{{name}={}}}", serde_json::to_string(value).unwrap_or_default())
}

fn link_labels(link: &LinkStatus) -> String {
    let peer = link.peer.replace('\\', r"\\").replace('"', r#"\""#).replace('\n', r"\n");
    format!(r#"{{port="{}",peer="{peer}"}}"#, link.port.0)
}
