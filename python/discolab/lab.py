"""A running lab, and handles on its nodes and links."""

import json
import secrets
import subprocess
import tempfile
from collections.abc import Generator, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from .command import Option, StrPath, binary, call, check, flags, measure
from .keeper import Keeper
from .load import Load, as_load
from .programs import Programs
from .results import Result
from .topology import Network, as_words

Data = dict[str, Any]


class Lab:
    """Builds a lab, and returns when it has converged. It ends with its `with` block, or with this interpreter.

    The options are those of `disco up`, as in `seed=2`, `router="bird"`, `secure=True` or `hosts=["a", "b"]`.
    """

    def __init__(self, network: Network, *, name: str | None = None, **options: Option) -> None:
        self.name = name or f"python-{secrets.token_hex(4)}"
        self._programs = Programs()
        with tempfile.TemporaryDirectory() as folder:
            self._keeper = Keeper(self.name, as_words(network, options, Path(folder)))

    def __enter__(self) -> "Lab":
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        """Ends the programs that `Node.start` has started, and then the lab."""
        self._programs.end()
        self._keeper.end()

    def __getitem__(self, name: object) -> "Node":
        return Node(self, str(name))

    def __iter__(self) -> Iterator["Node"]:
        return (Node(self, node["name"]) for node in self._call("nodes"))

    def link(self, a: object, b: object) -> "Link":
        return Link(self, str(a), str(b))

    def add_link(self, a: object, b: object, **shape: float) -> "Link":
        """The shape is as for `Link.set`."""
        self._call("link", "add", *shape_flags(**shape), "--", str(a), str(b))
        return self.link(a, b)

    def add_node(self, name: object, *neighbors: object, **shape: float) -> "Node":
        self._call("node", "add", *shape_flags(**shape), "--", str(name), *map(str, neighbors))
        return self[name]

    def status(self) -> Data:
        return dict(self._call("status"))

    def wait(self, timeout: float | None = None) -> float:
        """Returns the seconds until the lab had converged again."""
        return float(self._call("wait", *flags({"timeout": timeout}))["seconds"])

    def trace(self, source: object, target: object) -> Data:
        """The hops of a real first packet and a later one, beside a shortest path."""
        return dict(self._call("trace", "--", str(source), str(target)))

    def probe(
        self,
        pairs: int | str | None = None,
        *,
        seed: int | None = None,
        out: StrPath | None = None,
        force: bool = False,
    ) -> Result:
        """Measures the lab as it is now. The result files are kept if there is an `out`; `force` replaces old ones."""
        return measure("probe", flags({"lab": self.name, "pairs": pairs, "seed": seed, "force": force}), out)

    def play(self, *, out: StrPath | None = None, traffic: Load | None = None, **options: Option) -> Result:
        """Plays a network that moves from its start, and then probes it. It carries `traffic` while it plays.

        The options are those of `disco play`, as in `duration=60`, `ping=[("a", "b")]` or `random_pings=50`.
        """
        with tempfile.TemporaryDirectory() as folder:
            return measure("play", flags({"lab": self.name, "traffic": as_load(traffic, Path(folder)), **options}), out)

    def traffic(self, load: Load, *, out: StrPath | None = None, **options: Option) -> Result:
        """Runs flows to their end. The options are those of `disco traffic`, as in `seconds=30`.

        The load is "permutation", "demands", a file, a DataFrame, or a list of flows. A flow is a dict, or a tuple of
        `source`, `target`, `rate_mbit`, `start_s` and `seconds`, of which the last three may be left out.
        """
        with tempfile.TemporaryDirectory() as folder:
            words = [*flags({"lab": self.name, **options}), "--", str(as_load(load, Path(folder)))]
            return measure("traffic", words, out)

    def events(self) -> Generator[Data, None, None]:
        """Everything that happens after this call, until the lab ends."""
        events = self._follow()
        # The greeting shows that the supervisor has taken the subscription.
        next(events)
        return events

    def _follow(self) -> Generator[Data, None, None]:
        command = [binary(), "events", f"--lab={self.name}"]
        with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True) as process:
            try:
                yield from map(json.loads, process.stdout or ())
                said = process.communicate()[1]
                check(process.returncode, said)
            finally:
                process.kill()

    def _call(self, command: str, *words: str) -> Any:  # noqa: ANN401
        return call(command, f"--lab={self.name}", *words)


