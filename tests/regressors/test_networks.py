"""The presets "mlp" and "elm" add to the robust linear fit only what helps."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from sktime.split import ExpandingWindowSplitter

from mrf_sktime import ELMRegressor, rolling_origin
from mrf_sktime import MultiresolutionForecaster as Forecaster
from mrf_sktime.models.regressors.presets import RemainderNetwork
from tests.helpers import chaotic, seasonal, walk

each_network = pytest.mark.parametrize("network", ["mlp", "elm"])


@each_network
def test_with_nothing_to_learn_it_is_the_default(network):
    y = walk(400)
    model = Forecaster(network, random_state=0).fit(y)
    assert_allclose(model.predict(20), Forecaster().fit(y).predict(20))
    assert model.weights_ is None and model.regressor_.n_features_in_ == len(model.feature_names_)


@each_network
@pytest.mark.parametrize("strategy", ["recursive", "direct"])
def test_it_is_clearly_ahead_on_a_chaotic_series(network, strategy):
    y, cv = chaotic(640), ExpandingWindowSplitter([1], 600, 5)
    own, linear = (Forecaster(each, strategy=strategy, random_state=0) for each in (network, None))
    assert rolling_origin(own, cv, y).score() < 0.5 * rolling_origin(linear, cv, y).score()


@each_network
def test_a_long_forecast_of_a_chaotic_series_stays_near_its_range(network):
    y = chaotic(700)
    model = Forecaster(network, random_state=0).fit(y[:600])
    paths = model.update_predict(y[600:], ExpandingWindowSplitter(30, 1, 7), update_params=False)
    assert paths.min().min() > 0.03 and paths.max().max() < 2


@each_network
def test_it_learns_a_curved_effect_of_X(network):
    X = np.random.default_rng(0).normal(size=(610, 1))
    y = seasonal(610, noise=0.3).to_numpy() + 5 * np.abs(X[:, 0])
    own, linear = (
        np.abs(
            Forecaster(each, sp=7, random_state=0).fit(y[:600], X[:600]).predict(10, X) - y[600:]
        )
        for each in (network, "linear")
    )
    assert own.mean() < 0.7 * linear.mean()


def test_the_ridge_under_a_network_is_damped_like_the_default(monkeypatch):
    y = 1.08 ** np.arange(70.0) - 2
    expected = Forecaster(sp=None).fit(y).predict(60)
    monkeypatch.setattr("mrf_sktime.models.regressors.presets._earned_share", lambda *_: 1.0)
    monkeypatch.setattr(RemainderNetwork, "predict", lambda *_: 0.0)
    model = Forecaster("elm", sp=None).fit(y)
    assert model._fitted_panel.models[0].regression._damping(60)[0] < 60
    assert_allclose(model.predict(60), expected)


def test_classic_keeps_the_plain_network():
    y = seasonal()
    named, plain = (
        Forecaster.classic((2, 4), 2, each, random_state=0).fit(y)
        for each in ("elm", ELMRegressor())
    )
    assert_allclose(named.predict(5), plain.predict(5))
