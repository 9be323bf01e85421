//! `disco agent`: one router on an ordinary host.

use std::{
    ffi::OsString,
    fs::File,
    io::{self, Read},
    net::{IpAddr, SocketAddr, ToSocketAddrs},
    os::unix::fs::PermissionsExt,
    path::{Path, PathBuf},
};

use anyhow::Result;
use disco_console::{Failure, bad_input, say, warn};
use disco_router::{
    NodeId,
    agent::{self, Config, Key, Link},
};
use disco_topology::latency_from_ms;

use super::{change::number, options::Routing};

const MAX_KEY_FILE: u64 = 4096;

#[derive(Debug, clap::Args)]
#[command(group = clap::ArgGroup::new("neighbors").required(true).multiple(true))]
#[command(
    after_help = "Traffic is not encrypted, and every member is trusted.\n\nExample: disco agent --name alice --interface eth1 --key-file mesh.key"
)]
pub(super) struct Args {
    /// This node's flat name: any string of 1 to 255 bytes
    #[arg(long)]
    name: OsString,
    /// Take every agent heard on this interface as a neighbour; may be repeated
    #[arg(long = "interface", value_name = "NAME", group = "neighbors")]
    interfaces: Vec<String>,
    /// A neighbour, which must list this node too; without MS, the latency is measured; may be repeated
    #[arg(long = "peer", value_name = "HOST[:PORT][=MS]", group = "neighbors")]
    peers: Vec<String>,
    /// Authenticate every datagram with the secret in this file, of at least 16 bytes
    #[arg(long, value_name = "FILE")]
    key_file: Option<PathBuf>,
    /// Answer DNS queries for NAME.disco on this loopback address
    #[arg(long, value_name = "ADDRESS:PORT")]
    dns: Option<SocketAddr>,
    /// The UDP port to listen on
    #[arg(long, default_value_t = Config::DEFAULT_PORT, value_parser = clap::value_parser!(u16).range(1..))]
    port: u16,
    /// The TUN device to create
    #[arg(long, default_value = Config::DEFAULT_DEVICE, value_name = "NAME")]
    device: String,
    /// Decides, with the name, whether this node is a landmark, and its share in the estimate of n
    #[arg(long, default_value_t = 1, value_name = "S")]
    seed: u64,
    #[command(flatten)]
    routing: Routing,
}

pub(super) fn run(args: Args) -> Result<()> {
    let id = NodeId::from_name(args.name.as_encoded_bytes()).map_err(|error| bad_input!("{error}"))?;
    if let Some(missing) = args.interfaces.iter().find(|name| nix::net::if_::if_nametoindex(name.as_str()).is_err()) {
        return Err(bad_input!("there is no interface {missing:?}; `ip link` lists them"));
    }
    if !(1..16).contains(&args.device.len())
        || !args.device.bytes().all(|byte| byte.is_ascii_alphanumeric() || b"-_".contains(&byte))
    {
        return Err(bad_input!("a device's name has 1 to 15 letters, digits, dashes and underscores"));
    }
    if args.dns.is_some() && args.name.as_encoded_bytes().iter().any(u8::is_ascii_uppercase) {
        warn("DNS ignores letter case, so it cannot reach a name with capitals");
    }
    let mut config = Config::new(id, args.seed);
    config.links = args
        .peers
        .iter()
        .map(|peer| link(peer).map_err(|error| bad_input!("--peer {peer}: {error}")))
        .collect::<Result<_>>()?;
    config.options = args.routing.scheme()?.options()?;
    config.key = args.key_file.as_deref().map(key).transpose()?;
    config.interfaces = args.interfaces;
    config.dns = args.dns;
    config.port = args.port;
    config.device = args.device;
    let greet = || {
        say(format_args!("{} is {}", args.name.display(), id.ipv6()));
        Ok(())
    };
    match disco_lab::launcher::run_agent(config, &|error| classify(error).into(), &greet)? {}
}

fn classify(error: agent::Error) -> Failure {
    match error.kind() {
        io::ErrorKind::InvalidInput => Failure::Input(error.to_string()),
        io::ErrorKind::PermissionDenied => {
            Failure::Host(format!("{error}; run as root, or with CAP_NET_ADMIN and the right to open /dev/net/tun"))
        }
        _ => Failure::Host(error.to_string()),
    }
}

fn link(text: &str) -> Result<Link, String> {
    let (host, cost) = text.split_once('=').map_or((text, None), |(host, cost)| (host, Some(cost)));
    let found = match host.trim_matches(['[', ']']).parse::<IpAddr>() {
        Ok(address) => Ok(vec![SocketAddr::new(address, Config::DEFAULT_PORT)].into_iter()),
        Err(_) if host.contains(':') => host.to_socket_addrs(),
        Err(_) => (host, Config::DEFAULT_PORT).to_socket_addrs(),
    };
    let mut link = Link::to(found.map_err(|error| error.to_string())?.next().ok_or("the host has no address")?);
    link.cost = cost.map(|cost| latency_from_ms(number(cost, "ms")?)).transpose()?;
    Ok(link)
}

/// White space around the secret does not count, so that an editor's last line break cannot split a network.
fn key(path: &Path) -> Result<Key> {
    let mut secret = Vec::new();
    let read = |file: File| (&file).take(MAX_KEY_FILE + 1).read_to_end(&mut secret).and_then(|_| file.metadata());
    let metadata =
        File::open(path).and_then(read).map_err(|error| bad_input!("cannot read {}: {error}", path.display()))?;
    if metadata.permissions().mode() & 0o004 != 0 {
        warn(format_args!("every user can read {}; use chmod 600", path.display()));
    }
    let key = Key::new(secret.trim_ascii()).filter(|_| secret.len() as u64 <= MAX_KEY_FILE);
    key.ok_or_else(|| {
        bad_input!(
            "{} must hold 16 to {MAX_KEY_FILE} bytes; make one with `head -c 32 /dev/urandom | base64`",
            path.display()
        )
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn peers_with_and_without_port_and_cost() {
        let parsed = |text| link(text).map(|link| (link.peer.to_string(), link.cost.map(|cost| cost.0)));
        assert_eq!(parsed("127.0.0.1"), Ok(("127.0.0.1:3541".into(), None)));
        assert_eq!(parsed("::1=2.5"), Ok(("[::1]:3541".into(), Some(2500))));
        assert_eq!(parsed("[::1]:7=3ms"), Ok(("[::1]:7".into(), Some(3000))));
        assert!(parsed("127.0.0.1=-1").is_err() && parsed("127.0.0.1:x").is_err());
    }
}
