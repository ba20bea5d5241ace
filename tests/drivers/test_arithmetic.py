"""The drivers' fast arithmetic, against slow and obvious versions."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.signal import lfilter
from scipy.stats import chi2

from mrf_sktime.adjustments.drivers import driver_screening
from mrf_sktime.adjustments.drivers.closures import _candidates
from mrf_sktime.adjustments.drivers.driver_columns import DriverColumns
from mrf_sktime.adjustments.drivers.driver_curves import DriverCurves, InputScale
from mrf_sktime.adjustments.drivers.driver_samples import Cycle, DriverSample
from mrf_sktime.adjustments.drivers.driver_shrinkage import BlockedRows, _ridge
from mrf_sktime.adjustments.drivers.driver_terms import Term
from mrf_sktime.core.linear.robust import SLOPES_CUTOFF, huber_weights

each_seed = pytest.mark.parametrize("seed", range(5))


def random_curves(rng):
    terms = [
        Term(int(rng.integers(2)), int(rng.integers(1, 9)), side, side * rng.random())
        for side in (0, 0, 1, -1, 1)
    ]
    reference, unit, seen = rng.normal(size=2), rng.uniform(1, 2, 2), np.array([[-1, -1], [1, 1]])
    scale = InputScale(DriverColumns((None, None)), reference, unit, seen)
    patterns = np.vstack([np.ones(7), rng.normal(size=7)])
    return DriverCurves(scale, tuple(terms), rng.normal(size=(5, 2)), patterns, False, 0.0, ())


def slow_effect(curves, rows, position):
    """The effect at the last of some rows."""
    inputs, total = (pd.DataFrame(rows).ffill() - curves.scale.reference) / curves.scale.unit, 0
    for term, weights in zip(curves.terms, curves.weights, strict=True):
        mean = inputs[term.input].tail(term.width).sum() / term.width
        value = max(term.side * (mean - term.knot), 0) if term.side else mean
        total += value * weights @ curves.patterns[:, position % 7]
    return total


def random_sample(rng, n, cycle):
    values = np.where(rng.random(n) < 0.1, np.nan, rng.normal(size=n))
    phases = np.arange(n) % cycle.length
    return DriverSample(
        np.empty((0, n)), np.ones((1, 1)), slice(None), values, phases, cycle, 1, 0, 0
    )


@each_seed
def test_past_and_future_effects_equal_a_loop_over_rows(seed):
    rng = np.random.default_rng(seed)
    curves, rows, future = random_curves(rng), rng.normal(size=(30, 2)), rng.normal(size=(3, 4, 2))
    rows[rng.random(rows.shape) < 0.2], future[:, 1, 0] = np.nan, np.nan
    expected = [slow_effect(curves, rows[: t + 1], t + 3) for t in range(30)]
    assert_allclose(curves.past(rows, np.arange(3, 33)).total.shift, expected, atol=1e-12)
    ends = np.array([2, 17, 30])
    expected = [
        [slow_effect(curves, np.r_[rows[:end], own[: h + 1]], end + h) for h in range(4)]
        for end, own in zip(ends, future, strict=True)
    ]
    found = curves.ahead(rows, ends, future, ends[:, None] + np.arange(4))
    assert_allclose(found.total.shift, expected, atol=1e-12)


@each_seed
@pytest.mark.parametrize(("n", "cycle"), [(101, Cycle(1, 7)), (503, Cycle(6, 42))])
def test_surprises_are_values_less_the_earlier_level_and_the_phase_s_mean(seed, n, cycle):
    rng = np.random.default_rng(seed)
    sample, row = random_sample(rng, n, cycle), rng.normal(size=n)
    hold, (length, n_parts) = sample._hold, sample._profiles
    stretches, expected = np.arange(n) // hold, np.full(n, np.nan)
    for t in np.flatnonzero(sample.usable):
        earlier = sample.known & (stretches < stretches[t])
        weights = (1 - hold / sample.level_span) ** (stretches[t] - stretches[earlier])
        expected[t] = row[t] - np.average(row[earlier], weights=weights)
    parts = np.searchsorted(np.linspace(0, n, n_parts + 1).astype(int), np.arange(n), "right")
    means = pd.Series(expected).groupby([parts, np.arange(n) % length]).transform("mean")
    assert_allclose(sample.surprises(row[None])[0], np.nan_to_num(expected - means), atol=1e-12)


@each_seed
def test_the_blocks_gram_matrices_add_up_to_a_weighted_one(seed):
    rng = np.random.default_rng(seed)
    samples = [random_sample(rng, n, Cycle(1, 7)) for n in (90, 150)]
    tables = [rng.normal(size=(3, len(sample.values))) for sample in samples]
    rows = BlockedRows(samples, tables)
    weights, expected = rows.weights(0.1, before=6), np.zeros((3, 3))
    for table in tables:
        for t, row in enumerate(table.T):
            block = np.count_nonzero(rows.edges < (t + 0.5) / table.shape[1]) - 1
            expected += (block < 6) * weights[block] * np.outer(row, row)
    assert_allclose(np.tensordot(weights, rows.grams, 1), expected)


@pytest.mark.parametrize("penalty", [0.5, -50])  # with the second, Cholesky's method fails
def test_a_ridge_and_its_variances_are_those_of_the_inverse(penalty):
    table = np.random.default_rng(0).normal(size=(6, 20))
    system = table @ table.T + penalty * np.eye(6)
    inverse = np.linalg.inv(system)
    assert_allclose(_ridge(system, table[:, 0]), [inverse @ table[:, 0], inverse.diagonal()])


def slow_ridge(gram, n_rows, prior):
    """Return the slopes, the inverse of their system, and the noise."""
    inner, products, noise = gram[:-1, :-1], gram[-1, :-1], gram[-1, -1] / n_rows
    for _ in range(3):
        inverse = np.linalg.inv(inner + noise / prior * np.eye(len(inner)))
        slopes = inverse @ products
        noise = np.r_[slopes, -1] @ gram @ np.r_[slopes, -1] / (n_rows - len(inner))
    return slopes, inverse, noise


def slow_cutoff(errors):
    return max(SLOPES_CUTOFF * np.median(np.abs(errors)), 2 * np.abs(errors).mean())


def random_stack(seed):
    rng = np.random.default_rng(seed)
    usable = rng.random((3, 200)) > np.array([[0], [0.1], [0.5]])
    return rng.standard_t(2, size=(3, 4, 200)) * usable[:, None], usable


@each_seed
def test_the_robust_gram_matrices_are_those_of_huber_s_weights(seed):
    tables, usable = random_stack(seed)
    found = driver_screening._robust_grams(tables, usable, np.ones(3))
    for own, table, rows in zip(found, tables, usable, strict=True):
        table = table[:, rows]
        gram = table @ table.T
        for _ in range(2):
            errors = np.abs(table[-1] - slow_ridge(gram, rows.sum(), 1)[0] @ table[:-1])
            weights = huber_weights(errors, slow_cutoff(errors))
            gram = (table * weights) @ table.T
        assert weights.min() < 1
        assert_allclose(own, gram)


@each_seed
def test_the_robust_errors_are_those_of_each_target_fitted_alone(seed):
    tables, usable = random_stack(seed)
    found = driver_screening.robust_errors(tables[:, :2], tables[:, 2:], usable, np.full((3, 2), 5))
    for number, column in np.ndindex(3, 2):
        x, y = tables[number, :2][:, usable[number]], tables[number, 2 + column, usable[number]]
        fitted, errors = 0, y
        for _ in range(3):
            system = x @ x.T + np.mean(errors**2) * 10 / 5 * np.eye(2)
            fitted = np.linalg.solve(system, x @ (fitted + errors)) @ x
            errors = np.clip(y - fitted, -slow_cutoff(y - fitted), slow_cutoff(y - fitted))
        assert_allclose(found[number, column, usable[number]], y - fitted)


@each_seed
def test_a_column_s_chance_is_the_least_of_its_own_tests(seed):
    tables = np.random.default_rng(seed).normal(size=(3, 5, 200))
    tables[:, -1] += (
        np.array([[0], [0.5], [0.17]]) * tables[:, 0] + [[0], [0], [0.6]] * tables[:, 3]
    )
    grams, columns = tables @ tables.swapaxes(1, 2), np.array([0, 1, 0, 1])
    found = driver_screening.screen(grams, np.full(3, 200), columns, 2, np.full(3, 10.0))

    def chance(gram, tested, beside=()):
        places = [*tested, *beside, -1]
        slopes, inverse, noise = slow_ridge(gram[np.ix_(places, places)], 200, 1)
        own = slice(len(tested))
        return chi2.sf(
            slopes[own] @ np.linalg.inv(inverse[own, own]) @ slopes[own] / noise, own.stop
        )

    for screening, gram in zip(found, grams, strict=True):
        tests = [
            [([n], [m]), ([n], []), ([n, n + 2], [m, m + 2]), ([n, n + 2], [])]
            for n, m in ((0, 1), (1, 0))
        ]
        chances = [min(chance(gram, *test) for test in own) for own in tests]
        expected = {n: p for n, p in enumerate(chances) if p < 0.05 and min(chances) < 0.001}
        assert screening.chances == pytest.approx(expected, rel=1e-6, abs=0)
    assert 0 in found[1].chances and 1 in found[2].chances


def test_whitening_undoes_an_autoregression_and_keeps_series_and_features_apart():
    shocks = np.random.default_rng(0).normal(size=(2, 4000))
    usable = np.tile(np.arange(4003) >= 3, (2, 1))
    errors, tables = np.zeros(usable.shape), np.zeros((2, 3, 4003))
    errors[:, 3:] = [lfilter([1], [1, -0.8], shocks[0]), shocks[1]]
    tables[:, 0, -1], tables[:, 1, 3:], tables[:, 2] = 1, shocks, errors
    weights = driver_screening._autoregressions(errors, usable, (1, 2, 3))
    assert_allclose(weights, [[0.8, 0, 0], [0, 0, 0]], atol=0.05)
    rows = driver_screening.Surprises(tables, usable, usable * 0.0)
    found = driver_screening.whitened_grams(rows, errors, (1, 2, 3), 2, np.ones(2))
    pairs = zip(weights, tables, strict=True)
    filtered = np.array([lfilter(np.r_[1, -own], [1], table) for own, table in pairs])
    expected = driver_screening._robust_grams(filtered, usable, np.full(2, 0.1))
    assert_allclose(found, expected, atol=1e-9)


@each_seed
def test_no_value_that_could_close_a_series_is_ruled_out(seed):
    rng = np.random.default_rng(seed)
    columns = rng.integers(0, [[2], [2], [5], [5], [1]], (5, 300)) + np.array(
        [[0], [3], [0], [1], [2.0]]
    )
    columns[rng.random(columns.shape) < 0.02] = np.nan
    for column, value in [(0, 1), (1, 3), (2, 0), (3, 3)]:
        is_zero = columns[column] == value
        assert _candidates(columns, is_zero, np.arange(5) > 2) >= {(column, value)}
    assert not _candidates(columns, columns[2] == 4, np.arange(5) > 5)  # a number closes only at 0
