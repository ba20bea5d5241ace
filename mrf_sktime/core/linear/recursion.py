"""Running an autoregression forward, and what happens to a forecast that runs away."""

import warnings
from collections.abc import Iterator

import numpy as np
from scipy.fft import rfft

from mrf_sktime.utils.arrays import Floats, Mask

REACH = 4.0  # in ranges of the series: room for any real trend, yet far short of an explosion
FASTEST_RATE = 16.0  # a bound on the logarithm of any root; that is nine million times per step
BISECTIONS = 6  # they find a rate within 2%
NEGLIGIBLE_DAMPING = 20  # a term that is damped by exp(-20) or more changes nothing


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
        else:
            weights = np.broadcast_to(oldest_first, (len(paths), size))
            for step in range(horizon):
                recent = paths[:, step : step + size]
                paths[:, size + step] = np.einsum("ij,ij->i", recent, weights) + constant
        return paths[:, size:] + last[:, None]


def run_stabilised(
    coefficients: Floats, intercepts: Floats | float, windows: Floats, horizon: int, anchor: bool
) -> Floats:
    """Like `run_autoregression`, but explosive growth is damped once it has compounded."""
    paths = run_autoregression(coefficients, intercepts, windows, horizon)
    for row, grace, damped in find_damping(coefficients, horizon, anchor):
        rows = slice(None) if coefficients.ndim == 1 else slice(row, row + 1)
        intercept = intercepts[rows] if isinstance(intercepts, np.ndarray) else intercepts
        start = np.hstack([windows[rows], paths[rows, :grace]])
        paths[rows, grace:] = run_autoregression(damped, intercept, start, horizon - grace)
    return paths


def find_damping(
    coefficients: Floats, horizon: int, anchor: bool
) -> Iterator[tuple[int, int, Floats]]:
    """Yield (row, steps to run undamped, damped coefficients) for each recursion that explodes.

    If the fastest root grows by ``exp(rate)`` a step, the fit runs unchanged for about 1 / rate
    steps. From then on, the coefficient of lag k is multiplied by ``exp(-rate * k)``, which moves
    that root onto the unit circle. Seasonal fits often have a root just outside it, and damping
    them from the first step costs accuracy. The step where damping starts ignores the horizon.
    """
    if horizon < 2:
        return
    # An anchored model has a unit root by design, so it is judged on the changes.
    judged = np.atleast_2d(
        np.cumsum(coefficients, axis=-1)[..., :-1] - 1 if anchor else coefficients
    )
    slowest = 2.0 ** -((horizon - 1).bit_length() - 1)  # a slower rate starts after the horizon
    for row in np.flatnonzero(grows_faster(judged, slowest)).tolist():
        grace, rate = _growth(judged[row], slowest)
        damped = judged[row] * np.exp(-rate * np.arange(1, judged.shape[1] + 1))
        yield row, grace, np.diff(np.r_[-1.0, damped, 0.0]) if anchor else damped


def _growth(coefficients: Floats, slowest: float) -> tuple[int, float]:
    """Return the steps to run undamped, and an upper bound on the fastest root's rate.

    The steps are the power of two over which that root grows between e and e² times.
    """
    low = 1.0
    while low > slowest and not grows_faster(coefficients, low):
        low /= 2
    grace, high = int(1 / low), 2 * low if low < 1 else FASTEST_RATE
    for _ in range(BISECTIONS):
        middle = (low + high) / 2
        low, high = (middle, high) if grows_faster(coefficients, middle) else (low, middle)
    return grace, high


def grows_faster(coefficients: Floats, rate: float) -> Mask:
    """Tell for each autoregression whether a root's logarithm exceeds ``rate``.

    Finding the roots is cubic in the order. By the argument principle it is enough to see
    whether the characteristic polynomial winds round zero on a circle, which one FFT gives.
    """
    order = min(coefficients.shape[-1], int(NEGLIGIBLE_DAMPING / rate))
    polynomial = np.ones((*coefficients.shape[:-1], order + 1))
    polynomial[..., 1:] = -coefficients[..., :order] * np.exp(-rate * np.arange(1, order + 1))
    # Enough points on the circle that the curve turns by less than half between two of them.
    curve = rfft(polynomial, 1 << (4 * order + 63).bit_length())
    if curve.real.min() > 0:
        return np.zeros(coefficients.shape[:-1], dtype=bool)
    turns = np.angle(curve[..., 1:] * curve[..., :-1].conj()).sum(axis=-1) / np.pi
    return (curve[..., 0].real <= 0) | (np.abs(turns) > 0.5)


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
