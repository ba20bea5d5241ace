"""Sorting the rows, and refusing or merging those that share their series and their stamp."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from mrf_sktime.panel.table import describe_row
from mrf_sktime.reading.events import TOTALS, look_like_events
from mrf_sktime.reading.raw_table import Level, RawTable
from mrf_sktime.text.zones import is_doubled_hour
from mrf_sktime.utils.arrays import Integers
from mrf_sktime.utils.checks import check_choice

RULES = ("sum", "mean", "last")
ROWS_PER_NAME = 4  # a column that names series repeats each name at least this often
TRIED_ROWS = 50_000


def check_duplicates(duplicates: Any) -> None:
    """Refuse what is neither a rule nor a mapping of columns to rules."""
    if not isinstance(duplicates, Mapping):
        check_choice("duplicates", duplicates, ("raise", *RULES))
        return
    for name, rule in duplicates.items():
        check_choice(f"duplicates[{name!r}]", rule, RULES)


def one_row_each(
    table: RawTable, levels: list[Level], values: pd.DataFrame, duplicates: Any
) -> pd.DataFrame:
    """Return the values under a sorted index. The hour that a clock change doubles may stay."""
    is_small = math.prod(len(level.labels) for level in levels) < 2**31
    ranks: Any = levels[0].codes.astype(np.int32 if is_small else np.int64)
    size = len(levels[0].labels)
    for level in levels[1:]:
        if (size := size * len(level.labels)) >= 2**63:
            ranks, size = pd.factorize(ranks, sort=True)[0], len(ranks) * len(level.labels)
        ranks *= len(level.labels)
        ranks += level.codes
    rows: Any = slice(None)
    if (ranks[1:] < ranks[:-1]).any():
        rows = np.argsort(ranks, kind="stable")
        ranks = ranks[rows]
        values = pd.DataFrame({n: column.array[rows] for n, column in values.items()}, copy=False)
    index, is_repeat = _index(levels, rows), np.r_[False, ranks[1:] == ranks[:-1]]
    if not is_repeat.any():
        values.index = index  # they are a copy already
        return values
    if duplicates != "raise":
        return _merged(table, values, ranks, duplicates).set_axis(index[~is_repeat])
    rows = np.arange(len(ranks))[rows]
    times, is_third = levels[-1], is_repeat[1:] & is_repeat[:-1]
    repeated = times.labels[np.unique(times.codes[rows[is_repeat]])]
    if not is_third.any() and is_doubled_hour(repeated, times.labels):
        return values.set_axis(index)
    second = int(is_repeat.argmax())
    raise ValueError(
        f"{table.where(rows[second - 1])} and {table.where(rows[second])} are duplicates: both are "
        f"for {describe_row(index, second)}, and {is_repeat.sum():,} rows in all repeat an earlier "
        f"one. {_remedy(values, ranks, levels)}"
    )


def _index(levels: list[Level], rows: Integers | slice) -> pd.Index:
    if len(levels) == 1:
        return levels[0].labels[levels[0].codes[rows]].rename(levels[0].name)
    return pd.MultiIndex(
        [level.labels for level in levels],
        [level.codes[rows] for level in levels],
        names=[level.name for level in levels],
        verify_integrity=False,
    )


def _remedy(values: pd.DataFrame, ranks: Integers, levels: list[Level]) -> str:
    """Suggest the key columns that would tell the rows apart, or else a way to merge them."""
    keys, has_dates = [level.name for level in levels[:-1]], levels[-1].labels.dtype.kind == "M"
    has_numbers = any(column.dtype.kind in "fiu" for _, column in values.items())
    if has_dates and (look_like_events(levels) or not has_numbers):
        return f"If they are events, {TOTALS}"
    merge = 'duplicates="sum" adds them up, and "mean" and "last" are the other choices'
    merge += f". If they are events, {TOTALS}" if has_dates else ""
    candidates = [
        name
        for name, column in values.items()
        if column.dtype.kind not in "fb" and 1 < column.nunique() <= len(column) / ROWS_PER_NAME
    ]
    values, groups = values.iloc[:TRIED_ROWS], pd.Series(ranks[:TRIED_ROWS])

    def n_repeats(names: list[Any]) -> int:
        columns = [groups, *(values[name].reset_index(drop=True) for name in names)]
        return int(pd.concat(columns, axis=1, ignore_index=True).duplicated().sum())

    if n_repeats([]) == n_repeats(list(values.columns)) > 0:
        return 'They are exact copies, so duplicates="last" keeps one of each'
    # Text is likelier a name than an integer is, so integers are tried only if it is not enough.
    found = [name for name in candidates if values[name].dtype.kind not in "iu"]
    if n_repeats(found):
        counted = [name for name in candidates if name not in found]
        for name in sorted(counted, key=lambda name: n_repeats([*found, name])):
            if name != values.columns[-1] and 2 * n_repeats([*found, name]) <= n_repeats(found) > 0:
                found.append(name)
    for name in found[::-1]:
        if n_repeats([other for other in found if other != name]) == n_repeats(found):
            found.remove(name)
    if not found or n_repeats(found) > n_repeats([]) / 10:  # then keys alone would not do
        return f"If they belong to one series, {merge}"
    found = [name for name in values.columns if name in found]
    return f"If they belong to different series, pass keys={[*keys, *found]}; or else {merge}"


def _merged(
    table: RawTable, values: pd.DataFrame, ranks: Integers, duplicates: Any
) -> pd.DataFrame:
    rules = dict.fromkeys(values.columns, duplicates)
    if isinstance(duplicates, Mapping):
        rules = {
            name if name in values else table.column(name, "duplicates"): rule
            for name, rule in duplicates.items()
        }
        if lacking := [n for n, c in values.items() if n not in rules and c.dtype.kind in "fiu"]:
            raise ValueError(f"duplicates has no rule for {lacking}; add one, such as 'mean'")
    merged = {}
    for name, column in values.items():
        groups, rule = column.groupby(ranks), rules.get(name)
        if rule == "last" or column.dtype.kind not in "fiub":
            merged[name] = groups.last()
            if rule != "last" and (groups.nunique() > 1).any():
                table.notes.append(f"kept the last {name!r} of duplicates that differ in it")
        elif column.dtype.kind == "b" or name in table.flags:
            merged[name] = groups.max()
        else:
            merged[name] = groups.sum(min_count=1) if rule == "sum" else groups.mean()
    return pd.DataFrame(merged)
