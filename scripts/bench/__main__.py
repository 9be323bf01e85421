"""Runs Disco and its peers in turn, several times, and prints medians and ratios. docs/speed.md has the method."""

import argparse
import os
import statistics
import sys
import tempfile
from pathlib import Path

from labs import Disco, Figures
from parts import PARTS


def print_table(part: str, rounds: dict[str, list[Figures]]) -> None:
    medians = {
        name: {key: statistics.median(one[key] for one in runs if key in one) for key in runs[0]}
        for name, runs in rounds.items()
    }
    ours, peers = medians.get("disco", {}), [name for name in medians if name != "disco"]
    titles = [*medians, *(f"disco/{peer}" for peer in peers)]
    print(f"\n{part + f', median of {max(map(len, rounds.values()))}':<30}", *(f"{title:>15}" for title in titles))
    for key in dict.fromkeys(key for figures in medians.values() for key in figures):
        ratios = [ours[key] / medians[peer][key] if key in ours and medians[peer].get(key) else None for peer in peers]
        cells = [*(figures.get(key) for figures in medians.values()), *ratios]
        print(f"  {key:<28}", *(f"{'-' if cell is None else f'{cell:.4g}':>15}" for cell in cells), flush=True)


def main() -> int:
    parser = argparse.ArgumentParser(prog="bench", description=__doc__)
    parser.add_argument("disco", help="the binary")
    parser.add_argument("parts", nargs="*", metavar="PART", help=f"of {', '.join(PARTS)}; by default all but soak")
    parser.add_argument("--rounds", type=int, help="how often to run each")
    arguments = parser.parse_intermixed_args()
    if unknown := [part for part in arguments.parts if part not in PARTS]:
        parser.error(f"there is no part {unknown[0]}; choose from {', '.join(PARTS)}")
    if os.geteuid() != 0:
        print("error: the benchmark builds real labs, which needs root: run `sudo make bench`", file=sys.stderr)
        return 3

    status = 0
    with tempfile.TemporaryDirectory() as folder:
        disco = Disco(str(Path(arguments.disco).resolve()), Path(folder))
        for part in arguments.parts or [part for part in PARTS if part != "soak"]:
            measure, usual = PARTS[part]
            rounds: dict[str, list[Figures]] = {}
            for _ in range(arguments.rounds or usual):
                try:
                    for name, figures in measure(disco):
                        brief = ", ".join(f"{key} {value:.4g}" for key, value in figures.items())
                        print(f"{part}, {name}: {brief}", file=sys.stderr)
                        rounds.setdefault(name, []).append(figures)
                except RuntimeError as error:
                    print(f"error: a round of {part} failed: {error}", file=sys.stderr)
                    status = 1
            if rounds:
                print_table(part, rounds)
    return status


sys.exit(main())
