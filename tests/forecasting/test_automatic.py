import numpy as np
import pytest
from numpy.testing import assert_allclose

from mrf_sktime import AutoMultiresolutionForecaster as Auto
from mrf_sktime import MultiresolutionForecaster
from tests.helpers import seasonal, walk


@pytest.mark.parametrize(
    ("y", "members"),
    [
        (walk(15), {"anchored", "trend"}),
        (walk(500), {"anchored"}),
        (seasonal(100), {"anchored", "adjusted", "trend"}),
        (seasonal(600), {"anchored", "adjusted", "seasonal change", "direct"}),
    ],
)
def test_members_suit_the_series(y, members):
    weights = Auto().fit(y).member_weights_
    assert set(weights) & {"anchored", "adjusted", "seasonal change", "direct", "trend"} == members
    assert min(weights.values()) >= 0
    assert sum(weights.values()) == pytest.approx(1)


@pytest.mark.parametrize("n", [40, 200, 700])
def test_it_comes_close_to_the_noise_floor(n):
    errors = [
        Auto().fit(seasonal(n, seed=seed)).predict(14) - seasonal(n + 14, noise=0)[n:]
        for seed in range(5)
    ]
    assert np.abs(errors).mean() < (1.2 if n < 50 else 0.6)


@pytest.mark.parametrize("y", [seasonal(100), seasonal(600), seasonal(600) - 100])
def test_scaling_the_series_scales_the_forecast(y):
    assert_allclose(Auto().fit(y * 1e-9).predict(20) * 1e9, Auto().fit(y).predict(20), rtol=1e-6)


def test_a_series_that_was_never_negative_stays_so():
    falling = np.linspace(50, 0.5, 40)
    model = Auto().fit(falling)
    assert model.predict(30).min() == 0
    assert model.predict_quantiles(30, alpha=[0.01]).min(axis=None) == 0
    assert Auto().fit(falling - 1).predict(30).min() < -10


def test_in_sample_predictions_are_the_anchored_members():
    y, fh = seasonal(200), [-3, -2, -1, 0]
    assert_allclose(Auto().fit(y).predict(fh), MultiresolutionForecaster().fit(y).predict(fh))


def test_frozen_profiles_keep_their_phase():
    y = seasonal(640, noise=0.1)
    model = Auto().fit(y[:600])
    for end in (601, 604, 626):
        assert_allclose(
            model.update(y[:end], update_params=False).predict(14), y[end : end + 14], atol=1
        )


@pytest.mark.parametrize("n", [140, 700])
def test_a_long_gap_at_the_end_keeps_the_season(n):
    with pytest.warns(UserWarning, match="missing"):
        model = Auto().fit(seasonal(n).where(np.arange(n) < n // 2))
    assert np.corrcoef(model.predict(14), seasonal(n + 14, noise=0)[n:])[0, 1] > 0.9
