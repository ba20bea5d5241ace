"""`read_series`: the steps from a file or a table to a frame for ``fit``."""

from typing import Any

import numpy as np
import pandas as pd

from mrf_sktime.reading.column_names import is_total
from mrf_sktime.reading.duplicate_rows import Level, check_duplicates, one_row_each
from mrf_sktime.reading.extra_rows import drop_unstamped, idle_columns, mark_total_series, note_rows
from mrf_sktime.reading.raw_table import RawTable, is_untyped, plain_name
from mrf_sktime.reading.sources import FileOptions, open_source
from mrf_sktime.reading.time_column import clock_column, dates_in_header, find_time, no_time_error
from mrf_sktime.reading.time_values import TimeColumn, with_parts
from mrf_sktime.reading.value_columns import read_columns, read_key
from mrf_sktime.utils.caller_warnings import warn
from mrf_sktime.utils.checks import check_choice, is_sequence
from mrf_sktime.utils.warning_classes import InputWarning

KNOWN_KEY = "unique_id"
JOINED_TIME, MELTED_VALUES = "date", "y"  # the names of what the source has no column for


def read_series(
    source: Any,
    *,
    time: Any = None,
    keys: Any = None,
    duplicates: Any = "raise",
    day_first: bool | None = None,
    decimal: str | None = None,
    columns: Any = None,
    sheet: str | int | None = None,
    encoding: str | None = None,
) -> pd.DataFrame:
    """Read a CSV file, a workbook or a table as it was exported, into a clean frame for ``fit``.

    It finds the encoding, the separator, the header, the time column, and the layout of dates and
    numbers. What is truly ambiguous is refused, with the argument that settles it. One warning
    lists whatever was left out, such as a title or a row of totals.

    Parameters
    ----------
    source : path, open file, or pandas or polars table
        Delimited text, which may be compressed; an Excel workbook, which needs the ``excel``
        extra; or Parquet. A table is not changed.
    time : str or list of str, optional
        The column of stamps, or those of their parts, such as ``["date", "hour"]`` or
        ``["year", "month"]``. By default it is ``ds``, or else the one that holds dates.
    keys : str or list of str, optional
        The columns that name the series. By default ``unique_id``, if there is such a column.
    duplicates : {"raise", "sum", "mean", "last"} or dict, default="raise"
        What becomes of rows with the same keys and stamp. A dict gives a rule for each column.
    day_first : bool, optional
        Whether 03/04/2021 is in April. It is needed only if no date in the column shows it.
    decimal : {".", ","}, optional
        The decimal mark. It is needed only if no number shows it, as with 1,234 throughout.
    columns : str or list of str, optional
        The other columns to keep. By default all.
    sheet : str or int, optional
        The sheet of a workbook. By default the only one with a table of dates.
    encoding : str, optional
        The encoding of a text file, if it is not Unicode and the guess is wrong.

    Returns
    -------
    DataFrame
        Indexed by the keys and then the time, and sorted. Its columns keep their names, and hold
        numbers or flags where the cells are such. A stamp that has no row gets none.

    Examples
    --------
    >>> import io
    >>> from mrf_sktime import read_series
    >>> export = io.StringIO('''Shop;Date;Sales
    ... north;31.03.2021;1.234,50 €
    ... north;30.03.2021;987,00 €
    ... south;30.03.2021;12,25 €''')
    >>> read_series(export, keys="Shop")  # doctest: +NORMALIZE_WHITESPACE
                        Sales
    Shop  Date
    north 2021-03-30   987.00
          2021-03-31  1234.50
    south 2021-03-30    12.25
    """
    check_duplicates(duplicates)
    day_first = check_choice("day_first", day_first, (None, True, False))
    decimal = check_choice("decimal", decimal, (None, ".", ","))
    labels = [*_listed(time), *_listed(keys), KNOWN_KEY]
    table = open_source(source, FileOptions(encoding, sheet, decimal, labels))
    table, times, key_names = _find_roles(table, time, keys)

    lead = TimeColumn(table, times[0])
    drop_unstamped(table, times[0], lead.stamped_rows())
    if time is None and len(times) == 1:
        times += clock_column(table, times[0], key_names)
    stamps = lead.stamps(day_first)
    name = times[0] if len(times) == 1 or stamps.distinct.dtype.kind == "M" else JOINED_TIME
    joined = with_parts(table, stamps, times[1:]) if len(times) > 1 else stamps
    times = times[:1] if joined is stamps else times

    taken = [*times, *key_names]
    values = read_columns(table, _value_names(table, columns, taken), decimal)
    is_total_row = mark_total_series(table, key_names, values)
    table.keep(~is_total_row)
    if is_total_row.any():
        values, joined = values[~is_total_row], joined._replace(codes=joined.codes[~is_total_row])
    ranks, distinct = _ranked(joined.distinct)
    levels = [Level(key, *read_key(table, key)) for key in key_names]
    levels.append(Level(name, ranks[joined.codes], distinct))
    frame = one_row_each(table, levels, values, duplicates)
    if table.notes:
        warn(InputWarning, "guesses", f"read_series {'. It '.join(table.notes)}.")
    return frame


