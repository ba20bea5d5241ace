"""Events that were met once or twice, and what the holidays package says of its days."""

import holidays
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from mrf_sktime import AutoMultiresolutionForecaster as Auto
from mrf_sktime import InputWarning
from mrf_sktime import MultiresolutionForecaster as Single
from tests.helpers import noisy, panel, shop

pytestmark = pytest.mark.filterwarnings("error::UserWarning")


def working(calendar, first, last, off=20):
    days = pd.date_range(first, last)
    return noisy(days, [100 if calendar.is_working_day(day) else off for day in days.date], 0.01)


@pytest.mark.parametrize("factor", [2.5, 0.4])
def test_an_event_that_was_met_on_a_sunday_holds_on_a_thursday(factor):
    y, feasts = shop(680, start="2023-01-01"), {"2023-11-12": "feast", "2024-10-31": "feast"}
    y[pd.to_datetime(list(feasts))] *= factor
    forecast = Auto(holidays=feasts).fit(y[:"2024-10-20"]).predict(["2024-10-31"])
    assert forecast.item() == pytest.approx(100 * factor, rel=0.2)


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize(("freq", "shift"), [("W-MON", 0), ("W-FRI", 4)])
def test_a_holiday_that_was_met_once_lands_in_its_week(freq, shift, seed):
    mondays = pd.date_range(end="2024-12-09", periods=85, freq="W-MON")
    y = noisy(
        mondays, 100 + 200 * mondays.isin(pd.to_datetime(["2023-11-20", "2024-11-25"])), 0.05, seed
    )
    y = y.shift(shift, "D").asfreq(freq)
    assert_allclose(Auto(holidays="US").fit(y[:80]).predict(5), y[80:], rtol=0.25)


def test_own_events_join_a_country_s_calendar():
    fairs = {
        f"{year}-05-{day}": "Fair (spring)" for year, day in ((2022, 17), (2023, 23), (2024, 14))
    }
    counts = {f"{year}-05-03": "Fair (stocktake)" for year in (2022, 2023, 2024)}
    y = working(holidays.Germany(), "2022", "2024-05-31")
    y[pd.to_datetime(list(fairs))] *= 2
    y[pd.to_datetime(list(counts))] *= 0.5
    for calendar in ("DE", holidays.Germany(language="en_US")):
        forecaster = Single(holidays=[calendar, fairs, counts]).clone().fit(y[:"2024-04"])
        assert_allclose(forecaster.predict(31), y["2024-05"], rtol=0.12)
        assert forecaster.calendar_effects_["Fair (spring)"] == pytest.approx(1, abs=0.1)
    by_key = Single(holidays=fairs | counts, holidays_by="id").fit(panel({"DE": y[:"2024-04"]}))
    assert_allclose(by_key.predict(31)["y"], forecaster.predict(31))
    assert forecaster.explain(["2024-05-09"], name_days=True)["days"].item() == "Ascension Day"
    with pytest.raises(ValueError, match="2 public calendars"):
        Single(holidays=["DE", "FR"]).fit(y)


@pytest.mark.parametrize("is_shop", [True, False])
def test_an_observed_day_is_like_its_holiday_only_where_the_series_shows_it(is_shop):
    y = working(holidays.US(), "2015", "2022-12-31")
    if is_shop:
        y = noisy(
            y.index, np.where(y.index.strftime("%m%d").isin(["0101", "0704", "1225"]), 5, 100)
        )
    forecaster = Single(holidays="US").fit(y[:"2022-12-20"])
    assert_allclose(forecaster.predict(8), y["2022-12-21":][:8], atol=12)
    assert is_shop or forecaster.explain(name_days=True)["days"].iloc[5].endswith("(observed)")


@pytest.mark.parametrize("off", [20, 0])
def test_a_weekend_day_that_is_worked_in_lieu(off):
    y = working(holidays.China(), "2018", "2024-10-31", off)
    forecaster = Single(holidays="CN").fit(y[:"2024-09-20"])
    assert_allclose(forecaster.predict(25), y["2024-09-21":][:25], atol=15)
    assert forecaster.calendar_effects_["working day at a weekend"] > 0.5


@pytest.mark.skipif(not hasattr(holidays.HolidayBase, "_get_weekend"), reason="it has one weekend")
def test_a_weekend_that_moved():
    y = working(holidays.SA(), "2010", "2014-10-31")
    assert_allclose(
        Single(holidays="SA").fit(y[:"2014-09-14"]).predict(30), y["2014-09-15":][:30], atol=12
    )


def test_own_dates_take_the_series_weekend():
    days = pd.date_range("2016", "2019-12-31")
    free = pd.DatetimeIndex(np.random.default_rng(3).choice(days, 44, replace=False))
    is_off = days.day_of_week.isin([4, 5]) | days.isin(free)
    is_bridge = ~is_off & np.roll(is_off, 1) & np.roll(is_off, -1)
    y = noisy(days, np.select([is_off, is_bridge], [20, 50], 100), 0.01)
    bridges = days[is_bridge & (days.year == 2019)]
    assert_allclose(
        Single(holidays=dict.fromkeys(free, "closed")).fit(y[:"2018"]).predict(bridges), 50, atol=10
    )


def test_years_that_a_calendar_does_not_know_are_named():
    class Brief(holidays.countries.Germany):
        start_year, end_year = 2022, 2023

    y = shop(700)
    forecaster = Single(holidays=Brief()).fit(y)
    with pytest.warns(InputWarning, match="only the years 2022 to 2023"):
        forecaster.predict(60)
    with pytest.warns(InputWarning, match="only the years 2022 to 2023"):
        forecaster.fit(y.shift(-100, "D"))


def test_values_that_die_away_give_no_nan():
    y = shop(400)
    y.iloc[20:] = 0
    with pytest.warns(InputWarning):
        forecaster = Auto(holidays="DE").fit(y.ewm(alpha=0.9).mean())
    assert np.isfinite(forecaster.predict_interval(30)).all(axis=None)
