//! Programs written against the releases of this crate, 954bc1a first. They must compile and pass unchanged.

use std::{convert::Infallible, io, net::Ipv6Addr, time::Duration};

use disco_router::{
    Cost, NameError, Node, NodeId, Options, Output, Port, Protocol, Resolver, Shortcuts, Time,
    agent::{Agent, Config, Error, Key, Link, control::Client},
    inspect::{Address, Counters, DropReason, Flow, Handed, Route, Snapshot, Stage, Trace, Traffic, Volume},
};

#[test]
fn functions_keep_their_signatures() {
    let _: fn(Ipv6Addr) -> Option<NodeId> = NodeId::from_ipv6;
    let _: fn(NodeId, NodeId) -> u32 = NodeId::common_prefix;
    let _: fn(NodeId) -> u128 = NodeId::tie_break;
    let _: fn(&mut Node, Time, Port, Option<Cost>) = Node::set_cost;
    let _: fn(&mut Node, Time, Port, bool) = Node::handle_carrier;
    let _: fn(&mut Node, Time, Port) = Node::handle_refusal;
    let _: fn(&mut Node, Time, Port, &[u8]) = Node::handle_datagram;
    let _: fn(&mut Node, Time, &[u8]) = Node::handle_packet;
    let _: fn(&Node) -> bool = Node::is_settled;
    let _: fn(&Error) -> io::ErrorKind = Error::kind;
    let _: fn(&str) -> io::Result<Client> = Client::connect;
    let _: fn(Client) -> io::Result<bool> = Client::is_settled;
    let _: fn(Client) -> io::Result<Snapshot> = Client::snapshot;
    let _: fn(Client, NodeId) -> io::Result<Flow> = Client::flow;
    let _: fn(Client, NodeId) -> io::Result<Vec<Trace>> = Client::traces;
    let _: fn(Client, Link) -> io::Result<Port> = Client::set_link;
    let _ = async |config: Config| -> Result<Infallible, Error> { Agent::open(config).await?.run().await };
    let _ = |Address { landmark, route, route_bytes, .. }| (landmark, route, route_bytes);
    let _ = |Handed { route, route_bytes, cost, .. }| (route, route_bytes, cost);
    let _ = |Route { destination, port, cost, landmark, vicinity, .. }| (destination, port, cost, landmark, vicinity);
    let _ = |Trace { source, identifier, sequence, cached, .. }| (source, identifier, sequence, cached);
    let _ = |Trace { arrivals, turns, .. }| (arrivals, turns);
    assert!(NodeId::from_name("").is_err_and(|_: NameError| true));
    assert_eq!((Node::MTU, Time::NEVER, Stage::Handed as u8), (1360, Time(u64::MAX), 8));
}

#[test]
fn a_node_is_driven_and_read_as_before() {
    let (alice, bob) = (NodeId::from_name("alice").unwrap(), NodeId::from_name("bob").unwrap());
    let mut node = Node::new(alice, 1, 1, Options::default());
    let port = node.add_link(Time(0), Some(Cost(1000)));
    node.handle_timeout(node.poll_timeout() + Duration::from_millis(1));
    assert!(matches!(node.poll_output(), Some(Output::Transmit(on, _)) if on == port));
    node.handle_datagram(Time(2000), port, &[]);

    let Counters { sent, dropped, fallbacks: 0, announcements: 0, .. } = node.snapshot().counters else { panic!() };
    assert!(matches!(sent[&Traffic::Hello], Volume { messages: 1.., bytes: 1.., .. }));
    assert_eq!(dropped[&DropReason::Malformed], 1);
    assert!(matches!(node.flow(bob), Flow { cached: false, established: false, .. }));
}

#[test]
fn a_stored_configuration_reads_back() {
    let stored = r#"{"id": "ba7816bf8f01cfea414140de5dae", "seed": 7, "port": 3541, "device": "disco0",
        "links": [{"peer": "127.0.0.1:9", "interface": null, "cost": 2500, "one_by_one": false}],
        "interfaces": [], "key": null, "dns": null,
        "options": {"protocol": "path-vector", "shortcuts": "up-down-stream", "fingers": 3, "resolver": "longest"}}"#;
    let mut config = Config::new(NodeId::from_name("abc").unwrap(), 7);
    config.links.push(Link::to("127.0.0.1:9".parse().unwrap()));
    config.links[0].cost = Some(Cost(2500));
    config.options.protocol = Protocol::PathVector;
    config.options.shortcuts = Shortcuts::UpDownStream;
    config.options.fingers = 3;
    config.options.resolver = Resolver::Longest;
    assert_eq!(serde_json::from_str::<Config>(stored).unwrap(), config);
    assert_eq!((Config::DEFAULT_PORT, Config::DEFAULT_DEVICE), (config.port, &*config.device));
    assert!(Key::new(b"sixteen bytes ok").is_some());
}

