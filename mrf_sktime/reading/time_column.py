"""Finding the columns that tell the time."""

import datetime
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from mrf_sktime.reading.column_names import is_just_date, is_like_date, is_like_time, part_of_date
from mrf_sktime.reading.raw_table import RawTable, plain_name, some
from mrf_sktime.reading.time_numbers import as_numbers, dates_of_numbers
from mrf_sktime.text.date_text import DateTexts
from mrf_sktime.utils.arrays import Mask

STAMP_TYPES = (datetime.date, np.datetime64, pd.Period)
# The parts that place a day within its year; the first that a table has are used.
WITHIN_YEAR = (("month", "day"), ("week",), ("month",), ("quarter",))
SHORTEST_PACKED = 1_000_000  # a smaller number is a date only in a column that is named like one


def mark_dates(cells: Sequence[Any] | np.ndarray) -> Mask:
    """Mark the cells that are dates, or text in the shape of one."""
    texts = [cell if isinstance(cell, str) else "" for cell in cells]
    are_stamps = np.array([isinstance(cell, STAMP_TYPES) for cell in cells], dtype=bool)
    return are_stamps | DateTexts(texts).look_like_dates if len(cells) else are_stamps


def holds_dates(cells: Sequence[Any], name: Any) -> bool:
    """Tell whether most cells are dates. Text such as 01.2021 needs a name that says so."""
    are_dates, numbers = mark_dates(cells), as_numbers(cells)
    are_amounts = ~np.isnan(numbers) & ((numbers % 1 == 0) | (not is_like_date(name)))
    return bool(2 * np.count_nonzero(are_dates & ~are_amounts) >= max(len(cells), 1))


def find_time(table: RawTable, keys: list[Any]) -> list[Any]:
    """Return the column of stamps, or those of their parts; none if nothing tells the time."""
    samples = {name: table.sample(name) for name in table.names if name not in keys}
    if named := [name for name in samples if plain_name(name) == "ds"]:
        return named[:1]
    dated = [name for name, cells in samples.items() if holds_dates(cells, name)]
    numbered = {
        name: numbers[~np.isnan(numbers)]
        for name, cells in samples.items()
        if name not in dated and 2 * np.isnan(numbers := as_numbers(cells)).sum() < len(cells)
    }
    dated += [name for name, numbers in numbered.items() if _are_dates(numbers, name, bool(dated))]
    # The date of the export stands in every row.
    dated = [name for name in dated if len(samples[name]) > 1] or dated
    if dated:
        in_index = [name for name in dated if name in table.levels]
        return [_only(in_index or [name for name in dated if is_just_date(name)] or dated)]
    parts = {part_of_date(name): name for name in samples}
    for within in WITHIN_YEAR:
        if {"year", *within} <= parts.keys():
            return [parts[part] for part in ("year", *within, "hour", "minute") if part in parts]
    counted = [n for n, numbers in numbered.items() if is_like_time(n) and (numbers % 1 == 0).all()]
    return [_only(counted)] if counted else table.levels[-1:]


def _are_dates(numbers: np.ndarray, name: Any, has_others: bool) -> bool:
    """Tell whether a column's numbers are dates. Beside real dates, only its name can say so."""
    if is_like_date(name) if not has_others else is_just_date(name):
        return dates_of_numbers(numbers, name) is not None
    if has_others or numbers.min() < SHORTEST_PACKED:
        return False
    found = dates_of_numbers(numbers, name)
    return found is not None and bool(found.readings()[0].stamps.notna().all())


def _only(names: list[Any]) -> Any:
    if len(names) > 1:
        raise ValueError(
            f"the columns {some(names)} may each be the time; choose one, as with time={names[0]!r}"
        )
    return names[0]


def no_time_error(table: RawTable, keys: list[Any]) -> ValueError:
    """Return the error for a table in which nothing tells the time."""
    name = next((name for name in table.names if name not in keys), table.names[0])
    return ValueError(
        f"none of the columns {some(table.names)} holds dates or is named like time; for example, "
        f"{name!r} holds {some(table.sample(name)[:2])}. Add a column of dates, or name one that "
        "counts the steps with time="
    )


def clock_column(table: RawTable, time: Any, keys: list[Any]) -> list[Any]:
    """Return the column with the times of day, if the dates repeat without it."""
    clocks = [n for n in table.names if n not in (time, *keys) and part_of_date(n) == "hour"]
    if len(clocks) != 1 or not table.frame.duplicated([*keys, time]).any():
        return []
    minutes = [name for name in table.names if part_of_date(name) == "minute"]
    return clocks + minutes[:1]


def dates_in_header(table: RawTable) -> list[Any]:
    """Return the columns that are named by dates, if the table has a row for each series."""
    are_dates = mark_dates(table.names)
    found = [name for name, is_date in zip(table.names, are_dates, strict=True) if is_date]
    return found if len(found) > 2 and holds_dates(found, "date") else []
