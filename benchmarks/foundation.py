"""The automatic forecaster beside Chronos, on the same tasks: accuracy and CPU time.

It needs the extra "chronos", and downloads the model that --chronos names.
"""

import time
import warnings
from collections.abc import Callable, Iterator
from functools import cache, partial
from importlib.util import find_spec
from typing import Any

import numpy as np
import pandas as pd
from contenders import DECILES, geometric_mean
from report import Report
from tasks import Task, main_sets, read_source

from mrf_sktime import AutoMultiresolutionForecaster

TASKS_PER_SOURCE = 12
# By the start of a frequency's name: the horizon, and the lengths of the four histories.
HISTORIES = {
    "min": (60, (60, 200, 600, 2048)),
    "15min": (96, (240, 700, 1400, 2048)),
    "h": (48, (60, 200, 600, 2048)),
    "D": (14, (10, 30, 120, 800)),
    "W": (8, (5, 12, 30, 100)),
    "MS": (6, (5, 12, 30, 72)),
}
HISTORY_NAMES = ("tiny", "short", "medium", "long")

Deciles = Callable[[list[Task]], np.ndarray]  # with shape (tasks, steps, levels)


def automatic(tasks: list[Task]) -> np.ndarray:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # of gaps and short series
        fitted = (AutoMultiresolutionForecaster(t.sp).fit(t.train, fh=len(t.test)) for t in tasks)
        return np.array([each.predict_quantiles(alpha=DECILES.tolist()) for each in fitted])


@cache
def pipeline(name: str) -> Any:
    import torch
    from chronos import BaseChronosPipeline

    torch.set_num_threads(1)
    return BaseChronosPipeline.from_pretrained(name, device_map="cpu")


def chronos(name: str, tasks: list[Task]) -> np.ndarray:
    """Forecast each series by itself, but all in one batch, which is quickest."""
    quantiles, _ = pipeline(name).predict_quantiles(
        [task.train.to_numpy(np.float32) for task in tasks],
        prediction_length=len(tasks[0].test),
        quantile_levels=DECILES.tolist(),
    )
    return np.array([each[0].float().numpy() for each in quantiles])


def score(model: Deciles, tasks: list[Task], scales: list[float]) -> dict[str, float]:
    model(tasks[:1])  # loading is not timed
    started = time.process_time()
    deciles = model(tasks)
    seconds = time.process_time() - started
    errors = np.array([task.test for task in tasks])[..., None] - deciles
    errors /= np.array(scales)[:, None, None]
    return {
        "error": np.abs(errors[..., len(DECILES) // 2]).mean(),
        "quantile loss": 2 * np.maximum(DECILES * errors, (DECILES - 1) * errors).mean(),
        "CPU ms": 1000 * seconds / len(tasks),
        "80% coverage": 100 * ((errors[..., 0] >= 0) & (errors[..., -1] <= 0)).mean(),
    }


def compare(name: str, tasks: list[Task], scales: list[float]) -> dict[str, float]:
    ours, theirs = (score(model, tasks, scales) for model in (automatic, partial(chronos, name)))
    return {
        "error": ours["error"],
        "its error": theirs["error"],
        "error over its": ours["error"] / theirs["error"],
        "quantile loss over its": ours["quantile loss"] / theirs["quantile loss"],
        "CPU ms": ours["CPU ms"],
        "its CPU ms": theirs["CPU ms"],
        "80% coverage": ours["80% coverage"],
        "its 80% coverage": theirs["80% coverage"],
    }


def summarise(rows: pd.DataFrame) -> pd.Series:
    """Return geometric means, but the plain mean of a coverage."""
    return geometric_mean(rows).where(~rows.columns.str.endswith("coverage"), rows.mean())


def can_run() -> bool:
    if not (is_installed := find_spec("chronos") is not None):
        print('\nChronos is left out; pip install ".[benchmarks,chronos]" adds it.')
    return is_installed


def chronos_on_main_sets(report: Report) -> None:
    if not can_run():
        return
    rows = {
        name: compare(report.chronos, tasks, [task.scale for task in tasks])
        for name, tasks in main_sets(report.data).items()
    }
    table = pd.DataFrame(rows).T
    table.loc["**mean**"] = summarise(table)
    report.table("chronos sets", table.rename_axis(f"beside {report.chronos}"))


def history_origins(series: list[pd.Series]) -> Iterator[tuple[pd.Series, np.ndarray]]:
    """Yield a source's longest histories, with what followed them."""
    rng, count = np.random.default_rng(0), 0
    horizon, (tiny, short, medium, long) = HISTORIES[series[0].index.freqstr.partition("-")[0]]
    for number in rng.integers(len(series), size=50 * TASKS_PER_SOURCE):
        y = series[number]
        if count < TASKS_PER_SOURCE and len(y) >= medium + horizon:
            end = rng.integers(min(long, len(y) - horizon), len(y) - horizon + 1)
            if y[end - tiny : end + horizon].notna().all() and y[end - short : end].std() > 0:
                count += 1
                yield y[:end][-long:], y.to_numpy()[end : end + horizon]


def chronos_by_history(report: Report) -> None:
    if not (report.corpus and can_run()):
        return
    rows: dict[str, list[dict[str, float]]] = {name: [] for name in HISTORY_NAMES}
    for series in map(read_source, sorted((report.corpus / "validation").glob("*.npz"))):
        origins = list(history_origins(series))
        sizes = [past.abs().mean() for past, _ in origins]
        lengths = HISTORIES[series[0].index.freqstr.partition("-")[0]][1]
        for name, length in zip(HISTORY_NAMES, lengths, strict=True):
            tasks = [Task(past[-length:], actual, "auto", 1) for past, actual in origins]
            rows[name].append(compare(report.chronos, tasks, sizes))
    table = pd.DataFrame({name: summarise(pd.DataFrame(found)) for name, found in rows.items()})
    table = table.drop(["error", "its error"]).rename_axis(f"beside {report.chronos}")
    report.table("chronos histories", table, public=True)


PARTS = (chronos_on_main_sets, chronos_by_history)

if __name__ == "__main__":
    Report(__doc__).run(*PARTS)
