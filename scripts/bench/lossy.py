"""Whether traffic leaves a short, lossy link for a longer, clean route, and whether it returns."""

import re
import subprocess
import time
from contextlib import ExitStack, suppress
from dataclasses import dataclass
from itertools import groupby

from labs import CHECKOUT, Disco, Figures, Lab, Round

LOSSES = (10, 30, 50)
LOSS_SECONDS = 90
RECOVERY_SECONDS = 150
TCP_SECONDS = 6
PINGS_A_SECOND = 10
# babeld judges a link by its last 16 hellos, which are 4 s apart.
BABELD_SETTLE_SECONDS = 70
# A round trip takes 4 ms on the link, 20 ms on the clean route, and 12 ms if each direction takes another.
BOUNDARIES_MS = (8, 16)
LINK, DETOUR = 0, 2
# Fewer replies in a row than this may only have been delayed by the host.
STEADY = 5


@dataclass(frozen=True)
class Triangle:
    """The link is from a to b, and the clean route leads through c."""

    router: str
    lab: Lab
    loss: int

    def ends(self) -> tuple[str, str]:
        return f"a{self.loss}", f"b{self.loss}"


@dataclass(frozen=True)
class Watch:
    """What the pings have shown since a change of the link."""

    answered_percent: float
    # Each way that they took, in order, with the seconds after which they began to.
    ways: list[tuple[int, float]]

    def seconds_until(self, wanted: int) -> float | None:
        return next((seconds for way, seconds in self.ways if way == wanted), None)


def topology() -> str:
    """A triangle for each loss. Further links join them, since a lab must be connected."""
    triangles = [f"a{loss} b{loss} 2\na{loss} c{loss} 5\nc{loss} b{loss} 5\n" for loss in LOSSES]
    return "".join(triangles + [f"c{LOSSES[0]} c{loss} 5\n" for loss in LOSSES[1:]])


def wireless_babeld() -> str:
    """The built-in template, with babeld's own estimate of each link's quality in place of a given cost."""
    template, wired = (CHECKOUT / "testbed/routers/babeld.toml").read_text(), 'type wired rxcost $(cost "$2")'
    if wired not in template:
        raise RuntimeError("babeld's template has changed, so its wireless mode cannot be set")
    return template.replace(wired, "type wireless")


def read_pings(output: str, start: float) -> Watch:
    replies = re.findall(r"^\[([0-9.]+)\].* time=([0-9.]+)", output, re.MULTILINE)
    ways: list[tuple[int, float]] = []
    for way, group in groupby(replies, lambda reply: sum(float(reply[1]) > ms for ms in BOUNDARIES_MS)):
        times = [float(reply[0]) - start for reply in group]
        if len(times) >= STEADY and (not ways or ways[-1][0] != way):
            ways.append((way, times[0]))
    sent = re.search(r"(\d+) packets transmitted", output)
    if sent is None:
        raise RuntimeError(f"ping failed: {output}")
    return Watch(100 * len(replies) / int(sent[1]), ways)


def watch(triangles: list[Triangle], is_lossy: bool, seconds: int) -> list[Watch]:
    """Sets the loss of each triangle's link, and pings across all of them at once."""
    pings = []
    for triangle in triangles:
        source, target = triangle.ends()
        start = time.time()
        triangle.lab.json("link", "set", source, target, "--loss", str(triangle.loss if is_lossy else 0))
        # With a deadline of its own, ping would stop at the first ICMP error.
        ping = ("ping", "-n", "-D", "-i", str(1 / PINGS_A_SECOND), "-c", str(seconds * PINGS_A_SECOND), target)
        output = triangle.lab.disco.file("")
        with open(output, "w") as file:
            pings.append((subprocess.Popen(triangle.lab.command(source, *ping), stdout=file), output, start))
    watches = []
    for process, output, start in pings:
        process.wait()
        with open(output) as file:
            watches.append(read_pings(file.read(), start))
    return watches


def lossy(disco: Disco) -> Round:
    """Both routers run at the same time, since they mostly wait. The TCP flows take turns."""
    contestants = {
        "disco": ("--costs", "measured"),
        "babeld": ("--router", disco.file(wireless_babeld(), ".toml"), "--settle", str(BABELD_SETTLE_SECONDS)),
    }
    with ExitStack() as stack:
        graph = disco.file(topology())
        labs = {name: stack.enter_context(disco.lab(graph, *options)) for name, options in contestants.items()}
        triangles = [Triangle(name, lab, loss) for name, lab in labs.items() for loss in LOSSES]
        during = watch(triangles, True, LOSS_SECONDS)
        rates: dict[Triangle, float] = {}
        for triangle in triangles:
            # Under heavy loss, iperf3 may not get its report through. That round then has no rate.
            with suppress(RuntimeError):
                rates[triangle] = 1000 * triangle.lab.tcp(*triangle.ends(), TCP_SECONDS)["Gbit/s"]
        after = watch(triangles, False, RECOVERY_SECONDS)

    figures: dict[str, Figures] = {name: {} for name in contestants}
    for triangle, loss, recovery in zip(triangles, during, after, strict=True):
        left = loss.seconds_until(DETOUR)
        found = {
            "has left the link": float(left is not None),
            "s to leave": left,
            "changes of route": len([way for way, _ in groupby([LINK, *(way for way, _ in loss.ways)])]) - 1,
            "pings answered, %": loss.answered_percent,
            "TCP, Mbit/s": rates.get(triangle),
            "s to return": None if left is None else recovery.seconds_until(LINK),
        }
        figures[triangle.router] |= {f"{triangle.loss}%: {key}": n for key, n in found.items() if n is not None}
    yield from figures.items()
