"""How long scenarios take to read, and to refuse."""

import subprocess
import time
from collections.abc import Callable

from labs import Disco, Figures, Round

MISTAKE = "[[event]]\naction = 'node stop'\nnodes = ['nobody']\n"


def reshaping(events: int) -> str:
    event = "[[event]]\nat = {}\naction = 'link set'\nnodes = ['n0', 'n1']\nlatency_ms = 12.5\n"
    return "".join(event.format(number / 10) for number in range(events))


def growing(events: int) -> str:
    event = "[[event]]\naction = 'node add'\nnodes = ['x{}']\nneighbors = ['n0', 'n1']\n"
    return "".join(event.format(number) for number in range(events))


def refusal(disco: Disco, scenario: str) -> float:
    """The seconds until a scenario is refused, by a process that may take 1 GiB."""
    command = ["prlimit", f"--as={2**30}", disco.program, "sim", "ring1024", "--scenario", disco.file(scenario)]
    start = time.monotonic()
    done = subprocess.run(command, cwd=disco.folder, capture_output=True, text=True)
    if done.returncode != 2:
        raise RuntimeError(f"a scenario was not refused: {done.stderr}")
    return time.monotonic() - start


def growth(disco: Disco, events: Callable[[int], str], most: int) -> float:
    """A mistake after the last event shows that all were read and tried."""
    tenth, whole = (refusal(disco, events(count) + MISTAKE) for count in (most // 10, most))
    return whole / tenth


def scenarios(disco: Disco) -> Round:
    figures: Figures = {
        "ten times the changes of a link, time ratio": growth(disco, reshaping, 99_990),
        "ten times the new nodes, time ratio": growth(disco, growing, 18_000),
    }
    past_a_limit = {
        "too many events": reshaping(200_000),
        "too many nodes": growing(100_000),
        "too large a file": reshaping(400_000),
        "the densest table": "x = [" + "{a.a.a.a.a.a.a.a.a.a.a.a.a.a.a=1}," * 30_000 + "]",
    }
    for what, scenario in past_a_limit.items():
        figures[f"{what}, s"] = refusal(disco, scenario)
    yield "disco", figures
