"""Nested evaluation: selection before each outer origin, scoring after it."""

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from mrf_sktime.core.origins import Folds
from mrf_sktime.core.parallel import map_items
from mrf_sktime.core.series_arrays import SeriesArrays
from mrf_sktime.model_selection.result import Backtest
from mrf_sktime.model_selection.rolling import FoldOutcomes, each_series
from mrf_sktime.model_selection.search import SelectionMethod, with_choice
from mrf_sktime.model_selection.selector import DEModelSelector
from mrf_sktime.model_selection.splits import BacktestData
from mrf_sktime.models.calendar.calendar_method import CalendarMethod
from mrf_sktime.utils.arrays import Floats
from mrf_sktime.utils.checks import check_integer, check_n_jobs

# The choice at an origin where a series got the naive forecast.
NO_CHOICE = {"aggregation": None, "n_coefficients": None, "inner_score": np.nan, "selected": False}


def nested_evaluate(
    selector: DEModelSelector,
    cv: Any,
    y: Any,
    X: Any = None,
    n_jobs: int | None = None,
    *,
    select_every: int | None = 1,
) -> Backtest:
    """Backtest a selector on origins that its selection never saw.

    Parameters
    ----------
    selector : DEModelSelector
        It chooses on the training data of an outer origin, and is left as it is.
    cv : sktime splitter
        Gives the outer origins and the steps.
    y : Series, DataFrame, array or list
        One series or many.
    X : DataFrame, optional
        Exogenous rows for all of ``y``.
    n_jobs : int, optional
        Number of joblib workers for the selections, or for many series.
    select_every : int or None, default=1
        Select at the first origin and then at every k-th. None selects only once, which is the
        paper's split into training, test and evaluation data. Between selections, the last
        choice is refitted at each origin.

    Returns
    -------
    Backtest
        As from `rolling_origin`. Its ``choices`` has a row per cutoff: the ``aggregation`` and
        ``n_coefficients`` used, their ``inner_score``, and whether they were ``selected`` there.

    Examples
    --------
    >>> from sktime.datasets import load_airline
    >>> from sktime.split import ExpandingWindowSplitter
    >>> from mrf_sktime import DEModelSelector, nested_evaluate
    >>> selector = DEModelSelector(aggregations=[(2, 4)], bounds=(1, 3), random_state=0)
    >>> cv = ExpandingWindowSplitter(fh=[1, 2, 3], initial_window=120, step_length=6)
    >>> result = nested_evaluate(selector, cv, load_airline(), select_every=2)
    >>> result.choices["selected"].tolist()
    [True, False, True, False]
    """
    if not isinstance(selector, DEModelSelector):
        raise TypeError(
            f"selector={selector!r} is not a DEModelSelector; backtest it with rolling_origin"
        )
    every = None if select_every is None else check_integer("select_every", select_every)
    data = BacktestData(selector, cv, y, X)
    method = selector._calendar_method(data.steps, data.panel)
    outcomes = each_series(data, partial(_evaluate, method, every), check_n_jobs(n_jobs))
    choices = [
        each.choices.get(fold, NO_CHOICE)
        for each in outcomes
        for fold in range(len(each.forecasts))
    ]
    sizes = {sum(choice["n_coefficients"] or ()) for choice in choices}
    result = data.result(
        [each.forecasts for each in outcomes], sizes.pop() if len(sizes) == 1 else None
    )
    result.choices = pd.DataFrame(choices, result.forecasts.index)
    return result


def _evaluate(
    method: CalendarMethod,
    every: int | None,
    series: SeriesArrays,
    folds: Folds,
    n_jobs: int | None,
) -> FoldOutcomes:
    runs = folds.sharing_fits(every)
    in_time, stretches = np.concatenate(runs), list(map(folds.take, runs))
    assert isinstance(method.plain, SelectionMethod)
    if len(stretches) == 1 and method.plain.n_jobs is None:
        method = replace(method, plain=replace(method.plain, n_jobs=n_jobs))
    inner_jobs = n_jobs if len(stretches) == 1 else 1
    outcomes = map_items(partial(_select_once, method, series, inner_jobs), stretches, n_jobs)
    choices = [choice for _, rows in outcomes for choice in rows]
    forecasts = np.concatenate([part for part, _ in outcomes])[np.argsort(in_time)]
    return FoldOutcomes(forecasts, dict(zip(in_time.tolist(), choices, strict=True)))


def _select_once(
    method: CalendarMethod, series: SeriesArrays, n_jobs: int | None, folds: Folds
) -> tuple[Floats, list[dict[str, Any]]]:
    """Select at the first of the folds, and backtest that choice on all of them."""
    report = method.fit(folds.origin(series, 0).past).report()
    # A series that is too short for a search gets the automatic settings.
    params = report.get("best_params_", {"aggregation": None, "n_coefficients": None})
    assert isinstance(method.plain, SelectionMethod)
    chosen = replace(method, plain=with_choice(method.plain.base, **params))
    forecasts = chosen.backtest(series, folds, n_jobs)
    choice = {**NO_CHOICE, **params, "inner_score": report.get("best_score_", np.nan)}
    return forecasts, [{**choice, "selected": row == 0} for row in range(len(forecasts))]
