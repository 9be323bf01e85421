"""Graphs that stand still."""

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any, Protocol

from .errors import InputError


class Graph(Protocol):
    """What is used of a NetworkX graph."""

    def nodes(self, *, data: bool) -> Iterable[tuple[Any, dict[str, Any]]]: ...
    def edges(self, *, data: bool) -> Iterable[tuple[Any, Any, dict[str, Any]]]: ...


# A node's label is left out, so that it keeps the name that it has in the graph.
PLACE_KEYS = ("x", "y", "pos", "position", "latitude", "longitude", "lat", "lon", "lng", "long")
SHAPE_KEYS = ("jitter_ms", "loss_percent", "rate_mbit")

LinkShape = tuple[str, str, dict[str, float]]


@dataclass
class Topology:
    """A network that is built by hand."""

    nodes: dict[str, dict[str, Any]] = field(default_factory=dict)
    links: list[dict[str, Any]] = field(default_factory=list)
    # Whether a link from A to B and one from B to A are the two directions of one link.
    directed: bool = False

    def add_node(self, name: object, **position: Any) -> None:  # noqa: ANN401
        """A link adds its own ends, so this is needed only to give `x` and `y`, or `latitude` and `longitude`."""
        self.nodes.setdefault(str(name), {}).update(position)

    def add_link(
        self,
        a: object,
        b: object,
        latency_ms: float | None = None,
        *,
        jitter_ms: float | None = None,
        loss_percent: float | None = None,
        rate_mbit: float | None = None,
        reverse: Mapping[str, float] | None = None,
    ) -> None:
        """`reverse` holds what differs from B to A, as in `reverse={"rate_mbit": 2}`."""
        if unknown := [key for key in reverse or {} if key not in ("latency_ms", *SHAPE_KEYS)]:
            raise InputError(f"reverse has no key {unknown[0]!r}; its keys are latency_ms, {', '.join(SHAPE_KEYS)}")
        shape = {"jitter_ms": jitter_ms, "loss_percent": loss_percent, "rate_mbit": rate_mbit}
        self._add(a, b, {"latency_ms": latency_ms, **shape, **({"reverse": dict(reverse)} if reverse else {})})

    def _add(self, a: object, b: object, attributes: dict[str, Any]) -> None:
        self.add_node(a)
        self.add_node(b)
        self.links.append({**attributes, "source": str(a), "target": str(b)})

    @classmethod
    def of(cls, graph: "Graph | Topology") -> "Topology":
        if isinstance(graph, Topology):
            return graph
        topology = cls(directed=getattr(graph, "is_directed", bool)())
        for name, attributes in graph.nodes(data=True):
            if str(name) in topology.nodes:
                raise InputError(f"two nodes of the graph have the name {str(name)!r}; relabel one")
            lowered = {str(key).lower(): value for key, value in attributes.items()}
            topology.add_node(name, **{key: lowered[key] for key in PLACE_KEYS if key in lowered})
        for a, b, attributes in graph.edges(data=True):
            topology._add(a, b, {str(key): value for key, value in attributes.items()})
        return topology

    def shapes(self) -> list[LinkShape]:
        """The links that have a jitter, a loss or a rate."""
        shapes: dict[tuple[str, str], dict[str, float]] = {}
        for link in self.links:
            ends = (link["source"], link["target"])
            a, b = ends if self.directed else sorted(ends)
            shape = {key: link[key] for key in SHAPE_KEYS if is_set(link.get(key))}
            if a != b and shapes.setdefault((a, b), shape) != shape:
                raise InputError(f"the links between {a!r} and {b!r} differ in jitter, loss or rate; keep only one")
        return [(a, b, shape) for (a, b), shape in shapes.items() if shape]

    def has_shapes(self) -> bool:
        """Whether some link is more than one latency."""
        return bool(self.shapes()) or any(isinstance(link.get("reverse"), Mapping) for link in self.links)

    def has_unequal_shapes(self) -> bool:
        """Whether it lists some link both ways round, with a different jitter, loss or rate."""
        shapes = {(a, b): shape for a, b, shape in self.shapes()}
        listed = {(link["source"], link["target"]) for link in self.links}
        return self.directed and any(shapes.get((a, b)) != shapes.get((b, a)) for a, b in listed if (b, a) in listed)


def is_set(value: object) -> bool:
    """pandas has NaN for an empty cell."""
    return bool(value) and not (isinstance(value, float) and math.isnan(value))
