"""Prints the figures of flows between two hosts on a bare link of 1,500 bytes, as JSON.

Usage: two_hosts.py DISCO CONTESTANT WORK

It must be the first process of new network, mount and PID namespaces. All that it starts then ends with it.
"""

import json
import os
import re
import socket
import statistics
import subprocess
import sys
import time
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any

UNDERLAY = {"a": "192.0.2.1", "b": "192.0.2.2"}
OTHER = {"a": "b", "b": "a"}
# The prefixes of the LAN behind each host, without their last numbers.
LANS = {"a": ("10.1.0.", "fd00:1::"), "b": ("10.2.0.", "fd00:2::")}
DISCO_OPTIONS = {
    "keyless": "",
    "key-file": "--key-file key",
    "identity": "--identity {}.key",
    "identity-tcp": "--identity {}.key --tcp",
}
# It sets the first itself. Its best rate counts.
YGGDRASIL_MTUS = (65535, 32768, 9000)
# As much as a datagram of QUIC or of a video call holds.
UDP_PAYLOAD = 1200
# The secret and the public keys of RFC 7748, section 6.1.
WIREGUARD_KEYS = {
    "a": (
        "77076d0a7318a57d3c16c17251b26645df4c2f87ebc0992ab177fba51db92c2a",
        "8520f0098930a754748b7ddcb43ef75a0dbf3a0d26381af4eba4a98eaa9b4e6a",
    ),
    "b": (
        "5dab087e624a8a4b79e17f8b83800ee66f3bb1292618b6fd1c2f8b27ff88e0eb",
        "de9edb7d7b7dc1b4d35b61c2ece435373f8343c85b78674dadfc7e146f882b4f",
    ),
}


def output(*words: str) -> str:
    return subprocess.run(words, stdout=subprocess.PIPE, text=True, check=True).stdout


def on(host: str, line: str) -> list[str]:
    return ["ip", "netns", "exec", host, *line.split()]


def start(command: list[str]) -> None:
    subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL)


def wait_until(what: str, condition: Callable[[], bool]) -> None:
    deadline = time.monotonic() + 60
    while not condition():
        if time.monotonic() > deadline:
            sys.exit(f"gave up waiting until {what}")
        time.sleep(0.1)


def prefixes(host: str) -> tuple[str, str]:
    ipv4, ipv6 = LANS[host]
    return f"{ipv4}0/24", f"{ipv6}/64"


def add_lan(host: str) -> None:
    """It has one device, which runs nothing but the flow."""
    lan = f"lan-{host}"
    output("ip", "netns", "add", lan)
    output(*on(host, f"ip link add lan up type veth peer name wire netns {lan}"))
    output(*on(lan, "ip link set wire up"))
    output(*on(host, "sysctl -q net.ipv4.ip_forward=1 net.ipv6.conf.all.forwarding=1"))
    for start_of_address, end in zip(LANS[host], ("/24", "/64 nodad"), strict=True):
        output(*on(host, f"ip address add {start_of_address}1{end} dev lan"))
        output(*on(lan, f"ip address add {start_of_address}2{end} dev wire"))
        output(*on(lan, f"ip route add default via {start_of_address}1"))


def start_disco(disco: str, mode: str, has_lans: bool) -> str:
    """Returns b's address, as the others do."""
    os.umask(0o077)
    Path("key").write_text(os.urandom(32).hex())
    output(disco, "key", "authority", "ca")
    for host, other in OTHER.items():
        output(disco, "key", "issue", host, "--authority", "ca", "--out", f"{host}.key")
        options = f"--name {host} --peer {UNDERLAY[other]} {DISCO_OPTIONS[mode].format(host)}"
        if has_lans:
            for ours, theirs in zip(prefixes(host), prefixes(other), strict=True):
                options += f" --share {ours} --route {theirs}={other}"
        if mode == "identity-tcp":
            output(*on(host, "ip rule add ipproto udp dport 3541 blackhole"))
        start([*on(host, ""), disco, "agent", *options.split()])
    return output(disco, "addr", "b").strip()


def start_yggdrasil() -> str:
    """It peers over plain TCP, which is its fastest carrier."""
    for host, peers in (("b", []), ("a", [f"tcp://{UNDERLAY['b']}:9002"])):
        config = json.loads(output("yggdrasil", "-genconf", "-json"))
        config |= {"Peers": peers, "Listen": ["tcp://0.0.0.0:9002"], "MulticastInterfaces": []}
        config |= {"AdminListen": "none", "IfName": "ygg0"}
        Path(f"{host}.conf").write_text(json.dumps(config))
        start(on(host, f"yggdrasil -useconffile {host}.conf"))
        await_listener(host, 9002)
    return output("yggdrasil", "-useconffile", "b.conf", "-address").strip()


