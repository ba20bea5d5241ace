"""Backtests on a rolling origin.

A method that fits each series alone runs series by series. A global model, and a forecaster from
another library, run cutoff by cutoff, on all series together.
"""

from collections import Counter, defaultdict
from collections.abc import Callable
from functools import cache, partial
from typing import Any, NamedTuple, TypeVar

import numpy as np
import pandas as pd
from sktime.forecasting.base import ForecastingHorizon

from mrf_sktime.core.origins import Folds, cut_origin
from mrf_sktime.core.series_arrays import SeriesArrays, count_observed
from mrf_sktime.forecasting.base import ArrayForecaster
from mrf_sktime.model_selection.result import Backtest
from mrf_sktime.model_selection.splits import BacktestData
from mrf_sktime.models.interface import Method
from mrf_sktime.series.history import SeriesHistory
from mrf_sktime.utils.arrays import Floats
from mrf_sktime.utils.checks import check_n_jobs
from mrf_sktime.utils.parallel import attempt, map_items, single_threaded

Result = TypeVar("Result")

# Several of sktime's forecasters fail on dates that start a month, but take the same as periods.
PERIOD_OF = {"MS": "M", "QS": "Q", "YS": "Y"}


def rolling_origin(
    forecaster: Any, cv: Any, y: Any, X: Any = None, n_jobs: int | None = None
) -> Backtest:
    """Forecast from every origin of a splitter, as a refit at that origin would.

    A `MultiresolutionForecaster` with "linear", ``LinearRegression`` or ``Ridge`` and no
    threshold gets all origins at once, exactly. This library's other models are refitted on
    arrays, and other forecasters through their public methods. "auto" settings are resolved from
    each fold's training data alone.

    Parameters
    ----------
    forecaster : sktime forecaster
        It is left as it is.
    cv : sktime splitter
        Gives the origins and the steps. With many series, it splits each as if it were alone.
    y : Series, DataFrame, array or list
        One series or many.
    X : DataFrame, optional
        Exogenous rows for all of ``y``. Their actual values are used for each forecast.
    n_jobs : int, optional
        Number of joblib workers for refits, or for many series.

    Returns
    -------
    Backtest
        ``forecasts``, ``actuals`` and ``errors`` by cutoff and step, and ``score``.

    Examples
    --------
    >>> from sktime.datasets import load_airline
    >>> from sktime.split import ExpandingWindowSplitter
    >>> from mrf_sktime import MultiresolutionForecaster, rolling_origin
    >>> cv = ExpandingWindowSplitter(fh=range(1, 13), initial_window=108)
    >>> result = rolling_origin(MultiresolutionForecaster("linear"), cv, load_airline())
    >>> result.forecasts.shape
    (25, 12)
    >>> result.score("mape") < 0.1
    True
    """
    check_n_jobs(n_jobs)
    data = BacktestData(forecaster, cv, y, X)
    method = None
    if isinstance(forecaster, ArrayForecaster):
        method = forecaster._backtest_method(data.folds[0].steps, data.panel)
    if method is None:
        return data.result(_each_cutoff(data, partial(_run_foreign, forecaster), n_jobs))
    if method.is_pooled:
        return data.result(_each_cutoff(data, partial(_run_pooled, method), n_jobs))
    forecasts = each_series(data, method.backtest, n_jobs)
    if not data.panel.is_single:
        return data.result(forecasts)
    last_past = data.folds[0].origin(data.panel.arrays(0), -1).past
    return data.result(forecasts, method.count_weights(last_past))


def each_series(
    data: BacktestData, run: Callable[[SeriesArrays, Folds, int | None], Result], n_jobs: int | None
) -> list[Result]:
    """Run a backtest of each series, with the workers on the series or else on the folds."""
    items = list(zip(data.panel.all_arrays(), data.folds, strict=True))
    if data.panel.is_single:
        with single_threaded():
            return [run(*items[0], n_jobs)]
    outcomes: list[Any] = map_items(partial(_run_serially, run), items, n_jobs)
    for number, outcome in enumerate(outcomes):
        if isinstance(outcome, Exception):
            raise data.panel.blame(number, outcome)
    return outcomes


