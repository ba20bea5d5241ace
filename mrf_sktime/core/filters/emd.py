"""Empirical mode decomposition."""

from typing import Any, NamedTuple

import numpy as np
from scipy.interpolate import PchipInterpolator
from scipy.linalg.lapack import dgtsv

from mrf_sktime.saving.tree import saved_as
from mrf_sktime.utils.arrays import Floats, Integers
from mrf_sktime.utils.checks import check_integer
from mrf_sktime.utils.limits import check_limit

MAX_PASSES = 10_000  # sifting that has not settled by then never will
MAX_COMPONENTS = 100  # each mode is about twice as slow as the last, so no series holds more
FLAT_SWINGS = 4  # a flat stretch is long if so many of the usual swings would fit in it
LARGEST_MODE = 1.5  # in ranges of the series; those of ordinary series stay below one


@saved_as("sifting_rule")
class SiftingRule(NamedTuple):
    """When to stop sifting one mode. Zero switches a rule off."""

    s_number: int
    max_siftings: int


class Knots(NamedTuple):
    """The extrema of one kind, between the two ends of the series."""

    times: Floats
    values: Floats


def check_sifting(s_number: Any, max_siftings: Any) -> SiftingRule:
    """Return the stopping rules if at least one is on."""
    sifting = SiftingRule(
        check_integer("s_number", s_number, minimum=0),
        check_integer("max_siftings", max_siftings, minimum=0),
    )
    if not any(sifting):
        raise ValueError("s_number=0 with max_siftings=0 would never stop; make either positive")
    check_limit("max_siftings", sifting.max_siftings, MAX_PASSES, "lower it")
    return sifting


def count_components(n_components: Any, length: int) -> int:
    """Return the number of components with the residual: as given, else log2 of the length."""
    if n_components is None:
        return 1 if length <= 3 else length.bit_length() - 1
    count = check_integer("n_components", n_components)
    check_limit("n_components", count, MAX_COMPONENTS, "lower it, or leave it None")
    return count


def component_names(count: int) -> list[str]:
    """Return the names of this many components."""
    return [*(f"mode{number}" for number in range(1, count)), "residual"]


def sift_modes(
    values: Floats, n_components: int, sifting: SiftingRule, guarded: bool = True
) -> Floats:
    """Return the modes, fastest first, then the residual, with shape (time, components).

    Splines swing far out across a stretch without extrema. So if the series has a long flat one, or
    a mode far exceeds its range, ``guarded`` takes envelopes that cannot overshoot.
    """
    flats = _long_flats(values)
    if not (guarded and len(flats)):
        components = _components(values, n_components, sifting, None)
        largest = np.abs(components[:, :-1]).max(initial=0)
        if not guarded or largest <= LARGEST_MODE * np.ptp(values):
            return components
    return _components(values, n_components, sifting, flats)


def _components(
    values: Floats, n_components: int, sifting: SiftingRule, flats: Integers | None
) -> Floats:
    components = np.zeros((n_components, len(values)))
    residual, time = values.copy(), np.arange(len(values), dtype=float)
    for mode in components[:-1] if len(values) > 2 else ():
        mode[:] = _sift(residual, time, sifting, flats)
        residual -= mode
    components[-1] = residual
    return components.T


def _long_flats(values: Floats) -> Integers:
    """Return the first and the last place of each long stretch of equal values."""
    is_still = np.r_[False, values[1:] == values[:-1], False]
    runs = np.flatnonzero(np.diff(is_still)).reshape(-1, 2)
    peaks = find_knots(values)[0].times[1:-1] if len(runs) else ()
    swing = np.median(np.diff(peaks)) if len(peaks) > 1 else np.inf
    return runs[runs[:, 1] - runs[:, 0] >= FLAT_SWINGS * swing].ravel()


def _sift(values: Floats, time: Floats, sifting: SiftingRule, flats: Integers | None) -> Floats:
    """Return the fastest mode: subtract the mean of both envelopes until the rule says stop.

    The envelopes are splines if ``flats`` is None, and else those of `_tame_envelope`.
    """
    mode, counts, steady = values.copy(), (-2, -2), 0
    for _ in range(sifting.max_siftings or MAX_PASSES):
        upper, lower = find_knots(mode)
        previous, counts = counts, (len(upper.times), len(lower.times))
        is_steady = abs(counts[0] - previous[0]) + abs(counts[1] - previous[1]) <= 1
        steady = steady + 1 if is_steady else 0
        if 0 < sifting.s_number <= steady and _straddles_zero(upper, lower):
            return mode
        if flats is None:
            mode -= _mean_envelope(upper, lower, time)
        else:
            mode -= sum(_tame_envelope(side, mode, time, flats) for side in (upper, lower)) / 2
    if not sifting.max_siftings:
        raise ValueError(
            f"sifting did not settle in {MAX_PASSES:,} passes; set max_siftings, for example to 50"
        )
    return mode


def _straddles_zero(upper: Knots, lower: Knots) -> bool:
    return bool((upper.values[1:-1] > 0).all() and (lower.values[1:-1] < 0).all())


def _tame_envelope(knots: Knots, values: Floats, time: Floats, flats: Integers) -> Floats:
    """Join the knots by cubics that stay between their ends, and lie on the flat stretches."""
    times, places = np.unique(np.r_[flats, knots.times], return_index=True)
    heights = np.r_[values[flats], np.clip(knots.values, values.min(), values.max())]
    return PchipInterpolator(times, heights[places])(time)


