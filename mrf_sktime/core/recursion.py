"""Running an autoregression forward, as fitted or stabilised."""

import numpy as np
from scipy.fft import rfft

from mrf_sktime.core.arrays import Floats, Mask


def run_autoregression(
    coefficients: Floats, intercepts: Floats | float, windows: Floats, horizon: int
) -> Floats:
    """Continue each row of ``windows`` (oldest first).

    Coefficient g weighs the value g steps back. There is one set of them, or one per row.
    """
    size = coefficients.shape[-1]
    oldest_first = np.ascontiguousarray(coefficients[..., ::-1])
    # Centring on the last value keeps small changes exact on a large level.
    last = windows[:, -1]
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
    """Like `run_autoregression`, but explosive growth is damped once it has compounded.

    Seasonal fits often have a root just outside the unit circle, and damping it from the first
    step costs accuracy. The step at which damping starts does not depend on the horizon.
    """
    paths = run_autoregression(coefficients, intercepts, windows, horizon)
    if horizon < 2:
        return paths
    # An anchored model has a unit root by design, so it is judged on the changes.
    judged = np.atleast_2d(
        np.cumsum(coefficients, axis=-1)[..., :-1] - 1 if anchor else coefficients
    )
    slowest = 2.0 ** -((horizon - 1).bit_length() - 1)
    for row in np.flatnonzero(grows_faster(judged, slowest)):
        grace, rate = _growth(judged[row], slowest)
        damped = judged[row] * np.exp(-rate * np.arange(1, judged.shape[1] + 1))
        if anchor:
            damped = np.diff(np.r_[-1.0, damped, 0.0])
        rows = slice(None) if coefficients.ndim == 1 else slice(row, row + 1)
        intercept = intercepts[rows] if isinstance(intercepts, np.ndarray) else intercepts
        start = np.hstack([windows[rows], paths[rows, :grace]])
        paths[rows, grace:] = run_autoregression(damped, intercept, start, horizon - grace)
    return paths


def _growth(coefficients: Floats, slowest: float) -> tuple[int, float]:
    """Return the steps over which the fastest root grows e to e² times, and a bound on its rate."""
    low = 1.0
    while low > slowest and not grows_faster(coefficients, low):
        low /= 2
    grace, high = int(1 / low), 2 * low if low < 1 else 16.0
    for _ in range(6):
        middle = (low + high) / 2
        low, high = (middle, high) if grows_faster(coefficients, middle) else (low, middle)
    return grace, high


def grows_faster(coefficients: Floats, rate: float) -> Mask:
    """Tell for each autoregression whether a root's logarithm exceeds ``rate``.

    Finding the roots is cubic in the order. By the argument principle it is enough to see
    whether the characteristic polynomial winds round zero on a circle, which one FFT gives.
    """
    order = min(coefficients.shape[-1], int(20 / rate))  # later terms are damped to nothing
    polynomial = np.ones((*coefficients.shape[:-1], order + 1))
    polynomial[..., 1:] = -coefficients[..., :order] * np.exp(-rate * np.arange(1, order + 1))
    curve = rfft(polynomial, 1 << (4 * order + 63).bit_length())
    if curve.real.min() > 0:
        return np.zeros(coefficients.shape[:-1], dtype=bool)
    turns = np.angle(curve[..., 1:] * curve[..., :-1].conj()).sum(axis=-1) / np.pi
    return (curve[..., 0].real <= 0) | (np.abs(turns) > 0.5)
