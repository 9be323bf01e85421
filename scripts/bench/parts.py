"""The benchmarks. Each yields one round of figures for each contestant, in turn."""

import json
import subprocess
import sys
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import healing
import moving
import runs
import traffic
from black_holes import black_holes
from hosts import far_hosts, large_on_hosts, near_hosts
from labs import CHECKOUT, Disco, Figures, Round, await_kernel, peak_memory
from lossy import lossy
from protocols import protocols
from release import build, events, heal, idle, whole_runs
from scenarios import scenarios
from security import secure_runs
from soak import soak
from tunnels import carriers, encryption, sites

TCP_SECONDS = 4
# Two of the longest periods between hellos.
IDLE_SECONDS = 60
# The events of topologies/faults.toml, but for the last, which only undoes one.
FAULTS = ("crash", "restart", "cut", "partition", "rejoin", "move", "silent cut")
# Peers have a process in each node, so we do too.
PROCESSES = ("--agents", "processes")
# babeld's routes need 120 s, and the minute of idling before the probes is the second half of that.
ROUTERS = {
    "disco": ("--convergence", "packets", *PROCESSES),
    "disco, measuring its links": ("--costs", "measured", *PROCESSES),
    "yggdrasil": ("--router", "yggdrasil"),
    "babeld": ("--router", "babeld", "--settle", "60"),
    "bird": ("--router", "bird"),
}
# Besides the largest, which it sets itself. It drops packets that are larger still.
YGGDRASIL_MTUS = (32768, 9000)


def forwarding(disco: Disco) -> Round:
    """Three nodes in a line, with bare links. With babeld, the kernel forwards."""
    line = disco.file("a b 0\nb c 0\n")
    contestants = {"disco": (), "secure": ("--secure",), "kernel": ("--router", "babeld", "--settle", "0")}
    for name, options in contestants.items():
        with disco.lab(line, *options) as lab:
            yield name, {"RTT, ms": lab.round_trip("a", "c"), "Gbit/s": lab.tcp("a", "c", TCP_SECONDS)["Gbit/s"]}
    with disco.lab(line, "--router", "yggdrasil", "--settle", "2") as lab:
        figures = {"RTT, ms": lab.round_trip("a", "c")}
        mtus = (json.loads(lab.run("a", "ip", "-json", "link", "show", "ygg0"))[0]["mtu"], *YGGDRASIL_MTUS)
        for mtu in mtus:
            for node in "ac":
                lab.run(node, "ip", "link", "set", "ygg0", "mtu", str(mtu))
            figures[f"Gbit/s at MTU {mtu}"] = lab.tcp("a", "c", TCP_SECONDS)["Gbit/s"]
        yield "yggdrasil", {"Gbit/s": max(figures[f"Gbit/s at MTU {mtu}"] for mtu in mtus), **figures}


def relay(disco: Disco) -> Round:
    """One TCP flow across one relayed link of 10 ms."""
    with disco.lab(disco.file("a b 10\n"), "--links", "relay") as lab:
        figures = lab.tcp("a", "b", TCP_SECONDS)
        summary = lab.json("probe", "--pairs", "1")
        yield "disco", {**figures, "frames dropped": summary["link_drops"]}


def wiring(disco: Disco) -> Round:
    """Building and tearing down geo1024, until the kernel has cleared it. Mininet's links are bare, and so are ours."""
    await_kernel()
    seconds = disco.json("run", "geo1024", "--latency-scale", "1e-9", "--build-only", *PROCESSES)["seconds"]
    yield "disco", {"build, s": seconds["build"], "teardown, s": seconds["teardown"] + await_kernel()}

    command = ["unshare", "-n", sys.executable, "-B", str(Path(__file__).with_name("wire_mininet.py"))]
    graph = disco.text("topo", "export", "geo1024")
    seconds = json.loads(subprocess.run(command, input=graph, stdout=subprocess.PIPE, text=True, check=True).stdout)
    yield "mininet", {"build, s": seconds["build"], "teardown, s": seconds["stop"] + await_kernel()}