def _run_serially(
    run: Callable[[SeriesArrays, Folds, int | None], Result], item: tuple[SeriesArrays, Folds]
) -> Result | Exception:
    return attempt(run, *item, 1)


class CutoffRound(NamedTuple):
    """The folds that end at one stamp."""

    cutoff: Any
    members: list[tuple[int, int]]  # the number of a series, and that of its fold


def _each_cutoff(
    data: BacktestData, run: Callable[[BacktestData, CutoffRound], Floats], n_jobs: int | None
) -> list[Floats]:
    """Return each series' forecasts, with shape (folds, steps).

    ``run`` forecasts one round, with shape (members, steps).
    """
    by_cutoff = defaultdict(list)
    for series, (history, folds) in enumerate(zip(data.panel.histories, data.folds, strict=True)):
        occurrences: Counter[Any] = Counter()  # a splitter may use one cutoff twice
        for fold, stamp in enumerate(history.grid.labels(history.first + folds.ends - 1)):
            by_cutoff[stamp, occurrences[stamp]].append((series, fold))
            occurrences[stamp] += 1
    rounds = [CutoffRound(stamp, members) for (stamp, _), members in by_cutoff.items()]
    forecasts: list[Floats] = [
        np.empty((len(folds.ends), len(folds.steps))) for folds in data.folds
    ]
    for round_, rows in zip(rounds, map_items(partial(run, data), rounds, n_jobs), strict=True):
        for (series, fold), row in zip(round_.members, rows, strict=True):
            forecasts[series][fold] = row
    return forecasts


def _run_pooled(method: Method, data: BacktestData, round_: CutoffRound) -> Floats:
    """Fit a global model on what every series knew at the cutoff, also those with no fold there."""
    panel, steps = data.panel, data.folds[0].steps
    spans = {s: (data.folds[s].starts[f], data.folds[s].ends[f]) for s, f in round_.members}
    longest = max(end - start for start, end in spans.values())
    expands = all(start == 0 for start, _ in spans.values())
    locate = cache(lambda grid: int(grid.locate(pd.Index([round_.cutoff]))[0][0]))
    for series, history in enumerate(panel.histories):
        if series not in spans:
            end = min(locate(history.grid), history.last) - history.first + 1
            start = 0 if expands else max(0, end - longest)
            if end > 0 and count_observed(history.values[start:end]):
                spans[series] = start, end
    horizon = int(steps[-1])
    origins = {s: cut_origin(panel.arrays(s), *spans[s], horizon) for s in sorted(spans)}
    fitted = method.fit_together([origin.past for origin in origins.values()])
    models = dict(zip(origins, fitted, strict=True))
    asked = [series for series, _ in round_.members]
    pasts, futures = zip(*(origins[series] for series in asked), strict=True)
    paths = method.forecast_together([models[series] for series in asked], pasts, horizon, futures)
    return paths[:, steps - 1]


def _run_foreign(forecaster: Any, data: BacktestData, round_: CutoffRound) -> Floats:
    """Fit and predict through the public API of a forecaster from another library."""
    panel, steps = data.panel, data.folds[0].steps
    # An instance's columns go together, from the earliest start among them.
    spans: dict[int, tuple[int, int]] = {}
    for series, fold in round_.members:
        first, folds = panel.histories[series].first, data.folds[series]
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


def _stretch(history: SeriesHistory, positions: range) -> SeriesHistory:
    """Return the history at the positions, with NaN where it has no row."""
    offsets = np.array(positions) - history.first
    rows = history.rows.take(offsets, axis=0, mode="clip")
    rows[(offsets < 0) | (offsets >= len(history.rows))] = np.nan
    return SeriesHistory(history.grid, positions.start, rows)
