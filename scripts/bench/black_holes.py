"""How many pairs still get an answer when some members drop what they should pass on."""

import itertools
import json
import random
import re
import statistics
import subprocess
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from typing import Any

from labs import Disco, Figures, Lab, Round, await_kernel

TOPO = "geo256"
SHARE_OF_HOLES = 0.05
PAIRS = 500
PAIRS_AT_ONCE = 100
SECONDS = 10
# Each round has a graph, black holes and pairs of its own.
SEEDS = itertools.count(1)

Pair = tuple[str, str]


def honest_parts(graph: Any, holes: set[str]) -> dict[str, str]:  # noqa: ANN401
    """For each honest node, one node that stands for all those that honest nodes join it to."""
    neighbors: dict[str, list[str]] = {node["id"]: [] for node in graph["nodes"] if node["id"] not in holes}
    for link in graph["links"]:
        if not holes & {link["source"], link["target"]}:
            neighbors[link["source"]].append(link["target"])
            neighbors[link["target"]].append(link["source"])
    parts: dict[str, str] = {}
    for first in neighbors:
        waiting = [first]
        while waiting:
            node = waiting.pop()
            if node not in parts:
                parts[node] = first
                waiting += neighbors[node]
    return parts


def seconds_to_answer(lab: Lab, pair: Pair) -> float | None:
    """It pings once a second, from a cold start. `None` if no answer has come in time."""
    command = lab.command(pair[0], "ping", "-n", "-c", "1", "-w", str(SECONDS), pair[1])
    done = subprocess.run(command, capture_output=True, text=True)
    if "packets transmitted" not in done.stdout:
        raise RuntimeError(f"ping did not run: {done.stderr.strip()}")
    reply = re.search(r"icmp_seq=(\d+) .*time=([0-9.]+)", done.stdout)
    return int(reply[1]) - 1 + float(reply[2]) / 1000 if reply else None


def measure(lab: Lab, holes: set[str], pairs: list[Pair]) -> Figures:
    lab.json("node", "blackhole", *holes)
    with ThreadPoolExecutor(PAIRS_AT_ONCE) as pool:
        times = [time for time in pool.map(partial(seconds_to_answer, lab), pairs) if time is not None]
    return {
        f"pairs answered within {SECONDS} s, %": 100 * len(times) / len(pairs),
        "within 1 s, %": 100 * sum(time < 1 for time in times) / len(pairs),
        "time to the first answer, p90 of those answered, s": statistics.quantiles(times, n=10)[-1],
    }


def black_holes(disco: Disco) -> Round:
    seed = next(SEEDS)
    graph, draws = json.loads(disco.text("topo", "export", TOPO, "--seed", str(seed))), random.Random(seed)
    names = [node["id"] for node in graph["nodes"]]
    holes = set(draws.sample(names, round(SHARE_OF_HOLES * len(names))))
    parts = honest_parts(graph, holes)
    joined = [(a, b) for a, b in itertools.combinations(parts, 2) if parts[a] == parts[b]]
    # No pair is the reverse of another, which would have found the way for it.
    pairs = [(a, b) if draws.random() < 0.5 else (b, a) for a, b in draws.sample(joined, PAIRS)]
    for contestant, options in {"with detours": (), "without": ("--no-detours",)}.items():
        await_kernel()
        with disco.lab(TOPO, "--secure", "--seed", str(seed), *options) as lab:
            yield contestant, measure(lab, holes, pairs)
