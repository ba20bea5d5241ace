import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from sklearn.neighbors import KNeighborsRegressor

from mrf_sktime import AutoMultiresolutionForecaster, MultiresolutionForecaster
from mrf_sktime.forecasting import past_errors
from tests.helpers import each_forecaster, panel, seasonal, walk

LEVELS = [0.001, 0.1, 0.5, 0.9, 0.999]


@each_forecaster()
@pytest.mark.parametrize("n", [10, 15, 150])
def test_quantiles_increase_round_the_forecast(forecaster, n):
    forecaster.fit(seasonal(n))
    quantiles = forecaster.predict_quantiles(30, alpha=LEVELS)
    assert np.isfinite(quantiles).all(axis=None) and (np.diff(quantiles) > 0).all()
    assert_allclose(quantiles.iloc[:, 2], forecaster.predict(30))


@each_forecaster()
def test_a_steps_interval_does_not_depend_on_the_others(forecaster):
    y = seasonal(450)
    few = forecaster.fit(y).predict_interval([1, 3, 14])
    assert_allclose(forecaster.predict_interval(40).iloc[[0, 2, 13]], few, rtol=1e-7)


@pytest.mark.parametrize("model", [MultiresolutionForecaster(), AutoMultiresolutionForecaster()])
def test_intervals_cover_a_random_walk_and_widen_with_its_root(model):
    covered, widths = [], []
    for seed in range(100):
        y = walk(216, seed) - 50
        lower, upper = model.fit(y[:200]).predict_interval(16, coverage=0.8).to_numpy().T
        covered.append((lower <= y[200:]) & (y[200:] <= upper))
        widths.append(upper - lower)
    assert np.mean(covered) == pytest.approx(0.8, abs=0.06)
    assert np.mean(widths, axis=0)[[0, 15]] == pytest.approx([2.56, 10.25], rel=0.2)


def test_a_regressor_that_memorises_still_gets_real_errors():
    y = np.random.default_rng(0).normal(size=300)
    interval = (
        MultiresolutionForecaster(KNeighborsRegressor(1)).fit(y).predict_interval(1, coverage=0.8)
    )
    assert np.diff(interval).item() > 2.5


def test_points_do_not_pay_for_intervals(monkeypatch):
    calls, learn = [], past_errors.learn_error_distributions
    monkeypatch.setattr(
        past_errors, "learn_error_distributions", lambda *a: calls.append(1) or learn(*a)
    )
    model = MultiresolutionForecaster().fit(seasonal())
    model.predict(5)
    assert not calls
    model.predict_interval(5)
    model.predict_quantiles(3)
    assert len(calls) == 1


def test_explicit_settings_at_their_least_length_still_give_intervals():
    model = MultiresolutionForecaster.classic((2, 4), 1).fit(walk(7))
    assert (np.diff(model.predict_interval(2)) > 0).all()


@pytest.mark.filterwarnings("ignore:y has")
def test_after_a_gap_at_the_end_a_step_is_as_uncertain_as_a_later_one():
    y = pd.Series(walk(270) - 50)
    gappy = MultiresolutionForecaster(sp=None).fit(y.reindex(range(300)))
    whole = MultiresolutionForecaster(sp=None).fit(y)
    assert_allclose(
        np.diff(gappy.predict_interval([1, 4])), np.diff(whole.predict_interval([31, 34]))
    )


@pytest.mark.filterwarnings("ignore:y has")
@pytest.mark.parametrize(
    "absent", [np.arange(100, 300), np.arange(100, 299), np.arange(101, 300, 2)]
)
def test_no_pattern_of_gaps_leaves_an_interval_without_width(absent):
    y = pd.Series(walk(300)).mask(np.isin(np.arange(300), absent))
    assert np.diff(MultiresolutionForecaster().fit(y).predict_interval(2)).min() > 1.5


@pytest.mark.parametrize("start", [340, 570])
def test_a_pooled_interval_sees_no_future_through_another_series(start):
    noise = pd.Series(np.random.default_rng(0).normal(size=600))  # a true 80% width is 2.56
    settings = {"pooling": "global", "sp": None, "aggregation": (2, 4), "n_coefficients": 2}
    model = MultiresolutionForecaster(KNeighborsRegressor(1), **settings)
    model.fit(panel({"a": noise, "b": noise[start:], "c": noise[:450]}))
    assert np.diff(model.predict_interval([1], coverage=0.8)).min() > 2


def test_a_series_that_began_after_the_last_refit_gets_the_pool_s_errors():
    y = panel({"a": seasonal(900), "b": seasonal(900, seed=1), "new": seasonal(900, seed=2)[-50:]})
    widths = np.diff(MultiresolutionForecaster(pooling="global", sp=7).fit(y).predict_interval([3]))
    assert widths[2] < 15  # the naive forecast's errors would give about 45


def test_an_interval_after_a_break_ignores_earlier_calls():
    for seed in range(8):
        y = np.where(np.arange(200) < 115, 50, 5) + np.random.default_rng(seed).normal(size=200) / 2
        model = MultiresolutionForecaster("linear", sp=7).fit(y)
        before = model.predict_interval([1])
        assert_allclose(model.predict_interval(70)[:1], before)
        assert_allclose(model.predict_interval([1]), before)


@pytest.mark.parametrize("name", [None, 3, "sales", ("shop", 1)])
def test_quantile_columns_are_the_product_of_variable_and_levels(name):
    y, levels = pd.Series(np.arange(40.0) % 7, name=name), [0.9, 0.1, 0.5]
    columns = MultiresolutionForecaster().fit(y).predict_quantiles(2, alpha=levels).columns
    expected = pd.MultiIndex.from_product([[0 if name is None else name], columns.droplevel(0)])
    pd.testing.assert_index_equal(columns, expected, exact=True)
    assert sorted(columns.droplevel(0)) == sorted(levels)
    assert [list(level) for level in columns.levels] == [list(level) for level in expected.levels]
