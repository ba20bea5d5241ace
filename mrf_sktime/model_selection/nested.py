"""Nested evaluation: selection before each outer origin, scoring after it."""

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from mrf_sktime.core.arrays import Floats
from mrf_sktime.core.checks import check_integer, check_n_jobs
from mrf_sktime.core.parallel import map_items
from mrf_sktime.core.sample import Sample
from mrf_sktime.model_selection.result import Backtest
from mrf_sktime.model_selection.rolling import each_series
from mrf_sktime.model_selection.search import SearchMethod
from mrf_sktime.model_selection.selector import DEModelSelector
from mrf_sktime.model_selection.study import Study
from mrf_sktime.models.backtest import backtest
from mrf_sktime.models.folds import Folds

Outcome = tuple[Floats, list[dict[str, Any]]]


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
    study = Study(selector, cv, y, X)
    selector._running()
    method = selector._method(study.folds[0].steps, study.panel)
    outcomes = each_series(study, partial(_evaluate, method, every), check_n_jobs(n_jobs))
    choices = [choice for _, rows in outcomes for choice in rows]
    sizes = {sum(choice["n_coefficients"] or ()) for choice in choices}
    result = study.result([part for part, _ in outcomes], sizes.pop() if len(sizes) == 1 else None)
    result.choices = pd.DataFrame(choices, result.forecasts.index)
    return result


def _evaluate(
    method: SearchMethod, every: int | None, sample: Sample, folds: Folds, n_jobs: int | None
) -> Outcome:
    in_time = np.argsort(folds.ends, kind="stable")  # a choice may serve only later origins
    size = every or len(in_time)
    stretches = [folds.take(in_time[i : i + size]) for i in range(0, len(in_time), size)]
    if len(stretches) == 1 and method.n_jobs is None:
        method = replace(method, n_jobs=n_jobs)
    inner_jobs = n_jobs if len(stretches) == 1 else 1
    outcomes = map_items(partial(_select_once, method, sample, inner_jobs), stretches, n_jobs)
    choices = [choice for _, rows in outcomes for choice in rows]
    back = np.argsort(in_time)
    return np.concatenate([part for part, _ in outcomes])[back], [choices[row] for row in back]


def _select_once(method: SearchMethod, sample: Sample, n_jobs: int | None, folds: Folds) -> Outcome:
    model = method.fit(sample.cut(int(folds.starts[0]), int(folds.ends[0])))
    params = getattr(model, "best_params", {"aggregation": None, "n_coefficients": None})
    forecasts = backtest(replace(method.base, **params), sample, folds, n_jobs)
    choice = {**params, "inner_score": getattr(model, "best_score", np.nan)}
    return forecasts, [{**choice, "selected": row == 0} for row in range(len(forecasts))]
