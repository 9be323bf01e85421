"""Flows: against iperf3, on backbones with their own demands, and the paper's congestion."""

import csv
import json
import os
import subprocess
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any

from labs import Disco, Figures, Lab, Round, await_kernel

RATES = (10, 100, 700)
SECONDS = 20
LATENCY_MS = 10
LONG_LINK = "source,target,latency_ms,rate_mbit\na,b,40,700\n"
BUSY_PROGRAMS = 3
PROTOCOLS = ("disco", "s4", "path-vector")
BUSIEST = 10
# Under the folder that DISCO_DEMANDS names: each topology, and its load.
BACKBONES = {"Abilene": ("abilene.xml", None), "Nsfnet": ("Nsfnet.graph", "Nsfnet.0000.demands")}

Loads = dict[tuple[str, str], float]


def rows(folder: Path, name: str) -> list[dict[str, str]]:
    with (folder / f"{name}.csv").open(newline="") as file:
        return list(csv.DictReader(file))


def carry(lab: Lab, flows: list[str]) -> tuple[Any, Path]:
    """TCP flows at the links' own rates. Returns the summary's `traffic`, and the folder."""
    load, out = lab.disco.file("\n".join(["source,target", *flows]), ".csv"), lab.disco.folder / "traffic"
    options = ("--seconds", str(SECONDS), "--traffic-scale", "1", "--out", str(out), "--force")
    return lab.json("traffic", load, *options)["traffic"], out


def iperf(lab: Lab, source: str, target: str) -> float:
    with lab.iperf_server(target):
        report = json.loads(lab.run(source, "iperf3", "-J", "-i", "0", "-t", str(SECONDS), "-c", target))
    return float(report["end"]["sum_received"]["bits_per_second"]) / 1e6


def flows(disco: Disco) -> Round:
    """Four sources, with links that have no rate, reach b through a."""
    for mbit in RATES:
        links = [f"s{source},a,1," for source in range(4)] + [f"a,b,{LATENCY_MS},{mbit}"]
        topo = disco.file("\n".join(["source,target,latency_ms,rate_mbit", *links]), ".csv")
        with disco.lab(topo, "--shapes") as lab:
            theirs = iperf(lab, "a", "b")
            one, _ = carry(lab, ["a,b"])
            shared, _ = carry(lab, [f"s{source},b" for source in range(4)])
        figures = {
            "one flow, Mbit/s": one["mbit"]["max"],
            "iperf3, Mbit/s": theirs,
            "ours over iperf3's": one["mbit"]["max"] / theirs,
            "four flows: utilization, %": 100 * shared["utilization"]["max"],
            "four flows: payload, Mbit/s": shared["total_mbit"],
            "four flows: fairness": shared["fairness"],
            "runs of the two that were host-limited": one["host_limited"] + shared["host_limited"],
        }
        yield f"{mbit} Mbit/s", figures


@contextmanager
def busy_programs(count: int) -> Iterator[None]:
    """Each has a session of its own, as another user's would."""
    with ExitStack() as stack:
        for _ in range(count):
            program = stack.enter_context(subprocess.Popen(["sh", "-c", "while :; do :; done"], start_new_session=True))
            stack.callback(program.kill)
        yield


def long_link(disco: Disco) -> Round:
    """Four TCP flows over 700 Mbit/s and 40 ms."""
    with disco.lab(disco.file(LONG_LINK, ".csv"), "--shapes") as lab:
        for name, programs in (("Idle host", 0), (f"Beside {BUSY_PROGRAMS} busy programs", BUSY_PROGRAMS)):
            with busy_programs(programs):
                traffic, out = carry(lab, ["a,b"] * 4)
            totals = [0.0] * SECONDS
            for row in rows(out, "rates"):
                totals[int(row["time_s"])] += float(row["mbit"])
            figures = {
                "payload, Mbit/s": traffic["total_mbit"],
                "payload in the median second, Mbit/s": sorted(totals)[SECONDS // 2],
                "utilization, %": 100 * traffic["utilization"]["max"],
                "host-limited": float(traffic["host_limited"]),
            }
            yield name, figures


def loads_in(folder: Path) -> Loads:
    return {(row["source"], row["target"]): float(row["mbit"]) for row in rows(folder, "links")}


def worst_difference(counted: Loads, simulated: Loads) -> float:
    """In percent, over the links that are among the busiest in either."""
    busiest = [link for loads in (counted, simulated) for link in sorted(loads, key=loads.__getitem__)[-BUSIEST:]]
    return max(100 * abs(counted[link] / simulated[link] - 1) for link in busiest)


def congestion(disco: Disco) -> Round:
    """The permutation in a lab, beside the simulator. It also leaves a report on each graph."""
    for topo in ("geo1024", "gnm1024"):
        for protocol in PROTOCOLS:
            lab, simulation = disco.folder / f"{topo}-{protocol}", disco.folder / f"{topo}-{protocol}-simulated"
            same = (topo, "--protocol", protocol, "--traffic", "permutation", "--pairs", "1", "--force")
            await_kernel()
            traffic = disco.json("run", *same, "--out", str(lab))["traffic"]
            disco.json("sim", *same, "--engine", "events", "--out", str(simulation))
            counted, simulated = loads_in(lab), loads_in(simulation)
            figures = {
                "busiest link as counted, kbit/s": 1000 * max(counted.values()),
                "busiest link as simulated, kbit/s": 1000 * max(simulated.values()),
                f"worst difference on the {BUSIEST} busiest, %": worst_difference(counted, simulated),
                "datagrams lost, %": sum(float(row["loss_percent"]) for row in rows(lab, "flows")) / traffic["flows"],
                "host-limited": float(traffic["host_limited"]),
            }
            yield f"`{topo}`, {protocol}", figures
        disco.json("report", *(f"{topo}-{protocol}" for protocol in PROTOCOLS), "--out", topo, "--force")


def backbone(disco: Disco, topo: Path, load: str, router: str) -> Figures:
    out, start = disco.folder / f"{topo.stem}-{router}", time.monotonic()
    options = ("--traffic", load, "--router", router, "--out", str(out), "--force")
    traffic = disco.json("run", str(topo), *options)["traffic"]
    return {
        "whole run, s": time.monotonic() - start,
        "flows": traffic["flows"],
        "scale": traffic["scale"],
        "offered, Mbit/s": sum(float(row["offered_mbit"]) for row in rows(out, "flows")),
        "delivered, Mbit/s": traffic["total_mbit"],
        "mean utilization, %": 100 * traffic["utilization"]["mean"],
        "links over 95% full, of 30": sum(float(row["utilization"]) > 0.95 for row in rows(out, "links")),
        "host-limited": float(traffic["host_limited"]),
    }


def backbones(disco: Disco) -> Round:
    folder = Path(os.environ.get("DISCO_DEMANDS", "")).resolve()
    if missing := [file for files in BACKBONES.values() for file in files if file and not (folder / file).exists()]:
        raise RuntimeError(f"set DISCO_DEMANDS to a folder that has {missing[0]}")
    for name, (topo, load) in BACKBONES.items():
        for router in ("disco", "bird"):
            yield f"{name}, {router}", backbone(disco, folder / topo, str(folder / load) if load else "demands", router)
