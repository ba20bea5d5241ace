"""Finding the explosive roots of an autoregression, and taming them.

A root's rate is the logarithm of its size, so it grows by ``exp(rate)`` a step. Coefficients come
newest first: entry g weighs ``y[t - g]`` in the forecast of ``y[t + 1]``.
"""

from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.fft import rfft
from scipy.signal import lfilter

from mrf_sktime.utils.arrays import TINY, Floats, Mask

FASTEST_RATE = 16.0  # a bound on the rate of any root; that is nine million times per step
BISECTIONS = 6  # they find a rate within 2%
NEGLIGIBLE_DAMPING = 20  # a term that is damped by exp(-20) or more changes nothing
MOVED_ROOTS = 4  # each takes a search, so any further ones are damped all at once
HARMLESS_SHARE = 1 / 64  # a root with less than this share of the fastest one's rate stays
NEWTON_STEPS, NEWTON_TOLERANCE = 12, 1e-12


def find_damping(
    coefficients: Floats, horizon: int, anchor: bool, keep_cycles: bool = True
) -> Iterator[tuple[int, int, Floats]]:
    """Yield (row, steps to run undamped, damped coefficients) for each recursion that explodes.

    Seasonal fits often have a root just outside the unit circle, and damping them from the first
    step costs accuracy. So the fit runs unchanged for about 1 / (2 * rate) steps, whatever the
    horizon. From then on its explosive roots are moved, and the others, which carry the seasons,
    stay. Without ``keep_cycles`` it runs twice as long, and then all roots shrink alike.
    """
    if horizon < 2:
        return
    # An anchored model has a unit root by design, so it is judged on the changes.
    judged = np.atleast_2d(
        np.cumsum(coefficients, axis=-1)[..., :-1] - 1 if anchor else coefficients
    )
    haste = 2 if keep_cycles else 1
    # A slower rate would be damped only after the horizon.
    slowest = 2.0 ** -((horizon - 1).bit_length() - 1) / haste
    for row in np.flatnonzero(grows_faster(judged, slowest)).tolist():
        steps, rate = _growth(judged[row], slowest)
        damped = (_move_roots if keep_cycles else _shrink_roots)(judged[row], rate)
        yield row, max(1, steps // haste), np.diff(np.r_[-1.0, damped, 0.0]) if anchor else damped


def _shrink_roots(coefficients: Floats, rate: float) -> Floats:
    """Divide every root by ``exp(rate)``."""
    return coefficients * np.exp(-rate * np.arange(1, len(coefficients) + 1))


def _move_roots(coefficients: Floats, rate: float) -> Floats:
    """Replace the explosive roots, fastest first, and leave all others as they are.

    An oscillation is mirrored into the unit circle, so that it fades. Steady growth is put on the
    circle, so that it goes on at the pace that it has reached.
    """
    harmless = HARMLESS_SHARE * rate
    for _ in range(MOVED_ROOTS):
        root = _root_near_circle(coefficients, rate)
        if root is None:
            break
        if np.log(abs(root)) < harmless:  # a season's root, so near the circle that it misled
            return coefficients
        if abs(root.imag) > 1e-9 * abs(root):
            old = np.array([1, -2 * root.real, abs(root) ** 2])
            new = old[::-1] / old[-1]
        else:
            old = np.array([1, -root.real])
            new = np.array([1, -1.0 if root.real > 0 else -1 / root.real])
        # Dividing by a factor with large roots is stable only from the last coefficient.
        quotient = lfilter([1.0], old[::-1], np.r_[1.0, -coefficients][::-1])[: 1 - len(old)]
        coefficients = -np.convolve(quotient[::-1], new)[1:]
        if not grows_faster(coefficients, harmless):
            return coefficients
        rate = _growth(coefficients, 2.0 ** np.floor(np.log2(harmless)))[1]
    return _shrink_roots(coefficients, rate)


def _root_near_circle(coefficients: Floats, rate: float) -> complex | None:
    """Return the root that is nearest to the circle of this rate; None if the search fails."""
    polynomial, powers = np.r_[1.0, -coefficients], np.arange(len(coefficients) + 1)
    scaled = polynomial * np.exp(-rate * powers)
    curve, slope = _on_circle(np.array([scaled, scaled * powers]))
    nearest = np.argmin(np.abs(curve) / (np.abs(slope) + TINY))
    logarithm = complex(rate, np.pi * nearest / (len(curve) - 1))
    for _ in range(NEWTON_STEPS):
        terms = polynomial * np.exp(-logarithm * powers)
        move = complex(terms.sum() / (terms @ powers + TINY))
        logarithm += move
        if not -1 / len(powers) < logarithm.real < FASTEST_RATE:
            return None
        if abs(move) < NEWTON_TOLERANCE:
            return complex(np.exp(logarithm))
    return None


def _growth(coefficients: Floats, slowest: float) -> tuple[int, float]:
    """Return a number of steps, and an upper bound on the fastest root's rate.

    The steps are the power of two over which that root grows between e and e² times.
    """
    low = 1.0
    while low > slowest and not grows_faster(coefficients, low):
        low /= 2
    steps, high = int(1 / low), 2 * low if low < 1 else FASTEST_RATE
    for _ in range(BISECTIONS):
        middle = (low + high) / 2
        low, high = (middle, high) if grows_faster(coefficients, middle) else (low, middle)
    return steps, high


def grows_faster(coefficients: Floats, rate: float) -> Mask:
    """Tell for each autoregression whether a root's rate exceeds ``rate``.

    Finding the roots is cubic in the order. By the argument principle it is enough to see
    whether the characteristic polynomial winds round zero on a circle, which one FFT gives.
    """
    order = min(coefficients.shape[-1], int(NEGLIGIBLE_DAMPING / rate))
    polynomial = np.ones((*coefficients.shape[:-1], order + 1))
    polynomial[..., 1:] = -coefficients[..., :order] * np.exp(-rate * np.arange(1, order + 1))
    curve = _on_circle(polynomial)
    if curve.real.min() > 0:
        return np.zeros(coefficients.shape[:-1], dtype=bool)
    turns = np.angle(curve[..., 1:] * curve[..., :-1].conj()).sum(axis=-1) / np.pi
    return (curve[..., 0].real <= 0) | (np.abs(turns) > 0.5)


def _on_circle(polynomial: Floats) -> NDArray[Any]:
    """Evaluate on half the unit circle, so densely that no step turns by half a turn or more."""
    return rfft(polynomial, 1 << (4 * polynomial.shape[-1] + 59).bit_length())
