"""The drivers' fast arithmetic, against slow and obvious versions."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from mrf_sktime.adjustments.drivers import driver_screening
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


@each_seed
def test_the_robust_gram_matrix_is_that_of_huber_s_weights(seed):
    table = np.random.default_rng(seed).standard_t(2, size=(4, 200))
    gram = table @ table.T
    for _ in range(2):
        errors = np.abs(driver_screening._errors(table, gram, 1))
        weights = huber_weights(errors, driver_screening.huber_cutoff(errors, SLOPES_CUTOFF))
        gram = (table * weights) @ table.T
    assert weights.min() < 1
    assert_allclose(driver_screening._robust_gram(table, 1), gram)


def test_whitening_undoes_an_autoregression_and_keeps_series_and_features_apart():
    rng = np.random.default_rng(0)
    samples = [random_sample(rng, 4000, Cycle(1, 1)) for _ in range(2)]
    shocks = rng.normal(size=(2, 4000))
    errors = shocks.copy()
    for t in range(1, 4000):
        errors[:, t] += 0.8 * errors[:, t - 1]
    for sample in samples:
        sample.values[:] = 0
    tables = [np.array([np.full(4000, 1.0 - n), errors[n], np.zeros(4000)]) for n in range(2)]
    first, middle, last = driver_screening._whitened(samples, tables, errors.ravel())
    assert np.abs(middle - shocks[:, 1:].ravel()).mean() < 0.05
    assert not first[3999:].any() and not last.any()