def _listed(names: Any) -> list[Any]:
    return [] if names is None else list(names) if is_sequence(names) else [names]


def _find_roles(table: RawTable, time: Any, keys: Any) -> tuple[RawTable, list[Any], list[Any]]:
    """Return the table in long form, its time columns and its key columns."""
    key_names = [table.column(name, "keys") for name in _listed(keys)]
    times = [table.column(name, "time") for name in _listed(time)]
    if keys is None:
        key_names = [name for name in table.names if plain_name(name) == KNOWN_KEY][:1]
    if not times and (dated := dates_in_header(table)):
        return _melted(table, dated, key_names)
    times = times or find_time(table, key_names)
    if not times:
        raise no_time_error(table, key_names)
    if keys is None and len(table.levels) > 1:
        key_names = list(dict.fromkeys(n for n in [*table.levels, *key_names] if n not in times))
    if len({*times, *key_names}) < len(times) + len(key_names):
        raise ValueError(
            f"time={times} and keys={key_names} name a column twice; give each one role"
        )
    return table, times, key_names


def _melted(
    table: RawTable, dated: list[Any], keys: list[Any]
) -> tuple[RawTable, list[Any], list[Any]]:
    """Turn a row for each series, with a column for each date, into a row for each value."""
    has_values = table.frame[dated].notna().any(axis=1).to_numpy()
    is_filled = table.frame.notna().any(axis=1).to_numpy()
    note_rows(table, np.flatnonzero(is_filled & ~has_values), "without a value")
    table.keep(has_values)
    others = [name for name in table.names if name not in dated]
    totals = [name for name in others if is_total(name)]
    if totals:
        table.notes.append(f"left out the columns {totals}")
    others = [name for name in others if name not in totals and table.sample(name)]
    keys = keys or [name for name in others if is_untyped(table.frame[name])] or others[:1]
    frame = table.frame.melt(others, dated, JOINED_TIME, MELTED_VALUES, ignore_index=False)
    return table.with_frame(frame), [JOINED_TIME], keys


def _value_names(table: RawTable, columns: Any, taken: list[Any]) -> list[Any]:
    idle = idle_columns(table)
    names = [table.column(name, "columns") for name in _listed(columns)]
    if columns is None:
        names = [name for name in table.names if name not in idle]
    names = [name for name in dict.fromkeys(names) if name not in taken]
    if not names:
        raise ValueError(f"there is no column of values beside {taken}; the source needs one")
    return names


def _ranked(stamps: pd.Index) -> tuple[np.ndarray, pd.Index]:
    """Return each stamp's place among the distinct ones in order, and those."""
    if stamps.is_monotonic_increasing and stamps.is_unique:
        return np.arange(len(stamps)), stamps
    return stamps.factorize(sort=True)
