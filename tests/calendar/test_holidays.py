"""Holidays."""

import pickle

import holidays
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal, assert_series_equal
from sktime.forecasting.compose import TransformedTargetForecaster
from sktime.split import ExpandingWindowSplitter

from mrf_sktime import AutoMultiresolutionForecaster as Auto
from mrf_sktime import DEModelSelector, nested_evaluate, rolling_origin
from mrf_sktime import MultiresolutionForecaster as Single
from mrf_sktime.adjustments.days.day_table import WEEK_WEIGHTS, usual_values
from tests.helpers import noisy, office, panel, refits, shop, walk

pytestmark = pytest.mark.filterwarnings("error::UserWarning")
GERMAN = holidays.country_holidays("DE", years=range(2018, 2026), language="en_US")
HOLIDAYS = pd.to_datetime(list(GERMAN))
both_kinds = pytest.mark.parametrize("kind", [Auto, Single])


def is_holiday(stamps):
    return stamps.tz_localize(None).normalize().isin(HOLIDAYS)


def calls(end, seed=0, start="2020-01-06"):
    """100 on a working day, and 20 on any day off. A bridge day has 60, and Christmas Eve 40."""
    days = pd.date_range(start, end)
    is_off = is_holiday(days) | (days.day_of_week > 4)
    is_bridge = ~is_off & np.roll(is_off, 1) & np.roll(is_off, -1)
    is_eve = (days.month == 12) & (days.day == 24)
    return noisy(days, np.select([is_off, is_eve, is_bridge], [20, 40, 60], 100), seed=seed)


CALLS = calls("2024-12-31")


@both_kinds
@pytest.mark.parametrize("shift", [0, -50])
def test_moving_feasts_and_bridge_days_are_forecast(kind, shift):
    y = CALLS + shift
    forecaster = kind(holidays="DE").fit(y[:"2024-03-24"])
    assert_allclose(forecaster.predict(60), y["2024-03-25":][:60], atol=14)
    assert forecaster.calendar_effects_["Good Friday"] == pytest.approx(-80 if shift else -0.8, 0.1)


def test_a_holiday_on_a_day_off_changes_little():
    forecast = Auto(holidays="DE").fit(CALLS[:"2022-04-24"]).predict(7)
    assert forecast["2022-05-01"] == pytest.approx(20, rel=0.1)  # a Sunday


@both_kinds
@pytest.mark.parametrize("update_params", [True, False])
def test_a_past_holiday_does_not_echo(kind, update_params):
    y = CALLS["2024-06-03":]  # this fit has seen no holiday
    forecaster = kind(holidays="DE").fit(y[:"2024-09-29"])
    forecaster.update(y[:"2024-10-03"], update_params=update_params)
    without = kind().fit(y[:"2024-09-29"])
    without.update(
        y[:"2024-10-03"].mask(y.index.to_series() == "2024-10-03", 100), None, update_params
    )
    assert_allclose(forecaster.predict(range(4, 15)), without.predict(range(4, 15)), rtol=0.05)


@both_kinds
@pytest.mark.parametrize("start", ["2020", "2024-06-03"])
def test_intervals_widen_on_a_holiday(kind, start):
    y = CALLS[start:"2024-10-01"]
    forecaster = kind(holidays="DE").fit(y)
    quantiles = forecaster.predict_quantiles(2, alpha=[0.025, 0.2, 0.5, 0.8, 0.975]).to_numpy()
    assert (np.diff(quantiles) >= 0).all() and quantiles.min() >= 0
    assert_allclose(quantiles[:, 2], forecaster.predict(2))
    assert np.ptp(quantiles[1]) > np.ptp(quantiles[0])
    assert quantiles[1, 0] < CALLS["2024-10-03"] < quantiles[1, -1]


def test_a_shop_that_closes_on_holidays_sells_nothing():
    y = shop(800, start="2022-01-01")
    y = y.mask(is_holiday(y.index), 0)[y.index.day_of_week < 6]
    forecaster = Auto(holidays="DE").fit(y[:"2023-12-17"])
    assert_allclose(forecaster.predict(18), y["2023-12-18":][:18], atol=15)
    assert forecaster.log_


