"""The default regression: a ridge that gives outliers less weight."""

import numpy as np
from scipy.linalg import lapack

from mrf_sktime.core.arrays import Floats, median
from mrf_sktime.core.design import Design

HUBER_CUTOFF = 2.2  # times the median absolute error
REWEIGHTINGS = 2


def robust_ridge(design: Design, penalty: float, drift: bool) -> tuple[Floats, float]:
    """Return the weights and the intercept, which is zero without ``drift``.

    Each feature is penalised by ``penalty`` times its mean square, so units do not matter.
    Two further passes apply Huber weights.
    """
    ridge = penalty / design.n_rows
    weights, intercept = _solve(design, None, ridge, drift)
    for _ in range(REWEIGHTINGS):
        errors = [np.abs(block[-1] - weights @ block[:-1] - intercept) for block in design]
        cutoff = HUBER_CUTOFF * median(errors[0] if len(errors) == 1 else np.concatenate(errors))
        if cutoff == 0:  # most rows are fitted exactly
            break
        roots = [np.sqrt(cutoff / np.maximum(part, cutoff)) for part in errors]
        weights, intercept = _solve(design, roots, ridge, drift)
    return weights, intercept


def _solve(
    design: Design, roots: list[Floats] | None, ridge: float, drift: bool
) -> tuple[Floats, float]:
    """Solve the ridge whose rows are weighted by the squares of ``roots``."""
    size = len(design.bank) + 1
    gram, sums, count = np.zeros((size, size)), np.zeros(size), 0.0
    for number, block in enumerate(design):
        if roots is not None:
            block = block * roots[number]
        gram += block @ block.T
        if drift:
            root = np.ones(block.shape[1]) if roots is None else roots[number]
            sums += block @ root
            count += float(root @ root)
    squares = gram.diagonal()[:-1]
    # The floor keeps features that hold only rounding noise from getting weight.
    penalties = ridge * squares + (1e-12 * squares.max() + 1e-300)
    if drift:  # eliminate the penalised intercept
        sums_per_row = sums / (count * (1 + ridge))
        gram -= sums[:, None] * sums_per_row
    system = gram[:-1, :-1]
    system.flat[::size] += penalties
    _, weights, failed = lapack.dposv(system, gram[:-1, -1])
    if failed:
        weights = np.linalg.lstsq(system, gram[:-1, -1], rcond=1e-12)[0]
    return weights, float(sums_per_row[-1] - sums_per_row[:-1] @ weights) if drift else 0.0
