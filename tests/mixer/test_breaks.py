"""Outliers, breaks and zeros: what a person would forecast, at several seeds."""

import numpy as np
import pandas as pd
import pytest

from mrf_sktime import AutoMultiresolutionForecaster as Auto
from mrf_sktime import DEModelSelector
from mrf_sktime import MultiresolutionForecaster as Single

WEEK = np.array([1, 0.95, 0.95, 1, 1.2, 1.4, 0.7])
YEAR = np.array([0.8, 0.8, 0.9, 1, 1.05, 1.1, 1.15, 1.1, 1, 0.95, 1, 1.3])
YEARLY_TOTAL = 1000 * YEAR.sum()


@pytest.fixture(params=range(3))
def rng(request):
    return np.random.default_rng(request.param)


def by_day(values):
    return pd.Series(values, pd.date_range("2022-01-03", periods=len(values)), float)


def by_month(values):
    return pd.Series(values, pd.date_range("2016-01", periods=len(values), freq="MS"), float)


def daily_sales(n, rng):
    return by_day(100 * np.resize(WEEK, n) * (1 + 0.05 * rng.normal(size=n)))


def monthly_sales(n, rng):
    return by_month(1000 * np.resize(YEAR, n) * (1 + 0.03 * rng.normal(size=n)))


def forecast(y, horizon):
    return np.asarray(Auto().fit(y).predict(horizon))


@pytest.mark.parametrize("factor", [0.3, 3])
def test_an_odd_last_month_leaves_next_year_alone(factor, rng):
    y = monthly_sales(60, rng)
    y.iloc[-1] *= factor
    assert forecast(y, 12).sum() == pytest.approx(YEARLY_TOTAL, rel=0.1)


@pytest.mark.parametrize(
    ("days", "factor"),
    [(slice(375, 389), 0), (slice(250, 310), 0.4), (slice(399, 400), 5), (slice(398, 399), 0)],
    ids=["stock-out", "slump", "last value", "last but one"],
)
def test_what_is_over_does_not_come_back(days, factor, rng):
    y = daily_sales(428, rng)
    y.iloc[days] *= factor
    assert np.abs(forecast(y[:400], 28) - y[400:]).mean() < 10


def test_a_level_shift_is_no_trend(rng):
    y = np.repeat([3.0, 103.0], 12) + 0.7 * rng.normal(size=24)
    assert forecast(y, 12) == pytest.approx(103, abs=10)


def test_a_short_series_without_growth_gets_none(rng):
    ends = [forecast(100 + 5 * rng.normal(size=16), 8)[-1] for _ in range(20)]
    assert np.abs(np.subtract(ends, 100)).mean() < 5


def test_the_zeros_before_a_launch_do_not_count(rng):
    y = monthly_sales(48, rng)
    y.iloc[:30] = 0
    assert forecast(y, 12).sum() == pytest.approx(YEARLY_TOTAL, rel=0.15)


def test_a_share_that_has_levelled_off_stays_level(rng):
    share = 100 / (1 + np.exp((22 - np.arange(48)) / 7)) + 0.3 * rng.normal(size=48)
    assert forecast(by_month(share), 24).max() < 105


@pytest.mark.parametrize("kind", [Auto, Single])
def test_a_clean_cycle_goes_on_for_a_week(kind, rng):
    angle = np.arange(7 * 168) * np.pi / 12
    values = 100 + 30 * np.sin(angle) + 15 * np.sin(2 * angle) + 0.5 * rng.normal(size=len(angle))
    y = pd.Series(values, pd.date_range("2023-01-02", periods=len(angle), freq="h"))
    assert np.abs(kind().fit(y[:-168]).predict(168) - y[-168:]).mean() < 1


@pytest.mark.parametrize("model", [Auto(), Single(), DEModelSelector(random_state=0)])
def test_a_discontinued_product_stays_at_zero(model):
    y = monthly_sales(48, np.random.default_rng(0))
    y.iloc[36:] = 0
    assert model.fit(y).predict(12).between(0, 50).all()


def test_a_running_total_never_falls(rng):
    sales = rng.poisson(5, 400) * (rng.random(400) < 0.15)
    y = by_day(100 + sales.cumsum())
    model = Auto().fit(y)
    paths = np.c_[model.predict(28), model.predict_quantiles(28, alpha=[0.01, 0.99])]
    assert np.diff(paths, axis=0, prepend=y.iloc[-1]).min() >= 0
    assert 14 < paths[-1, 0] - y.iloc[-1] < 28
    assert model.predict([9, 20]).tolist() == pytest.approx(paths[[8, 19], 0])


@pytest.mark.filterwarnings("error")
def test_one_sale_is_neither_absurd_nor_a_running_total():
    assert 0 < forecast(np.r_[np.zeros(80), 3], 12)[-1] < 3


@pytest.mark.filterwarnings("ignore:y has")
def test_a_long_gap_is_no_trend_and_no_reason_for_absurd_quantiles(rng):
    y = by_day(np.r_[11, 2, np.full(250, np.nan), 60 * (1 + 0.25 * rng.normal(size=9))])
    model = Auto().fit(y)
    assert model.predict(30).max() < 110
    assert model.predict_quantiles(30, alpha=0.975).max(axis=None) < 5 * y.max()


def test_rare_sales_get_no_spike():
    assert forecast(by_month([0] * 34 + [2, 0, 0, 2, 1]), 12).max() <= 2
