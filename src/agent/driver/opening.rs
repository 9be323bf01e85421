//! Opening an agent's devices and sockets, which is all that needs privileges.

use futures_util::{StreamExt, stream};
use tokio::{sync::mpsc, task::JoinSet};

use super::{Driver, Errand};
use crate::{
    Time,
    agent::{
        Config, Error,
        alarm::Alarm,
        batch::Batch,
        bypass::Bypass,
        clock::Clock,
        control,
        device::Device,
        dns,
        error::Action as _,
        journal::Journal,
        listing::{self, Listings},
        metrics,
        networks::Networks,
        random::entropy,
        socket::Socket,
        streams::Streams,
        traces::Traces,
        watcher::{Watched, Watcher},
    },
    any_routing::{AnyRouting, Choice},
    identity::Date,
    link::Secrets,
    router::{Router, Routing},
};

impl Driver {
    pub(in crate::agent) async fn open(config: &Config) -> Result<Self, Error> {
        let (networks, table) = Networks::of(config)?;
        let identity = config.security.as_ref().map(|security| (security.identity.clone(), Date::now()));
        let secrets = Secrets { entropy: entropy(), fresh_entropy: Some(entropy), key: config.key.clone(), identity };
        let choice = config.plugin.clone().map_or(Choice::Disco(config.options.clone()), Choice::Plugin);
        let mut router: Router<AnyRouting> = Router::new(config.id, config.seed, choice, secrets);
        router.routing.set_black_hole(config.black_hole);
        router.gateway.table = table;
        if config.direct {
            router.use_direct_paths();
        }
        let (journal, remembered) = Journal::open(config);
        router.change_links(Time(0), |links| links.revoke(Time(0), &remembered));
        let mut servers = JoinSet::new();
        let (caller, mut calls) = mpsc::channel(16);
        servers.spawn(control::listen(&config.device, caller.clone())?);
        if let Some(address) = config.dns {
            servers.spawn(dns::listen(address).await?);
        }
        if let Some(address) = config.metrics {
            servers.spawn(metrics::listen(address, caller).await?);
        }
        let socket =
            Socket::bind(config.port, router.links.heeds_icmp(), Bypass::around(networks.device_routes()).await?);
        let socket = socket.to(format!("listen on UDP port {}", config.port))?;
        let mut streams = Streams::default();
        if config.tcp {
            streams.listen(config.port, &socket.bypass).to(format!("listen on TCP port {}", config.port))?;
            router.links.use_tcp();
        }
        let found =
            if networks.has_default_route() { listing::resolve_first(&config.peers).await? } else { Vec::new() };
        let device = Device::create(&config.device, config.id, &networks).await?;
        let (watcher, changes) = Watcher::open(Watched::new(device.index, config.id, &networks))?;
        networks
            .warnings(&socket.bypass)
            .iter()
            .for_each(|warning| tracing::warn!(target: "disco_router::agent", "{warning}"));
        let calls = stream::poll_fn(move |context| calls.poll_recv(context));
        let errands = stream::select_all([changes.map(Errand::Interface).boxed(), calls.map(Errand::Control).boxed()]);
        let mut driver = Self {
            name: config.name.clone(),
            router,
            clock: Clock::new(config.slows_clock),
            alarm: Alarm::open().to("create a timer")?,
            socket,
            udp_port: config.port,
            batch: Batch::default(),
            streams,
            networks,
            listings: Listings::default(),
            interfaces: Vec::new(),
            listens: false,
            watcher,
            device,
            errands,
            traces: Traces::default(),
            journal,
            _servers: servers,
        };
        for link in &config.links {
            driver.router.change_links(Time(0), |links| links.set_link(Time(0), link.clone()));
        }
        driver.adopt(Time(0), config);
        for found in found {
            driver.router.change_links(Time(0), |links| driver.listings.handle_found(Time(0), links, found));
        }
        Ok(driver)
    }
}
