"""Where a series ends, within a day or a week, must not matter: not on any kind of time axis."""

import os

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from sktime.split import ExpandingWindowSplitter

from mrf_sktime import AutoMultiresolutionForecaster as Auto
from mrf_sktime import MultiresolutionForecaster as Single
from mrf_sktime import rolling_origin
from tests.helpers import noisy, panel

HOURS = pd.date_range("2024-03-04", periods=2500, freq="h")
DAYS = pd.date_range("2022-01-03", periods=700)
AXES = {
    "hours": HOURS[:700],
    "young hours": HOURS[:280],
    "local hours": pd.date_range("2024-03-11", periods=700, freq="h", tz="Europe/Berlin"),
    "hourly periods": HOURS[:700].to_period("h"),
    "half hours": pd.date_range("2024-03-04 00:15", periods=1200, freq="30min"),
    "opening hours": HOURS[(HOURS.hour >= 8) & (HOURS.hour < 18) & (HOURS.day_of_week < 6)][:400],
    "days": DAYS[:500],
    "business days": pd.bdate_range("2022-01-03", periods=400),
    "Mon to Sat": DAYS[DAYS.day_of_week < 6][:450],
    "weeks": pd.date_range("2022-01-03", periods=100, freq="W"),
    "months": pd.period_range("2015-01", periods=80, freq="M"),
    "integers": pd.RangeIndex(700),
}
each_axis = pytest.mark.parametrize("axis", AXES)
each_seed = pytest.mark.parametrize("seed", range(int(os.environ.get("MRF_SKTIME_SEEDS", 1))))
pytestmark = pytest.mark.filterwarnings("ignore:.* end long before")


def drawn(axis, seed):
    """Return a forecaster, y, X, and two ends that differ by a few steps."""
    stamps, rng = AXES[axis], np.random.default_rng([seed, list(AXES).index(axis)])
    times = HOURS[:700] if axis == "integers" else stamps
    times = times.to_timestamp() if isinstance(times, pd.PeriodIndex) else times
    X = pd.DataFrame(
        {"off": times.day_of_year % 9 == 0, "heat": rng.normal(size=len(times))}, stamps
    )
    works = (times.hour % 18 >= 8) | (times.hour.max() == 0)
    works &= (times.day_of_week < 5) & ~X["off"].to_numpy()
    year = 20 * np.sin(times.day_of_year.to_numpy() / 58)
    y = noisy(stamps, 100 + works * (50 + 5 * X["heat"]) + year + 30 * (times.day == 3), seed=seed)
    settings = {"sp": (24, 168)} if axis == "integers" else {"holidays": rng.choice([None, "DE"])}
    early = len(y) - 20 - rng.integers(10)
    return [Auto, Single][rng.integers(2)](**settings), y, X, early, early + rng.integers(1, 7)


@each_axis
@each_seed
def test_an_update_equals_a_fresh_fit(axis, seed):
    forecaster, y, X, early, late = drawn(axis, seed)
    updated = forecaster.clone().fit(y.iloc[:early], X).update(y.iloc[early:late], X)
    assert_allclose(updated.predict(12, X), forecaster.fit(y.iloc[:late], X).predict(12, X), 1e-6)


@each_axis
@each_seed
def test_a_series_in_a_panel_equals_itself_alone(axis, seed):
    forecaster, y, X, early, late = drawn(axis, seed)
    parts = {"a": y.iloc[:late], "b": y.iloc[3:early]}
    inputs = pd.concat(dict.fromkeys(parts, X), names=["id", "time"])
    together = forecaster.clone().fit(panel(parts), inputs).predict(12, inputs)["y"]
    for key, alone in parts.items():
        assert_allclose(together[key], forecaster.fit(alone, X).predict(12, X), 1e-6)


@pytest.mark.parametrize("pooling", ["local", "global"])
@pytest.mark.parametrize(("freq", "year"), [("MS", 12), ("W", 52)])
def test_an_effect_that_varies_over_the_year_ignores_later_stamps(freq, year, pooling):
    stamps, rng = pd.date_range("2010", periods=7 * year, freq=freq), np.random.default_rng(0)
    X = pd.DataFrame({"heat": rng.normal(size=len(stamps))}, stamps)
    slopes = 6 + 5 * np.sin(2 * np.pi * np.arange(len(stamps)) / year)
    y = panel({k: noisy(stamps, 100 + slopes * X["heat"], seed=k) for k in range(2)})
    X = pd.concat(dict.fromkeys(range(2), X), names=y.index.names)
    forecaster, times = Single(pooling=pooling), y.index.get_level_values(-1)
    expected = forecaster.clone().fit(y[times <= stamps[-8]], X).predict(3, X)
    cv = ExpandingWindowSplitter([1, 2, 3], len(stamps) - 7, step_length=9)
    assert_allclose(
        rolling_origin(forecaster, cv, y, X).forecasts, expected.values.reshape(2, 3), 1e-8
    )
    forecaster.fit(y[times <= stamps[-13]], X).update(y[times <= stamps[-8]], X)
    assert_allclose(forecaster.predict(3, X), expected, 1e-8)
