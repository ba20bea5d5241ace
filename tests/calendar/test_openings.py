"""Opening patterns, closed stamps, and tables that leave out their zeros."""

import warnings

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from pandas.testing import assert_frame_equal, assert_series_equal
from pandas.tseries.holiday import USFederalHolidayCalendar
from sktime.forecasting.naive import NaiveForecaster
from sktime.split import ExpandingWindowSplitter

from mrf_sktime import AutoMultiresolutionForecaster as Auto
from mrf_sktime import HaarMultiresolutionTransformer, rolling_origin
from mrf_sktime import MultiresolutionForecaster as Single
from mrf_sktime.models.mixer import histories
from mrf_sktime.models.mixer.dates import Dates
from tests.helpers import each_forecaster, noisy, panel, refits, shop, walk

pytestmark = pytest.mark.filterwarnings("error::UserWarning")
WEEK = shop()
SIX_DAYS = WEEK[WEEK.index.day_of_week < 6]
NEXT_WEEK = pd.date_range("2022-07-31", periods=9)  # from a Sunday to a Monday


def random_pattern(rng):
    """Return the stamps of some weeks: any weekdays, with the same or their own times of day."""
    step = rng.choice(["D", "h", "30min", "3h"])
    zone = rng.choice([None, "Europe/Berlin", "America/New_York"])
    weeks = 30 if step == "D" else 7
    start = pd.Timestamp("2023-02-13") + pd.Timedelta(days=int(rng.integers(7)))
    stamps = pd.date_range(start, start + pd.Timedelta(weeks=weeks), freq=step)[:-1]
    times = stamps - stamps.normalize()
    slots = pd.factorize(times, sort=True)[0]
    is_open = np.zeros((7, slots.max() + 1), dtype=bool)
    is_open[rng.choice(7, rng.integers(2, 7), replace=False)] = True
    if step != "D":
        is_open &= rng.random(is_open.shape[rng.integers(2) :]) < 0.4
        is_open[:, : is_open.shape[1] // 4] = False  # no clock changes by day
        is_open[is_open.any(axis=1).argmax(), -2:] = True
    return stamps[is_open[stamps.day_of_week, slots]].tz_localize(zone), int(is_open.sum())


@pytest.mark.parametrize("seed", range(40))
def test_any_weekly_pattern_gives_the_forecast_of_numbered_rows(seed, monkeypatch):
    def undated(batch, *rest):
        return Dates([series._replace(axis=None) for series in batch], *rest)

    monkeypatch.setattr(histories, "Dates", undated)  # or the mixer would read weekdays and hours
    rng = np.random.default_rng(seed)
    stamps, per_week = random_pattern(rng)
    values = walk(len(stamps), seed) + np.resize(rng.normal(size=per_week) * 3, len(stamps))
    horizon, kind = per_week + 1, Auto if seed % 4 == 0 else Single
    dated = kind().fit(pd.Series(values, stamps)[:-horizon])
    numbered = kind(sp=dated.sp_ or None).fit(values[:-horizon])
    assert dated.predict(horizon).index.equals(stamps[-horizon:])
    assert_allclose(dated.predict(horizon), numbered.predict(horizon))
    assert_allclose(dated.predict_interval(2), numbered.predict_interval(2))
    assert per_week in dated.sp_


@each_forecaster()
def test_a_shop_without_sunday_rows_skips_them_or_sells_nothing(forecaster):
    forecaster.fit(SIX_DAYS)
    assert (forecaster.sp_, forecaster.time_axis_) == ((6,), "steps of D, open Mon to Sat")
    relative, asked = forecaster.predict(7), forecaster.predict(NEXT_WEEK)
    assert asked.index.equals(NEXT_WEEK) and asked.iloc[[0, 7]].tolist() == [0, 0]
    assert_series_equal(relative, asked.drop(NEXT_WEEK[[0, 7]]), check_freq=False)
    assert abs(relative["2022-08-01"] - 100) < 20
    assert not forecaster.predict_interval(NEXT_WEEK).iloc[[0, 7]].any(axis=None)
    assert forecaster.predict("2022-07-31").tolist() == [0]


def test_half_hours_on_weekdays_continue_on_monday_morning():
    t = pd.date_range("2023-01-02", periods=48 * 70, freq="30min")
    t = t[(t.hour >= 8) & (t.hour < 18) & (t.day_of_week < 5)]
    shape = 40 + 60 * np.sin(np.pi * (t.hour + t.minute / 60 - 8) / 10)
    y = noisy(t, shape * np.array([1.4, 1, 1, 1, 0.8])[t.day_of_week], 0.05)
    forecaster = Auto().fit(y[:-100])
    assert forecaster.time_axis_ == "steps of 30min, open Mon to Fri 08:00 to 17:30"
    assert forecaster.sp_ == (20, 100) == Auto(sp=[48, 336]).fit(y).sp_
    assert (forecaster.predict(100) - y[-100:]).abs().mean(skipna=False) < 6
    assert Single().fit(y[:200]).predict(1).index[0] == t[200]  # it has seen one weekend
    with pytest.raises(ValueError, match="08:10:00, which is off"):
        forecaster.predict("2023-03-06 08:10")


@pytest.mark.parametrize(
    ("weekdays", "sp", "steps"),
    [((1, 3, 5), 7, 3), ((1, 3, 5), 3, 3), ((0, 1, 2, 3, 4), 7, 5), ((0, 1, 2, 3, 4, 5), 4, 4)],
)
def test_an_explicit_calendar_week_keeps_its_meaning(weekdays, sp, steps):
    y = WEEK[WEEK.index.day_of_week.isin(weekdays)]
    forecaster, cv = Single("linear", sp=sp, log=False), ExpandingWindowSplitter([1, 4], 80, 20)
    assert forecaster.fit(y).sp_ == (steps,)
    assert_allclose(rolling_origin(forecaster, cv, y).forecasts, refits(forecaster, cv, y))


def test_periods_follow_a_pattern_too():
    forecast = Single().fit(SIX_DAYS.to_period("D")).predict(NEXT_WEEK)
    assert forecast.index.equals(NEXT_WEEK.to_period("D"))
    assert_allclose(forecast, Single().fit(SIX_DAYS).predict(NEXT_WEEK))


def test_a_day_absent_now_and_then_is_a_gap():
    with pytest.warns(UserWarning, match='3 missing.*open Mon to Sat.*missing="zero"'):
        assert Single().fit(SIX_DAYS.drop(SIX_DAYS.index[[8, 14, 100]])).sp_ == (6,)
    for seed in range(30):
        y = shop(60, seed)[np.random.default_rng(seed).random(60) > 0.2]
        with pytest.warns(UserWarning, match="missing values"):
            assert Single().fit(y).time_axis_ == "steps of D"


def test_sundays_that_have_a_blank_row_stay_on_the_axis():
    with pytest.warns(UserWarning, match="missing values"):
        forecaster = Single().fit(SIX_DAYS.asfreq("D")[:-1]).update(SIX_DAYS[-1:])
    assert forecaster.time_axis_ == "steps of D"


def test_a_rare_sunday_is_set_aside_with_a_warning():
    y = pd.concat([SIX_DAYS, WEEK[["2022-04-10", "2022-07-31"]]]).sort_index()
    with pytest.warns(UserWarning, match="2 values at times when it is usually closed.*2022-04-10"):
        forecaster = Single().fit(y)
    assert_series_equal(forecaster.predict(7), Single().fit(SIX_DAYS).predict(7))
    residuals = forecaster.predict_residuals(y)
    assert residuals.index.equals(y.index) and residuals["2022-04-10"] == y["2022-04-10"]


@pytest.mark.parametrize(
    ("y", "first", "axis"),
    [
        (SIX_DAYS, 9, "steps of D, open Mon to Sat"),
        (pd.concat([SIX_DAYS[:"2022-06-30"], WEEK["2022-07-01":]]), 140, "steps of D"),
    ],
    ids=["the pattern shows late", "the shop begins to open on Sundays"],
)
def test_a_refit_finds_the_pattern_of_a_fresh_fit(y, first, axis):
    X = pd.DataFrame({"x": np.cos(np.arange(220) ** 2)}, pd.date_range("2022-01-03", periods=220))
    with pytest.warns(UserWarning, match="missing|usually closed"):
        forecaster = Single().fit(y[:first], X)
        before = forecaster.time_axis_
        for row in range(first, len(y) - 1, 5):
            forecaster.update(y[row : min(row + 5, len(y) - 1)], X, update_params=False)
        assert forecaster.time_axis_ == before != axis
        assert forecaster.update(y[-1:], X).time_axis_ == axis
        fresh = Single().fit(y, X)
    assert_series_equal(forecaster.predict(7, X), fresh.predict(7, X))


def test_a_zero_on_a_closed_day_updates_quietly():
    forecaster = Single().fit(SIX_DAYS)
    before = forecaster.predict(3)
    assert_series_equal(forecaster.update(0 * WEEK[-1:]).predict(3), before)


@pytest.mark.parametrize("as_array", [False, True])
def test_a_closed_stamp_needs_no_row_of_X(as_array):
    days = pd.date_range("2022-01-03", periods=220)
    X = pd.DataFrame({"x": np.cos(np.arange(220) ** 2)}, days)
    open_X = X[days.day_of_week < 6]
    forecaster = Single().fit(SIX_DAYS + 20 * open_X["x"][:180], open_X)
    asked = forecaster.predict(NEXT_WEEK, X.loc[NEXT_WEEK].to_numpy() if as_array else open_X)
    assert_array_equal(asked, np.insert(forecaster.predict(7, open_X), [0, 6], 0))


def test_a_pool_keeps_series_with_other_weeks_apart():
    y = panel({"a": WEEK[:-1], "b": SIX_DAYS, "c": 2 * SIX_DAYS})
    forecaster = Single(pooling="global").fit(y)
    assert forecaster.sp_.tolist() == [(7,), (6,), (6,)]
    sunday = forecaster.predict(NEXT_WEEK)["y"].xs(NEXT_WEEK[0], level="time")
    assert_allclose(sunday, [70, 0, 0], rtol=0.1)


def test_series_with_other_weeks_take_the_same_past_stamps():
    asked = Single().fit(panel({"a": WEEK[:-1], "b": SIX_DAYS})).predict(WEEK.index[-9:-1])["y"]
    assert_allclose(asked["b"], Single().fit(SIX_DAYS).predict(WEEK.index[-9:-1]))


def test_another_library_s_forecaster_is_backtested_on_the_open_steps():
    cv = ExpandingWindowSplitter([1, 6], 160, 7)
    result = rolling_origin(NaiveForecaster(sp=6), cv, SIX_DAYS)
    assert_allclose(result.forecasts[6], SIX_DAYS[result.forecasts.index])


def test_the_transformer_counts_open_steps():
    dated = HaarMultiresolutionTransformer().fit_transform(SIX_DAYS)
    assert_allclose(dated, HaarMultiresolutionTransformer().fit_transform(SIX_DAYS.to_numpy()))


def test_the_transformer_gives_a_rare_sunday_a_row():
    y = pd.concat([SIX_DAYS, WEEK[["2022-04-10"]]]).sort_index()
    with pytest.warns(UserWarning, match="usually closed") as caught:
        features = HaarMultiresolutionTransformer().fit_transform(y)
    assert len(caught) == 1 and features.index.equals(y.index)
    expected = HaarMultiresolutionTransformer().fit_transform(SIX_DAYS)
    assert_allclose(features.loc[SIX_DAYS.index], expected)


@pytest.mark.parametrize("kind", [Auto, Single])
def test_a_frequency_with_holidays_does_not_shift_the_weekdays(kind):
    step = pd.offsets.CustomBusinessDay(calendar=USFederalHolidayCalendar())
    t = pd.date_range("2021-01-01", "2023-07-11", freq=step)
    y = noisy(t, np.array([160, 110, 100, 95, 70])[t.day_of_week])
    forecaster = kind().fit(y[:-20])
    assert (forecaster.predict(20) - y[-20:]).abs().mean(skipna=False) < 4
    assert forecaster.predict(["2023-07-04", "2023-07-08"]).tolist() == [0, 0]


SALES = pd.Series(np.random.default_rng(0).poisson(0.4, 210), WEEK.index, float)
SALES.iloc[[0, 99, -1]] = 1


@each_forecaster()
def test_absent_stamps_can_be_zeros(forecaster):
    expected = forecaster.fit(SALES).predict(3)
    forecaster.set_params(missing="zero")
    assert_series_equal(forecaster.fit(SALES[SALES > 0]).predict(3), expected)


def test_zeros_take_the_place_of_an_opening_pattern():
    with pytest.raises(ValueError, match='missing="zero"'):
        Single().fit(SALES[SALES > 0])
    for days in (5, 6):
        y = WEEK.where(WEEK.index.day_of_week < days, 0)[:-2]
        assert_series_equal(Auto(missing="zero").fit(y[y > 0]).predict(7), Auto().fit(y).predict(7))


def test_an_item_has_zeros_until_the_table_ends_also_in_an_update():
    once = pd.Series(np.r_[3.0, np.zeros(189)], WEEK.index[20:])
    dense = panel({"a": SALES, "once": once})
    sold, is_early = dense[dense["y"] > 0], lambda y: y.index.get_level_values(1) <= WEEK.index[99]
    expected = Single().fit(dense).predict(3)
    assert_frame_equal(Single(missing="zero").fit(sold).predict(3), expected)
    updated = Single(missing="zero").fit(sold[is_early(sold)]).update(sold[~is_early(sold)])
    assert_frame_equal(updated.predict(3), expected)
    cv = ExpandingWindowSplitter([1], 170, 10)
    backtest = rolling_origin(Single(missing="zero"), cv, sold)
    assert_frame_equal(backtest.errors, rolling_origin(Single(), cv, dense).errors)


def test_a_zero_replaces_neither_a_blank_nor_a_stored_value():
    with pytest.warns(UserWarning, match="1 missing"):
        forecaster = Single(missing="zero").fit(WEEK.mask(WEEK.index == "2022-03-01"))
    before = forecaster.predict(2)
    with warnings.catch_warnings(action="ignore"):
        assert_series_equal(forecaster.update(WEEK.iloc[[-9, -1]]).predict(2), before)


@pytest.mark.parametrize("freq", ["h", "W-TUE", "MS", "QE"])
def test_zeros_find_the_step_of_sparse_stamps(freq):
    y = SALES[:100].set_axis(pd.date_range("2001-01-01", periods=100, freq=freq))
    forecast = Single(missing="zero").fit(y[y > 0]).predict(2)
    assert_series_equal(forecast, Single().fit(y).predict(2), check_freq=False)
