"""Seasons across a change of the clock."""

import io

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from pandas.testing import assert_series_equal
from sktime.split import ExpandingWindowSplitter, SlidingWindowSplitter

from mrf_sktime import AutoMultiresolutionForecaster as Auto
from mrf_sktime import MultiresolutionForecaster as Single
from mrf_sktime import rolling_origin
from tests.helpers import each_forecaster, noisy, office, refits, shop

pytestmark = pytest.mark.filterwarnings("error::UserWarning")
ZONE = "Europe/London"
SPRING, AUTUMN = "2023-03-26", "2023-10-29"


def hours_round(change, before=35, after=9, freq="h"):
    day = pd.Timestamp(change)
    ends = day - pd.Timedelta(days=before), day + pd.Timedelta(days=after)
    return pd.date_range(*ends, freq=freq, tz=ZONE)


def solar(stamps):
    utc = stamps.tz_convert("UTC")
    clouds = np.random.default_rng(1).uniform(0.5, 1, 400)[utc.day_of_year]
    return noisy(stamps, 100 * clouds * np.maximum(np.cos((utc.hour - 12) / 4), 0), 0.05)


@pytest.mark.parametrize("kind", [Auto, Single])
@pytest.mark.parametrize("change", [SPRING, AUTUMN])
@pytest.mark.parametrize("held_out", [240, 214, 192, 120])  # before, in and after the change
def test_an_office_opens_at_eight_on_the_wall_clock(kind, change, held_out):
    y = office(hours_round(change))
    forecaster = kind().fit(y[:-held_out])
    forecast = forecaster.predict(120)
    assert forecast.index.equals(y.index[-held_out:][:120])
    assert_allclose(forecast, y[forecast.index], rtol=0.25)
    assert forecaster.time_axis_ == "steps of h, with seasons on the wall clock"


@each_forecaster()
def test_a_frozen_model_crosses_the_change_as_on_local_stamps(forecaster):
    y = office(hours_round(SPRING, before=9, after=2))
    local = y.tz_localize(None).asfreq("h")
    zoned = forecaster.clone().fit(y[:200]).update(y[200:], update_params=False)
    with pytest.warns(UserWarning, match="1 missing"):
        forecaster.fit(local[:200]).update(local[200:], update_params=False)
    assert_allclose(zoned.predict(5), forecaster.predict(5))
    assert zoned.predict_interval(2).notna().all(axis=None)
    if hasattr(zoned, "best_forecaster_"):
        assert_series_equal(zoned.best_forecaster_.predict(5), zoned.predict(5))
    if hasattr(zoned, "components_"):
        assert zoned.components_.index.equals(y.index)


@pytest.mark.parametrize("change", [SPRING, AUTUMN])
def test_solar_output_stays_with_the_sun(change):
    y = solar(hours_round(change, after=4))
    forecaster = Auto().fit(y)
    assert forecaster.time_axis_ == "steps of h"
    in_utc = Auto().fit(y.tz_convert("UTC"))  # the mixer reads other hours there
    assert_allclose(forecaster.predict(24), in_utc.predict(24), atol=0.01 * y.max())


@pytest.mark.parametrize("settings", [{"sp": 5}, {"sp": None, "anchor": False}])
def test_a_model_without_a_daily_season_sees_the_instants(settings):
    y = office(hours_round(AUTUMN))
    expected = Single(**settings).fit(y.to_numpy()).predict(9)
    assert_allclose(Single(**settings).fit(y).predict(9), expected)


@pytest.mark.parametrize("change", [SPRING, AUTUMN])
@pytest.mark.parametrize(
    ("make", "cv"),
    [
        (office, ExpandingWindowSplitter([1, 2, 7], 284, 3)),
        (office, SlidingWindowSplitter([1, 3], 60, 29)),
        (solar, ExpandingWindowSplitter([2, 30], 270, 12)),
    ],
)
def test_the_fast_backtest_equals_refits(change, make, cv):
    y = make(hours_round(change, 6, 8 if make is solar else 2, "h" if make is solar else "30min"))
    forecaster = Single("linear", aggregation=(2, 4), n_coefficients=1)
    if make is solar:
        y = make(hours_round(change, 12, 4))
    fast = rolling_origin(forecaster, cv, y).forecasts
    assert_allclose(fast, refits(forecaster, cv, y), atol=1e-5)


@pytest.mark.parametrize("change", [SPRING, AUTUMN])
def test_each_step_meets_its_own_row_of_X(change):
    stamps = hours_round(change, 14, 1)
    X = pd.DataFrame({"x": np.cos(stamps.tz_localize(None).hour * stamps.day)}, stamps)
    y = 100 + 30 * X["x"] + np.random.default_rng(0).normal(size=len(X)) / 10
    forecaster = Single().fit(y[:-30], X)
    assert_allclose(forecaster.predict(30, X), y[-30:], atol=1)
    for step in range(6, 10):
        assert_allclose(forecaster.predict([step], X[-31 + step :][:1]), y.iloc[step - 31], atol=1)


@pytest.mark.parametrize("change", [SPRING, AUTUMN])
@pytest.mark.parametrize("held_out", [60, 200])
def test_an_opening_pattern_with_the_changing_hour_counts_instants(change, held_out):
    stamps = hours_round(change)
    y = office(stamps[stamps.day_of_week > 0])
    forecaster = Single().fit(y[:-held_out])
    assert forecaster.predict(held_out).index.equals(y.index[-held_out:])
    assert_allclose(forecaster.predict(held_out), y[-held_out:], rtol=0.25)
    assert forecaster.predict(stamps[stamps.day_of_week == 0][-1:]).tolist() == [0]


@pytest.mark.parametrize("freq", ["h", "15min"])
def test_local_stamps_with_a_doubled_hour_are_accepted_with_a_warning(freq):
    y = office(hours_round(AUTUMN, 8, 2, freq)).tz_localize(None)
    with pytest.warns(UserWarning, match="twice, the first 2023-10-29 01:00:00.*tz_localize"):
        forecast = Single().fit(y).predict(2)
    assert_series_equal(forecast, Single().fit(y.groupby(level=0).mean()).predict(2))
    with pytest.raises(ValueError, match="duplicate stamp 2023-10-22 01:00"):
        Single().fit(pd.concat([y[:-200], y[["2023-10-22 01:00"]]]))


def through_csv(y):
    return pd.read_csv(io.StringIO(y.to_csv()), index_col=0)["y"]


@pytest.mark.parametrize("zone", ["America/New_York", "Australia/Adelaide"])
def test_text_with_summer_and_winter_offsets_keeps_the_local_clock(zone):
    for y in (shop(200).tz_localize(zone), office(hours_round(SPRING, 20).tz_convert(zone))):
        forecast, expected = (Single().fit(each).predict(150) for each in (through_csv(y), y))
        assert forecast.index.astype(str).equals(expected.index.astype(str))
        assert_allclose(forecast, expected)


def test_text_from_one_winter_takes_an_update_from_summer():
    y = shop(120).tz_localize(ZONE)
    forecaster = Single().fit(through_csv(y[:60])).update(through_csv(y[60:100]))
    forecast = forecaster.update(through_csv(y[100:])).predict(1)
    assert str(forecast.index[0].date()) == "2022-05-03"
    assert_allclose(forecast, Single().fit(y).predict(1))