mod release_7df5354 {
    use std::{io, ops::Range};

    use disco_router::{
        Candidacy, NameError, Node, NodeId, NotSecurable, Options, Time, VicinityFactor,
        agent::{Agent, Config, Error, LinkStatus, Peer, Status, control::Client, entropy},
        identity::{Authority, AuthorityKey, Date, Identity, Revocation, Security},
        inspect::{Counters, Flow, Pulse, Snapshot},
    };
    use tokio::sync::mpsc::UnboundedReceiver;

    #[test]
    fn functions_keep_their_signatures() {
        let _: fn() -> [u8; 32] = entropy;
        let _: fn() -> Date = Date::now;
        let _: fn([u8; 32]) -> Identity = Identity::new;
        let _ = |by: &Authority, valid: Range<Date>| -> Result<Identity, NameError> {
            Identity::issued(by, "a", [0; 32], valid)
        };
        let _: fn(&Options) -> Result<(), NotSecurable> = Options::check_securable;
        let _: fn(&mut Node, Time, Date) = Node::set_date;
        let _: fn(&mut Node, Time, &[Revocation]) = Node::revoke;
        let _: fn(&mut Node, Vec<u8>) = Node::recycle;
        let _: fn(Client) -> io::Result<Status> = Client::status;
        let _: fn(Client) -> io::Result<Pulse> = Client::pulse;
        let _ = async |agent: Agent, reloads: UnboundedReceiver<Config>| -> Result<(), Error> {
            agent.run_with(reloads).await
        };
        let _ = |Config { name, peers, listen, security, metrics, .. }| (name, peers, listen, security, metrics);
        let _ = |Status { name, snapshot, links, .. }| (name, snapshot, links);
        let _ = |LinkStatus { port, peer, address, interface, .. }| (port, peer, address, interface);
        let _ = |LinkStatus { round_trip, loss, mtu, trouble, .. }| (round_trip, loss, mtu, trouble);
        let _ = |Pulse { settled, landmark, estimate, messages, .. }| (settled, landmark, estimate, messages);
        let _ = |Pulse { vicinity, vicinity_size, .. }| (vicinity, vicinity_size);
        let _ = |Snapshot { candidacy, link_costs, resolver_bits, .. }| (candidacy, link_costs, resolver_bits);
        let _ = |Counters { name_conflicts, .. }, Flow { distant_resolver, .. }| (name_conflicts, distant_resolver);
        let Peer { host, port, cost, .. } = Peer::new("hub", 7);
        assert_eq!((&*host, port, cost), ("hub", 7, None));
    }

    #[test]
    fn a_secure_node_is_made_as_before() {
        let (authority, alice) = (Authority::new([1; 32]), NodeId::from_name("alice").unwrap());
        let identity = Identity::issued(&authority, "alice", [2; 32], Date(0)..Date(1000)).unwrap();
        let public: AuthorityKey = authority.public();
        assert_eq!((identity.name(), identity.id()), ("alice", alice));
        assert_eq!((identity.authority(), identity.expires()), (Some(public), Some(Date(1000))));

        let mut security = Security::new(identity);
        security.allowed = Some(vec![alice]);
        security.revocations.push(authority.revoke(NodeId::from_name("bob").unwrap(), Date(1)));
        assert!(public.has_signed(&security.revocations[0]));
        let mut options = Options::default();
        options.candidacy = Candidacy::Volunteer;
        options.vicinity_factor = VicinityFactor::new(2.0).unwrap();
        assert_eq!(options.vicinity_factor.get(), 2.0);
        let node = Node::secure(security, 1, [3; 32], Date(5), options).unwrap();
        assert_eq!((node.snapshot().id, node.pulse().vicinity), (alice, 0));
    }
}
