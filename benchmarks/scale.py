"""Many daily series of 400 points, forecast 14 steps ahead."""

import numpy as np
import pandas as pd
from report import Report, in_fresh_process, interleaved, measured, timed
from sklearn.linear_model import LinearRegression

from mrf_sktime import AutoMultiresolutionForecaster, MultiresolutionForecaster

LENGTH, HORIZON, ETS_SAMPLE = 400, 14, 30


def make_panel(n_series: int) -> pd.DataFrame:
    """Return random walks with a weekly season and noise."""
    rng, values = np.random.default_rng(0), np.empty((n_series, LENGTH))
    for block in np.array_split(values, -(-n_series // 1000)):
        size, phase = rng.uniform([2, 0], [10, 7], (len(block), 2)).T[..., None]
        block[:] = 100 + size * np.sin(2 * np.pi * (np.arange(LENGTH) + phase) / 7)
        block += rng.normal(size=block.shape) + 0.5 * rng.normal(size=block.shape).cumsum(axis=1)
    dates = pd.date_range("2020", periods=LENGTH)
    index = pd.MultiIndex.from_product([range(n_series), dates], names=["unique_id", "ds"])
    return pd.DataFrame(values.reshape(-1, 1), index, ["y"], copy=False)


def local(report: Report) -> None:
    # Imported here, so that they do not count towards the memory measured below.
    from sktime.forecasting.compose import make_reduction
    from statsforecast import StatsForecast
    from statsforecast.models import AutoETS

    y, steps = make_panel(1000), list(range(1, HORIZON + 1))
    some = y.loc[: ETS_SAMPLE - 1].reset_index()
    ets = StatsForecast([AutoETS(7)], freq="D", n_jobs=1)
    seconds = pd.Series(
        {
            "single": timed(lambda: MultiresolutionForecaster().fit(y).predict(steps), 5)[0],
            "automatic": timed(lambda: AutoMultiresolutionForecaster().fit(y).predict(steps))[0],
            "sktime's reduction": timed(
                lambda: make_reduction(LinearRegression()).fit(y).predict(steps)
            )[0],
            "AutoETS": timed(lambda: ets.forecast(h=HORIZON, df=some))[0] * 1000 / ETS_SAMPLE,
        }
    )
    table = pd.DataFrame(
        {"seconds": seconds, "times the single model's": seconds / seconds["single"]}
    )
    report.table("local", table, public=True)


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


def race_workers(automatic: bool) -> tuple[float, ...]:
    y = make_panel(10_000)
    kind = AutoMultiresolutionForecaster if automatic else MultiresolutionForecaster
    jobs = [lambda n=n: kind(n_jobs=n).fit(y).predict(HORIZON) for n in (1, 2)]
    cold, _ = timed(jobs[1])
    return (*interleaved(jobs, repeats=1 if automatic else 7), cold)


def workers(report: Report) -> None:
    rows = {}
    for name in ("single", "automatic"):
        one, two, cold = in_fresh_process("scale", f"race_workers({name == 'automatic'})")
        rows[name] = {
            "one worker, s": one,
            "two workers, s": two,
            "times faster": one / two,
            "with the workers' start": one / cold,
        }
    report.table("workers", pd.DataFrame(rows).T, public=True)


PARTS = (local, pooled, sizes, workers)

if __name__ == "__main__":
    Report(__doc__).run(*PARTS)
