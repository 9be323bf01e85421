//! A lab by hand: ordinary programs by flat name, and the commands that look inside.

use std::{
    fs,
    io::{BufRead, BufReader, Write},
    process::Stdio,
};

use serde_json::{Value, json};

use crate::support::{DISCO, Lab, Running, assert_fails, dissect, succeeded};

#[test]
fn ping_iperf_and_http_work_by_name() {
    let (hosts, lab) = (fs::read("/etc/hosts").unwrap(), Lab::up("geo24"));
    assert!(lab.ok("exec n0 -- ping -c 3 -i 0.2 n17").contains("3 received"));
    // Larger than the MTU, so the source fragments it.
    assert!(lab.ok("exec n0 -- ping -c 1 -s 4000 n17").contains("1 received"));

    let iperf = |port: u16, options: &str| {
        let _server = lab.serve("n17", port, &format!("iperf3 -s -p {port}"));
        serde_json::from_str::<Value>(&lab.ok(&format!("exec n0 -- iperf3 -J -c n17 -p {port} {options}"))).unwrap()["end"].take()
    };
    assert!(iperf(5201, "-R -n 4M")["sum_received"]["bytes"].as_u64().unwrap() >= 4 << 20);
    let udp = iperf(5202, "-u -b 2M -t 1");
    assert!(udp["sum"]["packets"].as_u64().unwrap() > 0 && udp["sum"]["lost_packets"] == 0, "{udp}");

    let page = "flat names\n".repeat(20_000);
    lab.scratch.write("index.html", &page);
    let _server = lab.serve("n23", 8000, "busybox httpd -f -p [::]:8000");
    assert_eq!(lab.ok("exec n0 -- curl -sS --noproxy * http://n23:8000/"), page);
    assert_eq!(fs::read("/etc/hosts").unwrap(), hosts);
}

#[test]
fn odd_names_get_aliases_and_mistakes_get_help() {
    let lab = Lab::of_edges("San+Jose,+CA4062 Zürich 1\nZürich $(reboot) 1\n");
    let nodes = lab.json("nodes");
    assert_eq!([0, 1, 2].map(|node| &nodes[node]["alias"]), ["san-jose-ca4062", "zurich", "reboot"]);
    assert_eq!(nodes[1]["address"], succeeded(lab.scratch.disco("addr Zürich")).trim());
    assert!(lab.ok("exec $(reboot) -- ping -c 1 san-jose-ca4062").contains("1 received"));
    assert_fails(lab.run("show Zurch"), 2, "did you mean \"zurich\"?");
    assert_fails(lab.run("link down San+Jose,+CA4062 reboot"), 2, "there is no link between");
    assert_fails(lab.run("exec zurich -- no-such-program"), 127, "cannot run no-such-program");

    let mut shell = lab
        .command("exec Zürich")
        .env("SHELL", "/bin/sh")
        .stdin(Stdio::piped())
        .stdout(Stdio::piped())
        .spawn()
        .unwrap();
    shell.stdin.take().unwrap().write_all(b"echo $PS1 $(uname -n); exit 42").unwrap();
    let shell = shell.wait_with_output().unwrap();
    assert_eq!((shell.status.code(), &shell.stdout[..]), (Some(42), &b"zurich# zurich\n"[..]));
}

#[test]
fn an_unknown_name_and_an_oversized_packet_get_icmp_errors() {
    let lab = Lab::up("line3");
    let nobody = succeeded(lab.scratch.disco("addr nobody"));
    let ping = |line: &str| String::from_utf8(lab.run(&format!("exec n0 -- ping -c 1 -W 30 {line}")).stdout).unwrap();
    assert!(ping(nobody.trim()).contains("Address unreachable"));
    // The kernel itself refuses what exceeds the device's MTU, until somebody raises that.
    lab.ok("exec n0 -- ip link set disco0 mtu 9000");
    assert!(ping("-M do -s 2000 n2").contains("Packet too big: mtu=1360"));
    assert_eq!(lab.json("show n0")["counters"]["dropped"]["too_big"], 1);
    assert!(lab.ok("show n0").contains("\ntoo_big "));
}

