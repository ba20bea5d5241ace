"""The effect of exogenous inputs, learned as a regression with multiresolution errors."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.signal import convolve

from mrf_sktime.core.arrays import Floats, Mask, median
from mrf_sktime.core.design import Design, Training
from mrf_sktime.core.gaps import carry_forward
from mrf_sktime.core.layout import bank_of, choose_layout, longest_window
from mrf_sktime.core.limits import MAX_FEATURES, check_limit
from mrf_sktime.core.ridge import HUBER_CUTOFF, robust_ridge
from mrf_sktime.core.sample import Sample

ITERATIONS = 3


class Inputs(NamedTuple):
    """For each exogenous column, None if it is a number, else the codes seen in training."""

    codes: tuple[Floats | None, ...]

    @classmethod
    def learn(cls, samples: Sequence[Sample]) -> "Inputs":
        tables = [sample.exogenous for sample in samples if sample.exogenous is not None]
        codes: list[Floats | None] = []
        for column, categorical in enumerate(samples[0].categorical):
            if categorical:
                met = np.concatenate([table[:, column] for table in tables])
                met = met[~np.isnan(met)]
                codes.append(met[np.sort(np.unique(met, return_index=True)[1])])
            else:
                codes.append(None)
        width = sum(1 if seen is None else len(seen) for seen in codes)
        check_limit("the number of columns and categories in X", width, MAX_FEATURES, "group some")
        return cls(tuple(codes))

    def expand(self, rows: Floats) -> Floats:
        """Give each category its own column, along the last axis."""
        columns = [rows[..., column, None] for column in range(len(self.codes))]
        pairs = zip(columns, self.codes, strict=True)
        return np.concatenate([x if seen is None else x == seen for x, seen in pairs], -1) * 1.0


class Effect(NamedTuple):
    """A linear effect of the inputs, relative to their training means."""

    inputs: Inputs
    centre: Floats
    slopes: Floats
    error: float  # the mean absolute one-step error that remains

    def of(self, rows: Floats) -> Floats:
        """Return the effect of each row; a row that is absent has none."""
        return np.nan_to_num((self.inputs.expand(rows) - self.centre) @ self.slopes)


def learn_effect(
    values: Floats, observed: Mask | None, sample: Sample, periods: tuple[int, ...]
) -> Effect:
    """Estimate the effect on a series without gaps, by iterated generalised least squares.

    Regressing the series itself would credit the inputs with any trend or season they share.
    Both sides are therefore filtered first by the autoregression of what the effect leaves.
    """
    assert sample.exogenous is not None
    inputs = Inputs.learn([sample])
    table = inputs.expand(carry_forward(sample.exogenous))
    centre, spread = table.mean(axis=0), table.std(axis=0)
    spread[spread <= 1e-14 * np.abs(centre)] = np.inf
    columns = np.column_stack([(table - centre) / spread, values - values[0]])
    usable = np.ones(len(values), dtype=bool) if observed is None else observed
    bank = bank_of(choose_layout(longest_window(len(values)), periods))
    early = bank_of(choose_layout(min(bank.window, 8), ()))
    # A row that follows a filled value would compare real inputs with an invented outcome.
    rows = usable[1:] & usable[:-1]
    filtered = np.diff(columns, axis=0)
    slopes, error = _robust_slopes(filtered[rows], float(values.var()))
    for _ in range(ITERATIONS - 1):
        rest = Training(columns[:, -1] - columns[:, :-1] @ slopes, observed)
        for each in (early, bank):  # the short filter serves the rows that the long one cannot
            design = Design(each, [rest], anchor=True)
            if design.n_rows:
                whitener = np.r_[1.0, -each.combine(robust_ridge(design, 10, drift=False)[0])]
                whitener[1] -= 1
                filtered[each.window - 1 :] = convolve(columns, whitener[:, None], mode="valid")
        slopes, error = _robust_slopes(filtered[rows], float(values.var()))
    return Effect(inputs, centre, slopes / spread, error)


def _robust_slopes(table: Floats, prior_variance: float) -> tuple[Floats, float]:
    """Regress the last column on the others, with Huber weights and a weak prior."""
    if len(table) < 3 or prior_variance == 0:
        return np.zeros(table.shape[1] - 1), 0.0
    table = table - table.mean(axis=0)
    x, target = table[:, :-1], table[:, -1]
    weights, penalty = np.ones(len(target)), 1.0
    for _ in range(3):
        weighted = x * weights[:, None]
        gram = weighted.T @ x + penalty * np.eye(x.shape[1])
        slopes = np.linalg.solve(gram, weighted.T @ target)
        errors = np.abs(target - x @ slopes)
        penalty = max(float(errors @ errors) / len(errors) / prior_variance * 10, 1e-9)
        cutoff = 2 * HUBER_CUTOFF * median(errors) + 1e-300
        weights = np.maximum(cutoff / np.maximum(errors, cutoff), 1e-3)
    return slopes, float(errors.mean())
