"""Changes to what is stored: values that are taken back, and rows of X that are revised."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from mrf_sktime.axes.stamps import read_stamps, show
from mrf_sktime.axes.time_grids import Grid, stamps_like
from mrf_sktime.panel.exogenous import ExogenousTable
from mrf_sktime.panel.history import SeriesHistory
from mrf_sktime.panel.series_names import find_series
from mrf_sktime.panel.series_panel import SeriesPanel
from mrf_sktime.utils.arrays import Integers
from mrf_sktime.utils.caller_warnings import warn
from mrf_sktime.utils.checks import is_sequence
from mrf_sktime.utils.limits import MAX_MAGNITUDE
from mrf_sktime.utils.stacks import groups_of, picked
from mrf_sktime.utils.warning_classes import InputWarning


def with_revised_inputs(panel: SeriesPanel, exogenous: ExogenousTable) -> SeriesPanel:
    """Return the panel with X's rows at the stamps that it holds. NaN erases nothing.

    An absent stamp of y gets its row too, except in a model from before format 9.
    """
    if exogenous.is_timeless or not exogenous.stamped:
        return panel
    partners = exogenous.match(panel.instances, len(panel.histories) // panel.n_columns)
    histories, revised = list(panel.histories), False
    for instance, partner in enumerate(partners.tolist()):
        numbers = panel.numbers([instance])
        if not panel.faults.keys().isdisjoint(numbers):
            continue
        placed = exogenous.rows_of(partner, histories[numbers[0]].grid)
        assert placed.positions is not None
        for number, history in zip(numbers, picked(histories, numbers), strict=True):
            low, high = placed.positions.searchsorted([history.first, history.last + 1])
            if low == high:
                continue
            positions = np.unique(placed.positions[low:high])
            stored, given = history.rows[positions - history.first], placed.at(positions)
            differs = (np.abs(given) <= MAX_MAGNITUDE) & (given != stored[:, 1:])
            if panel.bounds is None:
                differs[np.isnan(stored).all(axis=1)] = False
            if differs.any():
                stored[:, 1:][differs] = given[differs]
                histories[number], revised = history.merged(positions, stored), True
    return replace(panel, histories=histories, encoding=exogenous.encoding) if revised else panel


def without_stamps(
    panel: SeriesPanel, series: Any, stamps: Any
) -> tuple[SeriesPanel, dict[int, int]]:
    """Return the panel as if some values had never come, and each series' first such position."""
    histories, faults, firsts = list(panel.histories), dict(panel.faults), dict[int, int]()
    ended = set()
    for number, positions in _named_positions(panel, series, stamps):
        history = histories[number]
        positions = positions[(positions >= history.first) & (positions <= history.last)]
        if not len(positions):
            continue
        rows = history.rows.copy()
        rows[positions - history.first, 0] = np.nan
        if np.isnan(rows[:, 0]).all():
            error = ValueError("forget would leave no value; retire it with forget(series=...)")
            raise panel.blame(number, error)
        first = history.first + int(np.isnan(rows[:, 0]).argmin())
        start = history.start if first == history.first else first
        rows = rows[first - history.first :]
        histories[number] = SeriesHistory(history.grid, first, rows, start, history.closed, True)
        firsts[number] = min(int(positions.min()), firsts.get(number, history.last))
        if positions.max() >= history.last_actual:
            ended.add(number // panel.n_columns)
        spoiled = faults[number].positions if number in faults else None
        if spoiled is not None and np.isin(spoiled, positions).all():
            del faults[number]
    for numbers in (panel.numbers([instance]) for instance in ended):
        last = max(histories[number].last_actual for number in numbers)
        for number in numbers:
            histories[number] = histories[number].until(last)
    return replace(panel, histories=histories, faults=faults), firsts


def _named_positions(
    panel: SeriesPanel, series: Any, stamps: Any
) -> Iterator[tuple[int, Integers]]:
    """Yield the number of a series, and the positions that the arguments of ``forget`` name."""
    keys = None if panel.is_single else panel.keys()
    numbers = range(len(panel.histories)) if series is None else find_series(keys, series)
    if isinstance(stamps, pd.MultiIndex):
        codes, names = stamps.droplevel(-1).factorize()
        for name, rows in zip(names.tolist(), groups_of(codes.tolist()).values(), strict=True):
            own = stamps[rows].get_level_values(-1)
            for number in filter(numbers.__contains__, find_series(keys, [name])):
                yield number, _positions(panel.histories[number].grid, own)
        return
    if not isinstance(stamps, slice):
        stamps = pd.Index(stamps if is_sequence(stamps) else [stamps])
    located: dict[int, Integers] = {}
    for number in numbers:
        history = panel.histories[number]
        if isinstance(stamps, slice):
            labels = history.grid.labels(np.arange(history.first, history.last + 1))
            rows = labels.slice_indexer(stamps.start, stamps.stop)
            yield number, history.first + np.arange(len(labels))[rows]
            continue
        if id(history.grid) not in located:
            located[id(history.grid)] = _positions(history.grid, stamps)
        yield number, located[id(history.grid)]


def _positions(grid: Grid, stamps: pd.Index) -> Integers:
    if stamps.dtype.kind == "b":
        raise TypeError("stamps holds True and False; pass the stamps, such as y.index[mask]")
    if not len(stamps):
        return np.empty(0, dtype=int)
    stamps = stamps_like(read_stamps(stamps, "stamps"), grid)
    positions, on_grid = grid.locate(stamps)
    if not (fits := on_grid | grid.is_closed(stamps)).all():
        raise grid.off_grid(stamps[fits.argmin()], "stamps")
    return positions[on_grid]


def warn_of_nothing_forgotten(panel: SeriesPanel, stamps: Any) -> None:
    """Say so, unless the list was empty, as it is on a good night."""
    if not is_sequence(stamps) or len(stamps):
        message = (
            "stamps names nothing that is stored, so nothing is forgotten; the last stamp is "
            f"{show(panel.cutoff()[0])}"
        )
        warn(InputWarning, "nothing forgotten", message)
