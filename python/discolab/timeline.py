"""Networks that move."""

import csv
import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Literal

from .command import StrPath
from .errors import InputError
from .graph import SHAPE_KEYS, Graph, Topology

State = Literal["up", "down", "silent"]
Shape = dict[str, Any]
COLUMNS = ("time_s", "source", "target", "state", "latency_ms", *SHAPE_KEYS, "one_way")


@dataclass
class Timeline:
    """Links that change with time. Each row sets one link from its time on, and those at time 0 are the first state."""

    rows: list[dict[str, Any]] = field(default_factory=list)

    def set_link(self, time_s: float, a: object, b: object, state: State | None = None, **shape: float) -> None:
        """Any of `latency_ms`, `jitter_ms`, `loss_percent` and `rate_mbit` may follow. What is left out stays.

        With `one_way=True`, they are only for the direction from a to b.
        """
        self._add({**shape, "time_s": time_s, "source": a, "target": b, "state": state})

    def add_node(self, name: object) -> None:
        """This is needed only for a node that never has a link."""
        self.set_link(0, name, name)

    def _add(self, row: Mapping[str, Any]) -> None:
        if unknown := [key for key in row if key not in COLUMNS]:
            raise InputError(f"a timeline has no column {unknown[0]!r}; its columns are {', '.join(COLUMNS)}")
        self.rows.append(dict(row))

    @classmethod
    def of_frame(cls, frame: Any) -> "Timeline":  # noqa: ANN401
        """From a pandas DataFrame with a timeline's columns. A missing value keeps the one before."""
        timeline = cls()
        for row in frame.to_dict("records"):
            timeline._add(row)
        return timeline

    @classmethod
    def of_graphs(cls, graphs: Iterable[tuple[float, Graph | Topology]], absent: State = "down") -> "Timeline":
        """From pairs of a time and the whole network from then on. A link that a graph lacks becomes `absent`."""
        timeline, nodes = cls(), set[str]()
        before: dict[tuple[str, str], tuple[Shape, Shape]] = {}
        for time_s, graph in sorted(graphs, key=lambda timed: timed[0]):
            topology = Topology.of(graph)
            for name in topology.nodes:
                if name not in nodes:
                    nodes.add(name)
                    timeline.add_node(name)
            links = shapes_by_ends(topology)
            for a, b in sorted(before.keys() - links.keys()):
                timeline.set_link(time_s, a, b, absent)
            for (a, b), (there, back) in links.items():
                if before.get((a, b)) != (there, back):
                    timeline.set_link(time_s, a, b, "up", **there)
                    if back != there:
                        timeline.set_link(time_s, b, a, one_way=True, **back)
            before = links
        return timeline

    def write(self, path: StrPath) -> None:
        """As a table that the `disco` command reads."""
        # A column that no row uses is left out.
        cells = [{column: as_cell(column, row.get(column)) for column in COLUMNS} for row in self.rows]
        columns = [*COLUMNS[:4], *(column for column in COLUMNS[4:] if any(row[column] for row in cells))]
        with Path(path).open("w", newline="", encoding="utf-8") as file:
            # The command trims a cell that is not in quotes.
            writer = csv.DictWriter(file, columns, extrasaction="ignore", quoting=csv.QUOTE_ALL)
            writer.writeheader()
            writer.writerows(cells)


def shapes_by_ends(topology: Topology) -> dict[tuple[str, str], tuple[Shape, Shape]]:
    """Each link's two directions, from the lesser name first. A jitter, loss or rate that a graph lacks is 0."""
    ways: dict[tuple[str, str], Shape] = {}
    for link in topology.links:
        a, b = link["source"], link["target"]
        if is_missing(link.get("latency_ms")) and (other := link.keys() & {"latency", "delay", "weight"}):
            raise InputError(f"the link between {a!r} and {b!r} has {min(other)!r}; a timeline takes latency_ms")
        shape: Shape = {key: 0 if is_missing(link.get(key)) else link[key] for key in SHAPE_KEYS}
        shape["latency_ms"] = None if is_missing(link.get("latency_ms")) else link["latency_ms"]
        ways[a, b] = shape
        if not topology.directed or (b, a) not in ways:
            ways[b, a] = shape | link.get("reverse", {})
    return {(a, b): (there, ways[b, a]) for (a, b), there in ways.items() if a <= b}


def is_missing(value: object) -> bool:
    """pandas has NaN or NA for an empty cell."""
    return value is None or (isinstance(value, float) and math.isnan(value)) or type(value).__name__ == "NAType"


def as_cell(column: str, value: object) -> str:
    if is_missing(value):
        return ""
    if column not in ("source", "target"):
        return str(value.total_seconds() if hasattr(value, "total_seconds") else value)
    # A cell is one line. An apostrophe keeps a spreadsheet from running a name, and the command takes it off again.
    name = str(value).replace("\r", " ").replace("\n", " ")
    is_risky = name.lstrip().startswith(("=", "+", "-", "@")) or name.startswith(("'", "\t"))
    return "'" + name if is_risky else name
