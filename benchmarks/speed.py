"""Speed and memory of backtests, searches and long series."""

from collections import defaultdict
from collections.abc import Callable
from functools import partial

import numpy as np
import pandas as pd
from report import (
    Report,
    first_and_warm,
    forget_layouts,
    in_fresh_process,
    interleaved,
    measured,
    timed,
)
from sklearn.linear_model import LinearRegression
from sktime.forecasting.compose import make_reduction
from sktime.forecasting.model_evaluation import evaluate
from sktime.split import ExpandingWindowSplitter
from tasks import Task, long_series, main_sets

from mrf_sktime import (
    AutoMultiresolutionForecaster,
    DEModelSelector,
    MultiresolutionForecaster,
    rolling_origin,
)

AGGREGATION, COUNTS, HORIZON = (2, 4, 8, 16, 32), (8, 6, 4, 3, 2, 2), 14
CLASSIC = MultiresolutionForecaster.classic(AGGREGATION, COUNTS)
FIVE_YEARS = 5 * 365 * 24  # in hours
ROUNDS = 5  # jobs take turns with their baseline, since a machine's speed drifts within minutes
SEARCHES_PER_BASELINE = 6  # a round of searches is long, so the baseline is also timed within it


def last_origins(y: pd.Series, span: int = 365, step: int = 1) -> ExpandingWindowSplitter:
    return ExpandingWindowSplitter(list(range(1, HORIZON + 1)), len(y) - HORIZON - span + 1, step)


def large_search(y: pd.Series) -> DEModelSelector:
    settings = {"aggregations": [AGGREGATION], "popsize": 15, "max_iter": 23, "random_state": 0}
    return DEModelSelector(CLASSIC, cv=last_origins(y), **settings).fit(y)


def baseline_seconds(y: pd.Series) -> float:
    reduction = make_reduction(LinearRegression(), window_length=64)
    return timed(lambda: evaluate(reduction, last_origins(y), y, error_score="raise"))[0]


def backtests(report: Report) -> None:
    y, automatic = long_series(report.data), AutoMultiresolutionForecaster()
    cv, baselines, times, rows = last_origins(y), [], defaultdict(list), {}
    jobs = (
        ("classic", CLASSIC, 1, 15),
        ('"linear"', MultiresolutionForecaster("linear"), 1, 15),
        ("single", MultiresolutionForecaster(), 1, 1),
        ("automatic", automatic, 1, 1),
        ("automatic, `refit_every=28`", automatic, 28, 1),
    )
    for _ in range(ROUNDS):
        baselines.append(baseline_seconds(y))
        for name, forecaster, every, repeats in jobs:
            run = partial(rolling_origin, forecaster, cv, y, refit_every=every)
            times[name].append(first_and_warm(run, repeats))
    for name, forecaster, every, _ in jobs:
        first, warm = np.median(times[name], axis=0)
        same = partial(evaluate, forecaster, cv, y, error_score="raise")
        rows[name] = {
            "MAE": rolling_origin(forecaster, cv, y, refit_every=every).score("mae"),
            "ms": 1000 * first,
            "ms, warm": 1000 * warm,
            "times faster than its own `evaluate`": timed(same)[0] / first if every == 1 else None,
        }
    table, baseline = pd.DataFrame(rows).T, 1000 * np.median(baselines)
    table.insert(3, "times faster than the baseline", baseline / table["ms"])
    table.insert(4, "the same, warm", baseline / table["ms, warm"])
    table.loc["baseline", "ms"] = baseline
    report.table("backtests", table)


def default_search(task: Task) -> DEModelSelector:
    return DEModelSelector(random_state=0).fit(task.train, fh=len(task.test))


def searches(report: Report) -> None:
    y, baselines, times, rows = long_series(report.data), [], defaultdict(list), {}
    jobs = {
        name: (len(task.train), len(task.test), partial(default_search, task))
        for name, (task, *_) in main_sets(report.data).items()
    }
    jobs["classic, on the baseline's origins"] = len(y), HORIZON, partial(large_search, y)
    for _ in range(ROUNDS):
        for number, (name, (n_values, n_steps, search)) in enumerate(jobs.items()):
            if number % SEARCHES_PER_BASELINE == 0:
                baselines.append(baseline_seconds(y))
            forget_layouts()
            seconds, selector = timed(search)
            times[name].append(seconds)
            rows[name] = n_values, n_steps, len(selector.cv_results_)
    table = pd.DataFrame(rows, ["values", "steps", "candidates"]).T.map("{:,.0f}".format)
    table["seconds"] = pd.DataFrame(times).median()
    table["times the baseline's"] = table["seconds"] / np.median(baselines)
    report.table("searches", table)


