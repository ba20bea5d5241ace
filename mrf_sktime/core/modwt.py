"""The maximal overlap discrete wavelet transform."""

import numpy as np
from scipy.linalg.blas import daxpy

from mrf_sktime.core.arrays import Floats

MAX_LEVELS = 40


def _filters(scaling: Floats) -> tuple[Floats, Floats]:
    """Return the wavelet and scaling filters, rescaled for the undecimated transform."""
    low = scaling / np.sqrt(2)
    return low[::-1] * (-1.0) ** np.arange(len(low)), low


def _add_filtered(out: Floats, values: Floats, taps: Floats, stride: int) -> None:
    """Add ``sum(taps[l] * values[t - stride * l])`` to ``out[t]``, circularly and in place."""
    n = len(values)
    for number, tap in enumerate(taps.tolist()):
        shift = stride * number % n
        daxpy(values, out, n=n - shift, a=tap, offy=shift)
        if shift:
            daxpy(values, out, n=shift, a=tap, offx=n - shift)


def forward(values: Floats, scaling: Floats, n_levels: int) -> tuple[Floats, Floats]:
    """Return the wavelet and scaling coefficients of a periodic series, each (time, levels)."""
    high, low = _filters(scaling)
    details, smooths = np.zeros((2, n_levels, len(values)))
    current = np.ascontiguousarray(values)
    for level in range(n_levels):
        _add_filtered(details[level], current, high, 2**level)
        _add_filtered(smooths[level], current, low, 2**level)
        current = smooths[level]
    return details.T, smooths.T


def inverse(details: Floats, smooth: Floats, scaling: Floats) -> Floats:
    """Return the series with these wavelet coefficients and last scaling coefficients."""
    high, low = _filters(scaling)
    current = np.ascontiguousarray(smooth)
    for level in reversed(range(details.shape[1])):
        finer = np.zeros(len(current))
        _add_filtered(finer, np.ascontiguousarray(details[:, level]), high, -(2**level))
        _add_filtered(finer, current, low, -(2**level))
        current = finer
    return current


def additive_smooths(values: Floats, scaling: Floats, n_levels: int) -> Floats:
    """Return the multiresolution smooths, with shape (levels, time), without wrapping round.

    The series is mirrored at its end. Its straight-line trend is set aside first, because a
    mirror would turn it back.
    """
    time = np.arange(len(values)) - (len(values) - 1) / 2
    line = values.mean() + time * (time @ (values - values.mean()) / (time @ time))
    low = _filters(scaling)[1]
    current = np.concatenate([values - line, (values - line)[::-1]])
    smooths = np.empty((n_levels, len(values)))
    for level in range(n_levels):
        for direction in (1, -1):  # there and back again, so no phase is shifted
            previous, current = current, np.zeros(len(current))
            _add_filtered(current, previous, low, direction * 2**level)
        smooths[level] = current[: len(values)] + line
    return smooths
