"""What raw columns of X gain and cost: accuracy beside LightGBM, intervals, noise and time."""

import json
import warnings
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from contenders import geometric_mean
from joblib import Parallel, delayed
from lightgbm import LGBMRegressor
from mlforecast import MLForecast
from mlforecast.lag_transforms import RollingMean
from mlforecast.target_transforms import Differences
from report import Report, in_fresh_process, interleaved, measured
from tasks import Task, main_sets

from mrf_sktime import AutoMultiresolutionForecaster, MultiresolutionForecaster

MAX_HISTORY, NOISE_COLUMNS = 9000, 5
OURS = {"automatic": AutoMultiresolutionForecaster, "single": MultiresolutionForecaster}
PUBLISHED = ("PatchTST", "Chronos-2", "TiRex", "Chronos-Bolt", "AutoARIMA", "AutoETS")
WEATHER = ["temperature", "humidity", "rain", "snow", "holiday", "open"]
# The file, its frequency, the inputs, the horizon, the number of windows, and the lag of MASE.
SETS = {
    "Victoria, hourly": ("vic_elec_hourly", "h", ["temperature", "holiday"], 168, 20, 24),
    "Victoria, daily": ("vic_elec_daily", "D", ["temperature", "holiday"], 14, 26, 7),
    "Nord Pool": (
        "features/nordpool_drivers_hourly",
        *("h", ["load_forecast", "wind_forecast"], 24, 20, 24),
    ),
    "Seoul's bikes": ("features/weather_seoul_bikes_hourly", "h", WEATHER, 48, 20, 24),
    "water": ("features/weather_water_daily", "D", ["rain", "temp_mean", "temp_max"], 14, 20, 7),
    "orange juice": (
        "features/promo_orange_juice_weekly",
        *(None, ["price", "deal", "feat"], 13, 1, 1),
    ),
}


class Window(NamedTuple):
    """One forecast to make. ``X`` covers the training values and those that follow."""

    train: pd.Series
    test: pd.Series
    X: pd.DataFrame
    lag: int

    def mase(self, forecast: Any) -> float:
        errors = (self.test - np.asarray(forecast)).abs()
        return errors.mean() / self.train.diff(self.lag).abs().mean()


def windows_of(folder: Path, name: str, history: int | None = MAX_HISTORY) -> list[Window]:
    """Cut the last consecutive windows of each series of a set."""
    file, freq, inputs, horizon, count, lag = SETS[name]
    found = []
    for _, rows in pd.read_csv(folder / f"{file}.csv.gz").groupby("unique_id"):
        first = rows["ds"].iloc[0]
        rows.index = pd.date_range(first, periods=len(rows), freq=freq) if freq else rows["ds"]
        for end in len(rows) - horizon * np.arange(count, 0, -1):
            part = rows.iloc[max(0, end - (history or end)) : end + horizon]
            y = part["y"]
            found.append(Window(y.iloc[:-horizon], y.iloc[-horizon:], part[inputs], lag))
    return found


def has_sets(report: Report) -> bool:
    return bool(report.data) and all(
        (report.data / f"{file}.csv.gz").exists() for file, *_ in SETS.values()
    )


def ours(kind: type, with_inputs: bool, window: Window) -> dict[str, float]:
    X, test = window.X if with_inputs else None, window.test
    forecaster = kind().fit(window.train, X, fh=len(test))
    low, high = forecaster.predict_interval(X=X, coverage=0.8).to_numpy().T
    covered = test.between(low, high)[test.notna()].mean()
    return {"MASE": window.mase(forecaster.predict(X=X)), "coverage": 100 * covered}