@pytest.mark.parametrize(("freq", "zone"), [("h", "Europe/Berlin"), ("10min", None)])
def test_a_holiday_has_its_own_shape_over_the_day(freq, zone):
    stamps = pd.date_range("2024-03-04", "2024-05-22", freq=freq, tz=zone)
    y = office(stamps)
    y[is_holiday(stamps)] = noisy(stamps, 100 + 60 * (stamps.hour >= 19))[is_holiday(stamps)]
    forecast = Single(holidays="DE").fit(y[:"2024-05-19"]).predict(y["2024-05-20":].index)
    whit_monday = forecast["2024-05-20"].groupby(forecast["2024-05-20"].index.hour).mean()
    assert_allclose(whit_monday[[3, 10, 21]], [100, 100, 160], rtol=0.17)
    assert_allclose(forecast["2024-05-21"], y["2024-05-21"], rtol=0.2)


@pytest.mark.parametrize("stamp", ["first day", "last day", "period"])
def test_weeks_lose_their_holidays_however_they_are_stamped(stamp):
    y = CALLS[:"2024-06-02"].resample("W-SUN").sum()
    y = y.to_period() if stamp == "period" else y.shift(-6 * (stamp == "first day"), "D")
    errors = [
        (Auto(holidays=calendar).fit(y[:-12]).predict(12) - y[-12:]).abs().mean()
        for calendar in (None, "DE")
    ]
    assert errors[1] < 0.4 * errors[0]


def test_each_holiday_has_its_own_effect_and_a_new_one_the_shared():
    days = pd.date_range("2021-01-04", periods=900)
    names = dict(zip(days[22::35], ["deep", "mild"] * 12 + ["mild", "new"], strict=True))
    factors = pd.Series(names).map({"deep": 0.3, "mild": 0.7}).reindex(days).fillna(1)
    forecaster = Single(holidays=names).fit((shop(900, start="2021-01-04") * factors)[:-7])
    assert_allclose([forecaster.calendar_effects_[n] for n in ("deep", "mild")], [-0.7, -0.3], 0.1)
    assert 35 < forecaster.predict(days[[897]]).item() < 70


def test_a_calendar_without_effect_does_no_harm():
    errors = np.zeros(2)
    for seed in range(8):
        y = shop(500 + 30 * seed, seed)
        forecasts = [Single(holidays=each).fit(y[:-60]).predict(60) for each in (None, "JP")]
        errors += [(forecast - y[-60:]).abs().mean() for forecast in forecasts]
    assert errors[1] < 1.01 * errors[0]


def test_a_running_total_and_rare_sales_keep_their_nature():
    assert (np.diff(Auto(holidays="DE").fit(CALLS.cumsum()).predict(130)) >= 0).all()
    sales = pd.Series(np.random.default_rng(0).poisson(1.3, len(CALLS)), CALLS.index)
    assert Auto(holidays="DE").fit(sales[:"2024-06-01"]).point_ == "mean"


def test_every_kind_of_calendar_agrees_and_survives_cloning():
    y, package = CALLS[:"2024-03-24"], holidays.country_holidays("DE")
    expected = Single(holidays="DE").fit(y).predict(30)
    for calendar in (package, dict(GERMAN), {str(d): n for d, n in GERMAN.items()}, "de"):
        pipeline = TransformedTargetForecaster([Single(holidays=calendar)]).clone()
        assert_allclose(pipeline.fit(y).predict(range(1, 31)), expected)
    assert_allclose(Single().set_params(holidays=package).clone().fit(y).predict(30), expected)
    assert not package  # asking it for a date would have filled it


@both_kinds
@pytest.mark.parametrize("flag", [False, True])
def test_holidays_work_beside_X(kind, flag):
    X = pd.DataFrame({"heat": walk(len(CALLS)) % 7}, CALLS.index)
    X = X.assign(flag=is_holiday(X.index)) if flag else X
    y = CALLS * np.exp(0.1 * (X["heat"] - 3))
    forecast = kind(holidays="DE").fit(y[:"2024-03-24"], X).predict(14, X)
    assert_allclose(forecast, y[forecast.index], rtol=0.15)


@pytest.mark.parametrize(
    "forecaster",
    [Auto(holidays="DE"), Single("linear", holidays="DE"), Single(pooling="global", holidays="DE")],
)
def test_a_backtest_equals_refits_and_so_sees_nothing_later(forecaster):
    y = CALLS["2023":"2024-04-10"]
    cv = ExpandingWindowSplitter([1, 4], 445, 4)
    assert_allclose(rolling_origin(forecaster, cv, y).forecasts, refits(forecaster, cv, y))


