"""The benchmarks. Each yields one round of figures for each contestant, in turn."""

import json
import subprocess
import sys
import time
from collections.abc import Callable, Iterator
from pathlib import Path

from labs import Disco, Figures, await_kernel, peak_memory
from soak import soak

Round = Iterator[tuple[str, Figures]]

TCP_SECONDS = 4
# Besides the largest, which it sets itself. It drops packets that are larger still.
YGGDRASIL_MTUS = (32768, 9000)


def forwarding(disco: Disco) -> Round:
    """Three nodes in a line, with bare links. With babeld, the kernel forwards."""
    line = disco.file("a b 0\nb c 0\n")
    for name, router in (("disco", "disco"), ("kernel", "babeld")):
        with disco.lab(line, "--router", router, *(() if router == "disco" else ("--settle", "0"))) as lab:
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
        yield "disco", {**figures, "frames dropped": summary["fidelity"]["link_drops"]}


def wiring(disco: Disco) -> Round:
    """Building and tearing down geo1024, until the kernel has cleared it. Mininet's links are bare, and so are ours."""
    await_kernel()
    seconds = disco.json("run", "geo1024", "--latency-scale", "1e-9", "--build-only")["seconds"]
    yield "disco", {"build, s": seconds["build"], "teardown, s": seconds["teardown"] + await_kernel()}

    command = ["unshare", "-n", sys.executable, "-B", str(Path(__file__).with_name("wire_mininet.py"))]
    graph = disco.text("topo", "export", "geo1024")
    seconds = json.loads(subprocess.run(command, input=graph, stdout=subprocess.PIPE, text=True, check=True).stdout)
    yield "mininet", {"build, s": seconds["build"], "teardown, s": seconds["stop"] + await_kernel()}


def run(disco: Disco, topo: str, idle: int, *options: str) -> Figures:
    await_kernel()
    figures: Figures = {}
    start = time.monotonic()
    with peak_memory(figures):
        summary = disco.json("run", topo, "--idle", str(idle), *options, check=False)
    resources, pairs = summary["resources"], summary["pairs"]
    figures |= {
        "whole run without idling, s": time.monotonic() - start - resources["idle"]["seconds"],
        **{f"{phase}, s": summary["seconds"][phase] for phase in ("build", "converge", "probe")},
        "delivered, %": 100 * pairs["delivered"] / pairs["probed"],
        "PSS, MiB": resources["pss_kib"]["mean"] / 1024,
        "idle CPU, % of a core": resources["idle"]["cpu_percent"],
        "idle frames a second": resources["idle"]["frames_per_second"],
        "idle kB a second": resources["idle"]["bytes_per_second"] / 1000,
    }
    for packet in ("first", "later"):
        for statistic in ("mean", "p50", "p99"):
            if measured := summary["stretch"][packet].get("measured"):
                figures[f"{packet} stretch, {statistic}"] = measured[statistic]
    if "fidelity" in summary:
        figures |= {f"timing error, {p}, %": 100 * summary["fidelity"]["error"][p] for p in ("p50", "p99")}
        figures["datagrams a node"] = summary["messages"]["per_node"]["mean"]
    return figures


def routers(topo: str, *names: str) -> Callable[[Disco], Round]:
    """The same links and the same probes for each router."""
    return lambda disco: ((name, run(disco, topo, 15, "--router", name, "--pairs", "150")) for name in names)


def scale(nodes: int) -> Callable[[Disco], Round]:
    return lambda disco: iter([("disco", run(disco, f"geo{nodes}", 25))])


# Each with the number of rounds that it runs unless told otherwise.
PARTS: dict[str, tuple[Callable[[Disco], Round], int]] = {
    "forwarding": (forwarding, 3),
    "relay": (relay, 3),
    "routers": (routers("geo128", "disco", "yggdrasil", "babeld"), 3),
    "routers256": (routers("geo256", "disco", "yggdrasil"), 1),
    "wiring": (wiring, 3),
    "geo256": (scale(256), 3),
    "geo1024": (scale(1024), 3),
    "geo4096": (scale(4096), 1),
    "soak": (soak, 1),
}
