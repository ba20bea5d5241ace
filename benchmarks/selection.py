"""Whether a search pays: its error on values that it never saw."""

import warnings
from typing import Any

import numpy as np
import pandas as pd
from contenders import geometric_mean
from joblib import Parallel, delayed
from report import Report, timed
from sklearn.svm import SVR
from sktime.split import ExpandingGreedySplitter
from tasks import Task, competitions, evenly, main_sets, nonlinear_series, whole_m4

from mrf_sktime import (
    AutoMultiresolutionForecaster,
    DEModelSelector,
    MultiresolutionForecaster,
    nested_evaluate,
    rolling_origin,
)

TASKS, WINDOWS, N_BEST = 4, 4, 5
SEARCHES = {
    "default search": DEModelSelector(random_state=0),
    f"`n_best={N_BEST}`": DEModelSelector(n_best=N_BEST, random_state=0),
}


def _ratios(task: Task, n_windows: int, index: Any = None) -> dict[str, float]:
    """Select once, and return the errors on the last windows over the default model's."""
    y = pd.Series(np.r_[task.train, task.test], index)
    if freq := getattr(task.train.index, "freq", None):
        y.index = pd.date_range(task.train.index[0], periods=len(y), freq=freq)
    cv = ExpandingGreedySplitter(len(task.test), folds=n_windows)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        results = {n: nested_evaluate(s, cv, y, select_every=None) for n, s in SEARCHES.items()}
        results["automatic"] = rolling_origin(AutoMultiresolutionForecaster(), cv, y)
        default = rolling_origin(MultiresolutionForecaster(), cv, y).score()
    return {name: result.score() / default for name, result in results.items()}


def _months(task: Task) -> pd.PeriodIndex:
    return pd.period_range("1990", periods=len(task.train) + len(task.test), freq="M")


def out_of_sample(report: Report) -> None:
    sets = main_sets(report.data).values()
    jobs = {
        "main sets": [delayed(_ratios)(t, WINDOWS) for each in sets for t in evenly(each, TASKS)],
        "M3 monthly": [
            delayed(_ratios)(t, 1, _months(t)) for t in competitions()["M3 monthly"][::10]
        ],
    }
    columns = {}
    for name, own in jobs.items():
        ratios = pd.DataFrame(Parallel(-1)(own))
        columns[name] = geometric_mean(ratios)
        columns[f"{name}, standard error"] = np.log(ratios).sem()
        columns[f"{name}, worst"] = ratios.max()
    report.table("selection", pd.DataFrame(columns))


def tuned_regressor(report: Report) -> None:
    svr, rows = MultiresolutionForecaster(SVR(), sp=None), {}
    space = {"regressor__C": (0.1, 100, "log"), "regressor__epsilon": (0.01, 0.5, "log")}
    inner, outer = (ExpandingGreedySplitter(3, folds=n, step_length=5) for n in (24, 60))
    settings = {"popsize": 4, "max_iter": 3, "n_jobs": -1, "random_state": 0}
    search = DEModelSelector(svr, cv=inner, aggregations="keep", search_space=space, **settings)
    for name, y in nonlinear_series().items():
        seconds, tuned = timed(lambda y=y: nested_evaluate(search, outer, y, select_every=None))
        rows[name] = {
            "`SVR()`": rolling_origin(svr, outer, y, n_jobs=-1).score("mase", sp=1),
            "after the search": tuned.score("mase", sp=1),
            "seconds": seconds,
        }
    report.table("tuned", pd.DataFrame(rows).T, public=True)


def one_choice(report: Report) -> None:
    tasks = whole_m4(report.data).get("M4 hourly") if report.data else None
    if not tasks:
        return
    y = pd.concat(dict(enumerate(task.train for task in tasks))).to_frame()
    search = DEModelSelector(scoring="mase", n_jobs=-1, random_state=0)
    models = {
        "no search": MultiresolutionForecaster(),
        "a choice for each series": search,
        "one choice for all": search.clone().set_params(scope="panel"),
        f"the same, `n_best={N_BEST}`": search.clone().set_params(scope="panel", n_best=N_BEST),
    }
    rows = {}
    for name, model in models.items():
        seconds, forecast = timed(lambda model=model: model.fit(y, fh=48).predict())
        paths = forecast.to_numpy().reshape(len(tasks), -1)
        rows[name] = {"MASE": np.mean(list(map(Task.mase, tasks, paths))), "seconds": seconds}
    report.table("one choice", pd.DataFrame(rows).T)


PARTS = (out_of_sample, tuned_regressor, one_choice)

if __name__ == "__main__":
    Report(__doc__).run(*PARTS)
