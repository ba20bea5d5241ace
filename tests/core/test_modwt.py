from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from mrf_sktime import WaveletDecomposition, imodwt, modwt
from mrf_sktime.core.filters.modwt import ALL_WAVELETS, additive_smooths, scaling_filter
from tests.helpers import public_series, reference, seasonal, walk

FILTER_TOLERANCE = {"c6": 4e-7, "c24": 3e-8, "c30": 1.2e-5}


def test_filters_and_coefficients_match_r():
    known = reference("modwt")
    assert set(known["filters"]) == set(ALL_WAVELETS)
    for name, taps in known["filters"].items():
        assert_allclose(
            scaling_filter(name), taps["g"], atol=FILTER_TOLERANCE.get(name, 2e-10), rtol=0
        )
    for case in known["cases"]:
        y = public_series(case["series"])
        found = modwt(y, case["filter"], case["n_levels"], case["boundary"])
        tolerance = 5 * FILTER_TOLERANCE.get(case["filter"], 2e-10) * y.max()
        assert_allclose(found.details.T, case["W"], atol=tolerance, rtol=0)
        assert_allclose(found.smooths.T, case["V"], atol=tolerance, rtol=0)


def test_the_inverse_of_extended_coefficients_matches_r():
    known = reference("modwt")
    for case in known["inverse_cases"]:
        found = modwt(public_series(case["series"]), case["filter"], case["n_levels"])
        details = np.r_[found.details, np.transpose(case["W_future"])]
        smooth = np.r_[found.smooths[:, -1], case["V_future"]][:, None]
        values = imodwt(WaveletDecomposition(details, smooth, case["filter"], "periodic"))
        slack = 1e-5 + 5 * FILTER_TOLERANCE.get(case["filter"], 0) * smooth.max()
        assert_allclose(values[-len(case["forecast"]) :], case["forecast"], atol=slack, rtol=0)


@pytest.mark.parametrize("wavelet", [*ALL_WAVELETS, "db3", "sym6", "coif2"])
@pytest.mark.parametrize("boundary", ["periodic", "reflection"])
def test_it_inverts_and_preserves_energy(wavelet, boundary):
    precision = 1e-8 if wavelet.startswith("bl") else 1e-10
    for n in (1, 5, 37, 128):
        y = np.random.default_rng(n).normal(size=n)
        found = modwt(y, wavelet, 4, boundary)
        assert_allclose(imodwt(found), y, atol=precision)
        energy = (found.details**2).sum() + (found.smooths[:, -1] ** 2).sum()
        assert energy == pytest.approx((y @ y) * len(found.details) / n, rel=precision)


def test_it_equals_the_defining_sum():
    y, g = walk(21), scaling_filter("d6")
    found, smooth = modwt(y, "d6", 3), y
    for level in range(3):
        shifted = np.array([np.roll(smooth, 2**level * lag) for lag in range(6)]) / np.sqrt(2)
        assert_allclose(found.details[:, level], (g[::-1] * [1, -1, 1, -1, 1, -1]) @ shifted)
        smooth = g @ shifted
        assert_allclose(found.smooths[:, level], smooth)


@pytest.mark.parametrize("boundary", ["periodic", "reflection"])
def test_pandas_comes_back(boundary):
    y = seasonal()
    pd.testing.assert_series_equal(imodwt(modwt(y, boundary=boundary)), y, check_freq=False)


def test_the_additive_smooths_keep_a_line_and_do_not_wrap_round():
    line, g = np.arange(200.0), scaling_filter("la8")
    assert_allclose(additive_smooths(line, g, 3)[-1], line, atol=1e-8)
    bumped = line.copy()
    bumped[:3] += [100, -200, 100]  # leaves the fitted line as it is
    assert_allclose(additive_smooths(bumped, g, 3)[:, -50:], np.tile(line[-50:], (3, 1)), atol=1e-8)


@pytest.mark.parametrize("bad", [{"wavelet": "bior2.2"}, {"boundary": "zero"}, {"n_levels": 0}])
def test_bad_arguments_are_named(bad):
    with pytest.raises(ValueError, match=next(iter(bad))):
        modwt(walk(20), **bad)


@pytest.mark.parametrize("boundary", ["periodic", "reflection"])
def test_a_filter_that_is_not_quite_orthogonal_inverts_too(boundary):
    values = np.random.default_rng(0).normal(size=127)
    assert_allclose(imodwt(modwt(values, "dmey", 2, boundary)), values, atol=1e-10)


@pytest.mark.parametrize("kept", [[1, 2], [0, 1], [1, 0, 2]])
def test_details_that_lack_a_level_or_are_out_of_order_are_refused(kept):
    whole = modwt(pd.Series(np.sin(np.arange(64.0))), n_levels=3)
    with pytest.raises(ValueError, match="setting it to zero"):
        imodwt(replace(whole, details=whole.details.iloc[:, kept]))
