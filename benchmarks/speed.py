"""Speed and memory of backtests, searches and long series."""

from collections.abc import Callable
from pathlib import Path

import numpy as np
import pandas as pd
from report import Report, in_fresh_process, interleaved, measured, timed
from sklearn.linear_model import LinearRegression
from sktime.forecasting.compose import make_reduction
from sktime.forecasting.model_evaluation import evaluate
from sktime.split import ExpandingWindowSplitter
from tasks import long_series

from mrf_sktime import (
    AutoMultiresolutionForecaster,
    DEModelSelector,
    MultiresolutionForecaster,
    rolling_origin,
)

AGGREGATION, COUNTS, HORIZON = (2, 4, 8, 16, 32), (8, 6, 4, 3, 2, 2), 14
CLASSIC = MultiresolutionForecaster.classic(AGGREGATION, COUNTS)
FIVE_YEARS = 5 * 365 * 24  # in hours


def last_origins(y: pd.Series, span: int = 365, step: int = 1) -> ExpandingWindowSplitter:
    return ExpandingWindowSplitter(list(range(1, HORIZON + 1)), len(y) - HORIZON - span + 1, step)


def large_search(y: pd.Series) -> DEModelSelector:
    settings = {"aggregations": [AGGREGATION], "popsize": 15, "max_iter": 23, "random_state": 0}
    return DEModelSelector(CLASSIC, cv=last_origins(y), **settings).fit(y)


def search_memory(folder: str) -> tuple[float, ...]:
    y = long_series(Path(folder) if folder else None)
    return measured(lambda: large_search(y))


def backtests(report: Report) -> None:
    y = long_series(report.data)
    cv, reduction = last_origins(y), make_reduction(LinearRegression(), window_length=64)
    baseline, _ = timed(lambda: evaluate(reduction, cv, y, error_score="raise"))
    fast, _ = timed(lambda: rolling_origin(CLASSIC, cv, y), repeats=51)
    default, _ = timed(lambda: rolling_origin(MultiresolutionForecaster(), cv, y))
    search, selector = timed(lambda: large_search(y))
    seconds = {
        "baseline: sktime's `evaluate`": baseline,
        "`rolling_origin`, classic linear model": fast,
        "`rolling_origin`, default model (refits)": default,
        f"search of {len(selector.cv_results_):,} distinct candidates": search,
    }
    table = pd.DataFrame(
        {"ms": pd.Series(seconds) * 1000, "times faster": baseline / pd.Series(seconds)}
    )
    _, before, peak = in_fresh_process(
        "speed", f"search_memory({str(report.data.resolve()) if report.data else ''!r})"
    )
    table["MB above the imports"] = [np.nan] * 3 + [peak - before]
    report.table("backtests", table)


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
    peak = measured(lambda: kind().fit(y).predict(48))[2]
    return timed(lambda: kind().fit(y).predict(48), repeats=3)[0], peak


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


PARTS = (backtests, parallel_search, lengths, large_requests)

if __name__ == "__main__":
    Report(__doc__).run(*PARTS)