def lightgbm(differences: bool, window: Window) -> dict[str, float]:
    """With ``differences``, it predicts the change over a season, and also gets those of X."""
    train, lag, X = window.train, window.lag, window.X.ffill().astype(float)
    if differences:
        X = X.join(X.diff(lag).fillna(0), rsuffix="_change")
    if isinstance(X.index, pd.DatetimeIndex):
        X = X.assign(hour=X.index.hour, weekday=X.index.day_of_week, day=X.index.day_of_year)
    seasons = {24: (24, 168), 7: (7,), 1: ()}[lag]
    model = MLForecast(
        {"mean": LGBMRegressor(verbose=-1, n_jobs=1)},
        freq=1,
        lags=sorted({*range(1, 8), *(k * period for period in seasons for k in (1, 2))}),
        lag_transforms={1: [RollingMean(max(lag, 2))]},
        target_transforms=[Differences([lag])] if differences else None,
    )
    table = X.reset_index(drop=True).assign(unique_id=0, ds=range(len(X)))
    past = table[: len(train)].assign(y=train.interpolate(limit_direction="both").to_numpy())
    model.fit(past, static_features=[])
    forecast = model.predict(len(window.test), X_df=table[len(train) :])["mean"]
    return {"MASE": window.mase(forecast)}


def _quietly(job: Callable[[Any], Any], item: Any) -> Any:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # of gaps
        return job(item)


def mean_scores(job: Callable[[Any], dict[str, float]], items: list[Any]) -> pd.Series:
    return pd.DataFrame(Parallel(-1)(delayed(_quietly)(job, item) for item in items)).mean()


def drivers(report: Report) -> None:
    if not has_sets(report):
        return
    jobs = {name: partial(ours, kind, True) for name, kind in OURS.items()} | {
        "automatic without `X`": partial(ours, AutoMultiresolutionForecaster, False),
        "LightGBM, differenced": partial(lightgbm, True),
        "LightGBM": partial(lightgbm, False),
    }
    sets = {name: windows_of(report.data, name) for name in SETS}
    scores = {
        title: pd.DataFrame({name: mean_scores(job, each) for name, each in sets.items()}).T
        for title, job in jobs.items()
    }
    table = pd.DataFrame({title: figures["MASE"] for title, figures in scores.items()})
    table.loc["**geometric mean**"] = geometric_mean(table)
    report.table("drivers", table)
    coverage = pd.DataFrame({name: scores[name]["coverage"] for name in OURS})
    coverage.loc["**mean**"] = coverage.mean()
    report.table("driver coverage", coverage)


def pooled(report: Report) -> None:
    """Forecast all the orange juice together, from all its weeks and from only the last twenty."""
    if not has_sets(report):
        return
    windows, rows = windows_of(report.data, "orange juice"), {}
    for title, first in (("all weeks", 0), ("20 weeks", -20)):
        y = pd.concat({n: w.train.iloc[first:] for n, w in enumerate(windows)}).to_frame()
        X = pd.concat({n: w.X for n, w in enumerate(windows)})
        rows[title] = {}
        for pooling in ("local", "global"):
            forecaster = MultiresolutionForecaster(pooling=pooling)
            forecast = _quietly(lambda f, y=y, X=X: f.fit(y, X).predict(13, X), forecaster)["y"]
            errors = [w.mase(forecast.loc[n]) for n, w in enumerate(windows)]
            rows[title][f'`pooling="{pooling}"`'] = np.nanmean(errors)
    report.table("pooled drivers", pd.DataFrame(rows).T)


def nord_pool(report: Report) -> None:
    if not has_sets(report) or not (path := report.data / "published_scores.json").exists():
        return
    published = json.loads(path.read_text())["tasks"]["fev/epf_np"]["mase"]
    windows = windows_of(report.data, "Nord Pool", history=None)
    measured_here = {
        **{name: mean_scores(partial(ours, k, True), windows)["MASE"] for name, k in OURS.items()},
        "LightGBM, differenced": mean_scores(partial(lightgbm, True), windows)["MASE"],
        "LightGBM": mean_scores(partial(lightgbm, False), windows)["MASE"],
        "seasonal naive": np.mean([w.mase(w.train.iloc[-24:]) for w in windows]),
    }
    table = pd.DataFrame({"measured here": measured_here})
    rescaling = published["seasonal_naive"] / measured_here["seasonal naive"]
    table["on the published scale"] = table["measured here"] * rescaling
    for name in PUBLISHED:
        table.loc[f"{name}, published"] = np.nan, published[name.lower()]
    report.table("nord pool", table.sort_values("on the published scale"))