def find_knots(values: Floats) -> tuple[Knots, Knots]:
    """Return the knots of the upper and the lower envelope. A flat extremum is at its middle."""
    rising = values[1:] > values[:-1]
    moving = values[1:] != values[:-1]
    if moving.all():
        turns = np.flatnonzero(rising[1:] != rising[:-1]) + 1
        times = turns.astype(float)
    else:
        moves = np.flatnonzero(moving)
        changes = np.flatnonzero(rising[moves[1:]] != rising[moves[:-1]])
        turns = moves[changes] + 1
        times = (turns + moves[changes + 1]) / 2
    first_peak = 0 if len(turns) and rising[turns[0] - 1] else 1  # peaks and troughs alternate
    peaks, troughs = slice(first_peak, None, 2), slice(1 - first_peak, None, 2)
    heights = values[turns]
    return (
        _with_ends(times[peaks], heights[peaks], values, max),
        _with_ends(times[troughs], heights[troughs], values, min),
    )


def _with_ends(times: Floats, heights: Floats, values: Floats, outer: Any) -> Knots:
    """Add both ends, each moved out to the line through its two nearest extrema."""
    knots = np.empty((2, len(times) + 2))
    knots[0, 1:-1], knots[1, 1:-1] = times, heights
    end, first, last = len(values) - 1, values.item(0), values.item(-1)
    if len(times) > 1:  # on Python floats, which are several times faster than NumPy's
        (t0, t1), (h0, h1) = times[:2].tolist(), heights[:2].tolist()
        first = outer(first, h0 - (h1 - h0) / (t1 - t0) * t0)
        (t1, t0), (h1, h0) = times[-2:].tolist(), heights[-2:].tolist()
        last = outer(last, h0 + (h1 - h0) / (t1 - t0) * (end - t0))
    knots[0, 0], knots[0, -1], knots[1, 0], knots[1, -1] = 0, end, first, last
    return Knots(knots[0], knots[1])


def spline_coefficients(knots: Knots) -> Floats:
    """Return the cubics of the not-a-knot spline, with shape (4, pieces), highest power first.

    SciPy's ``CubicSpline`` gives the same, but its checks cost more than a whole sifting pass.
    """
    widths = knots.times[1:] - knots.times[:-1]
    chords = (knots.values[1:] - knots.values[:-1]) / widths
    slopes: Floats
    if len(widths) == 1:
        slopes = chords[[0, 0]]
    elif len(widths) == 2:
        bend = (chords[1] - chords[0]) / widths.sum()
        slopes = chords[0] + bend * np.array([-widths[0], widths[0], widths[0] + 2 * widths[1]])
    else:
        slopes = _knot_slopes(widths, chords)
    starting = slopes[:-1]
    bend = (chords - starting) / widths
    excess = (slopes[1:] - chords) / widths - bend
    return np.array([excess / widths, bend - excess, starting, knots.values[:-1]])


def _knot_slopes(widths: Floats, chords: Floats) -> Floats:
    """Solve the tridiagonal system for the spline's slope s at each knot.

    With the widths h and the chords' slopes d of the pieces, an inner knot has the equation
    ``h[i] s[i-1] + 2 (h[i-1] + h[i]) s[i] + h[i-1] s[i+1] = 3 (h[i] d[i-1] + h[i-1] d[i])``.
    At each end, the two outer pieces are one cubic.
    """
    before, after = widths[:-1], widths[1:]
    diagonal, right = np.empty(len(widths) + 1), np.empty(len(widths) + 1)
    below, above = np.empty(len(widths)), np.empty(len(widths))
    diagonal[1:-1] = 2 * (before + after)
    below[:-1], above[1:] = after, before
    right[1:-1] = 3 * (after * chords[:-1] + before * chords[1:])
    for end, inner, beside in ((0, 1, above), (-1, -2, below)):
        outer, next_one = widths.item(end), widths.item(inner)
        diagonal[end], beside[end] = next_one, (both := outer + next_one)
        right[end] = (
            (outer + 2 * both) * next_one * chords.item(end) + outer**2 * chords.item(inner)
        ) / both
    return dgtsv(below, diagonal, above, right, True, True, True, True)[3]


def _mean_envelope(upper: Knots, lower: Knots, time: Floats) -> Floats:
    """Evaluate the mean of both splines, as one piecewise cubic on the knots of both."""
    if len(upper.times) > 2 and (len(lower.times) == 2 or upper.times[1] < lower.times[1]):
        upper, lower = lower, upper
    # Peaks and troughs alternate, so each spline's pieces span two of the merged ones.
    starts = np.empty(len(upper.times) + len(lower.times) - 3)
    starts[0::2], starts[1::2] = upper.times[:-1], lower.times[1:-1]
    late, early = spline_coefficients(upper), spline_coefficients(lower)
    n_even, n_odd = late.shape[1], len(starts) // 2
    cubics, other = np.empty((4, len(starts))), np.empty((5, len(starts)))
    cubics[:, 0::2], cubics[:, 1::2] = late, early[:, 1:]
    other[:4, 0::2], other[4, 0::2] = early[:, :n_even], lower.times[:n_even]
    other[:4, 1::2], other[4, 1::2] = late[:, :n_odd], upper.times[:n_odd]
    # Re-expand, by Horner's scheme, the spline that has no knot at the piece's start.
    a, b, c, d, shift = other[0], other[1], other[2], other[3], starts - other[4]
    moved = a * shift
    b += moved
    c += b * shift
    d += c * shift
    b += moved
    c += b * shift
    b += moved
    cubics += other[:4]
    cubics *= 0.5
    edges = np.empty(len(starts) + 1, dtype=int)
    edges[:-1], edges[-1] = np.ceil(starts), len(time)
    counts = edges[1:] - edges[:-1]
    elapsed = time - starts.repeat(counts)
    mean = cubics[0].repeat(counts)
    for coefficient in cubics[1:]:
        mean *= elapsed
        mean += coefficient.repeat(counts)
    return mean