def very_first_call(automatic: bool) -> tuple[float, float]:
    y, kind = (
        hourly(4000),
        AutoMultiresolutionForecaster if automatic else MultiresolutionForecaster,
    )
    first, _ = timed(lambda: kind().fit(y).predict(48))
    return 1000 * first, 1000 * timed(lambda: kind().fit(y).predict(48), 9)[0]


def new_process(report: Report) -> None:
    rows = {
        name: in_fresh_process("speed", f"very_first_call({name == 'automatic'})")
        for name in ("single", "automatic")
    }
    report.table("new process", pd.DataFrame(rows, ["first call, ms", "later, ms"]).T, public=True)


def parallel_search(report: Report) -> None:
    y = long_series(report.data)
    mlp = MultiresolutionForecaster.classic(AGGREGATION, 1, "mlp")
    settings = {"aggregations": [(2, 4, 8)], "bounds": (1, 8), "popsize": 5, "max_iter": 1}
    serial, parallel = (
        DEModelSelector(mlp, cv=last_origins(y, 28, 14), n_jobs=n, random_state=0, **settings)
        for n in (1, 2)
    )
    cold, _ = timed(lambda: parallel.fit(y))
    one, two = interleaved([lambda: serial.fit(y), lambda: parallel.fit(y)], repeats=1)
    row = {
        "one worker, s": one,
        "two workers, s": two,
        "times faster": one / two,
        "with the workers' start": one / cold,
        "same result": "yes" if serial.cv_results_.equals(parallel.cv_results_) else "no",
    }
    report.table(
        "parallel search", pd.DataFrame([row], [f'{len(serial.cv_results_)} "mlp" candidates'])
    )


def hourly(length: int) -> pd.Series:
    t = np.arange(length)
    noise = np.random.default_rng(0).normal(size=length)
    values = 100 + 10 * np.sin(2 * np.pi * t / 24) + 5 * np.sin(2 * np.pi * t / 168) + noise
    return pd.Series(values, pd.date_range("1900", periods=length, freq="h"))


def long_fit(automatic: bool, length: int) -> tuple[float, float]:
    y = hourly(length)
    kind = AutoMultiresolutionForecaster if automatic else MultiresolutionForecaster

    def job() -> None:
        forecaster = kind().fit(y, fh=48)
        forecaster.predict()
        if automatic:
            forecaster.predict_interval()

    peak = measured(job)[2]
    return timed(job, repeats=3)[0], peak


def lengths(report: Report) -> None:
    rows = {}
    for name in ("single", "automatic"):
        (short, _), (long, peak) = (
            in_fresh_process("speed", f"long_fit({name == 'automatic'}, {n})")
            for n in (10**5, 10**6)
        )
        rows[name] = {
            "100,000 points, s": short,
            "1,000,000 points, s": long,
            "ratio": long / short,
            "peak MB": peak,
        }
    report.table("lengths", pd.DataFrame(rows).T, public=True)


def origins(count: int, spacing: int, horizon: int) -> ExpandingWindowSplitter:
    first = FIVE_YEARS - horizon - (count - 1) * spacing
    return ExpandingWindowSplitter(list(range(1, horizon + 1)), first, spacing)


LARGE_REQUESTS: dict[str, Callable[[pd.Series], object]] = {
    "one default fit and forecast": lambda y: MultiresolutionForecaster().fit(y).predict(48),
    'direct "linear" backtest, 52 origins of 168 steps': lambda y: rolling_origin(
        MultiresolutionForecaster("linear", strategy="direct"), origins(52, 168, 168), y
    ),
    "default search with two columns of `X`": lambda y: DEModelSelector(random_state=0).fit(
        y, np.random.default_rng(1).normal(size=(len(y), 2))
    ),
    "`classic((2, 4), 300)`, 250 origins 100 apart": lambda y: rolling_origin(
        MultiresolutionForecaster.classic((2, 4), 300), origins(250, 100, 24), y
    ),
    "direct `predict([5000])`": lambda y: (
        MultiresolutionForecaster(strategy="direct").fit(y).predict([5000])
    ),
    "backtest and scores by cutoff, 10,000 origins": lambda y: rolling_origin(
        CLASSIC, origins(10_000, 1, 168), y
    ).score(by="cutoff"),
}


def large_request(name: str) -> tuple[float, float]:
    y = hourly(FIVE_YEARS)
    seconds, _, peak = measured(lambda: LARGE_REQUESTS[name](y))
    return seconds, peak


def large_requests(report: Report) -> None:
    rows = {name: in_fresh_process("speed", f"large_request({name!r})") for name in LARGE_REQUESTS}
    table = pd.DataFrame(rows, ["seconds", "peak MB"]).T
    table.insert(1, "times one fit", table["seconds"] / table["seconds"].iloc[0])
    report.table("large requests", table, public=True)


PARTS = (backtests, searches, new_process, parallel_search, lengths, large_requests)

if __name__ == "__main__":
    Report(__doc__).run(*PARTS)
