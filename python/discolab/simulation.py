"""The simulators, which need no privileges."""

import tempfile
import warnings
from pathlib import Path

from .command import Option, StrPath, flags, measure
from .results import Result
from .topology import Network, as_argument


def simulate(network: Network, *, out: StrPath | None = None, **options: Option) -> Result:
    """The options are those of `disco sim`, as in `engine="events"`, `pairs=100` or `protocol="s4"`."""
    with tempfile.TemporaryDirectory() as folder:
        topo, graph = as_argument(network, Path(folder))
        if graph.shapes():
            warnings.warn("a simulation takes only the links' latencies; a scenario can set the rest", stacklevel=2)
        return measure("sim", [*flags(options), "--", topo], out)
