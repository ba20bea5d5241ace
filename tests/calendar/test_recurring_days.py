"""Days that recur each month or quarter, and the counts of days in monthly data."""

import holidays
import numpy as np
import pandas as pd
import pytest
from dateutil.easter import easter
from numpy.testing import assert_allclose, assert_array_equal

from mrf_sktime import AutoMultiresolutionForecaster as Auto
from mrf_sktime import MultiresolutionForecaster as Single
from mrf_sktime.adjustments.days import month_days
from mrf_sktime.adjustments.days.month_rules import MonthRule, dates_of
from tests.helpers import noisy, office, shop, walk

pytestmark = pytest.mark.filterwarnings("error::UserWarning")
both_kinds = pytest.mark.parametrize("kind", [Auto, Single])
DECADE = pd.date_range("2013-01-01", "2023-12-31")

PEAKS = {
    "day 1 of the month": lambda t: t.day == 1,
    "last day of the month": lambda t: t.is_month_end,
    "day 15 of the month": lambda t: t.day == 15,
    "last day of the month, or the previous Mon-Fri": lambda t: t.isin(t + pd.offsets.BMonthEnd(0)),
}


@both_kinds
@pytest.mark.parametrize("name", PEAKS)
def test_a_peak_on_a_day_of_the_month_is_found(kind, name):
    y = shop(600)
    y[PEAKS[name](y.index)] *= 2.5
    forecaster = kind().fit(y[:540])
    assert forecaster.calendar_effects_ == {name: pytest.approx(1.5, rel=0.1)}
    assert_allclose(forecaster.predict(60), y[540:], rtol=0.13)


def test_a_peak_is_found_in_opening_hours():
    t = pd.date_range("2023-01-02", "2023-09-04", freq="h")
    y = office(t[(t.hour >= 8) & (t.hour < 17) & (t.day_of_week < 5)])
    y[y.index.normalize().isin(pd.date_range("2023", "2024", freq="BMS"))] *= 1.5
    assert_allclose(Auto().fit(y[:-27]).predict(27), y[-27:], rtol=0.15)


def test_no_peak_is_found_in_series_without_one():
    for seed in range(25):
        rng = np.random.default_rng(seed)
        days = pd.date_range("2021-01-01", periods=rng.integers(120, 900))
        for values in (walk(len(days), seed), rng.poisson(0.3, len(days)), days.day + rng.random()):
            assert Single(sp=7).fit(pd.Series(values, days)).calendar_effects_ == {}


def test_the_published_model_knows_no_day_of_the_month():
    y = shop(400)
    y[y.index.day == 1] *= 2.5
    published = Single.classic((2, 4), 1)
    assert_array_equal(published.fit(y).predict(40), published.fit(y.to_numpy()).predict(40))


RULES = {
    "third Friday of the month": lambda t: (t.day_of_week == 4) & (t.day > 14) & (t.day < 22),
    "last Tuesday of the month": lambda t: (t.day_of_week == 1) & (t.day > t.days_in_month - 7),
    "last day of the quarter's last month": lambda t: t.is_quarter_end,
    "day 1 of the quarter's first month": lambda t: t.is_quarter_start,
    "third Mon-Fri of the month": lambda t: t.isin(
        t + pd.offsets.BMonthBegin(-1) + pd.offsets.BDay(2)
    ),
}


@pytest.mark.parametrize("factor", [2, 0.4])
@pytest.mark.parametrize("name", RULES)
def test_peaks_and_troughs_are_found_by_any_rule_and_named(name, factor):
    y = shop(900)
    y[RULES[name](y.index)] *= factor
    forecaster = Single().fit(y[:800])
    assert forecaster.calendar_effects_ == {name: pytest.approx(factor - 1, rel=0.15)}
    assert_allclose(forecaster.predict(100), y[800:], rtol=0.15)
    parts = forecaster.explain(100, name_days=True)
    assert (parts["days"] == np.where(RULES[name](parts.index), name, "")).all()
    assert ((parts["calendar"] != 0) == (parts["days"] == name)).all()


def test_the_troughs_after_a_peak_follow_it_into_the_next_month():
    days = pd.date_range("2022-01-01", "2024-06-10")
    after = sum(np.roll(days.day == 28, lag) for lag in (1, 2, 3))
    y = noisy(days, 100 + 80 * (days.day == 28) - 50 * after)
    assert_allclose(Auto().fit(y[:-110]).predict(110), y[-110:], rtol=0.15)


@pytest.mark.parametrize(("numbers", "count"), [((1, 15), 2), ((-1, -2, -3, -4, -5), 5)])
def test_several_days_are_found_and_none_between_them(numbers, count):
    y = shop(820)
    y *= 1 + 0.6 * (
        y.index.day.isin(numbers) | (y.index.day - y.index.days_in_month - 1).isin(numbers)
    )
    forecaster = Single().fit(y[:760])
    assert len(forecaster.calendar_effects_) == count
    assert_allclose(forecaster.predict(60), y[760:], rtol=0.15)