def start_wireguard() -> str:
    """It keeps its own MTU of 1,420, and its offloads."""
    for host, other in OTHER.items():
        control = Path(f"/run/wireguard/wg-{host}.sock")
        start(on(host, f"wireguard-go --foreground wg-{host}"))
        wait_until("wireguard-go has started", control.exists)
        with socket.socket(socket.AF_UNIX) as client:
            client.connect(str(control))
            own = f"private_key={WIREGUARD_KEYS[host][0]}\nlisten_port=51820"
            peer = f"public_key={WIREGUARD_KEYS[other][1]}\nendpoint={UNDERLAY[other]}:51820"
            client.sendall(f"set=1\n{own}\n{peer}\nallowed_ip=::/0\nallowed_ip=0.0.0.0/0\n\n".encode())
            client.recv(100)
        output(*on(host, f"ip address add fd00::{host}/64 dev wg-{host} nodad"))
        output(*on(host, f"ip link set wg-{host} up"))
        for prefix in prefixes(other):
            output(*on(host, f"ip route add {prefix} dev wg-{host}"))
    return "fd00::b"


def await_listener(host: str, port: int) -> None:
    wait_until(f"{host} listens on port {port}", lambda: bool(output(*on(host, f"ss -Hltn sport {port}"))))


def flow(source: str, sink: str, target: str, options: str = "") -> Any:  # noqa: ANN401
    """What the sink has received in 4 s, after 2 s that do not count."""
    ping = on(source, f"ping -c 1 -W 1 {target}")
    wait_until(f"{source} reaches {target}", lambda: subprocess.run(ping, capture_output=True).returncode == 0)
    server = subprocess.Popen(on(sink, "iperf3 -s -1 -i 0"), stdout=subprocess.DEVNULL)
    await_listener(sink, 5201)
    report = json.loads(output(*on(source, f"iperf3 -J -c {target} -O 2 -t 4 {options}")))
    server.wait()
    return report["end"]["sum_received"]


def tcp_rate(source: str, sink: str, target: str) -> float:
    return float(flow(source, sink, target)["bits_per_second"]) / 1e9


def between_sites(target: str) -> dict[str, float]:
    """Each flow runs twice, and the second time in the opposite order, since the machine's speed drifts."""
    flows = [*(("lan-a", "lan-b", f"{start_of_address}2") for start_of_address in LANS["b"]), ("a", "b", target)]
    rates = [tcp_rate(*ends) for ends in (*flows, *reversed(flows))]
    ipv4, ipv6, hosts = ((rates[place] + rates[-1 - place]) / 2 for place in range(len(flows)))
    return {
        "IPv4 between the LANs, Gbit/s": ipv4,
        "IPv6 between the LANs, Gbit/s": ipv6,
        "IPv6 between the two hosts, Gbit/s": hosts,
        "the first row over the third, %": 100 * ipv4 / hosts,
    }


def best_tcp_rate(contestant: str, target: str) -> float:
    if contestant != "yggdrasil":
        return tcp_rate("a", "b", target)
    rates = []
    for mtu in YGGDRASIL_MTUS:
        for host in OTHER:
            output(*on(host, f"ip link set ygg0 mtu {mtu}"))
        rates.append(tcp_rate("a", "b", target))
    return max(rates)


def round_trip(target: str) -> float:
    """The median of 2 s of pings, in milliseconds."""
    said = subprocess.run(on("a", f"ping -c 20 -i 0.1 -W 5 {target}"), stdout=subprocess.PIPE, text=True).stdout
    return statistics.median(float(time) for time in re.findall(r"time=([\d.]+)", said))


def inside_the_tunnel(contestant: str, target: str) -> dict[str, float]:
    udp = flow("a", "b", target, f"-u -b 0 -l {UDP_PAYLOAD}")
    figures = {"inner UDP, Gbit/s": udp["bits_per_second"] / 1e9}
    figures["inner TCP, Gbit/s"] = best_tcp_rate(contestant, target)
    figures["idle round trip, ms"] = round_trip(target)

    output(*on("a", "tc qdisc add dev wire root tbf rate 20mbit burst 16kb latency 20ms"))
    with ThreadPoolExecutor() as pool:
        flood = pool.submit(flow, "a", "b", target, f"-u -b 40M -l {UDP_PAYLOAD}")
        time.sleep(3)
        figures["40 Mbit/s of UDP into a link of 20: round trip, ms"] = round_trip(target)
        figures["40 Mbit/s of UDP into a link of 20: Mbit/s"] = flood.result()["bits_per_second"] / 1e6
    return figures


def main() -> None:
    disco, contestant, work = sys.argv[1:]
    output("mount", "-t", "tmpfs", "run", "/run")
    os.chdir("/run")
    for host in OTHER:
        output("ip", "netns", "add", host)
    output(*on("a", "ip link add wire type veth peer name wire netns b"))
    for host, address in UNDERLAY.items():
        output(*on(host, f"ip address add {address}/24 dev wire"))
        output(*on(host, "ip link set wire up"))
        if work == "sites":
            add_lan(host)
    peers = {"wireguard-go": start_wireguard, "yggdrasil": start_yggdrasil}
    target = peers[contestant]() if contestant in peers else start_disco(disco, contestant, work == "sites")
    works = {
        "rate": lambda: {"Gbit/s": tcp_rate("a", "b", target)},
        "sites": lambda: between_sites(target),
        "carriers": lambda: inside_the_tunnel(contestant, target),
    }
    print(json.dumps(works[work]()))


main()
