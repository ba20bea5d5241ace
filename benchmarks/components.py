"""Whether decomposing helps, and the speed of the decompositions."""

import warnings
from collections.abc import Callable

import numpy as np
import pandas as pd
import pywt
from contenders import geometric_mean, ours, statistical
from joblib import Parallel, delayed
from PyEMD import EMD
from report import Report, interleaved
from sktime.datasets import load_airline
from statsforecast.models import AutoARIMA, AutoETS
from tasks import Task, main_sets

from mrf_sktime import (
    AutoMultiresolutionForecaster,
    ComponentForecaster,
    EMDForecaster,
    WaveletForecaster,
    emd,
    modwt,
)

MODELS = {
    "ETS": lambda task: statistical(AutoETS(task.lag), task),
    "wavelet, ETS": lambda task: ours(WaveletForecaster(), task),
    "EMD, ETS": lambda task: ours(EMDForecaster(), task),
    "ARIMA": lambda task: statistical(AutoARIMA(season_length=task.lag), task),
    "wavelet, ARIMA": lambda task: ours(WaveletForecaster("arima"), task),
    "EMD, ARIMA": lambda task: ours(EMDForecaster("arima"), task),
    "Haar, ELM": lambda task: ours(ComponentForecaster(random_state=0), task),
    "Haar, nnetar": lambda task: ours(ComponentForecaster("nnetar", random_state=0), task),
}
SAMPLED = {
    # With one component nothing is split off, but long seasons are handled as in the others.
    "ETS, undecomposed": lambda task: ours(EMDForecaster(n_components=1, sp=task.sp), task),
    "wavelet, ETS": lambda task: ours(WaveletForecaster(sp=task.sp), task),
    "EMD, ETS": lambda task: ours(EMDForecaster(sp=task.sp), task),
    "Haar, ELM": lambda task: ours(ComponentForecaster(sp=task.sp, random_state=0), task),
    "automatic": lambda task: ours(AutoMultiresolutionForecaster(task.sp), task),
}
TASKS_PER_SET, HISTORY = 4, 1000


def forecast(model: Callable, task: Task) -> np.ndarray:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        return model(task)[0]


def forecasts(models: dict, tasks: list[Task]) -> dict[str, list[np.ndarray]]:
    found = iter(
        Parallel(-1, batch_size=1)(delayed(forecast)(m, t) for m in models.values() for t in tasks)
    )
    return {name: [next(found) for _ in tasks] for name in models}


def cats(report: Report) -> None:
    tasks = {}
    if report.data and (report.data / "cats.csv").exists():
        for block, rows in pd.read_csv(report.data / "cats.csv").groupby("block"):
            train, test = (rows["value"][rows["is_test"] == flag].to_numpy() for flag in (0, 1))
            tasks[f"CATS {block}"] = Task(pd.Series(train), test, [1], 1)
    airline = load_airline()
    tasks["AirPassengers"] = Task(airline[:-12], airline[-12:].to_numpy(), [12], 12)
    errors = {
        name: [np.mean((t.test - path) ** 2) for t, path in zip(tasks.values(), paths, strict=True)]
        for name, paths in forecasts(MODELS, list(tasks.values())).items()
    }
    table = pd.DataFrame(errors, list(tasks))
    if len(table) > 1:
        table.loc["**mean CATS**"] = table[:-1].mean()
    report.table("cats", table)


def sample(report: Report) -> None:
    rows = {}
    for name, tasks in main_sets(report.data).items():
        some = tasks[:: len(tasks) // TASKS_PER_SET][:TASKS_PER_SET]
        some = [task._replace(train=task.train[-HISTORY:]) for task in some]
        rows[name] = {
            model: np.mean([task.mase(path) for task, path in zip(some, paths, strict=True)])
            for model, paths in forecasts(SAMPLED, some).items()
        }
    table = pd.DataFrame(rows).T
    table.loc["**geometric mean**"] = geometric_mean(table)
    report.table("component sample", table)


def transforms(report: Report) -> None:
    def walks(length: int, count: int) -> np.ndarray:
        return np.random.default_rng(0).normal(size=(count, length)).cumsum(axis=1)

    short, long, dyadic = walks(1000, 10), walks(100_000, 1)[0], walks(2**17, 1)[0]
    races = {
        "`emd`, ten walks of 1,000, against PyEMD": interleaved(
            [lambda: [emd(y) for y in short], lambda: [EMD()(y) for y in short]], repeats=5
        ),
        "`emd`, a walk of 100,000, against PyEMD": interleaved(
            [lambda: emd(long), lambda: EMD()(long)], repeats=1
        ),
        "`modwt`, 2^17 points, three levels, against `swt`": interleaved(
            [lambda: modwt(dyadic, "la8", 3), lambda: pywt.swt(dyadic, "sym4", 3)], repeats=31
        ),
    }
    table = pd.DataFrame(races, ["ours, ms", "peer, ms"]).T * 1000
    table["times faster"] = table["peer, ms"] / table["ours, ms"]
    report.table("transforms", table, public=True)


PARTS = (cats, sample, transforms)

if __name__ == "__main__":
    Report(__doc__).run(*PARTS)
