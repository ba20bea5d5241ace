"""Forecasting from each origin of a splitter in turn, as ``update_predict`` does."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from mrf_sktime.forecasting.state import FittedPanel, RunOptions
from mrf_sktime.series.panel import SeriesPanel, latest_stamp
from mrf_sktime.series.time_grids import Grid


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
    for train, _ in cv.split(times):
        instances, histories = [], []
        numbers: list[int] = []
        for instance, leader in enumerate(merged.leaders):
            if leader.grid not in positions:
                positions[leader.grid] = leader.grid.locate(times)[0]
            on_grid = positions[leader.grid]
            origin = int(on_grid[train[-1]] if len(train) else on_grid[0] - 1)
            series = range(instance * merged.n_columns, (instance + 1) * merged.n_columns)
            if all(merged.histories[n].first <= origin <= leader.last for n in series):
                instances.append(instance)
                numbers += series
                histories += [merged.histories[number].until(origin) for number in series]
        if not instances:
            continue
        panel = merged.select(instances, histories)
        if refit or numbers[-1] >= len(fitted.models):
            yield FittedPanel.fit(fitted.method, panel, options)
            continue
        seen = np.array([fitted.learned_until[number] for number in numbers])
        frozen = FittedPanel(
            fitted.method, panel, [fitted.models[n] for n in numbers], seen.tolist()
        )
        ahead = seen > [history.last for history in histories]
        if fitted.method.is_pooled and not ahead.any():  # the pool also learned from other series
            pool = [
                h.until(last)
                for h, last in zip(merged.histories, fitted.learned_until, strict=False)
            ]
            ahead[0] = latest_stamp(pool)[0] > panel.cutoff()[0]
        yield frozen.refitted(np.flatnonzero(ahead).tolist(), options)


def rewound(
    fitted: FittedPanel, merged: SeriesPanel, last: FittedPanel, refit: bool, options: RunOptions
) -> FittedPanel:
    """Return the state at the last origin, with the series that ended before it as well."""
    if len(last.models) == len(merged.histories):
        return last
    origin = last.panel.cutoff()
    histories = [
        history.until(max(history.first, int(history.grid.locate(origin)[0][0])))
        for history in merged.histories
    ]
    moved = fitted.updated(replace(merged, histories=histories), refit, options)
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
