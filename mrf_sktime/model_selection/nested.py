"""Nested evaluation: selection before each outer origin, scoring after it."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from itertools import chain
from typing import Any, cast

import numpy as np
import pandas as pd

from mrf_sktime.adjustments.adjusted_method import AdjustedMethod
from mrf_sktime.core.folds import Folds
from mrf_sktime.core.forecast import Forecast
from mrf_sktime.core.interface import Model, fit_pool
from mrf_sktime.core.parallel import map_items
from mrf_sktime.core.refits import refit_folds
from mrf_sktime.core.screening import screened
from mrf_sktime.core.series_arrays import SeriesArrays
from mrf_sktime.model_selection.backtest_data import BacktestData
from mrf_sktime.model_selection.by_cutoff import (
    CutoffRound,
    RoundOutcome,
    by_fold,
    known_spans,
    rounds_of,
    run_pooled,
)
from mrf_sktime.model_selection.result import Backtest
from mrf_sktime.model_selection.rolling import FoldOutcomes, each_series
from mrf_sktime.model_selection.selected import selection_in
from mrf_sktime.model_selection.selection_method import SelectionMethod
from mrf_sktime.model_selection.selector import DEModelSelector
from mrf_sktime.model_selection.shortcut import adjusted_backtest
from mrf_sktime.uncertainty.intervals import forecast_quantiles
from mrf_sktime.utils.arrays import Floats
from mrf_sktime.utils.caller_warnings import one_warning_per_cause
from mrf_sktime.utils.checks import check_integer, check_n_jobs, check_shares
from mrf_sktime.utils.stacks import in_runs

Choice = dict[str, Any]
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
    coverage: Any = None,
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
        choice is refitted at each origin. One choice for a whole panel counts its distinct cutoffs.
    coverage : float or list of float, optional
        Also test the intervals that should hold this share of the values, such as 0.8.

    Returns
    -------
    Backtest
        As from `rolling_origin`. Its ``choices`` has a row per cutoff: the ``aggregation`` and
        ``n_coefficients`` used, their ``inner_score``, and whether they were ``selected`` there.
        Like ``cv_results_``, it has more columns if more was searched.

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
    shares = [] if coverage is None else check_shares("coverage", coverage)
    data = BacktestData(selector, cv, y, X, shares)
    method, n_jobs = selector._adjusted_method(data.steps, data.panel), check_n_jobs(n_jobs)
    with one_warning_per_cause(data.panel.name):
        if method.traits.is_pooled:
            forecast, choices = _evaluate_panel(method, data, every, n_jobs)
        else:
            outcomes = each_series(data, partial(_evaluate, method, data.levels, every), n_jobs)
            forecast = Forecast.joined([outcome.forecast for outcome in outcomes])
            choices = [
                outcome.choices.get(fold, NO_CHOICE)
                for outcome, folds in zip(outcomes, data.folds, strict=True)
                for fold in range(len(folds.ends))
            ]
    sizes = {sum(choice["n_coefficients"] or ()) for choice in choices}
    result = data.result(forecast, sizes.pop() if len(sizes) == 1 else None)
    result.choices = pd.DataFrame(choices, result.forecasts.index)
    return result


def _evaluate(
    method: AdjustedMethod,
    levels: Floats,
    every: int | None,
    series: SeriesArrays,
    folds: Folds,
    n_jobs: int | None,
) -> FoldOutcomes:
    runs = folds.sharing_fits(every)
    in_time, stretches = np.concatenate(runs), list(map(folds.take, runs))
    inner_jobs = n_jobs if len(runs) == 1 else 1
    select = partial(_select_once, _with_workers(method, inner_jobs), levels, series, inner_jobs)
    outcomes = map_items(select, stretches, n_jobs)
    choices = [choice for _, rows in outcomes for choice in rows]
    forecast = Forecast.joined([part for part, _ in outcomes]).take(np.argsort(in_time))
    return FoldOutcomes(forecast, dict(zip(in_time.tolist(), choices, strict=True)))


def _select_once(
    method: AdjustedMethod, levels: Floats, series: SeriesArrays, n_jobs: int | None, folds: Folds
) -> tuple[Forecast, list[Choice]]:
    """Select at the first of the folds, and backtest that choice on all of them."""
    chosen, choices = _choice(
        method, method.fit(screened([folds.past(series, 0)])), len(folds.ends)
    )
    if not len(levels):
        return Forecast.of_points(adjusted_backtest(chosen, series, folds, n_jobs)), choices
    with_quantiles = partial(forecast_quantiles, chosen, levels)
    return refit_folds(chosen, series, folds, n_jobs, forecast=with_quantiles), choices


def _evaluate_panel(
    method: AdjustedMethod, data: BacktestData, every: int | None, n_jobs: int | None
) -> tuple[Forecast, list[Choice]]:
    """Evaluate one choice for all series, which are cut at the same stamps."""
    rounds = rounds_of(data)
    runs = in_runs(rounds, every)
    method = _with_workers(method, n_jobs if len(runs) == 1 else 1)
    found = map_items(partial(_select_for_panel, method, data), runs, n_jobs)
    forecast = by_fold(data, rounds, chain.from_iterable(rows for rows, _ in found))
    choices = [NO_CHOICE] * len(forecast.point)
    for round_, choice in zip(rounds, chain.from_iterable(made for _, made in found), strict=True):
        for number, fold in round_.members:
            choices[data.first_rows[number] + fold] = choice
    return forecast, choices


def _select_for_panel(
    method: AdjustedMethod, data: BacktestData, rounds: list[CutoffRound]
) -> tuple[list[RoundOutcome], list[Choice]]:
    """Select at the first of the rounds, and refit that choice in each of them."""
    pasts = [data.series[n].cut(*span) for n, span in known_spans(data, rounds[0]).items()]
    chosen, choices = _choice(method, fit_pool(method, screened(pasts)), len(rounds))
    return [run_pooled(chosen, None, data, [one])[0] for one in rounds], choices


def _with_workers(method: AdjustedMethod, n_jobs: int | None) -> AdjustedMethod:
    """Give the search these workers, unless it has its own."""
    search = cast(SelectionMethod, method.inner)
    return replace(method, inner=replace(search, n_jobs=search.n_jobs or n_jobs))


def _choice(
    method: AdjustedMethod, models: Sequence[Model | Exception], count: int
) -> tuple[AdjustedMethod, list[Choice]]:
    """Return the method that a search chose, and its description at each of so many origins."""
    search, choice = cast(SelectionMethod, method.inner), dict(NO_CHOICE)
    fitted = (selection_in(model) for model in models if not isinstance(model, Exception))
    if selected := next(filter(None, fitted), None):
        choice |= search.describe(selected.winner) | {"inner_score": selected.winner.score}
    choices = [choice | {"selected": row == 0} for row in range(count)]
    return replace(method, inner=search.chosen(selected)), choices
