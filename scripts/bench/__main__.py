"""Runs Disco and its peers in turn, several times, and prints medians, ranges and ratios.

docs/speed.md has the method.
"""

import argparse
import os
import statistics
import sys
import tempfile
from pathlib import Path

from labs import Disco, Figures
from parts import PARTS


def spread(values: list[float]) -> str:
    """The median, and the least and the greatest if they differ."""
    if not values:
        return "-"
    median = f"{statistics.median(values):.4g}"
    return median if min(values) == max(values) else f"{median} ({min(values):.3g}-{max(values):.3g})"


def ratio(ours: list[float], theirs: list[float]) -> str:
    is_defined = ours and theirs and statistics.median(theirs)
    return f"{statistics.median(ours) / statistics.median(theirs):.3g}" if is_defined else "-"


def print_table(part: str, rounds: dict[str, list[Figures]]) -> None:
    def values(name: str, key: str) -> list[float]:
        return [figures[key] for figures in rounds.get(name, []) if key in figures]

    peers = [name for name in rounds if name != "disco"]
    keys = dict.fromkeys(key for runs in rounds.values() for figures in runs for key in figures)
    title = f"{part}, median (range) of {max(map(len, rounds.values()))}"
    rows = [[title, *rounds, *(f"disco/{peer}" for peer in peers)]]
    for key in keys:
        spreads = [spread(values(name, key)) for name in rounds]
        rows.append([f"  {key}", *spreads, *(ratio(values("disco", key), values(peer, key)) for peer in peers)])
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    print()
    for label, *cells in rows:
        aligned = (cell.rjust(width) for cell, width in zip(cells, widths[1:], strict=True))
        print(label.ljust(widths[0]), *aligned, sep="  ", flush=True)


def main() -> int:
    parser = argparse.ArgumentParser(prog="bench", description=__doc__)
    parser.add_argument("disco", help="the binary")
    parser.add_argument("parts", nargs="*", metavar="PART", help=f"of {', '.join(PARTS)}; by default all but soak")
    parser.add_argument("--rounds", type=int, help="how often to run each")
    parser.add_argument("--out", type=Path, help="a folder in which to keep the runs' results")
    arguments = parser.parse_intermixed_args()
    if unknown := [part for part in arguments.parts if part not in PARTS]:
        parser.error(f"there is no part {unknown[0]}; choose from {', '.join(PARTS)}")
    if os.geteuid() != 0:
        print("error: the benchmark builds real labs, which needs root: run `sudo make bench`", file=sys.stderr)
        return 3

    status = 0
    with tempfile.TemporaryDirectory() as folder:
        work = (arguments.out or Path(folder)).resolve()
        work.mkdir(parents=True, exist_ok=True)
        disco = Disco(str(Path(arguments.disco).resolve()), work)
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
