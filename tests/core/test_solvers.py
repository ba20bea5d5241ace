import numpy as np
import pytest
from numpy.testing import assert_allclose

from mrf_sktime.core.filters.layout import bank_of, choose_layout
from mrf_sktime.core.linear import design as design_module
from mrf_sktime.core.linear.damping import find_damping, grows_faster
from mrf_sktime.core.linear.design import Design, TrainingSeries
from mrf_sktime.core.linear.least_squares import least_squares
from mrf_sktime.core.linear.nested_ridge import nested_among, nested_ridge
from mrf_sktime.core.linear.recursion import run_autoregression, run_stabilised
from mrf_sktime.core.linear.robust import robust_ridge, robust_ridge_per_step, robust_slopes
from mrf_sktime.core.series_arrays import fill_gaps
from mrf_sktime.utils.decay import fading_sums, two_sided_sums
from tests.helpers import dense, seasonal, walk

BANK = bank_of(choose_layout(40, (7,)), 1)


def three_weighted_solves(design, drift):
    x, target = design.table()
    x = np.c_[x, np.ones(len(x))] if drift else x
    weights = np.ones(len(x))
    for _ in range(3):
        gram = x.T @ (x * weights[:, None])
        expected = np.linalg.solve(
            gram + np.diag(10 / len(x) * gram.diagonal()), x.T @ (weights * target)
        )
        errors = np.abs(target - x @ expected)
        weights = np.minimum(1, 2.2 * np.median(errors) / errors)
    return expected


@pytest.mark.parametrize("drift", [False, True])
@pytest.mark.parametrize("cached_cells", [0, 100_000, 10**9])
def test_robust_ridge_equals_three_weighted_solves(drift, cached_cells, monkeypatch):
    monkeypatch.setattr(design_module, "CACHED_CELLS", cached_cells)
    design = Design(BANK, [TrainingSeries(seasonal(9000).to_numpy())], anchor=True)
    expected = three_weighted_solves(design, drift)
    [found], intercept = robust_ridge(design, 10, drift)
    assert_allclose(np.r_[found, intercept][: len(expected)], expected, rtol=1e-5, atol=1e-8)


@pytest.mark.parametrize("drift", [False, True])
def test_each_ridge_of_a_stack_equals_its_own_weighted_solves(drift):
    rng, stack = np.random.default_rng(0), []
    for seed, outlier in enumerate([0, 50, 1e7, 0]):  # the third is too far for a subtraction
        values = seasonal(150 + 37 * seed, seed=seed).to_numpy() * 10.0 ** (3 * seed)
        values[-1] += outlier * values.std()
        stack.append(TrainingSeries(values, rng.random(len(values)) > 0.2 if seed % 2 else None))
    weights, intercepts = robust_ridge(Design(BANK, stack, anchor=True, pooled=False), 10, drift)
    for series, found in zip(stack, np.c_[weights, intercepts], strict=True):
        expected = three_weighted_solves(Design(BANK, [series], anchor=True), drift)
        assert_allclose(found[: len(expected)], expected, rtol=1e-5, atol=1e-8)


def test_a_pool_has_the_rows_of_its_series_in_their_order():
    stack = [TrainingSeries(walk(n, n)) for n in (90, 5000, 60, 30, 75)]
    x, targets = Design(BANK, stack, anchor=True).table()
    windows = [
        each.values[end - BANK.window : end + 1]
        for each in stack
        for end in range(BANK.window, len(each.values))
    ]
    assert_allclose(x, np.array(windows)[:, -2::-1] @ dense(BANK).T, atol=1e-9)
    assert_allclose(targets, np.diff(windows)[:, -1])


def test_the_ridge_per_step_equals_each_step_solved_alone():
    rng = np.random.default_rng(0)
    x, closeness = rng.normal(size=(81, 4)), rng.uniform(0.1, 1, 81)
    targets = rng.normal(size=(3, 4)) @ x.T + rng.standard_t(2, (3, 81))
    targets[2, -5:] = np.nan
    gram = x.T @ (x * closeness[:, None])
    gram += np.diag(10 / closeness.sum() * gram.diagonal())
    for found, target in zip(
        robust_ridge_per_step(x, targets, [closeness**2, closeness], 10)[1].T, targets, strict=True
    ):
        cleaned = np.nan_to_num(target)
        for _ in range(3):
            expected = np.linalg.solve(gram, x.T @ (closeness * cleaned))
            errors = np.nan_to_num(target - x @ expected)
            cutoff = 1.5 * np.median(np.abs(errors))
            cleaned = x @ expected + np.clip(errors, -cutoff, cutoff)
        assert_allclose(found, expected)


@pytest.mark.parametrize("noise", [1.0, 0.0])
def test_least_squares_has_the_minimum_norm(noise):
    design = Design(BANK, [TrainingSeries(seasonal(1500, noise=noise).to_numpy())], anchor=True)
    assert_allclose(
        least_squares(design)[0], np.linalg.lstsq(*design.table(), rcond=1e-9)[0], atol=1e-7
    )


def test_filled_values_are_never_targets():
    values, observed = walk(100), np.arange(100) % 5 > 0
    _, targets = Design(BANK, [TrainingSeries(values, observed)], anchor=False).table()
    assert_allclose(targets, values[BANK.window :][observed[BANK.window :]])


def test_recursion_equals_a_loop():
    coefficients, path = np.array([0.5, -0.2, 0.3]), list(walk(5))
    found = run_autoregression(coefficients[None], np.array([2.0]), np.array([[path]]), 6)[0, 0]
    for _ in range(6):
        path.append(2 + coefficients @ path[:-4:-1])
    assert_allclose(found, path[5:])


