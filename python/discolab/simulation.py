"""The simulators, which need no privileges."""

import tempfile
import warnings
from pathlib import Path

from .command import Option, StrPath, flags, measure
from .load import Load, as_load
from .results import Result
from .topology import Network, as_argument, chooses_shapes


def simulate(network: Network, *, out: StrPath | None = None, traffic: Load | None = None, **options: Option) -> Result:
    """The options are those of `disco sim`, as in `engine="events"`, `pairs=100` or `protocol="s4"`.

    `traffic` is a load, as for `Lab.traffic`.
    """
    with tempfile.TemporaryDirectory() as folder:
        options["traffic"] = as_load(traffic, Path(folder))
        topo, graph = as_argument(network, Path(folder))
        if graph.has_shapes() and not chooses_shapes(options):
            warnings.warn("a simulation takes only the links' latencies; shapes=True adds the rest", stacklevel=2)
        return measure("sim", [*flags(options), "--", topo], out)
