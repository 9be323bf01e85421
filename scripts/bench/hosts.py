"""One lab on several hosts, which are those of `scripts/cluster`."""

import json
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

from labs import CHECKOUT, Disco, Figures, Round, await_kernel
from runs import Paths, paths_in

BY_SSH = ("--hosts", "node1,node2,node3,node4")
BY_SLURM = ("--launcher", "slurm")
SALLOC = ("salloc", "-N4")
WITHOUT_ROOT = ("setpriv", "--reuid", "tester", "--regid", "tester", "--clear-groups")
# The one that runs the benchmark may be in a home folder that the ordinary user cannot read.
SYSTEM_PYTHON = "/usr/bin/python3"


def run(
    disco: Disco, words: tuple[str, ...], before: tuple[str, ...], cluster: tuple[str, ...]
) -> tuple[Figures, Paths]:
    """`before` starts the command, and `cluster` has the options of the cluster around it."""
    await_kernel()
    with tempfile.TemporaryDirectory() as name:
        # The cluster's ordinary user may not be able to read the checkout.
        folder = Path(name)
        folder.chmod(0o777)
        shutil.copy(disco.program, folder / "disco")
        shutil.copy(Path(__file__).with_name("own_usage.py"), folder)
        command = [sys.executable, "-B", str(CHECKOUT / "scripts/cluster"), *cluster, "--", *before]
        command += [SYSTEM_PYTHON, "own_usage.py", "usage.json", "./disco", "run", *words, "--out", "results"]
        done = subprocess.run(command, cwd=folder, capture_output=True, text=True)
        if not (folder / "results/summary.json").exists():
            raise RuntimeError(f"disco run {' '.join(words)}: {done.stderr.strip()}")
        summary = json.loads((folder / "results/summary.json").read_text())
        usage = json.loads((folder / "usage.json").read_text())
        paths = paths_in(folder / "results")
    figures = {
        "whole run, s": usage["seconds"],
        **{f"{phase}, s": summary["seconds"][phase] for phase in ("build", "converge", "probe")},
        "pairs delivered": summary["pairs"]["delivered"],
        "frames dropped by the links": summary["link_drops"],
        **{f"timing error, {p}, %": 100 * summary["fidelity"]["error"][p] for p in ("p50", "p99")},
    }
    if hosts := summary.get("hosts"):
        figures |= {
            "cut links": hosts["cut_links"],
            "clock error bound, ms": hosts["clock_error_ms"],
            "coordinator's CPU, s": usage["cpu_seconds"],
            "coordinator's memory, MiB": usage["peak_mib"],
        }
    return figures, paths


def beside_one_host(disco: Disco, lab: tuple[str, ...], cluster: tuple[str, ...], user: tuple[str, ...]) -> Round:
    alone, expected = run(disco, lab, user, cluster)
    yield "disco", alone
    for name, options, before in (("slurm", BY_SLURM, (*user, *SALLOC)), ("ssh", BY_SSH, user)):
        figures, paths = run(disco, (*lab, *options), before, cluster)
        yield name, figures | {"paths unlike one host's": len(paths - expected)}


def near_hosts(disco: Disco) -> Round:
    return beside_one_host(disco, ("geo1024",), (), ())


def far_hosts(disco: Disco) -> Round:
    """The hosts are 2 ms apart, their clocks differ, and the user is not root."""
    cluster = ("--delay", "2", "--clock-step", "50", "--awake")
    return beside_one_host(disco, ("geo256",), cluster, WITHOUT_ROOT)


def large_on_hosts(disco: Disco) -> Round:
    yield "disco", run(disco, ("geo4096", *BY_SLURM), SALLOC, ())[0]
