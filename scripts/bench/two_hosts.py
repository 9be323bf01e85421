"""Prints the rate of one TCP flow between two hosts on a bare link of 1,500 bytes, in Gbit/s.

Usage: two_hosts.py DISCO keyless|key-file|identity|wireguard-go

It must be the first process of new network, mount and PID namespaces. All that it starts then ends with it.
"""

import json
import os
import socket
import subprocess
import sys
import time
from collections.abc import Callable
from pathlib import Path

UNDERLAY = {"a": "192.0.2.1", "b": "192.0.2.2"}
OTHER = {"a": "b", "b": "a"}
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


def start_disco(disco: str, mode: str) -> str:
    """Returns b's address, as `start_wireguard` does."""
    os.umask(0o077)
    Path("key").write_text(os.urandom(32).hex())
    output(disco, "key", "authority", "ca")
    options = {"keyless": "", "key-file": "--key-file key", "identity": "--identity {}.key"}[mode]
    for host, other in OTHER.items():
        output(disco, "key", "issue", host, "--authority", "ca", "--out", f"{host}.key")
        start([*on(host, ""), disco, *f"agent --name {host} --peer {UNDERLAY[other]} {options.format(host)}".split()])
    return output(disco, "addr", "b").strip()


def start_wireguard() -> str:
    """It keeps its own MTU of 1,420, and its offloads."""
    for host, other in OTHER.items():
        control = Path(f"/run/wireguard/wg-{host}.sock")
        start(on(host, f"wireguard-go --foreground wg-{host}"))
        wait_until("wireguard-go has started", control.exists)
        with socket.socket(socket.AF_UNIX) as client:
            client.connect(str(control))
            own = f"private_key={WIREGUARD_KEYS[host][0]}\nlisten_port=51820"
            peer = f"public_key={WIREGUARD_KEYS[other][1]}\nendpoint={UNDERLAY[other]}:51820\nallowed_ip=::/0"
            client.sendall(f"set=1\n{own}\n{peer}\n\n".encode())
            client.recv(100)
        output(*on(host, f"ip address add fd00::{host}/64 dev wg-{host} nodad"))
        output(*on(host, f"ip link set wg-{host} up"))
    return "fd00::b"


def main() -> None:
    disco, contestant = sys.argv[1:]
    output("mount", "-t", "tmpfs", "run", "/run")
    os.chdir("/run")
    for host in OTHER:
        output("ip", "netns", "add", host)
    output(*on("a", "ip link add wire type veth peer name wire netns b"))
    for host, address in UNDERLAY.items():
        output(*on(host, f"ip address add {address}/24 dev wire"))
        output(*on(host, "ip link set wire up"))
    target = start_wireguard() if contestant == "wireguard-go" else start_disco(disco, contestant)
    start(on("b", "iperf3 -s -i 0"))
    ping = on("a", f"ping -c 1 -W 1 {target}")
    wait_until("a reaches b", lambda: subprocess.run(ping, capture_output=True).returncode == 0)
    wait_until("the server listens", lambda: bool(output(*on("b", "ss -Hltn sport 5201"))))
    report = json.loads(output(*on("a", f"iperf3 -J -c {target} -O 2 -t 4")))
    print(report["end"]["sum_received"]["bits_per_second"] / 1e9)


main()
