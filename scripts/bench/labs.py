"""Running `disco`, and measuring what crosses its labs."""

import itertools
import json
import os
import re
import statistics
import subprocess
import tempfile
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

Figures = dict[str, float]
Round = Iterator[tuple[str, Figures]]

CHECKOUT = Path(__file__).resolve().parents[2]
LAB_NUMBERS = itertools.count()
# A transfer that has not ended this long after its time has failed.
TCP_GRACE_SECONDS = 30
MEMORY = "memory of the lab, GiB"
STEADY_GIB = 0.01


@dataclass(frozen=True)
class Disco:
    """The binary, and a folder to work in."""

    program: str
    folder: Path

    def text(self, *words: str, check: bool = True) -> str:
        done = subprocess.run([self.program, *words], cwd=self.folder, capture_output=True, text=True)
        if done.returncode != 0 and (check or not done.stdout):
            raise RuntimeError(f"disco {' '.join(words)}: {(done.stderr or done.stdout).strip()}")
        return done.stdout

    def json(self, *words: str, check: bool = True) -> Any:  # noqa: ANN401
        return json.loads(self.text("--json", *words, check=check))

    def file(self, text: str, suffix: str = ".txt") -> str:
        with tempfile.NamedTemporaryFile("w", dir=self.folder, suffix=suffix, delete=False) as file:
            file.write(text)
        return file.name

    @contextmanager
    def lab(self, topo: str, *options: str) -> Iterator["Lab"]:
        lab = Lab(self, f"bench-{os.getpid()}-{next(LAB_NUMBERS)}")
        self.text("up", topo, "--lab", lab.name, *options)
        try:
            yield lab
        finally:
            self.text("down", "--lab", lab.name)


@dataclass(frozen=True)
class Lab:
    disco: Disco
    name: str

    def run(self, node: str, *command: str) -> str:
        return self.disco.text("exec", "--lab", self.name, node, "--", *command)

    def json(self, *words: str) -> Any:  # noqa: ANN401
        return self.disco.json(*words, "--lab", self.name)

    def command(self, node: str, *words: str) -> list[str]:
        return [self.disco.program, "exec", "--lab", self.name, node, "--", *words]

    @contextmanager
    def iperf_server(self, node: str) -> Iterator[None]:
        """For one transfer."""
        with subprocess.Popen(self.command(node, "iperf3", "-s", "-1", "-i", "0"), stdout=subprocess.DEVNULL) as server:
            try:
                while not self.run(node, "ss", "-Hltn", "sport", "5201") and server.poll() is None:
                    time.sleep(0.05)
                yield
            finally:
                server.kill()

    def tcp(self, source: str, target: str, seconds: int) -> Figures:
        """One flow, without its first two seconds."""
        with self.iperf_server(target):
            client = ("iperf3", "-J", "-c", target, "-O", "2", "-t", str(seconds))
            report = json.loads(self.run(source, "timeout", str(seconds + TCP_GRACE_SECONDS), *client))
        if "error" in report:
            raise RuntimeError(f"iperf3: {report['error']}")
        end = report["end"]
        counters = self.run(source, "nstat", "-asz", "TcpRetransSegs")
        return {"Gbit/s": end["sum_received"]["bits_per_second"] / 1e9, "retransmissions": int(counters.split()[-2])}

    def round_trip(self, source: str, target: str) -> float:
        """The median, in milliseconds."""
        replies = self.run(source, "ping", "-n", "-c", "100", "-i", "0.02", target)
        return statistics.median(float(ms) for ms in re.findall(r"time=([0-9.]+)", replies))


def available_gib() -> float:
    return int(Path("/proc/meminfo").read_text().split("MemAvailable:")[1].split()[0]) / 2**20


def steady_gib() -> float:
    """The available memory, once the kernel has stopped freeing what an earlier lab had."""
    earlier, latest = 0.0, available_gib()
    while latest > earlier + STEADY_GIB:
        time.sleep(2)
        earlier, latest = latest, available_gib()
    return latest


@contextmanager
def peak_memory(figures: Figures) -> Iterator[None]:
    """Records the largest fall in the host's available memory, which counts the kernel's share too."""
    before, done = steady_gib(), threading.Event()

    def watch() -> None:
        while not done.wait(1):
            figures[MEMORY] = max(figures.get(MEMORY, 0), before - available_gib())

    watcher = threading.Thread(target=watch)
    watcher.start()
    try:
        yield
    finally:
        done.set()
        watcher.join()


def core_ticks() -> list[int]:
    """How all cores have spent their time since the machine booted. The last entry is what a hypervisor took."""
    return [int(ticks) for ticks in Path("/proc/stat").read_text().split()[1:9]]


def steal_percent_since(earlier: list[int]) -> float:
    spent = [now - then for now, then in zip(core_ticks(), earlier, strict=True)]
    return 100 * spent[-1] / max(1, sum(spent))


def await_kernel() -> float:
    """Waits until the kernel has cleared the namespaces that were dropped before, and returns the seconds it took.

    It clears them in order, so this drops one more, and watches for the end of a link that leads into it.
    """
    script = """
        unshare -n sh -c "ip link add inner type veth peer name outer netns $$"
        while ip link show outer >/dev/null 2>&1; do sleep 0.05; done
    """
    start = time.monotonic()
    subprocess.run(["unshare", "-n", "sh", "-ec", script], check=True)
    return time.monotonic() - start
