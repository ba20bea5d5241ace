"""Stamps as they come: near a grid, in fiscal periods, or integers that are not time."""

import re

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from mrf_sktime import MultiresolutionForecaster as Single
from tests.helpers import panel, seasonal, shop

pytestmark = pytest.mark.filterwarnings("error::UserWarning")
MONTHS = pd.date_range("2016-01-01", periods=84, freq="MS")
RETAIL = {"weekday": 5, "startingMonth": 1, "variation": "nearest"}
YEAR_ENDS = pd.date_range("2012", "2022", freq=pd.offsets.FY5253(**RETAIL))
QUARTERS = pd.date_range("2006-02-01", periods=60, freq=pd.offsets.FY5253Quarter(**RETAIL))
TRADING = pd.offsets.CustomBusinessMonthEnd(holidays=["2018-03-30", "2021-05-31", "2022-09-30"])


def days(low, high, count=84):
    return pd.to_timedelta(np.random.default_rng(0).integers(low, high, count), "D")


def fiscal(weeks):
    starts = pd.to_timedelta(7 * np.cumsum([0, *weeks[:-1]]), "D")
    return pd.DatetimeIndex([end + start for end in YEAR_ENDS for start in starts])


# The stamps, their steps in a year, and the days by which a forecast's label may miss them.
CALENDARS = {
    "varying days": (MONTHS + days(10, 16), 12, 5),
    "any day": (MONTHS + days(0, 28), 12, 18),
    "round the turn of the month": (MONTHS + days(-3, 3), 12, 6),
    "varying days in a quarter": (MONTHS[::3] + days(3, 13, 28), 4, 9),
    "last trading day": (pd.date_range("2016", "2023", freq=TRADING), 12, 1),
    "15th and last": (pd.date_range("2016", "2021", freq="SME"), 24, 0),
    "10th and 25th": (MONTHS.shift(9, "D").union(MONTHS.shift(24, "D")), 24, 0),
    "paydays": (pd.date_range("2016", "2021", freq="SME").map(pd.offsets.BDay().rollback), 24, 2),
    "4-4-5": (pd.Timestamp("2017-01-28") + days(7, 8, 72) * np.cumsum([4, 4, 5] * 24), 12, 0),
    "4-5-4 with 53rd weeks": (fiscal([4, 5, 4] * 4), 12, 0),
    "the same by first days": (fiscal([4, 5, 4] * 4).shift(1, "D"), 12, 0),
    "13 periods": (fiscal([4] * 13), 13, 0),
    "fiscal quarters": (QUARTERS, 4, 0),
}


@pytest.mark.parametrize("name", CALENDARS)
def test_uneven_dates_continue_their_year(name):
    stamps, period, tolerance = CALENDARS[name]
    y = seasonal(len(stamps), period).set_axis(pd.DatetimeIndex(stamps.to_numpy()))
    forecaster = Single().fit(y[:-period])
    forecast = forecaster.predict(period)
    assert_allclose(forecast, Single(sp=period).fit(y[:-period].to_numpy()).predict(period))
    assert abs(forecast.index - stamps[-period:]).max() <= pd.Timedelta(days=tolerance)
    asked = forecaster.predict(y.index[-period:])
    assert asked.index.equals(y.index[-period:]) and asked.tolist() == forecast.tolist()
    residuals = forecaster.update(y[-period:]).predict_residuals(y)
    assert residuals.index.equals(y.index)
    assert_allclose(residuals, Single(sp=period).fit(y.to_numpy()).predict_residuals())


def test_a_fiscal_frequency_is_followed():
    forecaster = Single().fit(seasonal(55, 4).set_axis(QUARTERS[:55]))
    assert forecaster.sp_ == (4,) and forecaster.predict(5).index.equals(QUARTERS[55:])


@pytest.mark.parametrize(
    ("freq", "seconds"), [("2min", 0.9), ("2min", 15), ("100ms", 0.01), ("D", 3000), ("bh", 60)]
)
@pytest.mark.parametrize("zone", [None, "Europe/Berlin"])
def test_late_stamps_stand_for_their_round_times(freq, seconds, zone):
    exact = pd.date_range("2023-03-06", periods=200, freq=freq).tz_localize(zone)
    late = pd.to_timedelta((np.random.default_rng(0).random(200) * seconds).round(3), "s")
    y = seasonal(200).set_axis(exact + late)
    X = pd.DataFrame({"x": np.cos(np.arange(200) ** 2)}, y.index)
    forecaster = Single().fit(y[:190], X).update(y[190:195], X)
    expected = Single().fit(y.set_axis(exact)[:195], X.set_axis(exact))
    assert forecaster.predict(5, X).index.equals(exact[195:])
    assert_allclose(forecaster.predict(5, X), expected.predict(5, X.set_axis(exact)))
    with pytest.raises(ValueError, match="which is off"):  # two stamps for one label
        forecaster.update(pd.Series(1.0, exact[[195, 195]] + pd.to_timedelta([0, 1], "ms")), X)


