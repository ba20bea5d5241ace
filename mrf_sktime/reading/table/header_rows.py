"""A header of several rows: its best one, completed from groups above and details below."""

import re
from itertools import takewhile
from typing import Any

from mrf_sktime.reading.column_names import is_like_time
from mrf_sktime.reading.raw_table import plain_name, quote_row
from mrf_sktime.utils.names import unused_name

TITLE = re.compile(r"title|name|description|series|variable|indicator")
DATE_COLUMN = "date"
MOST_LEVELS = 3  # further rows that may be joined to a header

Row = list[Any]


def completed_names(
    rows: list[Row], kinds: list[list[str]], block: list[int], best: int, time: int | None
) -> tuple[list[str], int, list[str]]:
    """Return the names, the number of rows before the data, and notes on those left out."""
    used, names = _unique_names(rows, block, best, time)
    last = max(used)
    if time is not None:
        # Details end with a row of words; one that has a stamp is data, whatever else it holds.
        below = takewhile(lambda n: kinds[n][time] != "date", block[block.index(best) + 1 :])
        worded = [n for n in below if kinds[n][time] and "number" not in kinds[n]]
        last, names = max([last, *worded]), names + [""] * (time + 1 - len(names))
        if last > best and TITLE.fullmatch(plain_name(names[time])):
            names[time] = unused_name(DATE_COLUMN, names)
        for number in sorted({*used, *worded} - {best}):
            own = as_names(rows[number])
            if kinds[number][time] and is_like_time(own[time]) and not is_like_time(names[time]):
                # pandas writes the names of an index in a row of their own.
                names[:time] = [a or b for a, b in zip(names, own[:time], strict=False)]
                names[time], used = own[time], [*used, number]
    above = [rows[number] for number in range(best) if number not in used]
    under = [rows[number] for number in range(best, last + 1) if number not in used]
    return names, last + 1, left_out(above, "above") + left_out(under, "under")


def _unique_names(
    rows: list[Row], block: list[int], best: int, time: int | None
) -> tuple[list[int], list[str]]:
    """Return the best row, with any near it that tell equal names apart; and the names."""
    used, names = [best], as_names(rows[best])
    for other in sorted(set(block) - {best}, key=lambda n: (abs(n - best), n))[:MOST_LEVELS]:
        if _has_twins(names):
            joined = _joined([rows[number] for number in sorted([*used, other])], rows[best], time)
            if len(set(joined)) > len(set(names)):
                used, names = [*used, other], joined
    return ([best], as_names(rows[best])) if _has_twins(names) else (used, names)


def _has_twins(names: list[str]) -> bool:
    return len(set(names) - {""}) < len(names) - names.count("")


def _joined(rows: list[Row], best: Row, time: int | None) -> list[str]:
    """Join the rows of a header. The name of a group stands for the empty cells after it."""
    names = as_names(best)
    levels = [(as_names(row) + [""] * len(names))[: len(names)] for row in rows]
    for level in levels[:-1]:
        for number in range(2, len(level)):
            level[number] = level[number] or level[number - 1]
    joined = [" ".join(dict.fromkeys(filter(None, parts))) for parts in zip(*levels, strict=True)]
    return [
        name if name and number in (0, time) else whole
        for number, (name, whole) in enumerate(zip(names, joined, strict=True))
    ]


def as_names(row: Row) -> list[str]:
    """Return a row's cells as text on one line."""
    return [" ".join(str(cell).split()) for cell in row]


def left_out(rows: list[Row], side: str) -> list[str]:
    """Return a note on the filled ones among rows that are left out."""
    rows = [row for row in rows if any(cell != "" for cell in row)]
    count = f"{len(rows)} rows" if len(rows) > 1 else "the row"
    return [f"left out {count} {side} the header, from {quote_row(rows[0])} on"] if rows else []
