"""Loads: the flows that a network is to carry."""

import csv
import os
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

from .command import StrPath
from .errors import InputError
from .timeline import as_cell
from .topology import Frame

COLUMNS = ("source", "target", "rate_mbit", "start_s", "seconds")

Load = StrPath | Frame | Iterable[Mapping[str, Any] | tuple[Any, ...]]


def as_load(load: Any, folder: Path) -> str | None:  # noqa: ANN401
    """Returns LOAD for the command. A DataFrame, or a list of flows, is written into the folder."""
    if load is None:
        return None
    if isinstance(load, str | os.PathLike):
        return os.fsdecode(load)
    rows = [as_row(flow) for flow in (load.to_dict("records") if hasattr(load, "to_dict") else load)]
    path = folder / "load.csv"
    with path.open("w", newline="", encoding="utf-8") as file:
        # The command says what it makes of a column that it does not know.
        columns = list(dict.fromkeys([*COLUMNS, *(column for row in rows for column in row)]))
        writer = csv.writer(file, quoting=csv.QUOTE_ALL)
        writer.writerow(columns)
        writer.writerows([as_cell(column, row.get(column)) for column in columns] for row in rows)
    return str(path)


def as_row(flow: object) -> Mapping[str, Any]:
    if isinstance(flow, Mapping):
        return flow
    if isinstance(flow, tuple | list) and 2 <= len(flow) <= len(COLUMNS):
        return dict(zip(COLUMNS, flow, strict=False))
    raise InputError(f"a flow is a dict or a tuple of {', '.join(COLUMNS)}, of which the last three may be left out")
