"""Many daily series of 400 points, forecast 14 steps ahead."""

import pickle
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from report import Report, forget_layouts, in_fresh_process, interleaved, measured, timed
from sklearn.linear_model import LinearRegression
from sktime.split import ExpandingGreedySplitter

from mrf_sktime import AutoMultiresolutionForecaster, MultiresolutionForecaster, rolling_origin

LENGTH, HORIZON, ETS_SAMPLE = 400, 14, 30
INPUTS = ["price", "offer"]
N_LOCAL, REDUCTION = 3000, "sktime's reduction"
KINDS = {"single": MultiresolutionForecaster, "automatic": AutoMultiresolutionForecaster}
WITH_EFFECTS = "automatic, with holidays and `X`"
LONG_JOBS = {"automatic": 90_000, WITH_EFFECTS: 20_000}  # series; each takes over a minute


def make_panel(n_series: int, seed: int = 0) -> pd.DataFrame:
    """Return random walks with a weekly season and noise."""
    rng, values = np.random.default_rng(seed), np.empty((n_series, LENGTH))
    for block in np.array_split(values, -(-n_series // 1000)):
        size, phase = rng.uniform([2, 0], [10, 7], (len(block), 2)).T[..., None]
        block[:] = 100 + size * np.sin(2 * np.pi * (np.arange(LENGTH) + phase) / 7)
        block += rng.normal(size=block.shape) + 0.5 * rng.normal(size=block.shape).cumsum(axis=1)
    dates = pd.date_range("2020", periods=LENGTH)
    index = pd.MultiIndex.from_product([range(n_series), dates], names=["unique_id", "ds"])
    return pd.DataFrame(values.reshape(-1, 1), index, ["y"], copy=False)


def ragged_panel(n_series: int) -> pd.DataFrame:
    """Return such series with 340 to 400 points, which end on the same day."""
    late = np.random.default_rng(1).integers(0, 61, n_series)
    return make_panel(n_series)[(np.arange(LENGTH) >= late[:, None]).ravel()]


def with_inputs(n_series: int, seed: int = 0) -> pd.DataFrame:
    """Return such series with a price, an offer and Christmas, and `HORIZON` future rows of X."""
    rng, shape = np.random.default_rng(seed + 1), (n_series, LENGTH + HORIZON)
    dates = pd.date_range("2020", periods=shape[1])
    price = rng.uniform(4, 6, (n_series, -(-shape[1] // 30))).repeat(30, axis=1)[:, : shape[1]]
    offer, y = rng.random(shape) < 0.1, np.full(shape, np.nan)
    y[:, :LENGTH] = make_panel(n_series, seed).to_numpy().reshape(n_series, -1)
    y *= (
        (1 + 0.2 * offer) * (price / 5) ** -0.5 * np.where(dates.strftime("%m%d") == "1225", 0.5, 1)
    )
    index = pd.MultiIndex.from_product([range(n_series), dates], names=["unique_id", "ds"])
    columns = {"y": y.ravel(), "price": price.round(2).ravel(), "offer": offer.ravel()}
    return pd.DataFrame(columns, index, copy=False)


def local(report: Report) -> None:
    # Imported here, so that they do not count towards the memory measured below.
    from sktime.forecasting.compose import make_reduction
    from statsforecast import StatsForecast
    from statsforecast.models import AutoETS

    y, steps = ragged_panel(N_LOCAL), list(range(1, HORIZON + 1))
    some = y.loc[: ETS_SAMPLE - 1].reset_index()
    ets = StatsForecast([AutoETS(7)], freq="D", n_jobs=1)
    single, automatic = MultiresolutionForecaster, AutoMultiresolutionForecaster
    last_windows = ExpandingGreedySplitter(HORIZON, folds=4)

    def with_intervals(kind: type) -> None:
        forecaster = kind().fit(y, fh=steps)
        forecaster.predict()
        forecaster.predict_interval()

    jobs = {
        "single": lambda: single().fit(y).predict(steps),
        "single, with intervals": lambda: with_intervals(single),
        "automatic, with intervals": lambda: with_intervals(automatic),
        "single, backtest of four origins": lambda: rolling_origin(single(), last_windows, y),
        REDUCTION: lambda: make_reduction(LinearRegression()).fit(y).predict(steps),
    }
    first_calls = [lambda job=job: (forget_layouts(), job()) for job in jobs.values()]
    seconds = pd.Series(interleaved(first_calls, repeats=3), list(jobs))
    seconds["AutoETS"] = timed(lambda: ets.forecast(h=HORIZON, df=some))[0] * N_LOCAL / ETS_SAMPLE
    faster = seconds[REDUCTION] / seconds
    table = pd.DataFrame({"seconds": seconds, "times faster than the reduction": faster})
    report.table("local", table, public=True)


def job_of(name: str, n_series: int) -> tuple[Any, pd.DataFrame, pd.DataFrame | None]:
    """Return a forecaster, y, and X with its future rows."""
    if name in KINDS:
        return KINDS[name](), make_panel(n_series), None
    table = with_inputs(n_series)
    return AutoMultiresolutionForecaster(holidays="US"), table[["y"]].dropna(), table[INPUTS]


def one_night(name: str) -> tuple[float, ...]:
    forecaster, y, X = job_of(name, 10_000)
    dates, today = y.index.get_level_values("ds"), y.index[-1][1]
    new, rows = y[dates == today], None if X is None else X[X.index.get_level_values("ds") >= today]
    forecaster.fit(y[dates < today], X)
    dump, saved = timed(partial(pickle.dumps, forecaster))
    fresh, rounds = forecaster.clone(), []
    del forecaster
    for _ in range(3):
        forget_layouts()
        whole, _ = timed(lambda: fresh.clone().fit(y, X).predict(HORIZON, rows))
        forget_layouts()
        load, opened = timed(partial(pickle.loads, saved))
        update, _ = timed(partial(opened.update, new, rows, update_params=False))
        rounds.append((whole, load, update, timed(partial(opened.predict, HORIZON, rows))[0]))
        del opened, _
    return (*np.median(rounds, axis=0), dump, len(saved) / 1e6)


def nightly(report: Report) -> None:
    columns = ["fit and forecast, s", "open, s", "update, s", "forecast, s", "save, s", "file, MB"]
    rows = {
        name: in_fresh_process("scale", f"one_night({name!r})") for name in (*KINDS, WITH_EFFECTS)
    }
    table = pd.DataFrame(rows, columns).T
    table.insert(
        4, "share of the fit and forecast", table[columns[1:4]].sum(axis=1) / table[columns[0]]
    )
    report.table("nightly", table, public=True)


def pooled(report: Report) -> None:
    from mlforecast import MLForecast

    y = make_panel(10_000)
    ours, table = MultiresolutionForecaster("linear", pooling="global"), y.reset_index()
    n_features = len(ours.fit(y.loc[:9]).feature_names_.iloc[0])
    peer = MLForecast([LinearRegression()], freq="D", lags=range(1, n_features + 1))
    seconds = interleaved(
        [lambda: ours.fit(y).predict(HORIZON), lambda: peer.fit(table).predict(HORIZON)], 3
    )
    row = {
        "ours, s": seconds[0],
        "mlforecast, s": seconds[1],
        "times faster": seconds[1] / seconds[0],
    }
    report.table(
        "global", pd.DataFrame([row], [f"10,000 series, {n_features} features"]), public=True
    )


def one_size(name: str, n_series: int) -> tuple[float, ...]:
    few, y, X = job_of(name, 10)
    few.fit(y, X).predict(HORIZON, X)
    forecaster, y, X = job_of(name, n_series)

    def job() -> None:
        for _ in range(repeats):
            forecaster.clone().fit(y, X).predict(HORIZON, X)

    repeats = max(1, 10_000 // n_series)  # a short run would catch only a moment of the machine
    seconds, before, peak = measured(job)
    return 1000 * seconds / repeats / n_series, before, peak


def sizes(report: Report) -> None:
    rows = {
        f"{name}, {n_series:,} series": in_fresh_process("scale", f"one_size({name!r}, {n_series})")
        for name in (*KINDS, WITH_EFFECTS)
        for n_series in (1000, 10_000, 100_000)
    }
    table = pd.DataFrame(rows, ["ms per series", "MB before", "peak MB"]).T
    report.table("sizes", table, public=True)


def on_workers(name: str, n_series: int, n_jobs: int) -> tuple[float]:
    forecaster, y, X = job_of(name, n_series)
    return (timed(lambda: forecaster.set_params(n_jobs=n_jobs).fit(y, X).predict(HORIZON, X))[0],)


def workers(report: Report) -> None:
    rows = {}
    for name, n_series in [("automatic", 2000), *LONG_JOBS.items()]:
        calls = [f"on_workers({name!r}, {n_series}, {n_jobs})" for n_jobs in (1, 2)]
        rounds = [[in_fresh_process("scale", call)[0] for call in calls] for _ in range(3)]
        one, two = np.median(rounds, axis=0)
        rows[f"{name}, {n_series:,} series"] = one, two, one / two
    table = pd.DataFrame(rows, ["one worker, s", "two workers, s", "times faster"]).T
    report.table("workers", table, public=True)


PARTS = (local, nightly, pooled, sizes, workers)

if __name__ == "__main__":
    Report(__doc__).run(*PARTS)
