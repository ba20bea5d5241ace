"""Before a refit: the opening pattern that a fresh fit would find in all the stored stamps."""

from collections.abc import Iterable, Sequence
from dataclasses import replace

import numpy as np

from mrf_sktime.axes.frequency import infer_grid
from mrf_sktime.panel.history import ClosedRows, SeriesHistory
from mrf_sktime.panel.series_panel import SeriesPanel
from mrf_sktime.utils.seconds import DAY


def with_current_openings(panel: SeriesPanel, numbers: Iterable[int]) -> SeriesPanel:
    """Return the panel with those of the numbered series on a new grid whose pattern changed."""
    histories = list(panel.histories)
    for instance in sorted({number // panel.n_columns for number in numbers}):
        series = panel.numbers([instance])
        if panel.faults.keys().isdisjoint(series):
            columns = slice(series[0], series[-1] + 1)
            histories[columns] = _reopened(histories[columns])
    return replace(panel, histories=histories)


def _reopened(columns: Sequence[SeriesHistory]) -> Sequence[SeriesHistory]:
    """Return one instance's histories; the same ones, unless their opening pattern has changed."""
    grid, closed, last = columns[0].grid, columns[0].closed, columns[0].last
    has_blanks = any(history.has_blanks for history in columns)
    has_absent = not has_blanks and np.isnan(columns[0].values).any()
    if not ((has_absent or closed) and grid.is_exact and (grid.step_seconds or np.inf) <= DAY):
        return columns
    positions = np.arange(min(history.first for history in columns), last + 1)
    if has_absent:
        positions = positions[~np.isnan(columns[0].values)]
    stamps = grid.labels(positions)
    if closed:
        stamps = stamps.append(closed.stamps.astype(stamps.dtype))
    order = stamps.argsort()
    stamps = stamps[order]
    try:
        new, places = infer_grid(stamps, "y")
    except ValueError:
        return columns
    if new.opening == grid.opening:
        return columns
    is_closed, reopened = new.is_closed(stamps), []
    for history in columns:
        rows = history.rows.take(positions - history.first, axis=0, mode="clip")
        rows[positions < history.first] = np.nan
        rows = np.vstack([rows, history.closed.rows] if history.closed else [rows])[order]
        aside = ClosedRows(stamps[is_closed], rows[is_closed]) if is_closed.any() else None
        fresh = SeriesHistory.scattered(new, places[~is_closed], rows[~is_closed])
        reopened.append(fresh.noting(aside, history.has_blanks))
    return reopened
