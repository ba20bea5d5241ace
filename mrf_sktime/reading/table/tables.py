"""Several tables under one another, in a text file or on a sheet."""

from collections.abc import Callable, Iterable
from itertools import islice, pairwise
from typing import NamedTuple

from mrf_sktime.reading.layout.column_axis import find_axis
from mrf_sktime.reading.raw_table import quote_row
from mrf_sktime.reading.table.header import FIRST_ROWS, Header, Row, find_header, kinds_of

MOST_GAPS = 100  # a file with more has an empty row after every other one
GLANCED_ROWS = 8  # the titles of a later table, its header and its first row
LEAST_ROWS = 3  # fewer rows with numbers above a table are its export's details

RowReader = Callable[[int, int, int], list[Row]]  # between two places, at most so many


class Table(NamedTuple):
    """Where a table lies, with its titles."""

    start: int
    stop: int
    header: Header
    first_row: Row  # its cells that are no numbers, and its very first
    notes: list[str]


def choose_table(
    gaps: Iterable[int],
    end: int,
    rows_in: RowReader,
    number_at: Callable[[int], int],
    wanted: int | None,
) -> Table:
    """Return the wanted table, or else the only one of a series.

    ``gaps`` are the places after empty rows, and ``number_at`` gives a place's row number.
    """
    edges = [*islice(gaps, MOST_GAPS), end]
    starts = [a for a, b in pairwise(edges) if _begins_table(rows_in(a, b, GLANCED_ROWS))]
    while starts and _n_with_numbers(rows_in(0, starts[0], FIRST_ROWS)) < LEAST_ROWS:
        del starts[0]
    tables: list[Table] = []
    for start, stop in pairwise([0, *starts, end]):
        table = _table_in(rows_in(start, stop, FIRST_ROWS), start, stop)
        last = tables[-1] if tables else None
        if last and last.header.names == table.header.names and last.first_row != table.first_row:
            tables[-1] = last._replace(stop=stop)  # it goes on, as on a new page
        else:
            tables.append(table)

    def name(number: int) -> str:
        table = tables[number]
        return (
            f"table={number} ({quote_row(table.header.names)}, from row {number_at(table.start)})"
        )

    numbers = range(len(tables))
    if wanted is not None:
        if wanted not in numbers:
            raise ValueError(f"table={wanted} is not there; use {' or '.join(map(name, numbers))}")
        return tables[wanted]
    most = max(table.header.merit for table in tables)
    best = [number for number in numbers if tables[number].header.merit == most]
    if len(best) > 1:
        raise ValueError(
            f"there are {len(best)} tables under one another; choose one, as with "
            + " or ".join(map(name, best[:3]))
        )
    others = [name(number) for number in numbers if number != best[0]]
    return tables[best[0]]._replace(notes=[f"left out {', '.join(others[:3])}"] if others else [])


def _begins_table(rows: list[Row]) -> bool:
    """Tell whether some titles, if any, are followed by a header and a row with a number."""
    rows = [row for row in rows if sum(cell != "" for cell in row) > 1 and str(row[0])[:2] != "# "]
    if len(rows) < 2:
        return False
    head, data = kinds_of(rows[:2])
    axis = find_axis(list(map(str, rows[0])))
    is_header = set(head) <= {"text", ""} or (axis is not None and axis.part in ("date", "year"))
    is_data = "number" in data and data.count("date") < max(head.count("date"), 3)
    return is_header and is_data and sum(map(bool, head)) >= sum(map(bool, data)) - 1


def _n_with_numbers(rows: list[Row]) -> int:
    return sum("number" in kinds for kinds in kinds_of(rows))


def _table_in(rows: list[Row], start: int, stop: int) -> Table:
    header = find_header(rows)
    row = rows[header.n_rows] if header.n_rows < len(rows) else []
    labels = [cell for cell, kind in zip(row, kinds_of([row])[0], strict=False) if kind != "number"]
    return Table(start, stop, header, row[:1] + labels, [])
