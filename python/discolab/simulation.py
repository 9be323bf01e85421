"""The simulators, which need no privileges."""

import tempfile
from pathlib import Path

from .command import Option, StrPath, measure
from .load import Load, as_load
from .results import Result
from .topology import Network, as_words


def simulate(network: Network, *, out: StrPath | None = None, traffic: Load | None = None, **options: Option) -> Result:
    """The options are those of `disco sim`, as in `engine="events"`, `pairs=100` or `protocol="s4"`.

    `traffic` is a load, as for `Lab.traffic`.
    """
    with tempfile.TemporaryDirectory() as folder:
        options["traffic"] = as_load(traffic, Path(folder))
        return measure("sim", as_words(network, options, Path(folder)), out)
