"""The ways to say which network to run."""

import json
import os
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, Protocol

from .command import Option, StrPath, flags
from .graph import Graph, LinkShape, Topology
from .timeline import Timeline

__all__ = ["Graph", "LinkShape", "Network", "Topology", "as_argument", "as_words"]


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
    topology, path = Topology.of(network), folder / "graph.json"
    nodes = [{**position, "id": name} for name, position in topology.nodes.items()]
    path.write_text(json.dumps({"directed": topology.directed, "nodes": nodes, "links": topology.links}, default=plain))
    return str(path), topology


def as_words(network: Network, options: Mapping[str, Option], folder: Path) -> list[str]:
    """The options and TOPO, for a command. A graph's own shapes count unless the options say otherwise."""
    topo, graph = as_argument(network, folder)
    return [*flags({"shapes": graph.has_shapes(), **options}), "--", topo]
