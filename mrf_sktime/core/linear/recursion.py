"""Running an autoregression forward, and what happens to a forecast that runs away."""

import numpy as np

from mrf_sktime.core.linear.damping import find_damping
from mrf_sktime.utils.arrays import Floats, Integers

REACH = 4.0  # in ranges of the series: room for any real trend, yet far short of an explosion


def run_autoregression(
    coefficients: Floats, intercepts: Floats, windows: Floats, horizon: int
) -> Floats:
    """Continue windows of shape (models, origins, lags), oldest first, along their last axis.

    Each step is ``y[t + 1] = intercept + sum(coefficients[g] * y[t - g])``. The coefficients have
    shape (models, order), and the intercepts (models,).
    """
    size = coefficients.shape[-1]
    # Centring on the last value keeps small changes exact on a large level.
    last = windows[..., -1:]
    # An anchored model's coefficients sum to one, and their rounding must not become a drift.
    excess = coefficients.sum(axis=-1) - 1
    excess[np.abs(excess) < 1e-13] = 0
    # Each step's place first holds the constant, which the sum takes in with a weight of one.
    weights = np.ones((len(coefficients), size + 1, 1))
    weights[:, :-1, 0] = coefficients[:, ::-1]
    paths = np.empty((*windows.shape[:2], size + horizon))
    np.subtract(windows[..., -size:], last, out=paths[..., :size])
    paths[..., size:] = intercepts[:, None, None] + excess[:, None, None] * last
    with np.errstate(over="ignore", invalid="ignore"):
        for stop in range(size + 1, size + horizon + 1):
            paths[..., stop - 1 : stop] = paths[..., stop - size - 1 : stop] @ weights
        return paths[..., size:] + last


def run_stabilised(
    coefficients: Floats,
    intercepts: Floats,
    windows: Floats,
    horizon: int,
    anchor: bool,
    keep_cycles: bool = True,
) -> Floats:
    """Like `run_autoregression`, but explosive growth is damped once it has compounded."""
    paths = run_autoregression(coefficients, intercepts, windows, horizon)
    for row, grace, damped in find_damping(coefficients, horizon, anchor, keep_cycles):
        one = slice(row, row + 1)
        start = np.concatenate([windows[one], paths[one, :, :grace]], axis=-1)
        paths[one, :, grace:] = run_autoregression(
            damped[None], intercepts[one], start, horizon - grace
        )
    return paths


def contain(paths: Floats, last: Floats, span: Floats, length: Integers | int) -> Floats:
    """Clip paths that leave a plausible band. If none does, the same array is returned.

    At step h, the band is ``REACH * span * (1 + (h - 1) / length)`` on either side of the last
    value, on the modelled scale. The steps lie along the last axis of ``paths``. ``last``, and the
    series' range ``span`` and ``length``, broadcast against the other axes.
    """
    growth = 1 + np.arange(paths.shape[-1]) / np.asarray(length)[..., None]
    reach = (REACH * span + 1e-9 * np.abs(last))[..., None] * growth
    last = last[..., None]
    if (np.abs(paths - last) <= reach).all():
        return paths
    return np.fmax(np.fmin(paths, last + reach), last - reach)
