"""The maximal overlap discrete wavelet transform, with the filters of Percival and Walden."""

from functools import cache
from typing import Any

import numpy as np
import pywt
from scipy.fft import irfft, rfft
from scipy.linalg.blas import daxpy

from mrf_sktime.utils.arrays import Floats

MAX_LEVELS = 40  # level j spans 2**j values, so no series has use for more
INEXACT = 1e-6  # a filter whose squares miss one by more than this is not quite orthogonal

# Doroslovacki's best localised filters, which PyWavelets lacks.
# fmt: off
BEST_LOCALISED = {
    "bl14": (
        0.0120154192834842, 0.0172133762994439, -0.0649080035533744, -0.064131289818917,
        0.3602184608985549, 0.7819215932965554, 0.4836109156937821, -0.0568044768822707,
        -0.1010109208664125, 0.0447423494687405, 0.0204642075778225, -0.0181266051311065,
        -0.0032832978473081, 0.0022918339541009,
    ),
    "bl18": (
        0.0002594576266544, -0.0006273974067728, -0.0019161070047557, 0.0059845525181721,
        0.0040676562965785, -0.0295361433733604, -0.0002189514157348, 0.0856124017265279,
        -0.0211480310688774, -0.143292975939652, 0.2337782900224977, 0.7374707619933686,
        0.5926551374433956, 0.0805670008868546, -0.114334306961931, -0.0348460237698368,
        0.0139636362487191, 0.0057746045512475,
    ),
    "bl20": (
        0.0008625782242896, 0.0007154205305517, -0.0070567640909701, 0.0005956827305406,
        0.0496861265075979, 0.0262403647054251, -0.1215521061578162, -0.0150192395413644,
        0.5137098728334054, 0.7669548365010849, 0.3402160135110789, -0.0878787107378667,
        -0.0670899071680668, 0.0338423550064691, -0.0008687519578684, -0.0230054612862905,
        -0.0011404297773324, 0.0050716491945793, 0.0003401492622332, -0.0004101159165852,
    ),
}
# fmt: on

# PyWavelets' name for each of the others, and whether its coefficients run the other way.
FROM_PYWAVELETS = {
    "haar": ("db1", False),
    **{f"d{length}": (f"db{length // 2}", False) for length in range(4, 21, 2)},
    **{f"la{length}": (f"sym{length // 2}", length % 4 == 0) for length in range(8, 21, 2)},
    **{f"c{length}": (f"coif{length // 6}", True) for length in range(6, 31, 6)},
}
ALL_WAVELETS = (*FROM_PYWAVELETS, *BEST_LOCALISED)


@cache
def _pywavelets_names() -> frozenset[str]:
    return frozenset(n for n in pywt.wavelist(kind="discrete") if pywt.Wavelet(n).orthogonal)


def scaling_filter(wavelet: Any) -> Floats:
    """Return the unit-norm scaling filter with this name."""
    name = "haar" if isinstance(wavelet, str) and wavelet == "d2" else wavelet
    if not isinstance(name, str) or not (name in ALL_WAVELETS or name in _pywavelets_names()):
        raise ValueError(
            f"wavelet={wavelet!r} is unknown; use one of {', '.join(ALL_WAVELETS)}, or an "
            "orthogonal wavelet of PyWavelets such as 'db4', 'sym5' or 'coif2'"
        )
    if name in BEST_LOCALISED:
        return np.array(BEST_LOCALISED[name])
    source, reverse = FROM_PYWAVELETS.get(name, (name, False))
    return np.array(pywt.Wavelet(source).rec_lo[:: -1 if reverse else 1])


def max_level(length: int, filter_length: int) -> int:
    """Return the deepest level whose filter is no longer than the series."""
    return ((length - 1) // (filter_length - 1) + 1).bit_length() - 1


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
    values = _filter_back(details, smooth, scaling)
    if abs(scaling @ scaling - 1) <= INEXACT:
        return values
    # With "dmey", there and back is a circular filter that is not quite the identity. Undo it.
    impulse_details, impulse_smooths = forward(np.eye(1, len(values))[0], scaling, details.shape[1])
    response = _filter_back(impulse_details, impulse_smooths[:, -1], scaling)
    return irfft(rfft(values) / rfft(response), len(values))


def _filter_back(details: Floats, smooth: Floats, scaling: Floats) -> Floats:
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
