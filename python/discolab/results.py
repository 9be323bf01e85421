"""The result files of a measurement, as plain data."""

import csv
import importlib
import json
import os
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

Row = dict[str, Any]

TEXT_COLUMNS = {"source", "target", "packet", "name", "address"}
# By the key of the summary that shows them to be there.
FURTHER_TABLES = {"timeline": ("pings", "control"), "traffic": ("flows", "links", "rates")}


@dataclass(frozen=True)
class Result:
    """`summary` is summary.json, and the others are the rows of the CSV files, with numbers as numbers.

    Only a run that played a timeline or a scenario has `pings` and `control`, and only one that carried traffic has
    `flows`, `links` and `rates`.
    """

    summary: dict[str, Any]
    pairs: list[Row] = field(repr=False)
    nodes: list[Row] = field(repr=False)
    pings: list[Row] = field(repr=False, default_factory=list)
    control: list[Row] = field(repr=False, default_factory=list)
    flows: list[Row] = field(repr=False, default_factory=list)
    links: list[Row] = field(repr=False, default_factory=list)
    rates: list[Row] = field(repr=False, default_factory=list)

    @classmethod
    def read(cls, folder: str | os.PathLike[str]) -> "Result":
        """Reads a stored result folder. A pair's `path` becomes a list of names."""
        summary, topology = (json.loads(Path(folder, name).read_bytes()) for name in ("summary.json", "topology.json"))
        names = [node["id"] for node in topology["nodes"]]
        tables = [
            "pairs",
            "nodes",
            *(table for key, more in FURTHER_TABLES.items() if key in summary for table in more),
        ]
        return cls(summary, **{table: rows(Path(folder, f"{table}.csv"), names) for table in tables})

    def pairs_frame(self) -> Any:  # noqa: ANN401
        """`pairs` as a DataFrame. It needs pandas."""
        return frame(self.pairs)

    def nodes_frame(self) -> Any:  # noqa: ANN401
        """`nodes` as a DataFrame. It needs pandas."""
        return frame(self.nodes)

    def pings_frame(self) -> Any:  # noqa: ANN401
        """`pings` as a DataFrame. It needs pandas."""
        return frame(self.pings)

    def flows_frame(self) -> Any:  # noqa: ANN401
        """`flows` as a DataFrame. It needs pandas."""
        return frame(self.flows)

    def links_frame(self) -> Any:  # noqa: ANN401
        """`links` as a DataFrame. It needs pandas."""
        return frame(self.links)

    def rates_frame(self) -> Any:  # noqa: ANN401
        """`rates` as a DataFrame. It needs pandas."""
        return frame(self.rates)


def frame(table: list[Row]) -> Any:  # noqa: ANN401
    """pandas is imported only now, since the package does not need it otherwise."""
    return importlib.import_module("pandas").DataFrame(table)


def rows(path: Path, names: list[str]) -> list[Row]:
    known = set(names)

    def value(column: str, text: str) -> object:
        if text == "":
            return None
        if column == "path":
            return [names[int(place)] for place in text.split()]
        if column in TEXT_COLUMNS:
            # A name that a spreadsheet would take for a formula is written with an apostrophe before it.
            return text[1:] if text not in known and text[1:] in known else text
        try:
            return json.loads(text)
        except ValueError:
            return text

    with path.open(newline="", encoding="utf-8-sig") as file:
        return [{column: value(column, text) for column, text in row.items()} for row in csv.DictReader(file)]