#[test]
fn show_and_trace_agree_with_the_graph() {
    let (lab, other) = (Lab::up("line24"), Lab::up("line2"));
    assert_fails(lab.scratch.disco("status"), 2, "several labs are up");
    assert_eq!((&lab.json("status")["nodes"], &other.json("status")["converged"]), (&json!(24), &json!(true)));

    let node = lab.json("show n0");
    assert_eq!(
        node["neighbors"],
        json!([{"name": "n1", "port": 0, "interface": "eth0", "latency_ms": 10.0, "up": true}])
    );
    assert_eq!((&node["routes"][1]["destination"], &node["routes"][1]["via"]), (&json!("n2"), &json!("n1")));
    assert!(lab.ok("show n0").contains("estimate of n"));

    let trace = lab.json("trace n0 n20");
    for way in ["first", "later", "shortest"] {
        let hops = trace[way]["hops"].as_array().unwrap();
        assert_eq!([&hops[0]["node"], &hops[hops.len() - 1]["node"]], ["n0", "n20"]);
        assert_eq!(trace[way]["path_ms"], 10.0 * (hops.len() - 1) as f64);
    }
    assert!(trace["first"]["one_way_ms"].as_f64() >= trace["first"]["path_ms"].as_f64());
    assert!(lab.ok("trace n1 n2").contains("n1 (knows a route)"));
}

#[test]
fn tcpdump_and_the_dissector_read_captures() {
    let lab = Lab::up("line3");
    let captures = ["n1 n2 --out link.pcap", "n2 --out tun.pcap"].map(|what| {
        let mut capture = Running(lab.command(&format!("capture {what}")).stderr(Stdio::piped()).spawn().unwrap());
        let mut stderr = BufReader::new(capture.0.stderr.take().unwrap()).lines();
        assert!(stderr.next().unwrap().unwrap().starts_with("capturing"));
        (capture, stderr)
    });
    lab.ok("exec n0 -- ping -c 2 -i 0.2 n2");
    let read = |program: &str, line: &str| {
        String::from_utf8(lab.scratch.command(program).args(line.split(' ')).output().unwrap().stdout).unwrap()
    };
    crate::support::wait_until("both captures have the requests", || {
        read("tcpdump", "-nr tun.pcap").matches("echo request").count() == 2
            && read("tcpdump", "-nr link.pcap src 100.64.0.2 and greater 210").lines().count() >= 2
    });
    drop(captures);

    let wanted =
        "-Y icmpv6.type==128 -e flatdisco.stage -e flatdisco.trail.cost -e flatdisco.trail.turn -e flatdisco.source";
    let fields = dissect(&lab.scratch, "link.pcap", wanted);
    let source = succeeded(lab.scratch.disco("addr n0")).trim().parse::<std::net::Ipv6Addr>().unwrap().to_bits()
        & (u128::MAX >> 16);
    assert_eq!(fields, format!("1\t10000\tdirect from hop 0\t{source:028x}\n").repeat(2));
}

#[test]
fn the_dissector_opens_a_bundle() {
    let overlay = [&[2, 3, 0, 4, 0, 9][..], &[0; 3 * 14], &[0; 4], &[0xbb]].concat();
    let bundle = [&[2, 5, 0, 3, 2, 0, 0xaa, 0, overlay.len() as u8][..], &overlay, &[0, 0, 0, 7 << 3]].concat();
    let mut frame = Vec::new();
    let udp =
        etherparse::PacketBuilder::ethernet2([2; 6], [4; 6]).ipv4([100, 64, 0, 0], [100, 64, 0, 1], 64).udp(3541, 3541);
    udp.write(&mut frame, &bundle).unwrap();
    // The file's header: magic, version 2.4, time zone, accuracy, snap length, Ethernet. Then the frame's: time, lengths.
    let length = frame.len() as u32;
    let headers = [0xa1b2_c3d4, 0x0004_0002, 0, 0, 65_535, 1, 0, 0, length, length].map(u32::to_le_bytes).concat();
    let scratch = crate::support::Scratch::privileged();
    scratch.write("bundle.pcap", [headers, frame].concat());
    let wanted = "-e flatdisco.kind -e flatdisco.message -e flatdisco.hop_limit -e flatdisco.stamp.serial";
    assert_eq!(dissect(&scratch, "bundle.pcap", wanted), "5,0,3\taa,bb\t9\t7\n");
}

