"""Series and slow, obvious implementations that the tests share."""

import json
import os
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from sktime.datasets import load_airline

from mrf_sktime import (
    AutoMultiresolutionForecaster,
    ComponentForecaster,
    DEModelSelector,
    EMDForecaster,
    MultiresolutionForecaster,
    WaveletForecaster,
)

OUTSIDE_DATA = "MRF_SKTIME_TEST_DATA"  # names a folder of data sets that the project may not hold

# One quick instance of each forecaster.
FORECASTERS = {
    "single": MultiresolutionForecaster(),
    "direct": MultiresolutionForecaster("linear", strategy="direct"),
    "auto": AutoMultiresolutionForecaster(),
    "selector": DEModelSelector(aggregations=[(2, 4)], bounds=(1, 2), max_iter=0, random_state=0),
    "component": ComponentForecaster(random_state=0),
    "wavelet": WaveletForecaster("elm", wavelet="haar", max_level=2, n_origins=3, random_state=0),
    "emd": EMDForecaster("elm", n_components=3, n_origins=3, random_state=0),
}
WITH_X = ("single", "direct", "auto", "selector")


def each_forecaster(names=FORECASTERS):
    return pytest.mark.parametrize("forecaster", names, indirect=True)


def outside_file(name):
    path = Path(os.environ.get(OUTSIDE_DATA, ""), name)
    if not (OUTSIDE_DATA in os.environ and path.exists()):
        pytest.skip(f"needs {name} in the folder that {OUTSIDE_DATA} names")
    return path


def reference(name):
    """Return some results of an R package."""
    return json.loads((Path(__file__).parent / "reference" / f"{name}.json").read_text())


def public_series(name):
    """Return a series that R's results were computed from."""
    if name == "entsoe":
        return pd.read_csv(outside_file("entsoe.csv"))["y"].to_numpy(float)
    if name == "nile37":
        return (
            pytest.importorskip("statsmodels.datasets.nile").load().data["volume"].to_numpy()[:37]
        )
    assert name in ("airline", "airpassengers")
    return load_airline().to_numpy(float)


def seasonal(n=120, period=7, freq="D", seed=0, noise=1.0, start="2021-01-04"):
    rng, t = np.random.default_rng(seed), np.arange(n)
    values = 100 + 0.05 * t + 10 * np.sin(2 * np.pi * t / period) + noise * rng.normal(size=n)
    return pd.Series(values, pd.date_range(start, periods=n, freq=freq) if freq else None, name="y")


def walk(n, seed=0):
    return 50 + np.random.default_rng(seed).normal(size=n).cumsum()


def chaotic(n):
    """The logistic map. Rounding each value keeps it the same on every machine."""
    values = [0.3]
    while len(values) < n:
        values.append(round(3.9 * values[-1] * (1 - values[-1]), 9))
    return np.array(values)


def panel(parts):
    return pd.concat(parts, names=["id", "time"]).to_frame("y")


def slow_features(values, widths, counts):
    """The published row at the end of ``values``."""

    def mean(width, lag):
        return np.mean(values[len(values) - lag - width : len(values) - lag])

    row = [
        mean(narrow, k * wide) - mean(wide, k * wide)
        for narrow, wide, count in zip((1, *widths), widths, counts, strict=False)
        for k in range(count)
    ]
    return row + [mean(widths[-1], k * widths[-1]) for k in range(counts[-1])]


def dense(bank):
    """One row per filter; column g weighs the value g steps back."""
    matrix = np.zeros((len(bank), bank.window))
    for row, each in zip(matrix, bank.filters, strict=True):
        for weight, width, lag in each.boxes:
            for start in lag + each.scale * np.arange(each.repeats):
                row[start : start + width] += weight / width
    return matrix


def random_settings(rng):
    widths = tuple(
        np.sort(rng.choice(np.arange(2, 13), rng.integers(1, 4), replace=False)).tolist()
    )
    return widths, tuple(rng.integers(1, 4, len(widths) + 1).tolist())


WEEKDAYS = np.array([1, 0.95, 0.95, 1, 1.2, 1.4, 0.7])


def noisy(stamps, values, size=0.03, seed=0):
    noise = 1 + size * np.random.default_rng(seed).normal(size=len(stamps))
    return pd.Series(np.asarray(values) * noise, stamps, name="y")


def shop(n=210, seed=0, start="2022-01-03"):
    """Daily sales, with a peak on Saturdays and a low on Sundays."""
    days = pd.date_range(start, periods=n)
    return noisy(days, 100 * WEEKDAYS[days.day_of_week], seed=seed)


def office(stamps, seed=0):
    """A load of 250 from 08:00 to 17:00 on weekdays, and else of 100."""
    is_open = (stamps.hour >= 8) & (stamps.hour < 17) & (stamps.day_of_week < 5)
    return noisy(stamps, 100 + 150 * is_open, seed=seed)


def refits(forecaster, cv, y, X=None):
    """The slow backtest: a fit through the public API on each fold."""
    steps = np.asarray(cv.fh)
    return np.array(
        [forecaster.clone().fit(y.iloc[train], X).predict(steps, X) for train, _ in cv.split(y)]
    )
