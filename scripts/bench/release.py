"""The benchmarks whose peer is the last release."""

import shutil
import subprocess
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path

from labs import CHECKOUT, Disco, Figures, Round, await_kernel, peak_memory

RELEASE = "954bc1a"
LONG_IDLE_SECONDS = 300
PACKETS = ("first", "later")


def cold_build(commit: str, binary: Path) -> float:
    """Runs `make build` in a new folder, keeps the binary, and returns the seconds. The crates are downloaded first."""
    with tempfile.TemporaryDirectory() as folder:
        archive = subprocess.run(["git", "archive", commit], cwd=CHECKOUT, stdout=subprocess.PIPE, check=True)
        subprocess.run(["tar", "-x"], cwd=folder, input=archive.stdout, check=True)
        # Under sudo, make compiles as the checkout's owner.
        subprocess.run(["chown", "-R", f"--reference={CHECKOUT}", folder], check=True)
        subprocess.run([CHECKOUT / "scripts/with-rust", "cargo", "fetch", "--locked", "-q"], cwd=folder, check=True)
        start = time.monotonic()
        subprocess.run(["make", "build", "CARGO_TARGET_DIR=target"], cwd=folder, stderr=subprocess.DEVNULL, check=True)
        seconds = time.monotonic() - start
        shutil.copy(Path(folder, "target/release/disco"), binary)
    return seconds


def build(disco: Disco) -> Round:
    """A cold `make build` of the last commit and of the release."""
    for name, commit in (("disco", "HEAD"), (RELEASE, RELEASE)):
        yield name, {"cold build, s": cold_build(commit, disco.folder / f"disco-{commit}")}


def with_release(disco: Disco) -> Iterator[tuple[str, Disco]]:
    """Our binary and the release's, which is built if this run has not done so yet."""
    released = disco.folder / f"disco-{RELEASE}"
    if not released.exists():
        cold_build(RELEASE, released)
    yield "disco", disco
    yield RELEASE, Disco(str(released), disco.folder)


def whole_run(disco: Disco, topo: str, *options: str) -> Figures:
    """As users run it. It reads only those keys of the summary that the release has too."""
    await_kernel()
    figures: Figures = {}
    start = time.monotonic()
    with peak_memory(figures):
        summary = disco.json("run", topo, *options, check=False)
    return {
        "whole run, s": time.monotonic() - start,
        **{f"{phase}, s": summary["seconds"][phase] for phase in ("build", "converge", "probe")},
        "pairs delivered": summary["pairs"]["delivered"],
        "pairs out of bounds": summary["pairs"]["out_of_bounds"],
        **{
            f"{packet} stretch, {p}": summary["stretch"][packet]["path"][p]
            for packet in PACKETS
            for p in ("mean", "max")
        },
        "first stretch as measured, mean": summary["stretch"]["first"]["measured"]["mean"],
        "datagrams a node": summary["messages"]["per_node"]["mean"],
        **{f"timing error, {p}, %": 100 * summary["fidelity"]["error"][p] for p in ("p50", "p99")},
        "PSS, MiB": summary["resources"]["pss_kib"]["mean"] / 1024,
        **figures,
    }


def whole_runs(disco: Disco, topo: str) -> Round:
    for name, binary in with_release(disco):
        yield name, whole_run(binary, topo)


def idle(disco: Disco) -> Round:
    """What a converged geo256 costs."""
    for name, binary in with_release(disco):
        summary = binary.json("run", "geo256", "--pairs", "1", "--idle", str(LONG_IDLE_SECONDS))
        cost = summary["resources"]["idle"]
        yield name, {"idle kB a second": cost["bytes_per_second"] / 1000, "idle CPU, % of a core": cost["cpu_percent"]}
