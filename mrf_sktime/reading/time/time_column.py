"""Finding the columns that tell the time."""

import datetime
import re
from collections.abc import Sequence
from itertools import takewhile
from typing import Any

import numpy as np
import pandas as pd

from mrf_sktime.reading.column_names import (
    are_start_and_end,
    goes_round,
    is_just_date,
    is_like_date,
    is_like_time,
    names_dates,
    part_of_date,
)
from mrf_sktime.reading.raw_table import RawTable, near_the_edges, plain_name, some
from mrf_sktime.reading.time.date_parts import CLOCK_PARTS, WITHIN_YEAR, part_numbers, parts_among
from mrf_sktime.reading.time.time_numbers import (
    SERIAL_DAYS,
    as_numbers,
    dates_of_numbers,
    is_fiscal,
    moves_in_steps,
    numbers_or_years,
    years_of,
)
from mrf_sktime.reading.time.times_of_day import HALF_HOURS, slots_in_day
from mrf_sktime.text.date_text import DateTexts
from mrf_sktime.utils.arrays import Mask

STAMP_TYPES = (datetime.date, np.datetime64, pd.Period)
SHORTEST_PACKED = 1_000_000  # a smaller number is a date only in a column that is named like one
LIKE_A_CODE = re.compile(r"\d{4}-\d{3}")  # the day of a year, or an invoice
EXAMINED_ROWS = 5000


def mark_dates(cells: Sequence[Any] | np.ndarray) -> Mask:
    """Mark the cells that are dates, or text in the shape of one."""
    texts = [cell if isinstance(cell, str) else "" for cell in cells]
    are_stamps = np.array([isinstance(cell, STAMP_TYPES) for cell in cells], dtype=bool)
    return are_stamps | DateTexts(texts).look_like_dates if len(cells) else are_stamps


def holds_dates(cells: Sequence[Any], name: Any) -> bool:
    """Tell whether most cells are dates. Text such as 01.2021 needs a name that says so."""
    are_dates, numbers, is_named = mark_dates(cells), as_numbers(cells), is_like_date(name)
    are_amounts = ~np.isnan(numbers) & ((numbers % 1 == 0) | (not is_named))
    if are_dates.any() and not is_named:
        are_amounts |= np.array([bool(LIKE_A_CODE.fullmatch(str(cell))) for cell in cells])
    are_dates &= ~are_amounts
    are_dates |= np.isfinite(years_of(cells)) if are_dates.sum() > 2 else False
    return bool(2 * np.count_nonzero(are_dates) >= max(len(cells), 1))


def dated_columns(table: RawTable, names: list[Any]) -> list[Any]:
    """Return the columns that hold dates, or numbers that are likelier dates than amounts."""
    names = near_the_edges(names)
    dated = [name for name in names if holds_dates(table.sample(name), name)]
    dated += [n for n in names if n not in dated and _are_dates(table, n, bool(dated), sure=True)]
    # The date of the export stands in every row.
    return [name for name in dated if len(table.sample(name)) > 1] or dated


def find_time(table: RawTable, keys: list[Any]) -> list[Any]:
    """Return the column of stamps, or those of their parts; none if nothing tells the time.

    Dates come first, then a year with its parts, and then numbers that count steps.
    """
    names = [name for name in table.names if name not in keys]
    if named := [name for name in names if plain_name(name) == "ds"]:
        return named[:1]
    names = near_the_edges(names)
    dated = [name for name in dated_columns(table, names) if not is_fiscal(table.sample(name))]
    # One date throughout is that of the export, unless its name or the hours beside it say not.
    if not any(len(table.sample(name)) > 1 or is_like_time(name) for name in dated):
        parts = _needed_parts(table, parts_among(table, names), keys)
        undated = [name for name in names if name not in dated]
        if not (dated and "hour" in parts) and (others := _undated_time(table, undated, parts)):
            return others
    if len(dated) == 2 and are_start_and_end(*dated) and not set(dated) & set(table.levels):
        return dated[:1]
    if dated:
        in_index = [name for name in dated if name in table.levels]
        return [_only(in_index or [name for name in dated if is_just_date(name)] or dated)]
    return table.levels[-1:]


