"""How long a network of 256 nodes takes to heal."""

import re
import statistics
import subprocess

from labs import CHECKOUT, Disco, Figures, Round, await_kernel

# The events of topologies/disasters.toml.
DISASTERS = ("10% of the nodes are killed", "they start again", "all landmarks are killed", "a split", "rejoining")
SIMULATED_SEEDS = range(1, 6)
# The lines of scripts/bench-healing.
GAPS = {
    "a link on a ping's path is cut: longest gap, s": r"^link down .* ([0-9.]+) s$",
    "it silently loses every frame: longest gap, s": r"^link set .* ([0-9.]+) s$",
    "a TCP receiver moves across the network: longest stall, s": r"^moving .* ([0-9.]+) s$",
}


def disasters(disco: Disco, *command: str) -> Figures:
    scenario = str(CHECKOUT / "topologies/disasters.toml")
    events = disco.json(*command, "geo256", "--pairs", "50", "--scenario", scenario)["scenario"]["events"]
    return {f"{name}, s": event["heal_seconds"] for name, event in zip(DISASTERS, events, strict=True)}


def in_a_lab(disco: Disco) -> Figures:
    await_kernel()
    return disasters(disco, "run")


def simulated(disco: Disco) -> Figures:
    """The means of several seeds, since one can be lucky."""
    runs = [disasters(disco, "sim", "--seed", str(seed)) for seed in SIMULATED_SEEDS]
    return {key: statistics.mean(run[key] for run in runs) for key in runs[0]}


def tables(disco: Disco) -> Round:
    """Until every table is right again."""
    yield "In a lab", in_a_lab(disco)
    yield "In the events engine", simulated(disco)


def gaps(disco: Disco) -> Round:
    """What running traffic sees."""
    done = subprocess.run([CHECKOUT / "scripts/bench-healing", disco.program], capture_output=True, text=True)
    if done.returncode != 0:
        raise RuntimeError(f"bench-healing: {done.stderr.strip()}")
    found = [map(float, re.findall(line, done.stdout, re.MULTILINE)) for line in GAPS.values()]
    for seconds in zip(*found, strict=True):
        yield "`geo256`", dict(zip(GAPS, seconds, strict=True))
