import numpy as np
import pytest
from numpy.testing import assert_allclose
from sklearn.linear_model import RidgeCV

from mrf_sktime import ELMRegressor
from mrf_sktime.models.regressors.elm import PENALTIES

X = np.random.default_rng(0).normal(size=(200, 3))
SIGNAL, NOISE = np.sin(X[:, 0]) + X[:, 1] * X[:, 2], np.random.default_rng(1).normal(size=200)


@pytest.mark.parametrize("n_hidden", [30, 700])
def test_the_read_out_is_the_leave_one_out_ridge(n_hidden):
    elm = ELMRegressor(n_hidden, random_state=0).fit(X, SIGNAL + NOISE / 3)
    ridge = RidgeCV(PENALTIES).fit(elm._hidden(X), SIGNAL + NOISE / 3)
    assert elm.alpha_ == pytest.approx(ridge.alpha_)
    assert_allclose(elm.predict(X), ridge.predict(elm._hidden(X)), atol=1e-6)


def test_noise_gets_a_larger_penalty_than_signal():
    noise, signal = (ELMRegressor(random_state=0).fit(X, y) for y in (NOISE, SIGNAL))
    assert noise.alpha_ > 100 * signal.alpha_
    assert signal.score(X, SIGNAL) > 0.99


@pytest.mark.parametrize("unit", [1e-6, 1e6])
def test_units_do_not_matter(unit):
    plain = ELMRegressor(random_state=0).fit(X, SIGNAL + NOISE).predict(X)
    scaled = ELMRegressor(random_state=0).fit(X * unit, (SIGNAL + NOISE) * unit).predict(X * unit)
    assert_allclose(scaled / unit, plain, atol=1e-7)
