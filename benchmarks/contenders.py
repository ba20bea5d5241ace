"""Our forecasters and the peers behind one interface, and running them over tasks."""

import warnings
from collections.abc import Callable
from functools import cache
from typing import Any

import numpy as np
import pandas as pd
from joblib import Parallel, delayed
from lightgbm import LGBMRegressor
from mlforecast import MLForecast
from mlforecast.lag_transforms import RollingMean
from mlforecast.target_transforms import Differences
from report import forget_layouts, timed
from statsforecast import models
from tasks import Task

from mrf_sktime import AutoMultiresolutionForecaster, MultiresolutionForecaster

COVERAGES = (80, 95)
DECILES = np.arange(1, 10) / 10
# A forecast, and a function that gives the quantiles at some levels, with a row for each.
Outcome = tuple[np.ndarray, Callable[[np.ndarray], np.ndarray] | None]


def ours(forecaster: Any, task: Task) -> Outcome:
    forecast = forecaster.fit(task.train, fh=len(task.test)).predict().to_numpy()
    return forecast, lambda levels: forecaster.predict_quantiles(alpha=levels.tolist()).to_numpy().T


def wrapping(regressor: Any, task: Task) -> Outcome:
    return ours(MultiresolutionForecaster(regressor, sp=task.sp, random_state=0), task)


def statistical(model: Any, task: Task) -> Outcome:
    model.fit(task.train.to_numpy())

    def quantiles(levels: np.ndarray) -> np.ndarray:
        signed = [round(200 * level - 100) for level in levels]  # the coverage that ends there
        found = model.predict(len(task.test), level=sorted({abs(c) for c in signed if c}))
        return np.array([found[f"hi-{c}" if c > 0 else f"lo{c}" if c else "mean"] for c in signed])

    return model.predict(len(task.test))["mean"], quantiles


def seasons(task: Task) -> list[int]:
    return [period for period in task.sp if 1 < period < len(task.train) / 2]


def mstl(task: Task) -> Outcome:
    return statistical(models.MSTL(seasons(task)) if seasons(task) else models.AutoETS(), task)


def lightgbm(task: Task) -> Outcome:
    lags = sorted({*range(1, 8), *(k * period for period in seasons(task) for k in (1, 2))})
    model = MLForecast(
        {"mean": LGBMRegressor(verbose=-1, n_jobs=1)},
        freq=1,
        lags=[lag for lag in lags if lag < len(task.train) / 2],
        lag_transforms={1: [RollingMean(max(task.sp[0], 2))]},
        target_transforms=[Differences([1])],  # our models predict the change too
    )
    table = pd.DataFrame({"unique_id": 0, "ds": range(len(task.train)), "y": task.train.to_numpy()})
    return model.fit(table).predict(len(task.test))["mean"].to_numpy(), None


CONTENDERS: dict[str, Callable[[Task], Outcome]] = {
    "automatic": lambda task: ours(AutoMultiresolutionForecaster(task.sp), task),
    "single": lambda task: ours(MultiresolutionForecaster(sp=task.sp), task),
    "automatic, sp auto": lambda task: ours(AutoMultiresolutionForecaster(), task),
    "single, sp auto": lambda task: ours(MultiresolutionForecaster(), task),
    "mlp": lambda task: wrapping("mlp", task),
    "elm": lambda task: wrapping("elm", task),
    "MSTL": mstl,
    "MFLES": lambda task: statistical(models.MFLES(seasons(task) or None), task),
    "LightGBM": lightgbm,
    "AutoTBATS": lambda task: statistical(models.AutoTBATS(seasons(task) or [1]), task),
    "AutoETS": lambda task: statistical(models.AutoETS(task.sp[0]), task),
    "AutoTheta": lambda task: statistical(models.AutoTheta(task.sp[0]), task),
    "seasonal naive": lambda task: statistical(models.SeasonalNaive(task.sp[0]), task),
}


@cache
def _warm_up(name: str) -> None:
    """Keep what a process does only once, such as lazy imports, out of the timings."""
    CONTENDERS[name](Task(pd.Series(np.arange(60.0) % 5 + np.arange(60)), np.zeros(3), [4], 4))


def _score(
    names: list[str], intervals: tuple[str, ...], repeated: tuple[str, ...], label: str, task: Task
) -> list[dict]:
    rows = []
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        for name in names:
            _warm_up(name)
            forget_layouts()
            row = _run(name, name in intervals, task)
            if name in repeated:
                again = _run(name, name in intervals, task)
                row |= {f"warm {key}": again[key] for key in again if key.endswith("ms")}
            rows.append({"set": label, "model": name} | row)
    return rows


def _run(name: str, with_intervals: bool, task: Task) -> dict[str, float]:
    seconds, (forecast, quantiles) = timed(lambda: CONTENDERS[name](task))
    row = {"mase": task.mase(forecast), "ms": 1000 * seconds}
    return row | (_score_quantiles(quantiles, task) if with_intervals else {})


def _score_quantiles(quantiles: Callable[[np.ndarray], np.ndarray], task: Task) -> dict[str, float]:
    seconds, deciles = timed(lambda: quantiles(DECILES))
    errors = (task.test - deciles).T
    loss = 2 * np.maximum(DECILES * errors, (DECILES - 1) * errors).mean()
    row = {"quantile ms": 1000 * seconds, "quantile loss": loss / task.scale}
    for level in COVERAGES:
        lower, upper = quantiles(np.array([100 - level, 100 + level]) / 200)
        outside = np.maximum(lower - task.test, 0) + np.maximum(task.test - upper, 0)
        row[f"cover{level}"] = 100 * np.mean(outside == 0)
        row[f"score{level}"] = np.mean(upper - lower + 200 / (100 - level) * outside) / task.scale
    return row


def compete(
    sets: dict[str, list[Task]],
    names: list[str],
    intervals: tuple[str, ...] = (),
    repeated: tuple[str, ...] = (),
) -> pd.DataFrame:
    """Return the mean figures per set, with columns by figure and model.

    Every call is a first one. The ``repeated`` models are timed once more, with warm caches.
    """
    jobs = [
        delayed(_score)(names, intervals, repeated, label, t)
        for label, tasks in sets.items()
        for t in tasks
    ]
    rows = pd.DataFrame([row for part in Parallel(-1)(jobs) for row in part])
    means = rows.groupby(["set", "model"]).agg(lambda column: column.mean(skipna=False))
    return means.unstack().reindex(list(sets)).reindex(columns=names, level="model")


def geometric_mean(table: Any) -> Any:
    return np.exp(np.log(table).mean())