def test_a_quarter_s_end_may_top_a_month_s():
    y = shop(1200)
    y *= 1 + 0.5 * y.index.is_month_end + y.index.is_quarter_end
    assert_allclose(Single().fit(y[:1100]).predict(100), y[1100:], rtol=0.15)


@pytest.mark.parametrize(("amount", "factor"), [(200, 1), (0, 2)])
def test_a_day_adds_an_amount_or_a_factor_as_the_data_shows(amount, factor):
    days = pd.date_range("2022-01-01", "2024-03-31")
    y = noisy(days, np.geomspace(100, 600, len(days)), 0.02)
    y = y.where(days.day != 15, factor * y + amount)
    assert_allclose(Auto().fit(y[:-60]).predict(60), y[-60:], rtol=0.1)


@pytest.mark.parametrize(("code", "week"), [("SA", "1111001"), ("DE", "1111100")])
def test_a_payday_moves_off_the_calendar_s_days_off(code, week):
    free = list(holidays.country_holidays(code, years=range(2021, 2025)))
    due = pd.date_range("2021", periods=48, freq="MS").to_numpy().astype("datetime64[D]") + 24
    days, paid = (
        pd.date_range("2021", "2024-12-31"),
        np.busday_offset(due, 0, "backward", week, free),
    )
    y = noisy(days, 100 + 80 * days.isin(paid), 0.01)
    assert_allclose(Single(holidays=code).fit(y[:"2023"]).predict(366), y["2024"], rtol=0.1)


def test_noise_earns_no_day_and_no_count():
    rng, months = np.random.default_rng(0), pd.date_range("2010", periods=100, freq="MS")
    restless = np.where(DECADE[:1000].day_of_week == 5, 8, 1)[:, None]
    daily = pd.DataFrame(100 + restless * rng.standard_t(4, (1000, 100)), DECADE[:1000])
    monthly = pd.DataFrame(100 + rng.normal(size=(100, 100)), months)
    odd = monthly + 20 * (rng.random(monthly.shape) < 0.03)
    for y in (
        daily,
        monthly,
        odd,
        monthly.cumsum() - monthly.mean().mean() * np.arange(100)[:, None],
    ):
        assert Single().fit(y).calendar_effects_.map(len).sum() <= 1


def test_packed_marks_count_what_a_loop_counts():
    rng = np.random.default_rng(0)
    y = np.where(rng.random(400) < 0.1, np.nan, rng.normal(size=400))
    is_known = ~np.isnan(y[14:] + y[7:-7] + y[:-14])
    limit = month_days.STANDS_OUT[0] * np.median(np.abs(y[7:-7] - y[:-14])[is_known])
    places = rng.integers(-20, 420, (36, 5))
    counts = month_days._counts(month_days._marks(y[None])[:, 0], places - 6).sum(axis=0)
    for column, days in zip(counts.tolist(), places.T, strict=True):
        days = [day for day in days if 7 <= day < 393 and is_known[day - 7]]
        peaks = sum(y[day] > max(y[day - 7], y[day + 7]) + limit for day in days)
        troughs = sum(y[day] < min(y[day - 7], y[day + 7]) - limit for day in days)
        assert [column >> shift & 63 for shift in (0, 6, 12)] == [len(days), peaks, troughs]


def test_a_date_that_a_month_lacks_is_its_last():
    dates = dates_of(MonthRule(30, ""), range(648, 651), None).astype("datetime64[D]")
    assert dates.astype(str).tolist() == ["2024-01-30", "2024-02-29", "2024-03-30"]


IN_GERMANY = holidays.country_holidays("DE", years=range(2013, 2024))
GOOD_FRIDAYS = pd.DatetimeIndex([easter(year) for year in range(2013, 2024)]) - pd.Timedelta("2D")
COUNTS = {
    "day from Monday to Friday": (DECADE.day_of_week < 5, None),
    "Saturday": (1 + 17 * (DECADE.day_of_week == 5), None),
    "working day": (np.array([IN_GERMANY.is_working_day(day) for day in DECADE.date]), "DE"),
    "Easter": (1 + 9 * DECADE.isin(GOOD_FRIDAYS), None),
}


@both_kinds
@pytest.mark.parametrize("name", COUNTS)
def test_a_month_counts_its_days(kind, name):
    daily, calendar = COUNTS[name]
    totals = pd.Series(100.0 * daily, DECADE).resample("MS" if kind is Auto else "ME").sum()
    y = noisy(totals.index, totals, 0.005)
    forecaster = kind(holidays=calendar).fit(y[:-12])
    assert (forecaster.predict(12) / y[-12:] - 1).abs().mean() < (0.013 if kind is Auto else 0.025)
    assert name in next(iter(forecaster.calendar_effects_))
    assert forecaster.explain(12, name_days=True)["days"].str.contains(name).any()


def test_each_series_and_column_has_its_own_names():
    y = pd.DataFrame({f"day {n}": shop(300) * (1 + (shop(300).index.day == n)) for n in (2, 9)})
    parts = Single().fit(pd.concat({"a": y, "b": y}, names=["id", "t"])).explain(30, name_days=True)
    for column in y:
        named = parts[column, "days"][lambda names: names != ""]
        assert named.tolist() == [f"{column} of the month"] * 2
