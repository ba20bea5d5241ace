"""The time of each row, after the rows that have none are left out."""

import re
from typing import Any

import numpy as np
import pandas as pd

from mrf_sktime.reading.column_names import is_total
from mrf_sktime.reading.raw_table import Level, RawTable, is_untyped, plain_name, recoded
from mrf_sktime.reading.table.extra_rows import drop_unstamped, note_rows
from mrf_sktime.reading.time.joined_stamps import with_parts
from mrf_sktime.reading.time.time_column import finer_columns, mark_dates
from mrf_sktime.reading.time.time_numbers import years_of
from mrf_sktime.reading.time.time_values import TimeColumn, ranked

JOINED_TIME = "date"  # the name of stamps that no one column holds
MONTH_13 = re.compile(r"M13|(19|20)\d\d13")  # statistics offices so label a year's total
MOST_PERIODS = 10_000  # distinct months, quarters and years


def read_time(
    table: RawTable, times: list[Any], keys: list[Any], day_first: bool | None, is_final: bool
) -> tuple[Level, list[Any]]:
    """Return the level of time, and its columns. Unless ``is_final``, a clock may join them."""
    lead = TimeColumn(table, times[0])
    if lead.has_dates and is_untyped(table.frame[times[0]]):
        _drop_longer_periods(table, times[0])
    drop_unstamped(table, times[0], lead.stamped_rows())
    for name in times:
        if is_untyped(table.frame[name]) if name != times[0] else plain_name(name) == "yyyymm":
            cells = table.cells(name)
            are_totals = [is_total(c) or bool(MONTH_13.fullmatch(str(c))) for c in cells.distinct]
            _drop(table, np.array(are_totals)[cells.codes], "of totals")
    stamps = lead.stamps(day_first)
    if not is_final and len(times) == 1:
        some = stamps.distinct[:MOST_PERIODS]
        in_months = some.dtype.kind == "M" and len(some) > 1 and bool((some.day == 1).all())
        times = times + finer_columns(table, times[0], keys, in_months)
    joined = with_parts(table, stamps, times, keys) if len(times) > 1 else stamps
    name = times[0] if joined is stamps or stamps.distinct.dtype.kind != "i" else JOINED_TIME
    ranks, distinct = ranked(joined.distinct)
    used = times[:1] if joined is stamps else times
    return Level(name, recoded(joined.codes, ranks), distinct), used


def _drop(table: RawTable, rows: np.ndarray, kind: str) -> None:
    if not rows.all():
        note_rows(table, np.flatnonzero(rows), kind)
        table.keep(~rows)


def _drop_longer_periods(table: RawTable, name: Any) -> None:
    """Keep only the shortest, where years, quarters and months stand in one column."""
    cells = table.cells(name)
    if len(cells.distinct) > MOST_PERIODS or any(map(_is_short, table.sample(name))):
        return
    texts = pd.Series(cells.distinct).astype(str)
    are_dates = mark_dates(cells.distinct)
    are_years = np.isfinite(years_of(cells.distinct)) & ~are_dates
    months = np.select(
        [are_years, are_dates & texts.str.contains("[Qq][1-4]"), are_dates], [12, 3, 1]
    )
    if months.any():
        _drop(table, (months > months[months > 0].min())[cells.codes], "of longer periods")


def _is_short(cell: Any) -> bool:
    """Tell whether a stamp names a day or a week."""
    numbers = re.findall(r"\d+", str(cell))
    return len(numbers) > 2 or len("".join(numbers)) > 6 or bool(re.search(r"W\d", str(cell)))
