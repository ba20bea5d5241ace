"""Backtests on a rolling origin.

A method that fits each series alone has the fits of all series and origins made in stacks, unless
it knows a shortcut. A global model, and a forecaster from another library, run cutoff by cutoff, on
all series together (`by_cutoff.py`).
"""

from collections.abc import Callable, Mapping
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from mrf_sktime.adjustments.adjusted_method import AdjustedMethod
from mrf_sktime.core.folds import Folds
from mrf_sktime.core.forecast import Forecast
from mrf_sktime.core.interface import CountsWeights, Method
from mrf_sktime.core.parallel import attempt, map_items, progress_bar
from mrf_sktime.core.refits import Cut, map_cuts
from mrf_sktime.core.seasonal_naive import seasonal_naive
from mrf_sktime.core.series_arrays import SeriesArrays
from mrf_sktime.forecasting.base import ArrayForecaster
from mrf_sktime.model_selection.backtest_data import BacktestData
from mrf_sktime.model_selection.by_cutoff import each_cutoff, run_foreign, run_pooled
from mrf_sktime.model_selection.comparison import BacktestComparison, read_models, shared_missing
from mrf_sktime.model_selection.result import Backtest
from mrf_sktime.model_selection.shortcut import adjusted_backtest
from mrf_sktime.model_selection.summary import check_baseline
from mrf_sktime.uncertainty.intervals import forecast_quantiles
from mrf_sktime.utils.arrays import Floats, Mask
from mrf_sktime.utils.caller_warnings import one_warning_per_cause
from mrf_sktime.utils.checks import check_choice, check_integer, check_n_jobs, check_shares
from mrf_sktime.utils.threads import single_threaded

STACKED_FOLDS = 12  # up to so many a series, a panel's stacked refits beat the linear shortcut