def _needed_parts(table: RawTable, parts: dict[str, Any], keys: list[Any]) -> dict[str, Any]:
    """Drop what may be a value, such as "mm" or the day of the first frost, if no row needs it."""

    def repeat(*coarser: str) -> bool:
        return bool(table.frame.duplicated([*keys, *map(parts.get, coarser)]).any())

    if "year" not in parts:
        return parts
    if not repeat("year"):
        sure = {"year", "quarter", "month", "week", *(("day", *CLOCK_PARTS) * ("month" in parts))}
        return {part: name for part, name in parts.items() if part == part_of_date(name) in sure}
    if "weekday" in parts and "week" in parts and not repeat("year", "week"):
        return {part: name for part, name in parts.items() if part != "weekday"}
    return parts


def _undated_time(table: RawTable, names: list[Any], parts: dict[str, Any]) -> list[Any]:
    for within in WITHIN_YEAR:
        if {"year", *within} <= parts.keys():
            times = [parts[part] for part in ("year", *within)]
            return times + (_clock_parts(table, parts) if "day" in within[-1] else [])
    counted = [name for name in names if _counts_time(table, name)]
    counted = [name for name in counted if not goes_round(name)] or counted
    if regular := [name for name in counted if _moves_in_steps(table, name)]:
        return [_only(regular)]
    if doubtful := [name for name in names if _are_dates(table, name, False, sure=False)]:
        return [_only([name for name in doubtful if is_just_date(name)] or doubtful)]
    return [_only(counted)] if counted else []


def _counts_time(table: RawTable, name: Any) -> bool:
    cells = table.sample(name)
    if is_fiscal(cells):
        return True
    if not is_like_time(name):
        return False
    numbers = numbers_or_years(cells)
    return 2 * np.isnan(numbers).sum() < len(cells) and not np.nan_to_num(numbers % 1).any()


def _moves_in_steps(table: RawTable, name: Any) -> bool:
    cells = table.frame[name].iloc[:EXAMINED_ROWS].tolist()
    return moves_in_steps(numbers_or_years(cells))


def _are_dates(table: RawTable, name: Any, has_others: bool, sure: bool) -> bool:
    """Tell whether a column's numbers are dates. Beside real dates, only its name can say so.

    Any amount near 45,000 is one of Excel's days, so those are ``sure`` only if they move in steps.
    """
    cells = table.sample(name)
    numbers = as_numbers(cells)
    if 2 * np.isnan(numbers).sum() >= len(cells):
        return False
    numbers = numbers[~np.isnan(numbers)]
    is_named = is_just_date(name) if has_others else is_like_date(name)
    if not is_named and (has_others or numbers.min() < SHORTEST_PACKED):
        return False
    if (found := dates_of_numbers(numbers, name, cells)) is None:
        return False
    if isinstance(found, DateTexts):
        return is_named or bool(found.readings()[0].stamps.notna().all())
    if numbers.max() >= SERIAL_DAYS[1]:
        return True
    return _moves_in_steps(table, name) if sure else names_dates(name)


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


def finer_columns(table: RawTable, time: Any, keys: list[Any], in_months: bool) -> list[Any]:
    """Return the columns with the days of months or the times of day, if dates repeat without."""
    names = [name for name in table.names if name not in (time, *keys)]
    parts, place = parts_among(table, names), table.names.index(time)
    # Under another name, only the dates' neighbour is their time, and no duration.
    if "hour" in parts and part_of_date(parts["hour"]) != "hour":
        is_beside = abs(table.names.index(parts["hour"]) - place) == 1
        parts = parts if is_beside else {p: n for p, n in parts.items() if p != "hour"}
    found = [parts["day"]] if in_months and "day" in parts else []
    found += _clock_parts(table, parts)
    return found if found and table.frame.duplicated([*keys, time]).any() else []


def _clock_parts(table: RawTable, parts: dict[str, Any]) -> list[Any]:
    if "hour" in parts:
        return [parts[part] for part in takewhile(parts.__contains__, ("hour", "minute", "second"))]
    if (name := parts.get("period")) is None:
        return []
    last = np.nan_to_num(part_numbers(table.cells(name).distinct, "period")).max()
    return [name] if slots_in_day(last) or HALF_HOURS.search(plain_name(name)) else []
