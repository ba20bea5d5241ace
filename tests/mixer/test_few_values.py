"""The mixer on young series, from the third value on."""

import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from sktime.split import ExpandingWindowSplitter

from mrf_sktime import AutoMultiresolutionForecaster as Auto
from mrf_sktime import FallbackWarning, forecast_table, rolling_origin
from tests.helpers import refits

pytestmark = pytest.mark.filterwarnings("ignore::mrf_sktime.FallbackWarning")
SALES = [90, 112, 95, 104, 88, 109, 101, 93, 107, 125.0]


def weekly(values):
    return pd.DataFrame(values, pd.date_range("2021", periods=len(values), freq="W"))


def test_weeks_scatter_round_a_level_where_years_grow():
    y = weekly(SALES)[0]
    years = y.set_axis(pd.period_range("2001", periods=len(y), freq="Y"))
    by_week, by_year = (Auto().fit(each).predict(8).iloc[-1] for each in (y, years))
    assert abs(by_week - 102) < 8 < by_year - 102


@pytest.mark.parametrize("n", range(3, 8))
def test_a_few_values_are_mixed_and_still_count_as_new(n):
    y = weekly(SALES[:n])[0]
    with pytest.warns(FallbackWarning, match="too short"):
        model = Auto().fit(y)
    assert len(model.member_weights_) > 3
    assert sum(model.member_weights_.values()) == pytest.approx(1)
    assert model.predict(8).between(88, 112).all()
    assert set(forecast_table(model, 2)["status"]) == {"new"}
    limits = model.predict_interval(3)
    assert_allclose(Auto().fit(y * 1e-5).predict_interval(3), limits * 1e-5)
    assert pickle.loads(pickle.dumps(model)).predict_interval(3).equals(limits)


@pytest.mark.parametrize("freq", ["D", "W", "MS"])
def test_a_few_rising_counts_get_no_huge_tail(freq):
    for values in ([0, 1, 1, 1, 4], [0, 0, 2], [0, 1, 3], [0, 0, 0, 1, 3]):
        model = Auto(point="mean").fit(
            pd.Series(values, pd.date_range("2021", periods=len(values), freq=freq))
        )
        assert model.predict(6).max() < 3 * max(values)
        assert model.predict_quantiles(alpha=0.9).max(axis=None) < 6 * max(values)


def test_two_values_are_too_few():
    assert Auto().fit(weekly(SALES[:2])[0]).member_weights_ == {"naive": 1}


@pytest.mark.parametrize("n", [3, 5, 7, 12])
def test_intervals_hold_on_few_values(n):
    rng = np.random.default_rng(n)
    walks = rng.normal(0, rng.uniform(0, 0.1, 300), (n + 4, 300)).cumsum(axis=0)
    y = weekly(100 * np.exp(walks + rng.normal(0, rng.uniform(0.03, 0.3, 300), walks.shape)))
    limits, actual = Auto().fit(y[:n]).predict_interval(4, coverage=0.8).to_numpy(), y[n:]
    assert 0.74 < ((limits[:, ::2] <= actual) & (actual <= limits[:, 1::2])).mean(axis=None) < 0.88


def test_a_few_equal_values_stay_equal_but_are_not_certain():
    model = Auto().fit(weekly([4.0] * 5)[0])
    assert (model.predict(3) == 4).all() and (np.diff(model.predict_interval()) > 1).all()


def test_a_backtest_from_the_second_value_equals_refits():
    y, cv = weekly(SALES)[0], ExpandingWindowSplitter([1, 2], 2)
    assert_allclose(rolling_origin(Auto(), cv, y).forecasts, refits(Auto(), cv, y))