def rolling_origin(
    forecaster: Any,
    cv: Any,
    y: Any,
    X: Any = None,
    n_jobs: int | None = None,
    *,
    refit_every: int | None = 1,
    coverage: Any = None,
    X_forecasts: Any = None,
    baseline: Any = None,
    common_dates: bool = False,
    verbose: int = 0,
) -> Any:
    """Forecast from every origin of a splitter, with what was known at that origin.

    A `MultiresolutionForecaster` with "linear", ``LinearRegression`` or ``Ridge`` and no
    threshold gets all origins at once, exactly. This library's other models are refitted on
    arrays, and other forecasters through their public methods. "auto" settings are resolved from
    each fold's training data alone.

    Parameters
    ----------
    forecaster : sktime forecaster, or dict or list of them
        It is left as it is. With ``on_error="naive"``, one of many series gets the naive forecast
        at each origin where it fails. Several are compared on the same folds.
    cv : sktime splitter
        Gives the origins and the steps. ``ExpandingGreedySplitter(test_size=28, folds=4)`` is the
        last four windows of 28 steps. It counts absent stamps too, and splits each of many series
        as if it were alone. `DailySplitter` states a daily protocol, and the cutoffs of a
        ``CutoffSplitter`` may be stamps.
    y : Series, DataFrame, array or list
        One series or many.
    X : DataFrame, optional
        Exogenous rows for all of ``y``. Without ``X_forecasts``, they are taken as known in
        advance, which flatters a forecast that depends on the weather.
    n_jobs : int, optional
        Number of joblib workers for refits, or for many series.
    refit_every : int or None, default=1
        Refit at the first origin and at every k-th after it. The origins in between keep those
        weights and see the new values, like ``update(update_params=False)``. None fits once.
    coverage : float or list of float, optional
        Also test the intervals that should hold this share of the values, such as 0.8.
    X_forecasts : DataFrame, optional
        Archived forecasts of some columns of ``X``, indexed by (issued, keys..., time). Each origin
        trains on ``X``, and forecasts with the latest issue at or before it. A value that this
        issue lacks comes from an earlier one.
    baseline : str or int, optional
        The default baseline of `Backtest.summary`. Of several models, it may name one.
    common_dates : bool, default=False
        Split the time that the whole panel spans, so that all series share their cutoffs. One that
        has not begun, or has ended, is left out of that fold.
    verbose : int, default=0
        1 shows a progress bar.

    Returns
    -------
    Backtest or BacktestComparison
        ``forecasts``, ``actuals`` and ``errors`` by cutoff and step; ``summary``, ``score`` and
        ``to_frame``. For several models, one of these for each, and a summary of them all.

    Examples
    --------
    >>> from sktime.datasets import load_airline
    >>> from sktime.split import ExpandingGreedySplitter
    >>> from mrf_sktime import MultiresolutionForecaster, rolling_origin
    >>> cv = ExpandingGreedySplitter(test_size=12, folds=3)  # the last three years
    >>> result = rolling_origin(MultiresolutionForecaster("linear"), cv, load_airline())
    >>> result.forecasts.shape
    (3, 12)
    >>> result.score("mape") < 0.1
    True
    >>> once = rolling_origin(MultiresolutionForecaster(), cv, load_airline(), refit_every=None)
    >>> once.score("mape") < 0.1
    True
    """
    check_n_jobs(n_jobs)
    every = None if refit_every is None else check_integer("refit_every", refit_every)
    shares = [] if coverage is None else check_shares("coverage", coverage)
    check_choice("common_dates", common_dates, (False, True))
    read = partial(
        BacktestData,
        cv=cv,
        y=y,
        X=X,
        coverage=shares,
        X_forecasts=X_forecasts,
        common_dates=common_dates,
    )
    run = partial(_backtest, every=every, n_jobs=n_jobs, shows=bool(verbose))
    if not isinstance(forecaster, Mapping | list | tuple):
        check_baseline(baseline, [])
        result = run(forecaster, read(forecaster))
        result._baseline = baseline
        return result
    models = read_models(forecaster)
    check_baseline(baseline, list(models))
    missing, results = shared_missing(models), {}
    with one_warning_per_cause():
        # All are read first, so that a refusal comes before any long run.
        tasks = {name: read(model, missing=missing) for name, model in models.items()}
        for name, model in models.items():
            tasks[name].name = str(name)
            results[name] = run(model, tasks.pop(name))
    return BacktestComparison(results, baseline)


def _backtest(
    forecaster: Any, data: BacktestData, every: int | None, n_jobs: int | None, shows: bool
) -> Backtest:
    method = pooling = None
    if isinstance(forecaster, ArrayForecaster):
        method = forecaster._backtest_method(data.steps, data.panel)
        pooling = forecaster._pooling(data.panel)
        forecaster._warn_of_foresight(data.first_cutoff())
    with one_warning_per_cause(data.panel.name):
        if method is None or method.traits.is_pooled or pooling:
            run: Any = (
                partial(run_pooled, method, pooling) if method else partial(run_foreign, forecaster)
            )
            return data.result(each_cutoff(data, run, every, n_jobs, shows))
        forecast = _each_alone(method, data, every, n_jobs, shows)
        if not (data.panel.is_single and isinstance(method.inner, CountsWeights)):
            return data.result(forecast)
        last_past = data.folds[0].past(data.series[0], -1)
        return data.result(forecast, method.inner.count_weights(last_past))


class FoldOutcomes(NamedTuple):
    """What the backtest of one series gives."""

    forecast: Forecast  # with a row for each fold
    choices: dict[int, dict[str, Any]]  # by fold, in a nested evaluation
    failure: str | None = None  # the first error for which a fold got the naive forecast


Run = Callable[[SeriesArrays, Folds, int | None], FoldOutcomes]


def _each_alone(
    method: AdjustedMethod, data: BacktestData, every: int | None, n_jobs: int | None, verbose: bool
) -> Forecast:
    """Backtest a method that fits each series by itself, in whichever way is faster."""
    traits, n_folds = method.traits, data.first_rows[-1] / len(data.series)
    gains = data.panel.is_single or not traits.fits_stacks or n_folds > STACKED_FOLDS
    if traits.has_shortcut and gains and every == 1 and not (data.coverage or data.futures):
        outcomes = each_series(data, partial(_by_shortcut, method), n_jobs, verbose)
        return Forecast.joined([outcome.forecast for outcome in outcomes])
    return _by_refits(method, data, every, n_jobs, verbose)


