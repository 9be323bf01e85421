"""Runs Disco and its peers in turn, several times, and prints medians, ranges and ratios.

docs/figures.md has the method.
"""

import argparse
import os
import sys
import tempfile
from pathlib import Path

import page
from labs import Disco, core_ticks, steal_percent_since
from parts import ON_THE_PAGE, PARTS
from tables import Rounds, as_text, rows


def measure(disco: Disco, part: str, count: int | None) -> tuple[Rounds, list[str]]:
    """Also returns why any round failed."""
    one_round, usual = PARTS[part]
    rounds: Rounds = {}
    failures = []
    for _ in range(count or usual):
        try:
            for name, figures in one_round(disco):
                brief = ", ".join(f"{key} {value:.4g}" for key, value in figures.items())
                print(f"{part}, {name}: {brief}", file=sys.stderr)
                rounds.setdefault(name, []).append(figures)
        except RuntimeError as error:
            print(f"error: a round of {part} failed: {error}", file=sys.stderr)
            failures.append(str(error))
    return rounds, failures


def main() -> int:
    parser = argparse.ArgumentParser(prog="bench", description=__doc__)
    parser.add_argument("disco", help="the binary")
    parser.add_argument("parts", nargs="*", metavar="PART", help=f"of {', '.join(PARTS)}; by default all but soak")
    parser.add_argument("--rounds", type=int, help="how often to run each")
    parser.add_argument("--out", type=Path, help="a folder in which to keep the runs' results")
    parser.add_argument("--page", action="store_true", help="write the tables into the docs")
    arguments = parser.parse_intermixed_args()
    if unknown := [part for part in arguments.parts if part not in PARTS]:
        parser.error(f"there is no part {unknown[0]}; choose from {', '.join(PARTS)}")
    if os.geteuid() != 0:
        print("error: the benchmark builds real labs, which needs root: run `sudo make bench`", file=sys.stderr)
        return 3
    parts = arguments.parts or (ON_THE_PAGE if arguments.page else [part for part in PARTS if part != "soak"])
    measured_on = None
    if arguments.page:
        try:
            measured_on = page.origin()
            for part in parts:
                page.place_of(part)
        except RuntimeError as error:
            parser.error(str(error))

    status = 0
    with tempfile.TemporaryDirectory() as folder:
        work = (arguments.out or Path(folder)).resolve()
        work.mkdir(parents=True, exist_ok=True)
        disco = Disco(str(Path(arguments.disco).resolve()), work)
        for part in parts:
            before = core_ticks()
            rounds, failures = measure(disco, part, arguments.rounds)
            steal = f"Steal time was {steal_percent_since(before):.1f}%"
            if rounds:
                title = f"{part}, median (range) of {max(map(len, rounds.values()))}"
                print(f"\n{as_text(rows(title, rounds, with_ratios=True))}\n{steal}.", flush=True)
            if failures:
                status = 1
            elif measured_on:
                page.write_table(part, rounds, f"{measured_on}. {steal}")
    return status


sys.exit(main())
