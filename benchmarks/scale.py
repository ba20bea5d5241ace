"""Many daily series of 400 points, forecast 14 steps ahead."""

import pickle
from functools import partial

import numpy as np
import pandas as pd
from report import Report, forget_layouts, in_fresh_process, interleaved, measured, timed
from sklearn.linear_model import LinearRegression
from sktime.split import ExpandingGreedySplitter

from mrf_sktime import AutoMultiresolutionForecaster, MultiresolutionForecaster, rolling_origin

LENGTH, HORIZON, ETS_SAMPLE = 400, 14, 30
N_LOCAL, REDUCTION = 3000, "sktime's reduction"
KINDS = {"single": MultiresolutionForecaster, "automatic": AutoMultiresolutionForecaster}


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


def saving(report: Report) -> None:
    y, rows = make_panel(10_000), {}
    for name, kind in KINDS.items():
        fit, forecaster = timed(lambda kind=kind: kind().fit(y))
        dump, saved = timed(partial(pickle.dumps, forecaster), 3)
        rows[name] = {
            "fit, s": fit,
            "save, s": dump,
            "open, s": timed(partial(pickle.loads, saved), 3)[0],
            "MB": len(saved) / 1e6,
            "MB of that, the series": y.to_numpy().nbytes / 1e6,
        }
    report.table("saving", pd.DataFrame(rows).T, public=True)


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


def one_size(n_series: int) -> tuple[float, ...]:
    y = make_panel(n_series)
    MultiresolutionForecaster().fit(y.loc[:9]).predict(HORIZON)

    def job() -> None:
        for _ in range(repeats):
            MultiresolutionForecaster().fit(y).predict(HORIZON)

    repeats = max(1, 30_000 // n_series)  # a short run would catch only a moment of the machine
    seconds, _, peak = measured(job)
    return seconds / repeats, peak, y.memory_usage(deep=True).sum() / 1e6


def sizes(report: Report) -> None:
    rows = {}
    for n_series in (1000, 10_000, 100_000):
        seconds, peak, size = in_fresh_process("scale", f"one_size({n_series})")
        rows[f"{n_series:,} series"] = {
            "ms per series": 1000 * seconds / n_series,
            "input MB": size,
            "peak MB": peak,
        }
    report.table("sizes", pd.DataFrame(rows).T, public=True)


def race_workers(name: str) -> tuple[float, ...]:
    y, kind = make_panel(10_000), KINDS[name]
    jobs = [lambda n=n: kind(n_jobs=n).fit(y).predict(HORIZON) for n in (1, 2)]
    cold, _ = timed(jobs[1])
    return (*interleaved(jobs, repeats=7), cold)


def workers(report: Report) -> None:
    rows = {}
    for name in KINDS:
        one, two, cold = in_fresh_process("scale", f"race_workers({name!r})")
        rows[name] = {
            "one worker, s": one,
            "two workers, s": two,
            "times faster": one / two,
            "with the workers' start": one / cold,
        }
    report.table("workers", pd.DataFrame(rows).T, public=True)


PARTS = (local, saving, pooled, sizes, workers)

if __name__ == "__main__":
    Report(__doc__).run(*PARTS)