def _by_shortcut(
    method: AdjustedMethod, series: SeriesArrays, folds: Folds, n_jobs: int | None
) -> FoldOutcomes:
    return FoldOutcomes(Forecast.of_points(adjusted_backtest(method, series, folds, n_jobs)), {})


def _by_refits(
    method: Method, data: BacktestData, every: int | None, n_jobs: int | None, verbose: bool
) -> Forecast:
    """Return a row for each fold. One that is spoiled, or whose fit fails, is naive."""
    cuts, rows = [], []
    for number, (series, folds) in enumerate(zip(data.series, data.folds, strict=True)):
        spoiled = data.spoiled(number, folds.starts, folds.ends).tolist()
        for run in folds.sharing_fits(every):
            if sound := [fold for fold in run if not spoiled[fold]]:
                futures = data.futures_of(number, sound)
                cuts.append(Cut.of(series, folds, sound)._replace(futures=futures))
                rows.append([data.first_rows[number] + fold for fold in sound])
    label = ("origins" if every == 1 else "fits") if verbose else None
    forecast, whole = partial(forecast_quantiles, method, data.levels), data.unfilled()
    pieces = map_cuts(method, cuts, data.steps, forecast, n_jobs, label, not data.panel.is_single)
    for places, outcome in sorted(pieces, key=lambda piece: piece[0][0]):
        if isinstance(outcome, Exception):
            data.fail(cuts[places[0]].series.number, outcome)
        else:
            whole.put([row for place in places for row in rows[place]], outcome)
    return whole


def each_series(
    data: BacktestData, run: Run, n_jobs: int | None, verbose: bool = False
) -> list[FoldOutcomes]:
    """Run a backtest of each series, with the workers on the series or else on the folds."""
    if data.panel.is_single:
        with (
            single_threaded(),
            progress_bar("origins" if verbose else None, len(data.folds[0].ends)) as advance,
        ):
            outcome = run(data.series[0], data.folds[0], n_jobs)
            advance(len(outcome.forecast.point))
        return [outcome]
    items = [
        (series, folds, data.spoiled(number, folds.starts, folds.ends))
        for number, (series, folds) in enumerate(zip(data.series, data.folds, strict=True))
    ]
    run_one = partial(_run_series, run, data.lenient, data.levels)
    outcomes: list[Any] = map_items(run_one, items, n_jobs, "series" if verbose else None)
    for number, outcome in enumerate(outcomes):
        if isinstance(outcome, Exception):
            raise data.panel.blame(number, outcome)
        if outcome.failure is not None:
            data.failures.setdefault(number, outcome.failure)
    return outcomes


def _run_series(
    run: Run, lenient: bool, levels: Floats, item: tuple[SeriesArrays, Folds, Mask]
) -> FoldOutcomes | Exception:
    """Backtest one of many series. With ``lenient``, a fold that is spoiled or fails is naive."""
    series, folds, spoiled = item
    if not lenient:
        return attempt(run, series, folds, 1)
    forecast = seasonal_naive(series.values, folds, 1, levels)
    choices, errors = {}, []
    pending = [] if spoiled.all() else [np.flatnonzero(~spoiled)]
    for numbers in pending:
        outcome = attempt(run, series, folds.take(numbers), 1)
        if not isinstance(outcome, Exception):
            forecast.put(numbers, outcome.forecast)
            choices.update({int(numbers[fold]): made for fold, made in outcome.choices.items()})
        elif len(numbers) > 1:  # find the folds at fault, since the others must not depend on them
            pending += list(numbers[:, None])
        else:
            errors.append(str(outcome))
    return FoldOutcomes(forecast, choices, errors[0] if errors else None)