@both_kinds
def test_frozen_predictions_use_no_later_value(kind):
    y = CALLS["2022":"2024-05-31"]
    fitted = pickle.dumps(kind(holidays="DE").fit(y[:"2024-03-01"]))
    whole = pickle.loads(fitted).update(y, update_params=False)
    for day in pd.to_datetime(["2024-03-29", "2024-03-30", "2024-04-02", "2024-05-10"]):
        cut = pickle.loads(fitted).update(y[y.index < day], update_params=False)
        assert_allclose(whole.predict([day]), cut.predict(1))
        assert cut.predict([2]).item() == pytest.approx(cut.predict(400).iloc[1])


def test_an_update_equals_a_fresh_fit_beyond_the_listed_years():
    y = calls("2025-04-10", start="2018-01-08")
    forecaster = Single(holidays="DE").fit(y[:200])
    assert forecaster.predict("2025-04-18").item() < 40
    assert_series_equal(forecaster.update(y).predict(14), Single(holidays="DE").fit(y).predict(14))


@pytest.mark.parametrize("pooling", ["local", "global"])
def test_a_panel_builds_its_calendar_once(pooling):
    years = []

    class Counting(holidays.countries.Germany):
        def _populate(self, year):
            years.append(year)
            super()._populate(year)

    y = panel({n: n * CALLS[n * 9 :][:"2024-03-24"] for n in range(1, 5)})
    forecaster = Single(holidays=Counting(), pooling=pooling).fit(y)
    forecast = forecaster.predict(14)
    assert forecaster.predict_interval(14).notna().all(axis=None)
    assert years and len(years) == len(set(years))
    assert_allclose(forecast["y"].xs(pd.Timestamp("2024-03-29"), level=1), [20, 40, 60, 80], 0.15)
    assert_frame_equal(
        Single(holidays="DE", pooling=pooling, n_jobs=2).fit(y).predict(14), forecast
    )


def test_a_selector_takes_its_forecaster_s_holidays():
    y = CALLS["2022":"2024-03-29"]
    selector = DEModelSelector(
        Single("linear", holidays="DE"), aggregations=[(7,)], bounds=(1, 2), max_iter=0
    )
    forecast = selector.fit(y[:-3]).predict(3)
    assert_allclose(forecast, y[-3:], rtol=0.15)
    assert_series_equal(selector.best_forecaster_.predict(3), forecast)
    nested = nested_evaluate(selector, ExpandingWindowSplitter([3], len(y) - 3), y)
    assert abs(nested.errors.iloc[0, 0]) < 3


@pytest.mark.parametrize(
    ("calendar", "message"),
    [
        ("Germany", "did you mean 'DE'"),
        ("UKK", "did you mean 'GB'"),
        ("US-ILL", "did you mean 'US-IL'"),
        ({}, "empty mapping"),
        ({"03/04/2021": "x"}, "'03/04/2021', which is no date"),
        (["2021-04-03"], "dict.fromkeys"),
    ],
)
def test_a_bad_calendar_is_refused_with_a_remedy(calendar, message):
    with pytest.raises((ValueError, TypeError), match=message):
        Auto(holidays=calendar).fit(shop())


def test_holidays_need_dates_and_short_steps():
    with pytest.raises(ValueError, match="needs dates"):
        Auto(holidays="DE").fit(CALLS.to_numpy())
    quarterly = CALLS.resample("QS").sum()
    with pytest.raises(
        ValueError, match="series 'q': holidays needs months, or steps of at most two weeks"
    ):
        Single(holidays="DE").fit(panel({"d": CALLS, "q": quarterly}))


def test_usual_values_are_weighted_means_of_ordinary_weeks():
    rng = np.random.default_rng(0)
    means = np.where(rng.random((60, 2)) < 0.1, np.nan, rng.normal(size=(60, 2)))
    is_special = rng.random(60) < 0.2
    for sides in [(-1,), (-1, 1)]:
        for (day, slot), value in np.ndenumerate(usual_values(means, is_special, 1, 1 in sides)):
            near = [(day + 7 * s * n, w) for n, w in enumerate(WEEK_WEIGHTS, 1) for s in sides]
            near = [(means[d, slot], w) for d, w in near if 0 <= d < 60 and not is_special[d]]
            near = np.array([each for each in near if not np.isnan(each[0])])
            assert_allclose(
                value, np.average(near[:, 0], weights=near[:, 1]) if len(near) else np.nan
            )
