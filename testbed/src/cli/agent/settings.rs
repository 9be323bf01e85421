//! An agent's options, and the configuration that they make.

use std::{
    ffi::{OsStr, OsString},
    fs::File,
    io::Read,
    net::{Ipv6Addr, SocketAddr},
    os::unix::fs::PermissionsExt,
    path::{Path, PathBuf},
};

use anyhow::Result;
use disco_console::{bad_input, warn};
use disco_router::{
    Candidacy, NodeId, Options,
    agent::{Config, Key, Peer},
    identity::Identity,
};
use disco_topology::latency_from_ms;
use zeroize::Zeroizing;

use super::{networks::NetworkArgs, security::SecurityArgs};
use crate::cli::{change::number, options::Routing};

const MAX_KEY_FILE: u64 = 4096;
/// The kernel's limit for the name of an interface.
const MAX_INTERFACE_NAME: usize = 15;

#[derive(Debug, Clone, clap::Args)]
#[command(group = clap::ArgGroup::new("neighbors").required(true).multiple(true), args_override_self = true)]
#[command(after_help = "Without --identity, traffic is not encrypted, and every member is trusted.

Examples:
  disco agent --name alice --interface eth1 --key-file mesh.key
  disco agent --identity alice.key --authority authority.pub --peer hub.example.org
  disco agent --identity alice.key --peer hub.example.org --share 192.168.1.0/24 --route 192.168.2.0/24=bob
  disco agent --config /etc/disco/agent.toml")]
pub(in crate::cli) struct Args {
    /// Read options from this TOML file, and read its peers again on SIGHUP
    #[arg(long, value_name = "FILE", group = "neighbors")]
    pub(super) config: Option<PathBuf>,
    /// This node's flat name: any string of 1 to 255 bytes
    #[arg(long, required_unless_present_any = ["config", "identity"])]
    name: Option<OsString>,
    /// Take every agent heard on this interface as a neighbour; may be repeated
    #[arg(long = "interface", value_name = "NAME", group = "neighbors", value_parser = interface)]
    interfaces: Vec<String>,
    /// A neighbour, which must list this node or --listen; without MS, the latency is measured; may be repeated
    #[arg(long = "peer", value_name = "HOST[:PORT][=MS]", group = "neighbors", value_parser = peer)]
    peers: Vec<Peer>,
    /// Take any agent that calls with the key, or with an identity from the authority, as a neighbour
    #[arg(long, group = "neighbors")]
    listen: bool,
    /// Authenticate every datagram with the secret in this file, of at least 16 bytes
    #[arg(long, value_name = "FILE")]
    pub(super) key_file: Option<PathBuf>,
    #[command(flatten)]
    pub(super) security: SecurityArgs,
    #[command(flatten)]
    networks: NetworkArgs,
    /// Listen on TCP too, and use it for a neighbour that UDP does not reach
    #[arg(long)]
    tcp: bool,
    /// Try a direct path to the far end of a busy flow, which needs this option too
    #[arg(long)]
    direct: bool,
    /// Answer DNS queries for NAME.disco on this loopback address
    #[arg(long, value_name = "ADDRESS:PORT")]
    dns: Option<SocketAddr>,
    /// Serve counters for Prometheus on this loopback address
    #[arg(long, value_name = "ADDRESS:PORT")]
    metrics: Option<SocketAddr>,
    /// The port to listen on
    #[arg(long, default_value_t = Config::DEFAULT_PORT, value_parser = clap::value_parser!(u16).range(1..))]
    port: u16,
    /// The TUN device to create
    #[arg(long, default_value = Config::DEFAULT_DEVICE, value_name = "NAME", value_parser = device)]
    device: String,
    /// Decides, with the name, whether this node is a landmark, and its share in the estimate of n
    #[arg(long, default_value_t = 1, value_name = "S")]
    seed: u64,
    /// Whether this node is a landmark
    #[arg(long, value_enum, default_value = "lot", value_name = "CHOICE")]
    landmark: Landmark,
    /// Never take the network to have more nodes than this, whatever a member claims; give every agent the same
    #[arg(long, default_value_t = Options::default().max_nodes, value_name = "N", value_parser = clap::value_parser!(u64).range(2..))]
    max_nodes: u64,
    #[command(flatten)]
    routing: Routing,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, clap::ValueEnum)]
enum Landmark {
    /// By lot, or if its vicinity has none
    Lot,
    /// Always
    Volunteer,
    /// Never
    Decline,
}

impl Args {
    /// The shared key is left out. Like the identity, it is read only at the start.
    pub(super) fn to_config(&self, identity: Option<&Identity>) -> Result<Config> {
        let name = self.name(identity)?;
        let id = NodeId::from_name(name.as_encoded_bytes()).map_err(|error| bad_input!("{error}"))?;
        if self.listen && !self.is_closed(identity) {
            return Err(bad_input!(
                "with --listen and no key, anybody could join; give --key-file, or an --identity from an authority"
            ));
        }
        if self.direct && self.key_file.is_none() && identity.is_none() {
            return Err(bad_input!(
                "with --direct and no key, anybody could pass for a flow's far end; give --key-file or --identity"
            ));
        }
        let mut config = Config::new(id, self.seed);
        config.name = Some(name.to_string_lossy().into_owned());
        config.interfaces = self.interfaces.clone();
        config.peers = self.peers.clone();
        config.listen = self.listen;
        config.tcp = self.tcp;
        config.direct = self.direct;
        self.networks.add_to(&mut config);
        config.dns = self.dns;
        config.metrics = self.metrics;
        config.port = self.port;
        config.device = self.device.clone();
        config.plugin = self.routing.protocol.plugin();
        match &config.plugin {
            None => config.options = self.routing.scheme()?.options()?,
            Some(_) if self.landmark == Landmark::Lot => {}
            Some(plugin) => return Err(bad_input!("{} has no landmarks; leave out --landmark", plugin.name())),
        }
        config.options.max_nodes = self.max_nodes;
        config.options.candidacy = match self.landmark {
            Landmark::Lot => Candidacy::Lot,
            Landmark::Volunteer => Candidacy::Volunteer,
            Landmark::Decline => Candidacy::Decline,
        };
        config.security = identity.map(|identity| self.security.for_identity(identity).map(Box::new)).transpose()?;
        if config.plugin.is_some() && config.security.as_ref().is_some_and(|security| security.allowed.is_some()) {
            return Err(bad_input!(
                "{} cannot tell who has sent a packet; leave out --allow",
                self.routing.protocol.name()
            ));
        }
        config.state_dir = identity.map(|_| self.security.state_dir());
        Ok(config)
    }

