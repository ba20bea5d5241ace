"""Forecasting from each origin of a splitter in turn, as ``update_predict`` does."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from mrf_sktime.axes.time_grids import Grid
from mrf_sktime.forecasting.state import FittedPanel, RunOptions
from mrf_sktime.panel.series_panel import SeriesPanel, latest_stamp
from mrf_sktime.panel.table import InputTable


def replay(
    fitted: FittedPanel,
    merged: SeriesPanel,
    times: pd.Index,
    cv: Any,
    refit: bool,
    options: RunOptions,
) -> Iterator[FittedPanel]:
    """Yield, for each origin among ``times``, a state that has seen nothing later.

    ``merged`` is the stored panel with the new data. Only series that reach the origin take part.
    A model that was fitted on later values is refitted, even without ``refit``.
    """
    positions: dict[Grid, Any] = {}
    grown = fitted.grown(merged)
    for train, _ in cv.split(times):
        instances, histories = [], []
        for instance, leader in enumerate(merged.leaders):
            if leader.grid not in positions:
                positions[leader.grid] = leader.grid.locate(times)[0]
            on_grid = positions[leader.grid]
            origin = int(on_grid[train[-1]] if len(train) else on_grid[0] - 1)
            columns = [merged.histories[number] for number in merged.numbers([instance])]
            if max(one.first_usable(merged.n_known) for one in columns) <= origin <= leader.last:
                instances.append(instance)
                histories += [history.until(origin) for history in columns]
        if not instances:
            continue
        panel = merged.select(instances, histories)
        numbers = merged.numbers(instances)
        frozen = grown.select(numbers, panel)
        ahead = np.array(frozen.learned_until) > [history.last for history in histories]
        is_new = np.array(numbers) >= len(fitted.models)
        ahead = (ahead & ~is_new) | refit
        is_shared = fitted.method.traits.is_pooled or fitted.pooling is not None
        if is_shared and not ahead.any():  # other series may be ahead
            pairs = zip(merged.histories, fitted.learned_until, strict=False)
            pool = [history.until(last) for history, last in pairs]
            ahead[0] = latest_stamp(pool)[0] > panel.cutoff()[0]
        refitted = np.flatnonzero(ahead | is_new).tolist()
        yield frozen.refitted(refitted, options, is_frozen=not ahead.any())


def stamps_of(table: InputTable, merged: SeriesPanel) -> pd.Index:
    """Return the distinct stamps of a table that has been merged into a panel."""
    if table.container.stamped:
        times, grids = table.rows.times, {history.grid for history in merged.leaders}
        # A stamp at which every series is closed would only repeat the origin before it.
        is_closed = np.all([grid.is_closed(times) for grid in grids], axis=0)
        times = times[~is_closed] if is_closed.any() else times
        if all(grid.is_exact for grid in grids):
            return times
        labels = [grid.labels(np.unique(grid.locate(times)[0])) for grid in grids]
        return labels[0].append(labels[1:]).unique().sort_values()
    count = len(table.rows.times)
    places = {(history.grid, history.last) for history in merged.leaders}
    ends = {tuple(grid.labels(np.array([last - 1, last]))) for grid, last in places}
    if len(ends) > 1:
        raise ValueError(
            "y is an array, but the series end at different stamps, so they have no origins in "
            "common; pass a frame that is indexed by (series, time)"
        )
    leader = merged.histories[0]
    return leader.grid.labels(np.arange(leader.last + 1 - count, leader.last + 1))


def rewound(
    fitted: FittedPanel, merged: SeriesPanel, last: FittedPanel, refit: bool, options: RunOptions
) -> FittedPanel:
    """Return the state at the last origin, with the series that ended before it as well."""
    if len(last.models) == len(merged.histories):
        return replace(last, panel=replace(last.panel, awaited=merged.awaited, is_part=False))
    origin = last.panel.cutoff()
    histories = [
        one.until(max(one.first_usable(merged.n_known), int(one.grid.locate(origin)[0][0])))
        for one in merged.histories
    ]
    whole = merged.select(range(len(merged.leaders)), histories)
    moved = fitted.updated(replace(whole, awaited=merged.awaited, is_part=False), refit, options)
    ahead = np.array(moved.learned_until) > [history.last for history in histories]
    return moved.refitted(np.flatnonzero(ahead).tolist(), options)


def join_forecasts(forecasts: list[Any], cutoffs: list[Any], one_step: bool) -> Any:
    """Lay forecasts out as sktime does: stacked for one step, else one column per cutoff."""
    if not forecasts:
        return pd.DataFrame()
    joined = (
        pd.concat(forecasts) if one_step else pd.concat(forecasts, axis=1, keys=cutoffs, sort=True)
    )
    return joined.sort_index()