@pytest.mark.parametrize("seed", range(20))
def test_the_winding_test_agrees_with_the_roots(seed):
    rng = np.random.default_rng(seed)
    coefficients = rng.normal(size=rng.integers(2, 40)) * 0.4
    growth = np.log(np.abs(np.roots(np.r_[1, -coefficients])).max())
    assert not grows_faster(coefficients, max(growth, 0) + 0.02)
    assert growth < 0.03 or grows_faster(coefficients, growth - 0.02)


@pytest.mark.parametrize("explosive", [[1.05], [-1.05], 1.05 * np.exp([1j, -1j])])
def test_damping_moves_only_the_explosive_roots(explosive):
    others = [*np.exp([0.26j, -0.26j]), 0.5, -0.3]
    ((_, _, damped),) = find_damping(-np.poly([*explosive, *others])[1:].real, 500, anchor=False)
    roots = np.roots(np.r_[1, -damped])
    assert np.abs(roots).max() < 1 + 1e-9
    assert np.abs(roots[:, None] - others).min(axis=0).max() < 1e-9


@pytest.mark.parametrize("anchor", [False, True])
def test_stabilising_bounds_growth_and_keeps_the_first_steps(anchor):
    coefficients = np.array([[-0.1, 1.1] if anchor else [-1.1, 0.0]])
    model = coefficients, np.zeros(1), np.array([[[1.0, 2.0]]])
    free, held = run_autoregression(*model, 300), run_stabilised(*model, 300, anchor)
    assert np.abs(free).max() > 1e9 and np.abs(held).max() < 20
    assert_allclose(held[..., :8], free[..., :8])
    assert_allclose(held[..., :40], run_stabilised(*model, 40, anchor))


def test_a_gap_repeats_the_last_season_at_the_latest_level():
    values = np.array([1, 5, np.nan, 2, 6, 4, 3, np.nan, np.nan, np.nan, np.nan, 9])
    assert fill_gaps(values, [3]).tolist() == [1, 5, 5, 2, 6, 4, 3, 7, 5, 4, 7, 9]
    assert fill_gaps(values).tolist() == [1, 5, 5, 2, 6, 4, 3, 3, 3, 3, 3, 9]
    for end in range(1, 12):
        assert_allclose(fill_gaps(values[:end], [3]), fill_gaps(values, [3])[:end])


def test_equal_columns_share_a_slope_that_fits_exactly():
    x, every = 1000 * np.arange(-3.5, 4), np.ones((1, 8), dtype=bool)
    assert_allclose(
        robust_slopes(np.array([[x, x, 2 * x]]), every, x.var(keepdims=True))[0], [[1, 1]]
    )


def test_robust_slopes_equal_each_series_own_weighted_solves():
    rng = np.random.default_rng(0)
    counted, variances = rng.random((3, 50)) > 0.2, np.array([1, 4, 9.0])
    tables = rng.standard_t(2, (3, 4, 50)) * counted[:, None]
    found = zip(*robust_slopes(tables, counted, variances), tables, counted, variances, strict=True)
    for slopes, error, table, rows, variance in found:
        x, y, weights, penalty = table[:-1, rows], table[-1, rows], 1, 1
        for _ in range(3):
            expected = np.linalg.solve(x * weights @ x.T + penalty * np.eye(3), x * weights @ y)
            errors = np.abs(y - expected @ x)
            weights = np.clip(4.4 * np.median(errors) / errors, 1e-3, 1)
            penalty = 10 * np.mean(errors**2) / variance
        assert_allclose([*slopes, error], [*expected, errors.mean()])


@pytest.mark.parametrize("outlier", [0, 1e7])  # the second is too far for a subtraction
@pytest.mark.parametrize("has_gaps", [False, True])
def test_cuts_that_share_their_rows_equal_each_fitted_alone(outlier, has_gaps):
    values, observed = seasonal(5000).to_numpy().copy(), np.arange(5000) % 11 > 0
    values[399] += outlier
    cuts = [
        TrainingSeries(values[:n], observed[:n] if has_gaps else None)
        for n in (300, 400, 400, 4900)
    ]
    alone = [robust_ridge(Design(BANK, [cut], anchor=True), 10, False)[0][0] for cut in cuts]
    assert_allclose(nested_ridge(BANK, cuts, True, 10), alone, rtol=1e-5, atol=1e-8)


def test_only_beginnings_of_one_series_share_their_rows():
    values = walk(500)
    other = np.r_[values[:420], 9]
    cuts = [values, values[:300], other, values[:400], walk(450, 1), values[:350]]
    batch = [*map(TrainingSeries, cuts), TrainingSeries(values[:320], np.arange(320) != 7)]
    assert nested_among(BANK, batch) == [[1, 5, 3, 0]]


@pytest.mark.parametrize("count", [1, 16, 17, 96, 97, 300])
def test_fading_sums_equal_a_product_with_all_their_weights(count):
    table = np.random.default_rng(count).normal(size=(2, count, 3))
    ages = np.subtract.outer(np.arange(count), np.arange(count))
    assert_allclose(two_sided_sums(table, 0.93), 0.93 ** np.abs(ages) @ table, atol=1e-12)
    earlier = (ages > 0) * 0.8 ** np.abs(ages - 1)
    assert_allclose(fading_sums(table[..., 0], 0.8), table[..., 0] @ earlier.T, atol=1e-12)