@pytest.mark.parametrize("zone", [None, "Europe/Berlin"])
def test_a_late_stamp_is_closed_only_near_a_closed_time(zone):
    exact = pd.date_range("2023-02-20", "2023-03-24 16:00", freq="bh").tz_localize(zone)
    late = pd.to_timedelta(np.random.default_rng(0).integers(60, size=len(exact)), "s")
    forecaster = Single().fit(seasonal(len(exact)).set_axis(exact + late))
    asked = pd.DatetimeIndex(["2023-03-26 12:00:40", "2023-03-27 09:00:40"], tz=zone)
    closed, opened = forecaster.predict(asked)
    assert closed == 0 and opened == forecaster.predict(1).item() != 0
    for stray in ("2023-03-26 12:30", "2023-03-27 09:30"):
        stamps = pd.DatetimeIndex([stray], tz=zone)
        with pytest.raises(ValueError, match="which is off"):
            forecaster.predict(stamps)
        with pytest.raises(ValueError, match="which is off"):
            forecaster.update(pd.Series(1.0, stamps))


def test_late_series_share_their_origins():
    hours, rng = pd.date_range("2023", periods=60, freq="h"), np.random.default_rng(0)
    late = [hours + pd.to_timedelta(rng.integers(50, size=60), "s") for _ in range(2)]
    y = panel({name: seasonal(60).set_axis(stamps) for name, stamps in enumerate(late)})
    forecasts = Single().fit(y.groupby("id").head(56)).update_predict(y.groupby("id").tail(4))
    assert forecasts.index.equals(pd.MultiIndex.from_product([[0, 1], hours[57:]]))


def test_random_stamps_have_no_axis():
    for seed in range(3):
        gaps = np.random.default_rng(seed).exponential(10 ** (2 * seed + 2), 50).round() + 1
        stamps = pd.Timestamp("2020") + pd.to_timedelta(gaps.cumsum(), "s")
        with pytest.raises(ValueError, match="no regular spacing"):
            Single().fit(pd.Series(1.0, stamps))


@pytest.mark.parametrize(
    ("freq", "layout"),
    [("W-MON", "%G%V"), ("MS", "%Y%m"), ("D", "%Y%j"), ("h", "%Y%m%d%H"), ("QS", None)],
)
def test_packed_dates_are_refused_with_code_that_parses_them(freq, layout):
    dates = pd.date_range("2020-11-30", periods=60, freq=freq)
    index = dates.strftime(layout).astype(int) if layout else dates.year * 10 + dates.quarter
    with pytest.raises(ValueError, match="look like dates") as refusal:
        Single().fit(pd.Series(1.0, index))
    parsed = eval(str(refusal.value).partition("parse them with ")[2], {"pd": pd, "index": index})
    assert (parsed if layout else parsed.to_timestamp()).equals(dates)


def test_counters_with_gaps_are_no_dates():
    for first in (20_100, 201_990, 1_600_000_000):
        with pytest.warns(UserWarning, match="1 missing"):
            forecast = Single().fit(pd.Series(1.0, first + np.r_[:20, 21:40])).predict(1)
        assert forecast.index[0] == first + 40


STORES = pd.concat({store: shop(30) * store for store in (1, 2, 3)}, names=["store", "date"])


@pytest.mark.parametrize("kind", [pd.Timestamp, str])
def test_dates_in_another_level_are_refused_with_the_remedy(kind):
    y = STORES.rename(kind, level="date").swaplevel().sort_index()
    with pytest.raises(ValueError, match=re.escape("reorder_levels([1, 0])")):
        Single().fit(y)
    assert len(Single().fit(y.reorder_levels([1, 0])).predict(2)) == 6
    with pytest.warns(UserWarning, match="too short"):
        assert len(Single().fit(y.rename_axis(["cohort", "step"])).predict(2)) == 60


def test_years_and_weeks_in_two_levels_are_refused():
    index = pd.MultiIndex.from_product([[2020, 2021], range(1, 53)], names=["year", "week"])
    with pytest.raises(ValueError, match="each year would be a series"):
        Single().fit(pd.Series(1.0, index))


def test_the_columns_unique_id_and_ds_are_refused_with_the_remedy():
    long = pd.DataFrame({"unique_id": np.repeat([1, 2, 3], 30), "ds": [*range(30)] * 3})
    long["y"] = STORES.to_numpy()
    with pytest.raises(ValueError, match=re.escape("set_index(['unique_id', 'ds'])")):
        Single().fit(long)
    assert len(Single().fit(long.set_index(["unique_id", "ds"])).predict(2)) == 6
