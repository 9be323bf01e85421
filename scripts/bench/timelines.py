"""The networks that move in the benchmarks, as the text of their files."""

import itertools
import math
import random

HEADER = "time_s,source,target,state,latency_ms\n"

# meshnet-lab's mobility1, in its hardest setting.
WALKERS, WALKER_LINKS, SQUARE_METRES, STEP_METRES = 50, 150, 1000, 60
STEPS, STEP_SECONDS = 30, 10
WALKER_LINK_MS = 1

KUIPER = """\
format = 1
duration_s = 200
step_s = 1

[shell]
planes = 34
satellites_per_plane = 34
inclination_deg = 51.9
altitude_km = 629.33
ground_range_km = 1260
"""
CITIES = {
    "Manila": (14.6042, 120.9822),
    "Dalian": (38.913811, 121.602322),
    "Paris": (48.85341, 2.3488),
    "Luanda": (-8.83682, 13.23432),
}


def walkers(seed: int) -> str:
    """At each step every node moves in a random direction, and the closest pairs are linked."""
    rng = random.Random(seed)
    places = [complex(rng.uniform(0, SQUARE_METRES), rng.uniform(0, SQUARE_METRES)) for _ in range(WALKERS)]
    rows = [f"0,n{node},n{node},,\n" for node in range(WALKERS)]
    before: set[tuple[int, int]] = set()
    for step in range(STEPS + 1):
        pairs = itertools.combinations(range(WALKERS), 2)
        links = set(sorted(pairs, key=lambda pair: abs(places[pair[0]] - places[pair[1]]))[:WALKER_LINKS])
        for a, b in sorted(links ^ before):
            rows.append(f"{step * STEP_SECONDS},n{a},n{b},{'up' if (a, b) in links else 'down'},{WALKER_LINK_MS}\n")
        before = links
        for node in range(WALKERS):
            angle = rng.uniform(0, math.tau)
            places[node] += STEP_METRES * complex(math.cos(angle), math.sin(angle))
    return HEADER + "".join(rows)


def kuiper() -> str:
    """Kuiper's first shell, as Hypatia has it."""
    station = '\n[[station]]\nname = "{}"\nlatitude = {}\nlongitude = {}\n'
    return KUIPER + "".join(station.format(name, *place) for name, place in CITIES.items())


def churn(states: tuple[str, str], per_second: int, seconds: int) -> str:
    """A ring of 256 nodes, each linked to the next four. Its links take turns to change, evenly spread in time.

    Each link has these states and latencies by turns, as in `("up,10", "down,10")`.
    """
    links = [(node, (node + ahead) % 256) for node in range(256) for ahead in range(1, 5)]
    random.Random(1).shuffle(links)
    rows = [f"0,n{a},n{b},{states[0]}\n" for a, b in links]
    for change in range(per_second * seconds):
        turn, link = divmod(change, len(links))
        a, b = links[link]
        rows.append(f"{(change + 1) / per_second:.6f},n{a},n{b},{states[(turn + 1) % 2]}\n")
    return HEADER + "".join(rows)
