import numpy as np
import pytest
from numpy.testing import assert_allclose
from sklearn.neighbors import KNeighborsRegressor

from mrf_sktime import AutoMultiresolutionForecaster, MultiresolutionForecaster
from mrf_sktime.forecasting import state
from tests.helpers import each_forecaster, seasonal, walk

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
    calls, learn = [], state.learn_error_distributions
    monkeypatch.setattr(state, "learn_error_distributions", lambda *a: calls.append(1) or learn(*a))
    model = AutoMultiresolutionForecaster().fit(seasonal())
    model.predict(5)
    assert not calls
    model.predict_interval(5)
    model.predict_quantiles(3)
    assert len(calls) == 1


def test_explicit_settings_at_their_least_length_still_give_intervals():
    model = MultiresolutionForecaster.classic((2, 4), 1).fit(walk(7))
    assert (np.diff(model.predict_interval(2)) > 0).all()
