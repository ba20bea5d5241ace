"""Running an autoregression forward, and what happens to a forecast that runs away."""

import warnings

import numpy as np

from mrf_sktime.core.linear.damping import find_damping
from mrf_sktime.utils.arrays import Floats

REACH = 4.0  # in ranges of the series: room for any real trend, yet far short of an explosion


def run_autoregression(
    coefficients: Floats, intercepts: Floats | float, windows: Floats, horizon: int
) -> Floats:
    """Continue windows of shape (rows, lags), oldest first, and return shape (rows, horizon).

    Each step is ``y[t + 1] = intercept + sum(coefficients[g] * y[t - g])``. The coefficients have
    shape (order,), or (rows, order) for a set per row.
    """
    size = coefficients.shape[-1]
    oldest_first = np.ascontiguousarray(coefficients[..., ::-1])
    # Centring on the last value keeps small changes exact on a large level.
    last = windows[:, -1]
    # An anchored model's coefficients sum to one, and their rounding must not become a drift.
    excess = coefficients.sum(axis=-1) - 1
    constant = intercepts + np.where(np.abs(excess) < 1e-13, 0, excess) * last
    paths = np.empty((len(windows), size + horizon))
    paths[:, :size] = windows[:, -size:] - last[:, None]
    with np.errstate(over="ignore", invalid="ignore"):
        if len(paths) == 1:  # a plain dot product has a fifth of einsum's overhead
            path, weights, added = paths[0], oldest_first.ravel(), constant.item()
            for step in range(horizon):
                path[size + step] = weights.dot(path[step : step + size]) + added
        elif oldest_first.ndim == 1:
            for step in range(horizon):
                paths[:, size + step] = paths[:, step : step + size] @ oldest_first + constant
        else:
            for step in range(horizon):
                recent = paths[:, step : step + size]
                paths[:, size + step] = np.einsum("ij,ij->i", recent, oldest_first) + constant
        return paths[:, size:] + last[:, None]


def run_stabilised(
    coefficients: Floats,
    intercepts: Floats | float,
    windows: Floats,
    horizon: int,
    anchor: bool,
    keep_cycles: bool = True,
) -> Floats:
    """Like `run_autoregression`, but explosive growth is damped once it has compounded."""
    paths = run_autoregression(coefficients, intercepts, windows, horizon)
    for row, grace, damped in find_damping(coefficients, horizon, anchor, keep_cycles):
        rows = slice(None) if coefficients.ndim == 1 else slice(row, row + 1)
        intercept = intercepts[rows] if isinstance(intercepts, np.ndarray) else intercepts
        start = np.hstack([windows[rows], paths[rows, :grace]])
        paths[rows, grace:] = run_autoregression(damped, intercept, start, horizon - grace)
    return paths


def contain(paths: Floats, last: Floats, span: Floats, length: Floats | int, clip: bool) -> Floats:
    """Clip paths that leave a plausible band or, without ``clip``, warn of them.

    At step h, the band is ``REACH * span * (1 + (h - 1) / length)`` on either side of the last
    value, on the modelled scale. ``paths`` has shape (..., rows, horizon). ``last`` has a value per
    row; ``span`` and ``length``, the series' range and length, have one per row or one for all.
    """
    growth = 1 + np.arange(paths.shape[-1]) / np.reshape(length, (-1, 1))
    reach = (REACH * span + 1e-9 * np.abs(last))[:, None] * growth
    if (np.abs(paths - last[:, None]) <= reach).all():
        return paths
    if clip:
        return np.fmax(np.fmin(paths, last[:, None] + reach), last[:, None] - reach)
    warnings.warn(
        "the forecast diverges: the fitted recursion is unstable and explodes far beyond the "
        'range of the data. Use fewer coefficients, strategy="direct" or regressor=None',
        stacklevel=2,
    )
    return paths