def run(disco: Disco, topo: str, *options: str) -> Figures:
    await_kernel()
    figures: Figures = {}
    with peak_memory(figures):
        start = time.monotonic()
        summary = disco.json("run", topo, "--idle", str(IDLE_SECONDS), *options, check=False)
        seconds = time.monotonic() - start
    resources, pairs = summary["resources"], summary["pairs"]
    figures |= {
        "whole run without idling, s": seconds - resources["idle"]["seconds"],
        **{f"{phase}, s": summary["seconds"][phase] for phase in ("build", "converge", "probe")},
        **{f"pairs {fate}": pairs[fate] for fate in ("delivered", "late", "lost")},
        "frames dropped by the links": summary["link_drops"],
        "memory of a router, MiB": resources["pss_kib"]["mean"] / 1024,
        "idle CPU, % of a core": resources["idle"]["cpu_percent"],
        "idle frames a second": resources["idle"]["frames_per_second"],
        "idle kB a second": resources["idle"]["bytes_per_second"] / 1000,
    }
    for packet in ("first", "later"):
        for statistic in ("mean", "p50", "p99"):
            if measured := summary["stretch"][packet].get("measured"):
                figures[f"{packet} stretch as measured, {statistic}"] = measured[statistic]
    if "fidelity" in summary:
        figures |= {f"timing error, {p}, %": 100 * summary["fidelity"]["error"][p] for p in ("p50", "p99")}
        figures["datagrams a node"] = summary["messages"]["per_node"]["mean"]
    figures["converge, 90% of pairs, s"] = summary["seconds"]["converge_p90"]
    return figures | recovery(summary["scenario"])


def recovery(scenario: Any) -> Figures:  # noqa: ANN401
    figures: Figures = {}
    for fault, event in zip(FAULTS, scenario["events"], strict=False):
        figures[f"{fault}, s to heal"] = event["heal_seconds"]
        figures[f"{fault}, s for 90% of pairs"] = event["heal_p90_seconds"]
    figures["longest time to apply a fault, s"] = max(event["apply_seconds"] for event in scenario["events"])
    figures["pings lost in the scenario"] = sum(second["sent"] - second["delivered"] for second in scenario["timeline"])
    return figures


def routers(disco: Disco) -> Round:
    """The same links, faults and probes for each router, and the same judge of convergence."""
    same = ("--pairs", "150", "--scenario", str(CHECKOUT / "topologies/faults.toml"), "--timeout", "300")
    for name, options in ROUTERS.items():
        yield name, run(disco, "geo128", *same, *options)


# Each with the number of rounds that it runs unless told otherwise.
PARTS: dict[str, tuple[Callable[[Disco], Round], int]] = {
    "presets": (runs.presets, 1),
    "maps": (runs.maps, 1),
    "simulations": (runs.simulations, 3),
    "tables": (healing.tables, 1),
    "gaps": (healing.gaps, 1),
    "forwarding": (forwarding, 3),
    "relay": (relay, 3),
    "routers": (routers, 3),
    "lossy": (lossy, 3),
    "walkers": (moving.walkers_with_carriers, 1),
    "silent-walkers": (moving.silent_walkers, 1),
    "constellation": (moving.constellation, 1),
    "player": (moving.player, 1),
    "flows": (traffic.flows, 1),
    "long-link": (traffic.long_link, 3),
    "congestion": (traffic.congestion, 1),
    "protocols": (protocols, 1),
    "backbones": (traffic.backbones, 1),
    "build": (build, 3),
    "wiring": (wiring, 1),
    "geo256": (partial(whole_runs, topo="geo256"), 3),
    "geo1024": (partial(whole_runs, topo="geo1024"), 3),
    "geo4096": (partial(whole_runs, topo="geo4096"), 1),
    "events": (events, 3),
    "healing": (heal, 1),
    "idle": (idle, 1),
    "encryption": (encryption, 3),
    "sites": (sites, 5),
    "carriers": (carriers, 3),
    "secure-geo1024": (partial(secure_runs, topo="geo1024"), 3),
    "secure-gnm1024": (partial(secure_runs, topo="gnm1024"), 3),
    "black-holes": (black_holes, 5),
    "hosts": (near_hosts, 1),
    "far-hosts": (far_hosts, 3),
    "hosts4096": (large_on_hosts, 1),
    "scenarios": (scenarios, 3),
    "soak": (soak, 1),
}
# What `make figures` measures unless told otherwise. The page's other tables would take it past 45 minutes.
ON_THE_PAGE = (
    "presets",
    "maps",
    "simulations",
    "tables",
    "gaps",
    "forwarding",
    "relay",
    "encryption",
    "wiring",
    "hosts",
    "scenarios",
)
