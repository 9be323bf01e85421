"""Networks that move: walkers for each router, a constellation, and the player by itself."""

import csv
import json
import math
import resource
import signal
import subprocess
from collections import defaultdict
from pathlib import Path
from typing import Any

import timelines
from labs import Disco, Figures, Round, await_kernel

# As on geo128, the same judge of convergence and a process in each node. Each gets its usual time to settle.
ROUTERS = {
    "disco": ("--convergence", "packets", "--agents", "processes"),
    "babeld": ("--router", "babeld"),
    "yggdrasil": ("--router", "yggdrasil"),
}
# meshnet-lab sends 200 pings in the last 2 s of a step, none of them between neighbours, as an eighth of ours are.
PINGS_A_SECOND, WINDOW_SECONDS = 114, 2
SAME = ("--random-pings", str(PINGS_A_SECOND), "--timeout", "200")
# The spans after a step over which the worst delivery is looked for.
SPAN_SECONDS = 0.25
# For each kind of change, what a link is by turns.
CHANGES = {"latency": ("up,10", "up,10.5"), "silence": ("up,10", "silent,10"), "carrier": ("up,10", "down,10")}
PLAYER_SECONDS = 10

Ping = dict[str, str]


def play(disco: Disco, topo: str, seconds: int, *options: str) -> tuple[Any, list[Ping]]:
    """Returns the summary's `timeline`, and the pings. It ends the run before the last state has settled."""
    await_kernel()
    out = Path(disco.file("", suffix="")).with_suffix(".results")
    command = [disco.program, "run", topo, "--duration", str(seconds), "--pairs", "1", "--out", str(out), *options]
    with subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.PIPE, text=True) as run:
        said = []
        for line in run.stderr or []:
            said.append(line)
            if line.startswith("played"):
                run.send_signal(signal.SIGINT)
    if not any(line.startswith("played") for line in said):
        raise RuntimeError(f"{' '.join(command)}: {''.join(said).strip()}")
    with (out / "pings.csv").open(newline="") as file:
        return json.loads((out / "summary.json").read_text())["timeline"], list(csv.DictReader(file))


def percent_lost(pings: list[Ping]) -> float:
    return 100 * sum(ping["rtt_ms"] == "" for ping in pings) / len(pings)


def walk(disco: Disco, *options: str) -> tuple[Any, list[Ping]]:
    """Returns only the pings after the first step, between nodes that are not neighbours."""
    seconds = (timelines.STEPS + 1) * timelines.STEP_SECONDS
    topo = disco.file(timelines.walkers(seed=1), suffix=".csv")
    timeline, pings = play(disco, topo, seconds, *SAME, *options)
    moving = [ping for ping in pings if float(ping["time_s"]) >= timelines.STEP_SECONDS]
    return timeline, [ping for ping in moving if float(ping["shortest_ms"]) > timelines.WALKER_LINK_MS]


def conditions(timeline: Any) -> Figures:  # noqa: ANN401
    return {
        "kB a second on the links": timeline["link_bytes_per_second"] / 1000,
        "lateness of a change, p99, ms": timeline["late_ms"]["p99"],
    }


def walkers_with_carriers(disco: Disco) -> Round:
    """The pings go on throughout."""
    for name, options in ROUTERS.items():
        timeline, pings = walk(disco, *options)
        by_span = defaultdict[int, list[Ping]](list)
        for ping in pings:
            by_span[math.floor(float(ping["time_s"]) % timelines.STEP_SECONDS / SPAN_SECONDS)].append(ping)
        first_of_window = (timelines.STEP_SECONDS - WINDOW_SECONDS) / SPAN_SECONDS
        at_the_end = [ping for span, some in by_span.items() if span >= first_of_window for ping in some]
        figures = {
            "lost at the end of a step, %": percent_lost(at_the_end),
            "lost in the worst quarter of a second, %": max(map(percent_lost, by_span.values())),
            "lost in all, %": percent_lost(pings),
            "stretch as measured, p50": timeline["measured_stretch"]["p50"],
            "stretch as measured, p99": timeline["measured_stretch"]["p99"],
            "telling the routers, p99, ms": timeline["told_ms"]["p99"],
        }
        yield name, figures | conditions(timeline)


def silent_walkers(disco: Disco) -> Round:
    """No ping is sent before the end of a step, since one would help a router to find a dead link."""
    window = f"{WINDOW_SECONDS}/{timelines.STEP_SECONDS}"
    for name, options in ROUTERS.items():
        timeline, pings = walk(disco, *options, "--silent", "--ping-window", window)
        yield name, {"lost at the end of a step, %": percent_lost(pings)} | conditions(timeline)


def constellation(disco: Disco) -> Round:
    flows = ("--ping", "Manila", "Dalian", "--ping", "Paris", "Luanda")
    timeline, pings = play(disco, disco.file(timelines.kuiper(), suffix=".toml"), 200, *flows)
    figures = {
        "changes": timeline["changes"],
        **{f"lateness of a change, {p}, ms": timeline["late_ms"][p] for p in ("p50", "p99")},
        "telling the routers, p99, ms": timeline["told_ms"]["p99"],
        "all pings lost, %": percent_lost(pings),
        "stretch by path, mean": timeline["stretch"]["mean"],
        "control kB a second": timeline["control_bytes_per_second"] / 1000,
        "greatest slowdown of a clock": timeline["slowdown"],
    }
    for flow in timeline["flows"]:
        pair = f"{flow['source']} to {flow['target']}"
        figures[f"{pair}, lost, %"] = 100 * (1 - flow["pings"]["delivered"] / flow["pings"]["sent"])
        figures[f"{pair}, round trip over the shortest, p50"] = flow["rtt_stretch"]["p50"]
    yield "disco", figures


def player(disco: Disco) -> Round:
    """A lab without a router. Its processor time is that of the whole run, less that of a run with one change."""

    def cost(states: tuple[str, str], per_second: int, seconds: int) -> tuple[Any, float]:
        topo = disco.file(timelines.churn(states, per_second, seconds), suffix=".csv")
        before = processor_seconds()
        timeline, _ = play(disco, topo, PLAYER_SECONDS, "--router", "none")
        return timeline, processor_seconds() - before

    _, idle = cost(CHANGES["latency"], 1, 1)
    for kind, states in CHANGES.items():
        for per_second in (5000, 50_000):
            timeline, seconds = cost(states, per_second, PLAYER_SECONDS)
            figures = {
                **{f"lateness, {p}, ms": timeline["late_ms"][p] for p in ("p50", "p99")},
                "seconds to play": timeline["seconds"],
                "% of a core": 100 * (seconds - idle) / timeline["seconds"],
            }
            yield f"{kind}, {per_second:,} a second", figures


def processor_seconds() -> float:
    """Of the child processes that have ended."""
    usage = resource.getrusage(resource.RUSAGE_CHILDREN)
    return usage.ru_utime + usage.ru_stime