@dataclass(frozen=True)
class Node:
    lab: Lab
    name: str

    def __str__(self) -> str:
        return self.name

    @property
    def address(self) -> str:
        """Its IPv6 address, whichever router runs."""
        return str(self.run("sh", "-c", 'getent hosts "$(uname -n)"', check=True).stdout.split()[0])

    def run(self, *command: object, capture_output: bool = True, **options: Any) -> subprocess.CompletedProcess[str]:  # noqa: ANN401
        """Runs a program to its end. The options are those of `subprocess.run`; the output is captured as text."""
        captured = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE} if capture_output else {}
        return subprocess.run(self._inside(command, options), **(captured | {"text": True} | options))

    def start(self, *command: object, **options: Any) -> subprocess.Popen[str]:  # noqa: ANN401
        """Starts a program, which ends with the lab. The options are those of `subprocess.Popen`."""
        return self.lab._programs.start(self._inside(command, options), options)

    def show(self) -> Data:
        """Its router's address, neighbours, tables and drops."""
        return dict(self.lab._call("show", "--", self.name))

    def stop(self) -> None:
        """Switches it off. Its links lose their carrier."""
        self.lab._call("node", "stop", "--", self.name)

    def kill(self) -> None:
        """Crashes its router. Its links stay up."""
        self.lab._call("node", "kill", "--", self.name)

    def restart(self) -> None:
        """Starts its router again, after `stop` or `kill`."""
        self.lab._call("node", "start", "--", self.name)

    def blackhole(self, *, off: bool = False) -> None:
        """Has it go on routing, and drop the packets that it should pass on. `off` undoes that."""
        self.lab._call("node", "blackhole", *flags({"off": off}), "--", self.name)

    def move(self, *neighbors: object, **shape: float) -> None:
        """Replaces its links with links to these nodes."""
        self.lab._call("node", "move", *shape_flags(**shape), "--", self.name, *map(str, neighbors))

    def _inside(self, command: tuple[object, ...], options: Data) -> list[str]:
        if not command:
            raise TypeError("name a program to run")
        if options.get("shell"):
            raise TypeError('to use a shell in a node, run "sh", "-c", LINE')
        # A program's own status cannot be told from a refusal, so the node is looked up first.
        self.lab._call("exec", "--", self.name, "echo", "null")
        return [binary(), "exec", f"--lab={self.lab.name}", "--", self.name, *map(str, command)]


@dataclass(frozen=True)
class Link:
    lab: Lab
    a: str
    b: str

    def down(self) -> None:
        self._change("down")

    def up(self) -> None:
        self._change("up")

    def remove(self) -> None:
        self._change("remove")

    def set(self, *, one_way: bool = False, **shape: float) -> None:
        """Changes any of `latency_ms`, `jitter_ms`, `loss_percent` and `rate_mbit`.

        With `one_way`, it changes only the direction from the first node to the second.
        """
        self._change("set", *flags({"one_way": one_way}), *shape_flags(**shape))

    def _change(self, action: str, *options: str) -> None:
        self.lab._call("link", action, *options, "--", self.a, self.b)


def shape_flags(
    latency_ms: float | None = None,
    jitter_ms: float | None = None,
    loss_percent: float | None = None,
    rate_mbit: float | None = None,
) -> list[str]:
    return flags({"latency": latency_ms, "jitter": jitter_ms, "loss": loss_percent, "rate": rate_mbit})