    /// Whether something keeps strangers out.
    pub(super) fn is_closed(&self, identity: Option<&Identity>) -> bool {
        self.key_file.is_some() || identity.and_then(Identity::authority).is_some()
    }

    fn name<'a>(&'a self, identity: Option<&'a Identity>) -> Result<&'a OsStr> {
        match (self.name.as_deref(), identity.map(|identity| OsStr::new(identity.name()))) {
            (Some(given), Some(own)) if given != own => {
                Err(bad_input!("the identity has the name {own:?}; leave out --name"))
            }
            (given, own) => given.or(own).ok_or_else(|| bad_input!("the agent needs a name: add name = \"...\"")),
        }
    }
}

fn interface(name: &str) -> Result<String, &'static str> {
    let is_valid = (1..=MAX_INTERFACE_NAME).contains(&name.len()) && !name.contains(['/', ' ', '\0']);
    is_valid.then(|| name.into()).ok_or("no interface can have that name; `ip link` lists them")
}

fn device(name: &str) -> Result<String, &'static str> {
    let is_plain = name.bytes().all(|byte| byte.is_ascii_alphanumeric() || b"-_".contains(&byte));
    let valid = interface(name).ok().filter(|_| is_plain);
    valid.ok_or("a device's name has 1 to 15 letters, digits, dashes and underscores")
}

fn peer(text: &str) -> Result<Peer, String> {
    let (endpoint, cost) = text.split_once('=').map_or((text, None), |(endpoint, cost)| (endpoint, Some(cost)));
    let is_bare_ipv6 = !endpoint.starts_with('[') && endpoint.matches(':').count() > 1;
    let (host, port) = match endpoint.rsplit_once(':') {
        Some((host, port)) if !is_bare_ipv6 && !endpoint.ends_with(']') => {
            (host, port.parse().ok().filter(|port| *port > 0).ok_or("a port is a number from 1 to 65535")?)
        }
        _ => (endpoint, Config::DEFAULT_PORT),
    };
    let host = host.trim_matches(['[', ']']);
    check_host(host)?;
    let mut peer = Peer::new(host, port);
    peer.cost = cost.map(|cost| latency_from_ms(number(cost, "ms")?)).transpose()?;
    Ok(peer)
}

/// A name need not resolve yet, so only what can never work is refused.
fn check_host(host: &str) -> Result<(), &'static str> {
    let (address, zone) = host.split_once('%').map_or((host, None), |(address, zone)| (address, Some(zone)));
    let is_name =
        !host.is_empty() && !host.contains(|c: char| ":%/".contains(c) || c.is_whitespace() || c.is_control());
    match (address.parse::<Ipv6Addr>(), zone) {
        (Ok(_), Some(zone)) => interface(zone).map(drop),
        (Ok(address), None) if address.is_unicast_link_local() => {
            warn(format_args!("the link-local peer {host} needs its interface, as in [{host}%eth1]"));
            Ok(())
        }
        (Ok(_), None) => Ok(()),
        (Err(_), _) if is_name => Ok(()),
        (Err(_), _) => Err("expected a host's name or address, as in example.org, 192.0.2.1:3541 or [fe80::2%eth1]"),
    }
}

/// White space around the secret does not count, so that an editor's last line break cannot split a network.
pub(super) fn key(path: &Path) -> Result<Key> {
    let mut secret = Zeroizing::new(Vec::with_capacity(MAX_KEY_FILE as usize + 1));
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
        let parsed = |text| peer(text).map(|peer| (peer.to_string(), peer.cost.map(|cost| cost.0)));
        assert_eq!(parsed("127.0.0.1"), Ok(("127.0.0.1:3541".into(), None)));
        assert_eq!(parsed("::1=2.5"), Ok(("[::1]:3541".into(), Some(2500))));
        assert_eq!(parsed("[::1]:7=3ms"), Ok(("[::1]:7".into(), Some(3000))));
        assert_eq!(parsed("[fe80::2%eth1]"), Ok(("[fe80::2%eth1]:3541".into(), None)));
        assert_eq!(parsed("fe80::2%eth1"), parsed("[fe80::2%eth1]:3541"));
        assert_eq!(parsed("hub.example:9"), Ok(("hub.example:9".into(), None)));
        for wrong in ["127.0.0.1=-1", "127.0.0.1:x", "", ":7", "a b", "a:b:c", "udp://hub", "[fe80::2%]"] {
            assert!(parsed(wrong).is_err(), "{wrong}");
        }
    }
}
