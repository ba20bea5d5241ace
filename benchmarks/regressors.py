"""Regressors as they are passed, and a linear pipeline on the transformer."""

import warnings
from typing import Any

import numpy as np
import pandas as pd
from contenders import geometric_mean
from joblib import Parallel, delayed
from report import Report, timed
from sklearn.ensemble import HistGradientBoostingRegressor, RandomForestRegressor
from sklearn.kernel_ridge import KernelRidge
from sklearn.linear_model import PoissonRegressor, Ridge, SGDRegressor
from sklearn.neighbors import KNeighborsRegressor
from sklearn.neural_network import MLPRegressor
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.svm import SVR
from tasks import Task, competitions, cut, evenly, main_sets, nonlinear_series

from mrf_sktime import HaarMultiresolutionTransformer, MultiresolutionForecaster

REGRESSORS = {
    "`SVR()`": SVR(),
    "the same, with a scaler": make_pipeline(StandardScaler(), SVR()),
    "`MLPRegressor()`": MLPRegressor(),
    "that, with a scaler": make_pipeline(StandardScaler(), MLPRegressor()),
    "nearest neighbours": KNeighborsRegressor(),
    "boosted trees": HistGradientBoostingRegressor(),
    "a forest of 30 trees": RandomForestRegressor(30),
    "kernel ridge": KernelRidge(),
    "`SGDRegressor()`, with a scaler": make_pipeline(StandardScaler(), SGDRegressor()),
}
SAMPLED_TASKS, PIPELINE_VALUES, PIPELINE_TESTS = 8, 365, 100


def _run(regressor: Any, adapt: bool, task: Task) -> tuple[float, float]:
    model = MultiresolutionForecaster(regressor, adapt_regressor=adapt, sp=task.sp, random_state=0)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        seconds, forecast = timed(lambda: model.fit(task.train).predict(len(task.test)))
    return task.mase(forecast.to_numpy()), seconds


def run_all(regressor: Any, tasks: list[Task], adapt: bool = True) -> np.ndarray:
    """Return each task's MASE, and its seconds."""
    return np.array(Parallel(-1)(delayed(_run)(regressor, adapt, task) for task in tasks)).T


def plugged_in(report: Report) -> None:
    sets = main_sets(report.data).values()
    tasks = [task for each in sets for task in evenly(each, SAMPLED_TASKS)]
    short = competitions()["M3 monthly"][::10]
    default, short_default = (run_all(None, each)[0] for each in (tasks, short))
    rows = {}
    for name, regressor in {**REGRESSORS, "`PoissonRegressor()`": PoissonRegressor()}.items():
        errors, seconds = run_all(regressor, tasks)
        raw = run_all(regressor, tasks, adapt=False)[0] if name in REGRESSORS else np.nan
        unadapted = geometric_mean(raw / default)
        rows[name] = {
            "as it is passed": geometric_mean(errors / default),
            "worst task": (errors / default).max(),
            "M3 monthly": geometric_mean(run_all(regressor, short)[0] / short_default),
            "`adapt_regressor=False`": "over 1,000" if unadapted > 1000 else unadapted,
            "seconds per task": geometric_mean(seconds),
        }
    report.table("regressors", pd.DataFrame(rows).T)


def nonlinear(report: Report) -> None:
    columns: dict[str, dict[str, str]] = {}
    for title, y in nonlinear_series().items():
        tasks = cut(y, 3, [1], 60)
        presets = {"the default": None, '"mlp"': "mlp", '"elm"': "elm"}
        columns[title] = {n: f"{run_all(r, tasks)[0].mean():.3f}" for n, r in presets.items()}
        for name, regressor in REGRESSORS.items():
            adapted, raw = (run_all(regressor, tasks, each)[0].mean() for each in (True, False))
            columns[title][name] = f"{adapted:.3f} ({raw:.3f})"
    report.table("nonlinear", pd.DataFrame(columns), public=True)


def _pipeline_ratios(y: pd.Series) -> dict[str, float]:
    haar = HaarMultiresolutionTransformer()
    train, test = y[:PIPELINE_VALUES], y[PIPELINE_VALUES:]
    past, later = np.split(haar.fit_transform(y).to_numpy(), [PIPELINE_VALUES])
    piped = make_pipeline(haar, Ridge()).fit(train.to_frame(), train).predict(test.to_frame())
    skipped = {"without the first row": haar.lag, "without the warm-up": haar.truncate_start}
    return {
        name: (test - piped).abs().mean()
        / (test - Ridge().fit(past[count:], train[count:]).predict(later)).abs().mean()
        for name, count in skipped.items()
    }


def pipelines(report: Report) -> None:
    rows, size = {}, PIPELINE_VALUES + PIPELINE_TESTS
    for name, tasks in main_sets(report.data).items():
        ratios = [_pipeline_ratios(t.train[-size:]) for t in tasks if len(t.train) >= size]
        if ratios:
            rows[name] = geometric_mean(pd.DataFrame(ratios))
    table = pd.DataFrame(rows).T
    spread = {"mean": geometric_mean(table), "best set": table.min(), "worst set": table.max()}
    report.table("pipelines", pd.DataFrame(spread))


PARTS = (plugged_in, nonlinear, pipelines)

if __name__ == "__main__":
    Report(__doc__).run(*PARTS)
