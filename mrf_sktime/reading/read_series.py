"""`read_series`: the steps from a file or a table to a frame for ``fit``."""

from typing import Any

import pandas as pd

from mrf_sktime.axes.named_periods import read_freq
from mrf_sktime.reading.duplicate_rows import check_duplicates, one_row_each
from mrf_sktime.reading.events import (
    TOTALS,
    in_periods,
    look_like_events,
    with_counts,
    with_empty_periods,
)
from mrf_sktime.reading.key_columns import read_keys
from mrf_sktime.reading.layout.turning import Layout, with_time_down, without_empty_ends
from mrf_sktime.reading.raw_table import RawTable, plain_name
from mrf_sktime.reading.source.sources import open_source
from mrf_sktime.reading.source.text_body import TextOptions
from mrf_sktime.reading.table.extra_rows import idle_columns, mark_total_series
from mrf_sktime.reading.time.read_time import read_time
from mrf_sktime.reading.time.time_column import find_time, no_time_error
from mrf_sktime.reading.value_columns import read_columns
from mrf_sktime.utils.caller_warnings import warn
from mrf_sktime.utils.checks import check_choice, check_integer, is_sequence
from mrf_sktime.utils.warning_classes import InputWarning

KNOWN_KEY = "unique_id"
SHOWN_NOTES = 12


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
    freq: Any = None,
    across: str | None = None,
    table: int | None = None,
) -> pd.DataFrame:
    """Read a CSV file, a workbook or a table as it was exported, into a clean frame for ``fit``.

    It finds the encoding, the separator, the header, the way that time runs, and how dates and
    numbers are written. What is truly ambiguous is refused, with the argument that settles it. One
    warning lists whatever was guessed or left out, such as a title or a row of totals.

    Parameters
    ----------
    source : path, open file, or pandas or polars table
        Delimited text or a .tsf file, which may be compressed or in an archive; an Excel workbook,
        which needs the ``excel`` extra; or Parquet. A table is not changed.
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
        The sheet of a workbook, or the name of a file in an archive. By default the only one with
        a table of dates. Numbers count the visible sheets first, from 0.
    encoding : str, optional
        The encoding of a text file, if it is not Unicode and the guess is wrong.
    freq : str, optional
        For a list of events, the period of their totals, such as "D", "h", "W" or "MS". Numbers
        are summed, unless ``duplicates`` has other rules, and the column "count" counts the rows.
        A period without any is zero, from each series' first to the table's last.
    across : {"time", "series"}, optional
        What columns with names like 1 to 24 stand for, if the guess is wrong.
    table : int, optional
        Which of several tables under one another to read, from 0. By default the only one of a
        series.

    Returns
    -------
    DataFrame
        Indexed by the keys and then the time, and sorted. Its columns keep their names, and hold
        numbers or flags where the cells are such. Without ``freq``, a stamp that has no row gets
        none.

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
    across = check_choice("across", across, (None, "time", "series"))
    offset = None if freq is None else read_freq(freq)
    number = None if table is None else check_integer("table", table, minimum=0)
    options = TextOptions(encoding, decimal, number, _listed(time), [*_listed(keys), KNOWN_KEY])

    cells = open_source(source, sheet, options)
    layout = _find_layout(cells, time, keys, across, _listed(columns))
    cells, key_names = layout.table, layout.keys
    stamps, times = read_time(cells, layout.times, key_names, day_first, time is not None)
    levels = [*read_keys(cells, key_names, stamps), stamps]
    names = _value_names(cells, columns, [*times, *key_names], may_be_empty=offset is not None)
    values = read_columns(cells, names, decimal)
    if (is_total := mark_total_series(cells, key_names, values)).any():
        cells.keep(~is_total)
        values, levels = values[~is_total], [level.take(~is_total) for level in levels]
    if offset is None:
        frame = one_row_each(cells, levels, values, duplicates)
        if look_like_events(levels):
            cells.notes.append(f"found stamps without a regular step. If they are events, {TOTALS}")
    else:
        periods = in_periods(cells, levels[-1], offset)
        values, rules = with_counts(cells, values, duplicates, named=columns is not None)
        frame = one_row_each(cells, [*levels[:-1], periods], values, rules)
        frame = with_empty_periods(frame, periods.labels, rules)
    _warn_of(cells.notes)
    return without_empty_ends(frame) if layout.is_padded else frame


def _listed(names: Any) -> list[Any]:
    return [] if names is None else list(names) if is_sequence(names) else [names]


def _find_layout(
    table: RawTable, time: Any, keys: Any, across: str | None, columns: list[Any]
) -> Layout:
    """Return the table with a row for each stamp, and its columns of keys and of time."""
    key_names = [table.column(name, "keys") for name in _listed(keys)]
    times = [table.column(name, "time") for name in _listed(time)]
    if keys is None:
        key_names = [name for name in table.names if plain_name(name) == KNOWN_KEY][:1]
    if len({*times, *key_names}) < len(times) + len(key_names):
        raise ValueError(
            f"time={times} and keys={key_names} name a column twice; give each one role"
        )
    kept = [name for name in table.names if plain_name(name) in map(plain_name, columns)]
    if (turned := with_time_down(table, key_names, times, across, kept)) is not None:
        return turned
    times = times or find_time(table, key_names)
    if not times:
        raise no_time_error(table, key_names)
    if keys is None and len(table.levels) > 1:
        key_names = list(dict.fromkeys(n for n in [*table.levels, *key_names] if n not in times))
    return Layout(table, key_names, times)


def _value_names(table: RawTable, columns: Any, taken: list[Any], may_be_empty: bool) -> list[Any]:
    idle = idle_columns(table)
    names = [table.column(name, "columns") for name in _listed(columns)]
    if columns is None:
        names = [name for name in table.names if name not in idle]
    names = [name for name in dict.fromkeys(names) if name not in taken]
    if not (names or may_be_empty):
        raise ValueError(
            f"there is no column of values beside {taken}; add one. If these are events, {TOTALS}"
        )
    return names


def _warn_of(notes: list[str]) -> None:
    if notes:
        more = f", and has {len(notes) - SHOWN_NOTES} more such notes" * (len(notes) > SHOWN_NOTES)
        warn(InputWarning, "guesses", f"read_series {'. It '.join(notes[:SHOWN_NOTES])}{more}.")
