"""Backtests that fit all series at once at each cutoff: global models and foreign forecasters."""

from collections import Counter, defaultdict
from collections.abc import Callable
from functools import cache, partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from sktime.forecasting.base import ForecastingHorizon

from mrf_sktime.core.arrays import Floats
from mrf_sktime.core.parallel import map_items
from mrf_sktime.model_selection.study import Study
from mrf_sktime.models.protocol import Method, count_observed
from mrf_sktime.series.history import History

# Several of sktime's forecasters fail on dates that start a month, but take the same as periods.
PERIOD_OF = {"MS": "M", "QS": "Q", "YS": "Y"}


class Member(NamedTuple):
    """One fold of one series."""

    series: int
    fold: int


class Round(NamedTuple):
    """The folds that end at one stamp."""

    cutoff: Any
    members: list[Member]


def backtest_jointly(
    study: Study, run: Callable[[Study, Round], Floats], n_jobs: int | None
) -> list[Floats]:
    """Return each series' forecasts; ``run`` gives one row for each member of a round."""
    by_cutoff = defaultdict(list)
    for series, (history, folds) in enumerate(zip(study.panel.histories, study.folds, strict=True)):
        occurrences: Counter[Any] = Counter()  # a splitter may use one cutoff twice
        for fold, stamp in enumerate(history.grid.labels(history.first + folds.ends - 1)):
            by_cutoff[stamp, occurrences[stamp]].append(Member(series, fold))
            occurrences[stamp] += 1
    rounds = [Round(stamp, members) for (stamp, _), members in by_cutoff.items()]
    forecasts: list[Floats] = [
        np.empty((len(folds.ends), len(folds.steps))) for folds in study.folds
    ]
    for round_, rows in zip(rounds, map_items(partial(run, study), rounds, n_jobs), strict=True):
        for (series, fold), row in zip(round_.members, rows, strict=True):
            forecasts[series][fold] = row
    return forecasts


def run_pooled(method: Method, study: Study, round_: Round) -> Floats:
    """Fit a global model on what every series knew at the cutoff."""
    panel, steps = study.panel, study.folds[0].steps
    spans = {s: (study.folds[s].starts[f], study.folds[s].ends[f]) for s, f in round_.members}
    longest = max(end - start for start, end in spans.values())
    expands = all(start == 0 for start, _ in spans.values())
    locate = cache(lambda grid: int(grid.locate(pd.Index([round_.cutoff]))[0][0]))
    for series, history in enumerate(panel.histories):
        if series not in spans:
            end = min(locate(history.grid), history.last) - history.first + 1
            start = 0 if expands else max(0, end - longest)
            if end > 0 and count_observed(history.values[start:end]):
                spans[series] = start, end
    pasts = {series: panel.sample(series).cut(*spans[series]) for series in sorted(spans)}
    models = dict(zip(pasts, method.fit_together(list(pasts.values())), strict=True))
    asked = [series for series, _ in round_.members]
    futures = [panel.sample(s).exogenous_after(np.array([spans[s][1]]), steps[-1]) for s in asked]
    paths = method.forecast_together(
        [models[s] for s in asked], [pasts[s] for s in asked], int(steps[-1]), futures
    )
    return paths[:, steps - 1]


def run_foreign(forecaster: Any, study: Study, round_: Round) -> Floats:
    """Fit and predict through the public API of a forecaster from another library."""
    panel, steps = study.panel, study.folds[0].steps
    # An instance's columns go together, from the earliest start among them.
    spans: dict[int, tuple[int, int]] = {}
    for series, fold in round_.members:
        first, folds = panel.histories[series].first, study.folds[series]
        span = first + folds.starts[fold], first + folds.ends[fold]
        instance = series // panel.n_columns
        spans[instance] = min(span, spans.get(instance, span))

    def frames(positions: Callable[[int, int], range]) -> tuple[pd.DataFrame, Any]:
        histories = [
            _stretch(history, positions(*span))
            for instance, span in spans.items()
            for history in panel.histories[instance * panel.n_columns :][: panel.n_columns]
        ]
        y, X = panel.select(list(spans), histories).to_frames()
        periods = {PERIOD_OF.get(history.grid.spacing.partition("-")[0]) for history in histories}
        if len(periods) == 1 and (period := periods.pop()):
            return _by_period(y, period), None if X is None else _by_period(X, period)
        return y, X

    y, X = frames(range)
    ahead, future = frames(lambda _, end: range(end, end + steps[-1]))
    wanted = ahead.index[np.add.outer(np.arange(len(spans)) * steps[-1], steps - 1).ravel()]
    fh = ForecastingHorizon(pd.Index(steps), is_relative=True)
    if panel.is_single:
        y = panel.container.restore(y, keep_labels=True)
    predicted = pd.DataFrame(forecaster.clone().fit(y, X=X, fh=fh).predict(X=future))
    if panel.instances is not None:  # rows may come sorted, or with totals of a hierarchy
        rank = predicted.groupby(level=list(range(wanted.nlevels - 1)), observed=True).cumcount()
        keys = wanted.droplevel(-1)
        predicted = predicted.droplevel(-1).set_index(rank.to_numpy(), append=True)
        ranks = np.tile(np.arange(len(steps)), len(spans))
        levels = map(keys.get_level_values, range(keys.nlevels))
        predicted = predicted.reindex(pd.MultiIndex.from_arrays([*levels, ranks]))
    table = predicted.to_numpy(float).reshape(len(spans), len(steps), panel.n_columns)
    rows = {instance: row for row, instance in enumerate(spans)}
    places = [divmod(series, panel.n_columns) for series, _ in round_.members]
    return np.array([table[rows[instance], :, column] for instance, column in places])


def _by_period(frame: pd.DataFrame, period: str) -> pd.DataFrame:
    if frame.index.nlevels == 1:
        return frame.set_axis(frame.index.tz_localize(None).to_period(period))
    times = frame.index.levels[-1].tz_localize(None).to_period(period)
    return frame.set_axis(frame.index.set_levels(times, level=-1))


def _stretch(history: History, positions: range) -> History:
    """Return the history at the positions, with NaN where it has no row."""
    offsets = np.array(positions) - history.first
    rows = history.rows.take(offsets, axis=0, mode="clip")
    rows[(offsets < 0) | (offsets >= len(history.rows))] = np.nan
    return History(history.grid, positions.start, rows)
