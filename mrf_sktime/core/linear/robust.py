"""Ridge regressions in which an outlier counts less than its square.

All use Huber's loss, which is squared up to a cutoff and linear beyond it. The cutoff is a
multiple of the median absolute error. Each starts from a plain ridge, and refines it twice.

- `robust_ridge` is the default regression. It reads a design in blocks, so any length fits.
- `robust_slopes` learns its penalty from the errors, for the effect of exogenous inputs.
- `robust_ridge_per_step` fits many targets with one matrix inverse, for the blend's direct member.
"""

import numpy as np

from mrf_sktime.core.linear.design import Design
from mrf_sktime.core.linear.least_squares import RANK_CUTOFF, solve_gram
from mrf_sktime.utils.arrays import TINY, Floats, median

REFINEMENTS = 2  # a fixed number keeps the cost at three solves
# The cutoffs, in median absolute errors. For normal errors, 2.2 is 1.5 standard deviations, near
# Huber's usual choice.
RIDGE_CUTOFF = 2.2
SLOPES_CUTOFF = 2 * RIDGE_CUTOFF  # a rare input, such as a holiday, must not pass for an outlier
PER_STEP_CUTOFF = 1.5  # clipping moves the fit less per pass than reweighting, so it cuts earlier

LEAST_SLOPES_WEIGHT = 1e-3  # a row that a first pass misses by far can still be fitted by the next
SLOPES_PRIOR = 10  # a priori, a standardised input explains a tenth of the series' variance
LEAST_PENALTY = 1e-9  # keeps inputs that repeat each other solvable when the fit is exact


def huber_weights(errors: Floats, cutoff: float) -> Floats:
    """Return ``min(1, cutoff / error)`` for absolute errors."""
    return cutoff / np.maximum(errors, cutoff)


def _penalties(squares: Floats, share: float) -> Floats:
    """Return a ridge's diagonal: a share of each feature's sum of squares, so units do not matter.

    The floor keeps features that hold only rounding noise from getting weight.
    """
    return share * squares + 1e-12 * squares.max() + TINY


def robust_ridge(design: Design, penalty: float, drift: bool) -> tuple[Floats, float]:
    """Return the weights w, one per feature, and the intercept, which is zero without ``drift``.

    With the Huber weights of the previous pass on the diagonal of H, each pass solves
    ``(X'HX + penalty / rows * diag(X'HX)) w = X'Hy``. The intercept is a column of ones in X.
    """
    share = penalty / design.n_rows
    weights, intercept = _weighted_ridge(design, None, share, drift)
    for _ in range(REFINEMENTS):
        errors = [np.abs(block[-1] - weights @ block[:-1] - intercept) for block in design]
        cutoff = RIDGE_CUTOFF * median(errors[0] if len(errors) == 1 else np.concatenate(errors))
        if cutoff == 0:  # most rows are fitted exactly
            break
        roots = [np.sqrt(huber_weights(part, cutoff)) for part in errors]
        weights, intercept = _weighted_ridge(design, roots, share, drift)
    return weights, intercept


def _weighted_ridge(
    design: Design, roots: list[Floats] | None, share: float, drift: bool
) -> tuple[Floats, float]:
    """Solve one pass. ``roots`` holds, block by block, the square root of each row's weight."""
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
    penalties = _penalties(gram.diagonal()[:-1], share)
    if drift:  # solve the intercept's own equation, and substitute it into the others
        means = sums / (count * (1 + share))
        gram -= sums[:, None] * means
    system = gram[:-1, :-1]
    system.flat[::size] += penalties
    weights = solve_gram(system, gram[:-1, -1], RANK_CUTOFF)
    return weights, float(means[-1] - means[:-1] @ weights) if drift else 0.0


def robust_slopes(table: Floats, variance: float) -> tuple[Floats, float]:
    """Regress the last column of a table on the others; return the slopes and the mean |error|.

    After centring, each pass solves ``(X'HX + p I) w = X'Hy``, with H as in `robust_ridge`. The
    penalty p is the previous pass's mean squared error over the slopes' prior variance, which is
    ``variance / SLOPES_PRIOR``.
    """
    if len(table) < 3 or variance == 0:  # a line through two points has no error to learn from
        return np.zeros(table.shape[1] - 1), 0.0
    table = table - table.mean(axis=0)
    x, target = table[:, :-1], table[:, -1]
    weights, penalty = np.ones(len(target)), 1.0
    for _ in range(1 + REFINEMENTS):
        weighted = x * weights[:, None]
        gram = weighted.T @ x + penalty * np.eye(x.shape[1])
        slopes = np.linalg.solve(gram, weighted.T @ target)
        errors = np.abs(target - x @ slopes)
        penalty = max(float(errors @ errors) / len(errors) / variance * SLOPES_PRIOR, LEAST_PENALTY)
        cutoff = SLOPES_CUTOFF * median(errors) + TINY
        weights = np.maximum(huber_weights(errors, cutoff), LEAST_SLOPES_WEIGHT)
    return slopes, float(errors.mean())


def robust_ridge_per_step(
    x: Floats, targets: Floats, row_weights: Floats, penalty: float
) -> Floats:
    """Fit a ridge for each step, and return the weights with shape (features, steps).

    ``x`` has shape (rows, features), and ``targets`` (steps, rows) with NaN where there is none.
    With the row weights on the diagonal of H, each pass solves
    ``(X'HX + penalty / sum(H) * diag(X'HX)) w = X'Hy``. Outliers cannot lower H, which all steps
    share. Instead y becomes the previous pass's fit, plus its error clipped at the cutoff.
    """
    absent = np.isnan(targets)
    targets = np.where(absent, 0, targets)
    weighted = x * row_weights[:, None]
    gram = weighted.T @ x
    penalties = _penalties(gram.diagonal(), penalty / row_weights.sum())
    solver = weighted @ np.linalg.inv(gram + np.diag(penalties))
    weights, middle = targets @ solver, len(x) // 2
    for _ in range(REFINEMENTS):
        fitted = weights @ x.T
        errors = np.where(absent, 0, targets - fitted)
        cutoffs = PER_STEP_CUTOFF * np.partition(np.abs(errors), middle)[:, [middle]]
        weights = (fitted + np.clip(errors, -cutoffs, cutoffs)) @ solver
    return weights.T
