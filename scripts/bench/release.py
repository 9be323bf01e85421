"""The benchmarks whose peer is the last release."""

import shutil
import subprocess
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path

import healing
from labs import CHECKOUT, Disco, Round
from runs import simulation, whole_run

RELEASE = "7df5354"
LONG_IDLE_SECONDS = 300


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


def whole_runs(disco: Disco, topo: str) -> Round:
    for name, binary in with_release(disco):
        yield name, whole_run(binary, topo)


def events(disco: Disco) -> Round:
    for name, binary in with_release(disco):
        yield name, simulation(binary, "geo1024")


def heal(disco: Disco) -> Round:
    for name, binary in with_release(disco):
        simulated = {f"simulated: {key}": seconds for key, seconds in healing.simulated(binary).items()}
        yield name, healing.in_a_lab(binary) | simulated


def idle(disco: Disco) -> Round:
    """What a converged geo256 costs."""
    for name, binary in with_release(disco):
        summary = binary.json("run", "geo256", "--pairs", "1", "--idle", str(LONG_IDLE_SECONDS))
        cost = summary["resources"]["idle"]
        yield name, {"idle kB a second": cost["bytes_per_second"] / 1000, "idle CPU, % of a core": cost["cpu_percent"]}
