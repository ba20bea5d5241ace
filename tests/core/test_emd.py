import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.interpolate import CubicSpline

from mrf_sktime import EMDForecaster, emd
from mrf_sktime.core.filters.emd import find_knots
from tests.helpers import public_series, reference, walk


def test_knots_and_components_match_r():
    known = reference("emd")
    series = {name: np.array(values, dtype=float) for name, values in known["series"].items()}
    series["airpassengers"] = public_series("airpassengers")
    for name, expected in known["extrema"].items():
        upper, lower = find_knots(series[name])
        assert_allclose(upper, [expected["max_t"], expected["max_value"]], atol=1e-12)
        assert_allclose(lower, [expected["min_t"], expected["min_value"]], atol=1e-12)
    for case in known["cases"]:
        y = series[case["series"]]
        found = emd(y, case["num_imfs"] or None, case["S_number"], case["num_siftings"])
        errors = np.abs(found.T - case["components"]).max(axis=1) / np.abs(y).max()
        assert errors[: case["stable_components"]].max() < 1e-10
        assert errors.max() < 1e-4


@pytest.mark.parametrize("seed", range(30))
def test_one_sifting_subtracts_the_mean_of_two_splines(seed):
    y = np.round(walk(3 + seed**2 // 8, seed))  # rounding makes flat extrema
    mean = np.mean([CubicSpline(*knots)(np.arange(len(y))) for knots in find_knots(y)], axis=0)
    assert_allclose(emd(y, 2, s_number=0, max_siftings=1)[:, 0], y - mean, atol=1e-9)


@pytest.mark.parametrize(
    "y",
    [[3.0], [1.0, 2], [1.0, 3, 2], [5.0] * 20, np.arange(30.0) ** 2, walk(500), 1e-12 * walk(64)],
)
@pytest.mark.parametrize("n_components", [None, 4])
def test_components_sum_to_the_series(y, n_components):
    assert_allclose(emd(y, n_components).sum(axis=1), y, atol=1e-12 * np.max(y))


def test_two_tones_are_separated():
    t = np.arange(600)
    fast = np.sin(2 * np.pi * t / 12)
    assert_allclose(emd(fast + 2 * np.sin(2 * np.pi * t / 110))[50:-50, 0], fast[50:-50], atol=0.05)


def test_sifting_needs_a_stopping_rule():
    with pytest.raises(ValueError, match="never stop"):
        emd(walk(20), s_number=0, max_siftings=0)


def sales(n, seed):
    return np.random.default_rng(seed).poisson(20, n).astype(float)


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("place", [0, 50, 100])
@pytest.mark.parametrize("stretch", [np.zeros(300), np.full(40, 20.0), np.linspace(19.5, 0, 300)])
def test_modes_stay_small_across_a_stretch_without_extrema(stretch, place, seed):
    y = np.insert(sales(100, seed), place, stretch)
    components = emd(y)
    assert np.abs(components[:, :-1]).max() <= 1.5 * np.ptp(y)
    assert_allclose(components.sum(axis=1), y, atol=1e-9)
    if not np.ptp(stretch):
        assert_allclose(components[place : place + len(stretch), :-1], 0, atol=1e-9)


def test_sales_that_have_ended_are_not_forecast_again():
    model = EMDForecaster("elm", keep=list(range(1, 8)), n_origins=2, random_state=0)
    assert np.abs(model.fit(np.r_[sales(200, 1), np.zeros(60)]).predict(40)).max() < 1e-6
