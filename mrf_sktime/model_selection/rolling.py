"""Backtests on a rolling origin.

A method that fits each series alone has the fits of all series and origins made in stacks, unless
it knows a shortcut. A global model, and a forecaster from another library, run cutoff by cutoff, on
all series together (`by_cutoff.py`).
"""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from mrf_sktime.core.folds import Folds
from mrf_sktime.core.interface import Method
from mrf_sktime.core.parallel import attempt, isolating_errors, map_items, map_stacks, progress_bar
from mrf_sktime.core.refits import FitAndOrigins, forecast_fits, stacks_of_fits
from mrf_sktime.core.series_arrays import SeriesArrays
from mrf_sktime.forecasting.base import ArrayForecaster
from mrf_sktime.model_selection.by_cutoff import each_cutoff, run_foreign, run_pooled
from mrf_sktime.model_selection.quantile_method import QuantileMethod
from mrf_sktime.model_selection.result import Backtest
from mrf_sktime.model_selection.splits import BacktestData, naive_table
from mrf_sktime.utils.arrays import Floats, Mask
from mrf_sktime.utils.checks import check_integer, check_n_jobs, check_shares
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
    verbose: int = 0,
) -> Backtest:
    """Forecast from every origin of a splitter, with what was known at that origin.

    A `MultiresolutionForecaster` with "linear", ``LinearRegression`` or ``Ridge`` and no
    threshold gets all origins at once, exactly. This library's other models are refitted on
    arrays, and other forecasters through their public methods. "auto" settings are resolved from
    each fold's training data alone.

    Parameters
    ----------
    forecaster : sktime forecaster
        It is left as it is. With ``on_error="naive"``, one of many series gets the naive forecast
        at each origin where it fails.
    cv : sktime splitter
        Gives the origins and the steps. ``ExpandingGreedySplitter(test_size=28, folds=4)`` is the
        last four windows of 28 steps. It counts absent stamps too, and splits each of many series
        as if it were alone.
    y : Series, DataFrame, array or list
        One series or many.
    X : DataFrame, optional
        Exogenous rows for all of ``y``. Their actual values are used for each forecast.
    n_jobs : int, optional
        Number of joblib workers for refits, or for many series.
    refit_every : int or None, default=1
        Refit at the first origin and at every k-th after it. The origins in between keep those
        weights and see the new values, as after ``update(update_params=False)``. None fits once.
    coverage : float or list of float, optional
        Also test the intervals that should hold this share of the values, such as 0.8.
    verbose : int, default=0
        1 shows a progress bar.

    Returns
    -------
    Backtest
        ``forecasts``, ``actuals`` and ``errors`` by cutoff and step; ``summary``, ``score`` and
        ``to_frame``.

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
    data, shows = BacktestData(forecaster, cv, y, X, shares), bool(verbose)
    method = None
    if isinstance(forecaster, ArrayForecaster):
        method = forecaster._backtest_method(data.steps, data.panel)
    if method is None:
        return data.result(
            each_cutoff(data, partial(run_foreign, forecaster), every, n_jobs, shows)
        )
    if shares:
        method = QuantileMethod(method, data.levels)
    if method.is_pooled:
        return data.result(each_cutoff(data, partial(run_pooled, method), every, n_jobs, shows))
    n_folds = np.mean([len(folds.ends) for folds in data.folds])
    if (
        method.has_shortcut
        and every == 1
        and (data.panel.is_single or not method.stacks or n_folds > STACKED_FOLDS)
    ):
        outcomes = each_series(data, partial(_by_shortcut, method), n_jobs, shows)
        forecasts = [each.forecasts for each in outcomes]
    else:
        forecasts = _by_refits(method, data, every, n_jobs, shows)
    if not data.panel.is_single:
        return data.result(forecasts)
    last_past = data.folds[0].origin(data.series[0], -1).past
    return data.result(forecasts, method.count_weights(last_past))


class FoldOutcomes(NamedTuple):
    """What the backtest of one series gives."""

    forecasts: Floats  # shape (folds, steps), and with coverage a last axis for the quantiles
    choices: dict[int, dict[str, Any]]  # by fold, in a nested evaluation
    failure: str | None = None  # the first error for which a fold got the naive forecast


Run = Callable[[SeriesArrays, Folds, int | None], FoldOutcomes]


def _by_shortcut(
    method: Method, series: SeriesArrays, folds: Folds, n_jobs: int | None
) -> FoldOutcomes:
    return FoldOutcomes(method.backtest(series, folds, n_jobs), {})


def _by_refits(
    method: Method, data: BacktestData, every: int | None, n_jobs: int | None, verbose: bool
) -> list[Floats]:
    """Return each series' forecasts. A fold that is spoiled, or whose fit fails, is naive."""
    fits, places = [], []
    for number, (series, folds) in enumerate(zip(data.series, data.folds, strict=True)):
        spoiled = data.spoiled(number, folds.starts, folds.ends).tolist()
        for run in folds.sharing_fits(every):
            if sound := [fold for fold in run if not spoiled[fold]]:
                fits.append(FitAndOrigins.of(series, folds, sound))
                places.append((number, sound))
    forecast: Any = partial(forecast_fits, method, data.steps)
    if not data.panel.is_single:
        forecast = partial(isolating_errors, forecast)
    label = ("origins" if every == 1 else "fits") if verbose else None
    outcomes = map_stacks(forecast, fits, stacks_of_fits(method, fits), n_jobs, label)
    tables = data.unfilled_tables()
    for (number, sound), outcome in zip(places, outcomes, strict=True):
        if isinstance(outcome, Exception):
            data.fail(number, outcome)
        else:
            tables[number][sound] = outcome
    return tables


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
            advance(len(outcome.forecasts))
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
    forecasts = naive_table(series, folds, levels)
    choices, errors = {}, []
    pending = [] if spoiled.all() else [np.flatnonzero(~spoiled)]
    for numbers in pending:
        outcome = attempt(run, series, folds.take(numbers), 1)
        if not isinstance(outcome, Exception):
            forecasts[numbers] = outcome.forecasts
            choices.update({int(numbers[fold]): each for fold, each in outcome.choices.items()})
        elif len(numbers) > 1:  # find the folds at fault, since the others must not depend on them
            pending += list(numbers[:, None])
        else:
            errors.append(str(outcome))
    return FoldOutcomes(forecasts, choices, errors[0] if errors else None)
