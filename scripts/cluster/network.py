"""The cluster's namespaces, and the 1,500-byte network between them."""

import fcntl
import os
import select
import struct
import subprocess
import time
from collections import deque
from contextlib import suppress
from typing import NoReturn

HEAD = "head"
# From the kernel's if_tun.h.
TUNSETIFF = 0x400454CA
IFF_TAP_NO_PI = 0x1002
# Ahead of a lab's relays, as a real network does not wait for the hosts.
SWITCH_PRIORITY = 3


def addresses(hosts: list[str]) -> dict[str, str]:
    return {name: f"10.99.0.{number}" for number, name in enumerate([HEAD, *hosts], start=1)}


def ip(line: str) -> None:
    subprocess.run(["ip", *line.split()], check=True)


def build(hosts: list[str], delay: float) -> None:
    """This process is the head. Each machine gets an interface that is named after it."""
    if delay:
        ports = [open_tap(name) for name in [HEAD, *hosts]]
        if os.fork() == 0:
            run_switch(ports, delay)
    else:
        ip(f"link add {HEAD} type bridge")
        for host in hosts:
            ip(f"link add to-{host} master {HEAD} up type veth peer name {host}")
    for name, address in addresses(hosts).items():
        there = "" if name == HEAD else f"-n {name}"
        if name != HEAD:
            ip(f"netns add {name}")
            ip(f"link set {name} netns {name}")
        ip(f"{there} link set lo up")
        ip(f"{there} address add {address}/24 dev {name}")
        ip(f"{there} link set {name} up")


def open_tap(name: str) -> int:
    port = os.open("/dev/net/tun", os.O_RDWR)
    fcntl.ioctl(port, TUNSETIFF, struct.pack("16sH22x", name.encode(), IFF_TAP_NO_PI))
    return port


def run_switch(ports: list[int], delay: float) -> NoReturn:
    """A learning switch that holds each frame for `delay` seconds. It needs no netem."""
    with suppress(PermissionError):
        os.sched_setscheduler(0, os.SCHED_FIFO, os.sched_param(SWITCH_PRIORITY))
    port_of: dict[bytes, int] = {}
    held: deque[tuple[float, int, bytes]] = deque()
    while True:
        wait = max(0, held[0][0] - time.monotonic()) if held else None
        for port in select.select(ports, [], [], wait)[0]:
            frame = os.read(port, 2048)
            port_of[frame[6:12]] = port
            held.append((time.monotonic() + delay, port, frame))
        while held and held[0][0] <= time.monotonic():
            _, source, frame = held.popleft()
            known = port_of.get(frame[:6])
            for port in [known] if known else set(ports) - {source}:
                # A port that is still down refuses it.
                with suppress(OSError):
                    os.write(port, frame)