def _with_noise(kind: type, numbered: tuple[int, Task]) -> dict[str, float]:
    seed, task = numbered
    horizon, index = len(task.test), task.train.index
    noise = np.random.default_rng(seed).normal(size=(len(index) + horizon, NOISE_COLUMNS))
    plain = kind(sp=task.sp).fit(task.train).predict(horizon)
    past, future = pd.DataFrame(noise[:-horizon], index), noise[-horizon:]
    noisy = (
        kind(sp=task.sp).fit(task.train, past).predict(horizon, pd.DataFrame(future, plain.index))
    )
    return {"without": task.mase(plain.to_numpy()), "with": task.mase(noisy.to_numpy())}


def noise(report: Report) -> None:
    sets, rows = main_sets(report.data), {}
    for name, kind in OURS.items():
        job = partial(_with_noise, kind)
        scores = pd.DataFrame([mean_scores(job, list(enumerate(each))) for each in sets.values()])
        ratios = scores["with"] / scores["without"]
        rows[name] = {"all sets": geometric_mean(ratios), "worst set": ratios.max()}
    report.table("noise", (pd.DataFrame(rows).T - 1).map("{:+.1%}".format))


def simulated_load(length: int) -> tuple[pd.Series, pd.DataFrame]:
    """Return hourly load and a day more of three drivers: one curved, one delayed, one a flag."""
    rng, stamps = np.random.default_rng(0), pd.date_range("1900", periods=length + 24, freq="h")
    weather = pd.DataFrame(rng.normal(size=(len(stamps), 2)), stamps).ewm(span=48).mean()
    X = pd.DataFrame({"temperature": 15 + 50 * weather[0], "wind": 5 + 20 * weather[1].abs()})
    X["holiday"] = np.arange(len(stamps)) // 24 % 43 == 1
    is_open = (stamps.hour >= 8) & (stamps.hour < 17) & (stamps.day_of_week < 5) & ~X["holiday"]
    y = 100 + 50 * is_open + abs(X["temperature"] - 16) + X["wind"].ewm(span=8).mean()
    return (y * rng.normal(1, 0.03, len(y)))[:length], X


def driver_time(report: Report) -> None:
    if not has_sets(report):
        return
    bikes = windows_of(report.data, "Seoul's bikes")[-1]
    load = windows_of(report.data, "Victoria, hourly")[-1]
    cases = {
        "simulated load": simulated_load(MAX_HISTORY),
        "Victoria": (load.train, load.X.assign(yesterday=load.X["temperature"].shift(24).bfill())),
        "Seoul": (bikes.train, bikes.X[WEATHER[:3]]),
    }
    rows = {}
    for name, kind in OURS.items():
        for title, (y, X) in cases.items():
            without, given = interleaved([partial(kind().fit, y, x) for x in (None, X)], 25)
            figures = {"ms without": 1000 * without, "ms with": 1000 * given}
            rows[f"{name}, {title}"] = figures | {"ratio": given / without}
    report.table("driver time", pd.DataFrame(rows).T)


def one_length(length: int) -> tuple[float, float]:
    y, X = simulated_load(length)
    AutoMultiresolutionForecaster().fit(y[:1000], X).predict(24, X)
    seconds, before, peak = measured(
        lambda: AutoMultiresolutionForecaster().fit(y, X).predict(24, X)
    )
    return seconds, peak - before


def driver_lengths(report: Report) -> None:
    rows = {
        f"{length:,} hours": in_fresh_process("drivers", f"one_length({length})")
        for length in (100_000, 300_000, 1_000_000)
    }
    table = pd.DataFrame(rows, ["seconds", "MB above the input"]).T
    report.table("driver lengths", table, public=True)


PARTS = (drivers, pooled, nord_pool, noise, driver_time, driver_lengths)

if __name__ == "__main__":
    Report(__doc__).run(*PARTS)
