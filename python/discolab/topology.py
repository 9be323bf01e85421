"""The ways to say which network to run."""

import json
import os
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, Protocol

from .command import Option, StrPath, flags
from .graph import Graph, LinkShape, Topology
from .timeline import Timeline

__all__ = ["Graph", "LinkShape", "Network", "Topology", "as_argument"]


class Frame(Protocol):
    """What is used of a pandas DataFrame."""

    def to_dict(self, orient: Any) -> Any: ...  # noqa: ANN401


Network = StrPath | Graph | Topology | Timeline | Frame | Sequence[tuple[float, Graph | Topology]]


def plain(value: Any) -> object:  # noqa: ANN401
    """For JSON. NumPy's numbers and arrays have `tolist`."""
    return value.tolist() if hasattr(value, "tolist") else str(value)


def as_argument(network: Any, folder: Path) -> tuple[str, Topology]:  # noqa: ANN401
    """Returns TOPO for the command, with the graph if one had to be written into the folder."""
    if isinstance(network, str | os.PathLike):
        return os.fspath(network), Topology()
    if isinstance(network, Sequence):
        network = Timeline.of_graphs(network)
    elif hasattr(network, "to_dict"):
        network = Timeline.of_frame(network)
    if isinstance(network, Timeline):
        network.write(folder / "timeline.csv")
        return str(folder / "timeline.csv"), Topology()
    topology = Topology.of(network)
    return write(topology, folder), topology


def write(topology: Topology, folder: Path) -> str:
    nodes, path = [{**position, "id": name} for name, position in topology.nodes.items()], folder / "graph.json"
    path.write_text(json.dumps({"directed": topology.directed, "nodes": nodes, "links": topology.links}, default=plain))
    return str(path)


def as_words(network: Network, options: Mapping[str, Option], folder: Path) -> list[str]:
    """The options and TOPO, for a lab. Unless the options say which shapes count, those under SHAPE_KEYS do."""
    topo, graph = as_argument(network, folder)
    if graph.has_shapes() and not chooses_shapes(options):
        topo = write(replace(graph, directed=graph.has_unequal_shapes()), folder)
        options = {**options, "shapes": True, "own_keys": True}
    return [*flags(options), "--", topo]


def chooses_shapes(options: Mapping[str, Option]) -> bool:
    return any(options.get(name) is not None for name in ("shapes", "traffic", "default_rate"))
