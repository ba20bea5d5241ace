"""Which stored series, and which of its positions, the rows of a later table belong to."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from mrf_sktime.panel.containers import ARRAYS
from mrf_sktime.panel.history import SeriesHistory
from mrf_sktime.panel.keys import spelt_like
from mrf_sktime.panel.series_panel import SeriesPanel
from mrf_sktime.panel.table import InputTable
from mrf_sktime.utils.arrays import Floats, Integers
from mrf_sktime.utils.limits import MAX_MAGNITUDE


def with_columns(table: InputTable, columns: pd.Index) -> InputTable:
    """Return the table with the fitted columns: found by name, or in order if it has no names."""
    given = table.container.columns
    if given.equals(columns):
        return table
    container = table.container._replace(columns=columns)
    unnamed = table.container.kind in ("series", *ARRAYS) or len(columns) == 1
    if unnamed and len(given) == len(columns):
        return replace(table, container=container)
    if set(given) != set(columns):
        raise ValueError(
            f"y has the columns {list(given)}, but the model was fitted on {list(columns)}; "
            "pass the same columns, or fit again"
        )
    return replace(table, container=container, values=table.values[:, given.get_indexer(columns)])


def match_instances(panel: SeriesPanel, table: InputTable) -> tuple[Any, list[int]]:
    """Return the known instances followed by the new ones, and where each given one stands."""
    known, given = panel.instances, table.rows.instances
    if known is not None and given is not None and not table.container.stamped:
        if len(given) == len(known):  # a 3-D array names no series, so they come in order
            return known, list(range(len(known)))
        if len(given) < len(known) or not known.equals(given[: len(known)]):
            raise ValueError(
                f"y is an array of {len(given)} series, but the model holds {len(known)}; pass "
                "them all in order, or a frame that is indexed by (series, time)"
            )
    levels = [1 if keys is None else keys.nlevels + 1 for keys in (known, given)]
    if levels[0] != levels[1]:
        raise ValueError(
            f"y has {levels[1]} index levels, but the model was fitted on {levels[0]}; "
            "index it as in fit"
        )
    if known is None or given is None:
        return None, [0]
    given = spelt_like(given, known)
    places = known.get_indexer(given)
    new = places < 0
    places[new] = len(known) + np.arange(new.sum())
    return (known.append(given[new]) if new.any() else known), places.tolist()


def rows_for(forecast: pd.DataFrame, table: InputTable) -> pd.DataFrame:
    """Return a table's rows and columns in the order of a forecast's.

    Rows are found by their stamps. If some stamp is not there, they pair up in order of time.
    """
    frame, wanted = with_columns(table, forecast.columns).to_frame(), forecast.index
    keys = table.rows.instances
    if table.container.stamped and keys is not None and frame.index.nlevels == wanted.nlevels:
        known = wanted.droplevel(-1).unique()
        keys = spelt_like(keys, known)
        if lacking := known[keys.get_indexer(known) < 0].tolist():
            raise ValueError(f"y lacks the series {lacking[0]!r}; give it rows for every series")
        places = known.get_indexer(keys).repeat(np.diff(table.rows.bounds))
        rows = np.argsort(places, kind="stable")[np.count_nonzero(places < 0) :]
        parts = [known[places[rows]].get_level_values(n) for n in range(known.nlevels)]
        stamps = frame.index.get_level_values(-1)[rows]
        frame = frame.iloc[rows].set_axis(pd.MultiIndex.from_arrays([*parts, stamps]))
    if table.container.stamped and frame.index.is_unique and wanted.isin(frame.index).all():
        return frame.loc[wanted]
    if len(frame) != len(wanted):
        raise ValueError(
            f"y has {len(frame):,} rows, and the forecast {len(wanted):,} with other stamps; "
            "pass the actual values of the steps in fh"
        )
    return frame


def place_array(known: Sequence[SeriesHistory], values: Floats, parts: bool = False) -> Integers:
    """Return the positions of rows without stamps, which have a column for each known history.

    They follow the stored values, unless they begin with all of those. With ``parts``, they may
    also be just the start or the end of the stored values.
    """
    n, last = len(values), known[0].last
    leading = int(np.isnan(values).all(axis=1).argmin())
    first = min(history.first for history in known)
    starts = [known[0].start, first - leading, *([last + 1 - n] if parts else [])]
    for start in starts:
        is_long_enough = start + n > last or (parts and n > 1)
        if is_long_enough and _repeats(known, start, values):
            return start + np.arange(n)
    return last + 1 + np.arange(n)


def _repeats(known: Sequence[SeriesHistory], start: int, values: Floats) -> bool:
    """Tell whether the values from ``start`` on equal the stored ones wherever both exist."""
    n_equal = 0
    for history, column in zip(known, values.T, strict=True):
        low, high = max(start, history.first), min(start + len(values), history.last + 1)
        if low < high:
            old = history.values[low - history.first : high - history.first]
            new = column[low - start : high - start]
            both = ~np.isnan(old) & (np.abs(new) <= MAX_MAGNITUDE)
            if (old[both] != new[both]).any():
                return False
            n_equal += int(both.sum())
    return n_equal > 0
