import numpy as np
import pandas as pd
import pytest
from numpy.lib.stride_tricks import sliding_window_view
from numpy.testing import assert_allclose, assert_array_equal

from mrf_sktime import haar_decompose, requirements
from mrf_sktime.core.filters.bank import FilterBank
from mrf_sktime.core.filters.haar import haar_filters
from mrf_sktime.core.filters.layout import bank_of, choose_layout
from tests.helpers import dense, random_settings, seasonal, slow_features, walk


@pytest.mark.parametrize("seed", range(8))
def test_smooths_are_moving_means_and_components_sum_to_the_series(seed):
    widths, _ = random_settings(np.random.default_rng(seed))
    y = pd.Series(walk(3 + 400 * seed, seed))
    parts = haar_decompose(y, widths)
    for width in widths:
        assert_allclose(parts.smooths[f"smooth{width}"], y.rolling(width).mean())
    total = parts.details.sum(axis=1, skipna=False) + parts.smooths.iloc[:, -1]
    assert_allclose(total[widths[-1] - 1 :], y[widths[-1] - 1 :])
    assert total[: widths[-1] - 1].isna().all()


@pytest.mark.parametrize("seed", range(8))
def test_features_equal_the_definition(seed):
    widths, counts = random_settings(np.random.default_rng(seed))
    bank, y = FilterBank(haar_filters(widths, counts)), walk(80, seed)
    expected = [slow_features(y[:end], widths, counts) for end in range(bank.window, 81)]
    assert_allclose(bank.apply(y), expected, atol=1e-11)
    assert_allclose(bank.apply_windows(sliding_window_view(y, bank.window)), expected, atol=1e-11)


@pytest.mark.parametrize("step", [1, 3, 9])
def test_every_view_of_a_seasonal_bank_agrees_with_its_dense_matrix(step):
    bank, y = bank_of(choose_layout(130, (7, 28)), step), walk(2600)
    matrix, weights = dense(bank), np.random.default_rng(0).normal(size=len(bank))
    assert_allclose(matrix.sum(axis=1), 0, atol=1e-12)
    assert_allclose(
        bank.apply(y), sliding_window_view(y, bank.window) @ matrix[:, ::-1].T, atol=1e-9
    )
    assert_allclose(bank.combine(weights), weights @ matrix, atol=1e-12)
    assert_allclose(bank.head(200), np.pad(matrix, ((0, 0), (0, 200 - bank.window))), atol=1e-12)
    assert_allclose(bank.overlaps, matrix @ matrix.T, atol=1e-12)
    assert len(bank.basis.kept) == np.linalg.matrix_rank(matrix) < len(bank)
    blanked = np.r_[y[:300], np.zeros(4)]
    known = bank.known_parts(y, np.array([300]), 5)[..., 0]
    assert_allclose(known, bank.apply(blanked)[-5:], atol=1e-9)


def test_later_values_change_no_bit_of_earlier_features():
    bank, y = bank_of(choose_layout(60, (7,)), 1), walk(3000)
    changed = np.r_[y[:1500], 1e18 * y[1500:]]
    rows = 1500 - bank.window + 1
    assert_array_equal(bank.apply(y)[:rows], bank.apply(changed)[:rows])


def test_small_changes_survive_a_long_series_on_a_large_level():
    changes = np.random.default_rng(0).integers(0, 5, 500_000).astype(float)
    details = haar_decompose(1e12 + changes, (2, 4)).details
    assert_allclose(details[1:, 0], np.diff(changes) / 2, atol=1e-9)


def test_thresholds_follow_the_textbook():
    y = seasonal().to_numpy()
    plain = haar_decompose(y, (2, 8)).details
    limits = np.nanquantile(np.abs(plain), 0.3, axis=0)
    hard, soft = (haar_decompose(y, (2, 8), rule, 0.3).details for rule in ("hard", "soft"))
    assert_allclose(hard, np.where(np.abs(plain) <= limits, 0, plain))
    assert_allclose(soft, np.sign(plain) * np.maximum(np.abs(plain) - limits, 0))


def test_requirements_count_windows_weights_and_equations():
    needs = requirements((3, 12), (5, 2, 2), 131)
    assert (needs.window, needs.n_weights, needs.min_length) == (24, 9, 33)
    assert (needs.first_row, needs.n_equations) == (23, 107)


@pytest.mark.parametrize("widths", [(4, 2), (2, 2), (1, 2), (), 4, (2.5, 4), "2,4"])
def test_bad_widths_are_refused(widths):
    with pytest.raises(ValueError, match="aggregation"):
        haar_decompose(walk(20), widths)


@pytest.mark.parametrize(("bad", "message"), [(np.nan, "missing"), (np.inf, "infinity")])
def test_a_decomposition_needs_every_value(bad, message):
    with pytest.raises(ValueError, match=f"{message}.* 2"):
        haar_decompose(np.array([1, 2, bad, 4]))
