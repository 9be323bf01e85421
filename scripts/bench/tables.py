"""The rounds of a benchmark as a table of medians, ranges and ratios."""

import statistics

from labs import Figures

# For each contestant, the figures of each of its runs.
Rounds = dict[str, list[Figures]]
Rows = list[list[str]]


def number(value: float, digits: int) -> str:
    return f"{value:,.0f}" if abs(value) >= 10**digits - 1 else f"{value:,.{digits}g}"


def spread(values: list[float]) -> str:
    """The median, and the least and the greatest if they differ."""
    if not values:
        return "-"
    median, least, greatest = statistics.median(values), number(min(values), 3), number(max(values), 3)
    # A stretch is close to 1, so it needs a digit more.
    middle = number(median, 4 if 1 <= median < 2 else 3)
    return middle if least == greatest else f"{middle} ({least} to {greatest})"


def ratio(ours: list[float], theirs: list[float]) -> str:
    is_defined = ours and theirs and statistics.median(theirs)
    return number(statistics.median(ours) / statistics.median(theirs), 3) if is_defined else "-"


def rows(title: str, rounds: Rounds, with_ratios: bool) -> Rows:
    """A row for each figure, and a column for each contestant. Ratios are those of the contestant `disco`."""

    def values(name: str, key: str) -> list[float]:
        return [figures[key] for figures in rounds[name] if key in figures]

    peers = [name for name in rounds if name != "disco" and "disco" in rounds and with_ratios]
    keys = dict.fromkeys(key for runs in rounds.values() for figures in runs for key in figures)
    table = [[title, *rounds, *(f"disco/{peer}" for peer in peers)]]
    for key in keys:
        spreads = [spread(values(name, key)) for name in rounds]
        table.append([key, *spreads, *(ratio(values("disco", key), values(peer, key)) for peer in peers)])
    return table


def as_text(table: Rows) -> str:
    first, *others = (max(map(len, column)) for column in zip(*table, strict=True))
    return "\n".join("  ".join([label.ljust(first), *map(str.rjust, cells, others)]) for label, *cells in table)


def as_markdown(table: Rows) -> str:
    head, *body = (f"| {' | '.join(row)} |" for row in table)
    return "\n".join([head, "|" + "---|" * len(table[0]), *body])
