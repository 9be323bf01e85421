//! The prefixes that an agent shares and routes, and what they need of its host.

use std::{
    fs, io,
    net::{IpAddr, Ipv4Addr},
};

use nix::ifaddrs::getifaddrs;

use super::{Config, Error, Prefix, Route, bypass::Bypass, error::Action};
use crate::gateway::Table;

#[derive(Debug)]
pub(super) struct Networks {
    pub shares: Vec<Prefix>,
    pub routes: Vec<Route>,
    /// The device's IPv4 addresses.
    pub addresses: Vec<Ipv4Addr>,
    device: String,
}

impl Networks {
    /// It fails if the prefixes cannot be used together.
    pub(super) fn of(config: &Config) -> Result<(Self, Table), Error> {
        let mut shares = config.shares.clone();
        let own = config.addresses.iter().map(|address| IpAddr::V4(*address));
        shares.extend(own.filter(|own| !is_in_site(&config.shares, *own)).map(Prefix::from));
        shares.sort();
        shares.dedup();
        let table = Table::new(config.id, &shares, &config.routes);
        let table =
            table.map_err(|error| io::Error::new(io::ErrorKind::InvalidInput, error)).to("use these prefixes")?;

        let mut routes = config.routes.clone();
        routes.sort_by_key(|route| route.prefix);
        routes.dedup();
        let mut addresses = config.addresses.clone();
        addresses.sort();
        addresses.dedup();
        if addresses.is_empty() {
            addresses.extend(address_in_site(&config.shares));
        }
        Ok((Self { shares, routes, addresses, device: config.device.clone() }, table))
    }

    pub(super) fn has_default_route(&self) -> bool {
        self.routes.iter().any(|route| route.prefix.is_default())
    }

    /// What the kernel should send to the device. A default route is added as its two halves, which win over the host's
    /// own and leave that in place. Routes go with their device, whereas a routing rule would outlast a crash.
    pub(super) fn device_routes(&self) -> Vec<Prefix> {
        let prefixes = self.routes.iter().map(|route| route.prefix);
        let (defaults, mut routes): (Vec<Prefix>, Vec<Prefix>) = prefixes.partition(|prefix| prefix.is_default());
        routes.extend(defaults.into_iter().flat_map(Prefix::halves));
        routes.sort();
        routes.dedup();
        routes
    }

    /// It reads the host's settings as they are now.
    pub(super) fn warnings(&self, bypass: &Bypass) -> Vec<String> {
        let is_own = |prefix: &Prefix| self.addresses.iter().any(|own| *prefix == IpAddr::V4(*own).into());
        let mut warnings = Vec::new();
        for prefix in self.shares.iter().filter(|prefix| !is_own(prefix)) {
            let (setting, remedy) = match prefix.first() {
                IpAddr::V4(_) => (format!("ipv4/conf/{}/forwarding", self.device), "net.ipv4.ip_forward"),
                IpAddr::V6(_) => ("ipv6/conf/all/forwarding".into(), "net.ipv6.conf.all.forwarding"),
            };
            if read_setting(&setting) == Some(0) {
                warnings.push(format!("forwarding is off, so only this host answers in {prefix}: sysctl {remedy}=1"));
            }
        }
        match (
            self.shares.iter().any(|prefix| prefix.is_ipv4()),
            self.routes.iter().any(|route| route.prefix.is_ipv4()),
        ) {
            (true, false) => {
                warnings.push("no name may send IPv4 to this host: give --route for each that should".into())
            }
            (false, true) => {
                warnings.push("this host has no IPv4 address to send from: give --address or --share".into())
            }
            (true, true) | (false, false) => {}
        }
        warnings.extend(self.check_reverse_path(bypass));
        warnings
    }

    /// A strict filter takes datagrams only on the interface by which the host would answer, and that is now the device.
    fn check_reverse_path(&self, bypass: &Bypass) -> Option<String> {
        const STRICT: u8 = 1;
        let default =
            self.routes.iter().map(|route| route.prefix).find(|prefix| prefix.is_default() && prefix.is_ipv4())?;
        let interface = nix::net::if_::if_indextoname(bypass.interface_of(default)?).ok()?.into_string().ok()?;
        let modes = ["all", &interface].map(|name| read_setting(&format!("ipv4/conf/{name}/rp_filter")));
        (modes.into_iter().max()? == Some(STRICT)).then(|| {
            format!("{interface} drops the neighbours' datagrams under a default route: sysctl net.ipv4.conf.all.rp_filter=2")
        })
    }
}

/// Whether it is in a shared prefix other than the default.
fn is_in_site(shares: &[Prefix], address: IpAddr) -> bool {
    shares.iter().any(|prefix| !prefix.is_default() && prefix.contains(address))
}

/// The host's own packets take their source from the device, so that gets a copy of an address that is shared.
fn address_in_site(shares: &[Prefix]) -> Option<Ipv4Addr> {
    let interfaces = shares.first().and_then(|_| getifaddrs().ok())?;
    let mut addresses = interfaces.filter_map(|interface| Some(interface.address?.as_sockaddr_in()?.ip()));
    addresses.find(|address| is_in_site(shares, (*address).into()))
}

fn read_setting(path: &str) -> Option<u8> {
    fs::read_to_string(format!("/proc/sys/net/{path}")).ok()?.trim().parse().ok()
}
