"""Writing measured tables into the pages of figures, each between its two marks."""

import os
import platform
import re
import subprocess
from datetime import date
from pathlib import Path

from labs import CHECKOUT
from tables import Rounds, as_markdown, rows

PAGES = (CHECKOUT / "docs/figures.md", CHECKOUT / "docs/paper.md")


def git(*words: str) -> str:
    command = ["git", "-c", f"safe.directory={CHECKOUT}", *words]
    return subprocess.run(command, cwd=CHECKOUT, stdout=subprocess.PIPE, text=True, check=True).stdout.strip()


def origin() -> str:
    """The machine and the commit. It refuses a checkout whose code is not that commit's."""
    if changed := git("status", "--porcelain", "--", ".", ":!*.md"):
        raise RuntimeError(f"the figures must come from one commit; commit or undo these changes:\n{changed}")
    model = re.search(r"^model name\s*: (.*)", Path("/proc/cpuinfo").read_text(), re.MULTILINE)
    processor = f"{len(os.sched_getaffinity(0))} cores ({model[1] if model else platform.machine()})"
    kernel = ".".join(platform.release().split(".")[:2])
    return f"{processor} and Linux {kernel}, at commit {git('rev-parse', '--short', 'HEAD')}, on {date.today()}"


def place_of(part: str) -> tuple[Path, int, int]:
    """The page that has its table, and where that begins and ends."""
    for path in PAGES:
        if found := re.search(rf"<!-- table: {re.escape(part)} -->\n(.*?)<!-- end -->", path.read_text(), re.DOTALL):
            return path, *found.span(1)
    raise RuntimeError(f"no page has a table for {part}; use `make bench PARTS={part}`")


def write_table(part: str, rounds: Rounds, measured_on: str) -> None:
    path, start, end = place_of(part)
    page, most = path.read_text(), max(map(len, rounds.values()))
    runs = "One run each" if most == 1 else f"The median and the range of up to {most} runs"
    table = as_markdown(rows("", rounds, with_ratios=False))
    path.write_text(f"{page[:start]}{table}\n\n*{runs}, with {measured_on}.*\n{page[end:]}")
