"""Backtests on a rolling origin."""

from collections.abc import Callable
from functools import partial
from typing import Any, TypeVar

from mrf_sktime.core.checks import check_n_jobs
from mrf_sktime.core.parallel import map_items, single_threaded
from mrf_sktime.core.periods import resolve_periods
from mrf_sktime.core.sample import Sample
from mrf_sktime.forecasting.base import ArrayForecaster
from mrf_sktime.model_selection.joint import backtest_jointly, run_foreign, run_pooled
from mrf_sktime.model_selection.result import Backtest
from mrf_sktime.model_selection.study import Study
from mrf_sktime.models.backtest import backtest
from mrf_sktime.models.folds import Folds
from mrf_sktime.models.multiresolution import MultiresolutionMethod
from mrf_sktime.models.protocol import Method

Result = TypeVar("Result")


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
    study = Study(forecaster, cv, y, X)
    # A user's subclass may override fit or predict, so it counts as foreign.
    if not (
        isinstance(forecaster, ArrayForecaster)
        and type(forecaster).__module__.startswith("mrf_sktime.")
    ):
        return study.result(backtest_jointly(study, partial(run_foreign, forecaster), n_jobs))
    forecaster._running()
    method = forecaster._method(study.folds[0].steps, study.panel)
    if method.is_pooled:
        return study.result(backtest_jointly(study, partial(run_pooled, method), n_jobs))
    return study.result(
        each_series(study, partial(backtest, method), n_jobs), _n_weights(method, study)
    )


def each_series(
    study: Study, run: Callable[[Sample, Folds, int | None], Result], n_jobs: int | None
) -> list[Result]:
    """Run a backtest of each series, with the workers on the series or else on the folds."""
    items = list(zip(study.panel.samples(), study.folds, strict=True))
    if study.panel.is_single:
        with single_threaded():
            return [run(*items[0], n_jobs)]
    outcomes = map_items(partial(_try, run), items, n_jobs)
    for number, outcome in enumerate(outcomes):
        if isinstance(outcome, Exception):
            raise study.panel.blame(number, outcome)
    return outcomes


def _try(run: Callable[[Sample, Folds, int | None], Any], item: tuple[Sample, Folds]) -> Any:
    try:
        return run(*item, 1)
    except Exception as error:  # the caller names the series
        return error


def _n_weights(method: Method, study: Study) -> int | None:
    """Return the sum of the counts at the last origin, for the "mrf_aic" criterion."""
    if not isinstance(method, MultiresolutionMethod) or not study.panel.is_single:
        return None
    past = study.panel.sample(0).cut(study.folds[0].starts[-1], study.folds[0].ends[-1])
    periods = resolve_periods(method.sp, past.values, past.calendar)
    return sum(method.layout(len(past.values), periods).n_coefficients)
