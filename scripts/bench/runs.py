"""Whole runs of `disco`, as users make them."""

import csv
import os
import resource
import time
from pathlib import Path
from typing import Any

from labs import Disco, Figures, Round, await_kernel, peak_memory

PACKETS = ("first", "later")
# Under the folder that DISCO_CORPUS names.
MAPS = {
    "Rocketfuel AS 1239": "rocketfuel/1239/latencies.intra",
    "Rocketfuel AS 3257": "rocketfuel/3257/latencies.intra",
    "Topology Zoo, Cogentco": "zoo/Cogentco.graphml",
    "Topology Zoo, Kdl": "zoo/Kdl.graphml",
    "Freifunk Berlin": "meshnet/freifunk-berlin.json",
}

# Each packet's pair, kind and path.
Paths = set[tuple[str, ...]]


def paths_in(folder: Path) -> Paths:
    with (folder / "pairs.csv").open() as file:
        return {(row["source"], row["target"], row["packet"], row["path"]) for row in csv.DictReader(file)}


def routing_figures(summary: Any) -> Figures:  # noqa: ANN401
    """Those that follow from the graph and the seed."""
    stretches = {packet: summary["stretch"][packet]["path"] for packet in PACKETS}
    return {
        "pairs delivered": summary["pairs"]["delivered"],
        "pairs out of bounds": summary["pairs"]["out_of_bounds"],
        "first packets that fell back": summary["pairs"]["fallbacks"] + summary["pairs"]["landmark_resolvers"],
        **{f"{packet} stretch by path, {p}": stretches[packet][p] for packet in PACKETS for p in ("mean", "max")},
        **{f"entries a node, {p}": summary["state"]["entries"][p] for p in ("mean", "max")},
    }


def whole_run(disco: Disco, topo: str, *options: str) -> Figures:
    """It reads only those keys of the summary that the last release has too."""
    await_kernel()
    memory: Figures = {}
    with peak_memory(memory):
        start = time.monotonic()
        summary = disco.json("run", topo, *options, check=False)
        seconds = time.monotonic() - start
    if missing := summary["pairs"]["late"] + summary["pairs"]["lost"]:
        raise RuntimeError(f"{missing} pairs of {topo} were late or lost, so the run's times would mislead")
    return {
        "whole run, s": seconds,
        **{f"{phase}, s": summary["seconds"][phase] for phase in ("build", "converge", "probe")},
        **({"slowdown while converging": summary["converge_slowdown"]} if "converge_slowdown" in summary else {}),
        "datagrams a node to converge": summary["messages"]["per_node"]["mean"],
        **routing_figures(summary),
        "first stretch as measured, mean": summary["stretch"]["first"]["measured"]["mean"],
        **{f"timing error, {p}, %": 100 * summary["fidelity"]["error"][p] for p in ("p50", "p99")},
        "frames dropped by the links": summary["link_drops"],
        "memory of an agent, MiB": summary["resources"]["pss_kib"]["mean"] / 1024,
        **memory,
    }


def simulation(disco: Disco, topo: str, *options: str) -> Figures:
    """In the events engine."""
    start, before = time.monotonic(), resource.getrusage(resource.RUSAGE_CHILDREN)
    summary = disco.json("sim", topo, "--engine", "events", *options)
    after = resource.getrusage(resource.RUSAGE_CHILDREN)
    return {
        "whole run, s": time.monotonic() - start,
        "processor time, s": after.ru_utime + after.ru_stime - before.ru_utime - before.ru_stime,
        "converge, virtual s": summary["seconds"]["virtual_converge"],
        "datagrams a node to converge": summary["messages"]["per_node"]["mean"],
        "kB a node to converge": sum(kind["bytes"] for kind in summary["messages"]["by_kind"].values())
        / summary["topology"]["nodes"]
        / 1000,
    }


def presets(disco: Disco) -> Round:
    """The main job three times, and its variants once."""
    events = disco.folder / "events"
    simulation(disco, "geo1024", "--out", str(events), "--force")

    def beside_the_simulation(*options: str) -> Figures:
        folder = disco.folder / "geo1024"
        figures = whole_run(disco, "geo1024", *options, "--out", str(folder), "--force")
        return figures | {"paths unlike the events engine's": len(paths_in(folder) - paths_in(events))}

    for _ in range(3):
        yield "`geo1024`", beside_the_simulation()
    yield "With `--agents processes`", beside_the_simulation("--agents", "processes")
    yield "`gnm1024`", whole_run(disco, "gnm1024")
    yield "`geo4096`", whole_run(disco, "geo4096")


def simulations(disco: Disco) -> Round:
    for topo in ("geo1024", "gnm1024"):
        yield f"`{topo}`", simulation(disco, topo)


def maps(disco: Disco) -> Round:
    corpus = Path(os.environ.get("DISCO_CORPUS", "")).resolve()
    if missing := [file for file in MAPS.values() if not (corpus / file).exists()]:
        raise RuntimeError(f"set DISCO_CORPUS to a folder that has {missing[0]}")
    for name, file in MAPS.items():
        summary = disco.json("run", str(corpus / file))
        yield name, {"nodes": summary["topology"]["nodes"], **routing_figures(summary)}
