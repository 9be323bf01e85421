"""Networks of real routers, driven from Python. It is a thin client of the `disco` command."""

from .errors import DiscoError, HostError, InputError, RunError
from .lab import Lab, Link, Node
from .results import Result
from .simulation import simulate
from .timeline import Timeline
from .topology import Topology

__all__ = [
    "DiscoError",
    "HostError",
    "InputError",
    "Lab",
    "Link",
    "Node",
    "Result",
    "RunError",
    "Timeline",
    "Topology",
    "simulate",
]
