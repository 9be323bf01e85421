//! `disco agent`: one router on an ordinary host.

mod file;
mod networks;
mod security;
mod service;
mod settings;

use std::{io, thread};

use anyhow::Result;
use disco_console::{Failure, say, warn, watchdog};
use disco_lab::{
    launcher::{Reloads, run_agent},
    supervisor::NodeView,
};
use disco_results::plugins;
use disco_router::agent::{self, Config, control::Client};

use self::service::{Order, Orders};
pub(super) use self::settings::Args;
use super::{key::forbid_core_dumps, output::Output, protocol::warn_of_plain_packets};

pub(super) fn run(given: Args) -> Result<()> {
    forbid_core_dumps()?;
    let orders = Orders::hold()?;
    let started = file::complete(&given)?;
    let keyless = started.to_config(started.security.read_identity()?.as_ref())?;
    let mut config = keyless.clone();
    config.key = started.key_file.as_deref().map(settings::key).transpose()?;
    if let Some(plugin) = config.plugin.as_ref().filter(|_| config.security.is_some()) {
        warn_of_plain_packets(plugin);
    }
    let name = config.name.clone().unwrap_or_default();
    config.plugin = config.plugin.map(|plugin| plugins::watched(plugin, &name));
    let running = Running { given, started, config: keyless };

    // A thread that starts after the capabilities were dropped has none either.
    let when_ready = |reloads| {
        let Config { name, id, .. } = &running.config;
        let name = name.as_deref().unwrap_or_default();
        say(format_args!("{name} is {}", id.ipv6()));
        // It is the other hosts that ask DNS, so this holds whether or not this one has `--dns`.
        if let Some(reason) = why_dns_misses(name) {
            warn(format_args!(
                "{name:?} cannot be reached as NAME.disco, since {reason}; use its address, or another name"
            ));
        }
        if running.config.plugin.is_some() {
            watchdog::start(String::new())?;
        }
        service::tell_systemd_ready();
        let running = running.clone();
        thread::Builder::new().spawn(move || running.obey(orders, reloads)).map(drop)
    };
    run_agent(config, &|error| classify(error).into(), &when_ready)
}

fn why_dns_misses(name: &str) -> Option<&'static str> {
    const LONGEST_NAME: usize = 253 - ".disco".len();
    let is_plain = |c: char| c.is_ascii_alphanumeric() || "-_.".contains(c);
    if name.contains(|c: char| c.is_ascii_uppercase()) {
        Some("DNS ignores letter case, and looks every name up in small letters")
    } else if !name.chars().all(is_plain) || name.starts_with('-') {
        Some("a host name has only ASCII letters, digits, underscores, dots and inner dashes")
    } else if name.len() > LONGEST_NAME || !name.split('.').all(|label| (1..=63).contains(&label.len())) {
        Some("a host name has 1 to 63 characters between its dots, and 253 in all")
    } else {
        None
    }
}

#[derive(Clone)]
struct Running {
    /// The command line alone.
    given: Args,
    /// With the file, as it was at the start.
    started: Args,
    config: Config,
}

impl Running {
    fn obey(&self, orders: Orders, reloads: Reloads) {
        while orders.next() == Order::Reload {
            match self.reread() {
                Ok(config) => _ = reloads.send(config),
                Err(error) => warn(format_args!("{error:#}\nthe agent goes on as it was")),
            }
        }
    }

    fn reread(&self) -> Result<Config> {
        let args = file::complete(&self.given)?;
        let identity = self.config.security.as_ref().map(|security| &security.identity);
        let wanted = args.to_config(identity)?;
        let mut config = self.config.clone();
        config.peers = wanted.peers.clone();
        config.interfaces = wanted.interfaces.clone();
        config.listen = wanted.listen && self.started.is_closed(identity);
        config.security = wanted.security.clone();
        let key_files =
            |args: &Args| [&args.key_file, &args.security.identity, &args.security.authority].map(Clone::clone);
        if config != wanted || key_files(&args) != key_files(&self.started) {
            warn("only peers, interfaces, listen, allow and revoked are reloaded; start the agent again for the rest");
        }
        say("the configuration has been reloaded");
        Ok(config)
    }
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

#[derive(Debug, clap::Args)]
pub(super) struct StatusArgs {
    /// The agent's TUN device
    #[arg(long, default_value = Config::DEFAULT_DEVICE, value_name = "NAME")]
    device: String,
}

pub(super) fn status(StatusArgs { device }: StatusArgs, output: Output) -> Result<()> {
    let client = Client::connect(&device).map_err(|_| {
        Failure::Input(format!("no agent has the device {device:?} here; start `disco agent`, or give --device"))
    })?;
    let view = NodeView::of_agent(client.status().map_err(|error| Failure::Host(error.to_string()))?);
    output.print(&view, &view)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_a_host_name_in_small_letters_is_within_reach_of_dns() {
        let long = ["x".repeat(64), ["x"; 125].join(".")];
        for name in ["Bob", "bob smith", "zürich", "a..b", "bob.", "-bob", &long[0], &long[1]] {
            assert!(why_dns_misses(name).is_some(), "{name}");
        }
        let key_as_name = disco_router::identity::Identity::new([1; 32]);
        for name in ["bob", "7", "web_1.site-a", key_as_name.name(), &long[0][1..], &long[1][2..]] {
            assert_eq!(why_dns_misses(name), None, "{name}");
        }
    }
}
