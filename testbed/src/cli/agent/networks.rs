//! The options that put networks behind a host.

use std::net::Ipv4Addr;

use disco_router::agent::{Config, Prefix, PrefixError, Route};

#[derive(Debug, Clone, clap::Args)]
pub(super) struct NetworkArgs {
    /// Let other hosts reach this IPv4 or IPv6 prefix through this one; may be repeated
    #[arg(long = "share", value_name = "PREFIX")]
    shares: Vec<Prefix>,
    /// Send the packets for this prefix to that name, and take them only from there; may be repeated
    #[arg(long = "route", value_name = "PREFIX=NAME", value_parser = route)]
    routes: Vec<Route>,
    /// Put this IPv4 address on the device, and share it; may be repeated
    #[arg(long = "address", value_name = "ADDRESS", value_parser = address)]
    addresses: Vec<Ipv4Addr>,
}

impl NetworkArgs {
    pub(super) fn add_to(&self, config: &mut Config) {
        config.shares = self.shares.clone();
        config.routes = self.routes.clone();
        config.addresses = self.addresses.clone();
    }
}

fn route(text: &str) -> Result<Route, String> {
    let (prefix, name) = text.split_once('=').ok_or("expected a prefix and a name, as in 192.168.2.0/24=bob")?;
    Ok(Route::new(prefix.parse().map_err(|error: PrefixError| error.to_string())?, name))
}

fn address(text: &str) -> Result<Ipv4Addr, &'static str> {
    let address = text.strip_suffix("/32").unwrap_or(text).parse().ok().filter(|own: &Ipv4Addr| !own.is_unspecified());
    address.ok_or("expected one IPv4 address, as in 10.7.0.1; other hosts' addresses each get a --route")
}
