"""Half an hour of churn and TCP on geo256, which is longer than any timer of the protocol."""

import csv
import json
import random
import subprocess
import sys
import time
from collections.abc import Iterator
from pathlib import Path

from labs import Disco, Figures, Lab

SECONDS = 30 * 60
PAUSE = 10
# The sender and the receiver come first. These nodes are never restarted, so their memory has the whole run to grow in.
STEADY = [f"n{number}" for number in range(200)]
RESTLESS = [f"n{number}" for number in range(200, 256)]
# From the first third of the run to its end.
MOST_GROWTH = 1.1
# Beyond the latency of its path. A packet that waited for a lookup or a retry would take several times as long.
MOST_DELAY_MS = 100


def heap_mib(pids: list[int]) -> float:
    texts = (Path(f"/proc/{pid}/status").read_text() for pid in pids)
    return sum(int(text.split("RssAnon:")[1].split()[0]) for text in texts) / 1024


def fault(lab: Lab, rng: random.Random) -> tuple[list[str], list[str]]:
    """A command, and the one that undoes it."""
    node = rng.choice(RESTLESS)
    neighbors = [neighbor["name"] for neighbor in lab.json("show", node)["neighbors"]]
    return rng.choice(
        [
            (["link", "down", node, neighbors[0]], ["link", "up", node, neighbors[0]]),
            (["node", "kill", node], ["node", "start", node]),
            (["node", "stop", node], ["node", "start", node]),
            (["node", "move", node, *rng.sample(STEADY, 2)], ["node", "move", node, *neighbors]),
        ]
    )


def churn(lab: Lab) -> Figures:
    pids = {node["name"]: node["pid"] for node in lab.json("nodes")}
    groups = {"agents": [pids[node] for node in STEADY], "supervisor": [lab.json("status")["pid"]]}
    rng, start, figures = random.Random(1), time.monotonic(), {"faults": 0.0}
    while (elapsed := time.monotonic() - start) < SECONDS:
        for command in fault(lab, rng):
            lab.json(*command)
            time.sleep(PAUSE)
        figures["faults"] += 1
        for name, group in groups.items():
            figures[f"{name} at the {'first third' if elapsed < SECONDS / 3 else 'end'}, MiB"] = heap_mib(group)
        print(f"soak, {elapsed:.0f} s:", *(f"{heap_mib(group):.1f} MiB" for group in groups.values()), file=sys.stderr)
    return figures


def delay_ms(row: dict[str, str]) -> float:
    return float(row["one_way_ms"]) - float(row["path_ms"])


def first_packets(lab: Lab, pairs: int) -> Figures:
    """`disco` itself fails if one is lost, or breaks the bound."""
    out = lab.disco.folder / "soak"
    summary = lab.json("probe", "--pairs", str(pairs), "--out", str(out), "--force")
    with (out / "pairs.csv").open() as file:
        rows = list(csv.DictReader(file))
    figures = {"pairs delivered": summary["pairs"]["delivered"]}
    # A stall of the host delays later packets too.
    for packet in ("first", "later"):
        worst = max((row for row in rows if row["packet"] == packet), key=delay_ms)
        print(f"soak, the most delayed {packet} packet: {worst}", file=sys.stderr)
        figures[f"{packet} packet's worst delay, ms"] = delay_ms(worst)
    return figures


def soak(disco: Disco) -> Iterator[tuple[str, Figures]]:
    with disco.lab("geo256") as lab, lab.iperf_server(STEADY[1]):
        send = lab.command(STEADY[0], "iperf3", "-J", "-c", STEADY[1], "-b", "5M", "-i", "0", "-t", str(SECONDS))
        with subprocess.Popen(send, stdout=subprocess.PIPE) as sender:
            try:
                figures = churn(lab)
                transfer = json.loads(sender.communicate(timeout=120)[0])
            finally:
                sender.kill()
        if "error" in transfer:
            raise RuntimeError(f"iperf3: {transfer['error']}")
        figures["TCP, Mbit/s of 5"] = transfer["end"]["sum_received"]["bits_per_second"] / 1e6
        lab.json("wait")
        figures |= first_packets(lab, 1000)
        deaths = lab.json("status")["deaths"]
    yield "disco", figures
    if deaths:
        raise RuntimeError(deaths[0])
    for name in ("agents", "supervisor"):
        if figures[f"{name} at the end, MiB"] > MOST_GROWTH * figures[f"{name} at the first third, MiB"]:
            raise RuntimeError(f"the memory of the {name} has grown")
    if figures["first packet's worst delay, ms"] > MOST_DELAY_MS:
        raise RuntimeError("a first packet was held up")