#[test]
fn bulk_traffic_arrives_intact_and_costs_no_neighbour() {
    let lab = Lab::of_edges("a b 0\nb c 1\n");
    let mut rng = fastrand::Rng::with_seed(1);
    let file: Vec<u8> = (0..20 << 20).map(|_| rng.u8(..)).collect();
    lab.scratch.write("file", &file);
    let _server = lab.serve("c", 8000, "busybox httpd -f -p [::]:8000");
    lab.ok("exec a -- curl -sS --noproxy * -o copy http://c:8000/file");
    assert!(fs::read(lab.scratch.path("copy")).unwrap() == file);

    // The link's queue overflows a hundredfold, for longer than it takes to give up on a silent neighbour.
    lab.ok("link set b c --rate 1mbit");
    let routing =
        || ["a", "b", "c"].map(|node| lab.json(&format!("show {node}"))["counters"]["sent"]["routing"].take());
    lab.ok("wait");
    let (before, _sink) = (routing(), lab.serve("c", 5201, "iperf3 -s"));
    let bytes_on_link = || {
        let bytes = |node: &str, interface: &str, way: &str| {
            let printed = lab.ok(&format!("exec {node} -- ip -json -stats link show {interface}"));
            serde_json::from_str::<Value>(&printed).unwrap()[0]["stats64"][way]["bytes"].as_u64().unwrap()
        };
        [bytes("b", "eth1", "tx"), bytes("c", "eth0", "rx")]
    };
    let start = bytes_on_link();
    // Its own report may never get through the flood, so the link's counters are the evidence.
    lab.run("exec a -- timeout 20 iperf3 -c c -u -b 100M -t 15");
    let end = bytes_on_link();
    let [offered, carried] = [0, 1].map(|way| end[way] - start[way]);
    let ten_seconds_of_the_link = 10 * 125_000;
    assert!(carried > ten_seconds_of_the_link && offered > 10 * carried, "offered {offered}, carried {carried}");
    assert_eq!(routing(), before);
}

#[test]
fn a_node_has_larger_tcp_buffers_and_the_host_keeps_its_own() {
    let setting = "/proc/sys/net/ipv4/tcp_wmem";
    let (host, lab) = (fs::read(setting).unwrap(), Lab::up("line2"));
    assert_eq!(lab.ok(&format!("exec n0 -- cat {setting}")), "4096\t16384\t8388608\n");
    assert_eq!(fs::read(setting).unwrap(), host);
}

#[test]
fn agents_keep_no_capability() {
    let lab = Lab::up("line2");
    let status = fs::read_to_string(format!("/proc/{}/status", lab.json("nodes")[0]["pid"])).unwrap();
    for line in ["CapPrm:\t0000000000000000", "CapEff:\t0000000000000000", "NoNewPrivs:\t1"] {
        assert!(status.contains(line), "{status}");
    }
}

#[test]
fn a_node_keeps_its_names_from_the_hosts_name_services() {
    let lab = Lab::up("line2");
    // In mounts of its own, the host asks only systemd-resolved, and has a folder for nscd's socket.
    lab.scratch.write("nsswitch.conf", "passwd: files\nhosts: resolve [!UNAVAIL=return] dns\n");
    let host = "mount --bind nsswitch.conf /etc/nsswitch.conf && mount -t tmpfs none /run && mkdir /run/nscd && : >/run/nscd/socket";
    let script =
        format!("{host} && \"$0\" exec --lab {} n0 -- sh -c 'ls /run/nscd; getent hosts n1; id -un'", lab.name);
    let seen =
        succeeded(lab.scratch.command("unshare").args(["--mount", "sh", "-c", &script, DISCO]).output().unwrap());
    assert_eq!(
        seen.split_whitespace().collect::<Vec<_>>(),
        [succeeded(lab.scratch.disco("addr n1")).trim(), "n1", "root"]
    );
}
