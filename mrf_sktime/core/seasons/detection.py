"""Finding seasonal periods in the data.

The series is whitened, so that trends and autocorrelation do not pass for seasons. A period's
evidence is then the analysis of variance of the whitened values by phase.
"""

from collections.abc import Iterable
from typing import Any

import numpy as np
from scipy.fft import irfft, next_fast_len, rfft

from mrf_sktime.utils.arrays import TINY, Floats, Integers, median

# The cycles that a period needs: more if it was searched for, and most if it is judged unwhitened.
MIN_CYCLES, MIN_SEARCHED_CYCLES, MIN_OBVIOUS_CYCLES = 3, 4, 6
# Evidence is on the scale of a standard normal. A search over all periods needs more of it than
# a choice among a few, and that more than one period expected in advance.
SEARCHED, FEW, EXPECTED = 5.0, 3.7, 1.5
# A second period needs more still, since traces of the first are left in the series.
SECOND_MULTIPLE, SECOND_UNRELATED = FEW + 0.5, SEARCHED + 1
COMMON_PERIODS = (4, 7, 12, 24, 52)  # of quarters, days, months, hours and weeks
STEPS_PER_DAY = (24, 48, 96, 144, 288)  # at 60, 30, 15, 10 and 5 minutes
SHORTLIST = 8  # periods that are tested in full, since each test is a pass over the series
COST_PER_PHASE = 2.5  # a little above AIC's 2, so that a multiple does not beat the period itself

SOUND_SHARE = 1e-6  # a variance below this share of a running sum of squares has too few digits

# Shares of the variance that a period explains.
LARGEST_SHARE = 1 - 1e-9  # keeps the evidence finite
OBVIOUS_SHARE = 0.7  # so much cannot come from autocorrelation, and needs no whitening
SECOND_SHARE = 0.03  # a second period that explains less is not worth its features
# A divisor replaces a period if it explains this share of what the period does. A day is likely
# beforehand, so it needs less; so does a divisor that was found by itself.
DIVISOR_SHARE, DAY_SHARE, FOUND_DIVISOR_SHARE = 0.9, 0.6, 0.7

# Evidence is nearly as strong beside a long period, so its neighbours are tried within this share
# of it, and that many steps.
NEIGHBOUR_SHARE, MAX_NEIGHBOURS = 0.04, 10
UNRELATED_DISTANCE = 0.2  # as a share of the first period; a nearer one is that period drifting
MAX_MULTIPLE = 60  # of the first period: a year of weeks, or an hour of minutes
# For a season within a season, the inner needs five steps (a working week). The outer needs five of
# those, and 28 steps. Anything smaller is likelier to be a harmonic.
MIN_INNER, MIN_OUTER, MIN_INNER_CYCLES = 5, 28, 5

CLIPPED_QUANTILE = 0.97  # values are clipped at twice this, so outliers do not fill the spectrum
# The spectrum's background is a median in bands of at least this many frequencies, too many for a
# few lines to move. Higher bands widen to a third of their frequency.
MIN_BAND, BAND_DIVISOR = 16, 3
# The background's floor, as a share of the highest line. It stops the leakage round a clean line
# from being raised to the line's own height.
BACKGROUND_FLOOR = 1e-3


def detect_periods(values: Floats) -> tuple[int, ...]:
    """Return up to two periods at which the series repeats more than chance allows."""
    longest = (len(values) - 1) // MIN_CYCLES
    white = _whiten(values) if longest >= 2 else None
    if white is None:
        return ()
    first = _obvious_period(values)
    searched = np.arange(2, (len(values) - 1) // MIN_SEARCHED_CYCLES + 1)
    first = first or _strongest(white, _shortlist(white, searched), SEARCHED)
    first = first or _strongest(white, [m for m in COMMON_PERIODS if m <= longest], FEW)
    if first is None:
        return ()
    first = _fundamental(values, first)
    second = _second_period(values, first, longest)
    if second is None:
        return (first,)
    inner, outer = sorted((first, second))
    if outer % inner == 0 and not _nests(inner, outer):
        changes = np.diff(values)
        is_inner = _adjusted_share(changes, inner) > FOUND_DIVISOR_SHARE * _adjusted_share(
            changes, outer
        )
        return (inner if is_inner else outer,)
    return inner, outer


def evidence(values: Floats, period: int, known: int = 1) -> float:
    """Return the F statistic of the values by phase, as a normal score (Paulson's formula).

    ``known`` is a divisor of the period whose pattern has been removed already.
    """
    cycles = len(values) // period
    if cycles < 2:
        return 0.0
    share = _explained_share(values[len(values) - cycles * period :], period)
    return _normal_score(share, period - known, period * (cycles - 1))


def evidence_in_stretches(
    table: Floats, rows: Integers, starts: Integers, stops: Integers, period: int
) -> Floats:
    """Return the `evidence` of each ``table[row, start:stop]``, from running sums.

    It is zero where those sums would lose too many digits.
    """
    cycles = (stops - starts) // period
    starts, counts = stops - cycles * period, np.maximum(cycles, 1) * period
    # Column t of each running sum holds what came before t: at its phase, and of all squares.
    by_phase = np.zeros((len(table), -(-table.shape[1] // period) + 1, period))
    by_phase.reshape(len(table), -1)[:, period : period + table.shape[1]] = table
    by_phase = by_phase.cumsum(axis=1).reshape(len(table), -1)
    squares = np.zeros((len(table), table.shape[1] + 1))
    np.cumsum(table * table, axis=1, out=squares[:, 1:])
    phases, so_far = np.arange(period), squares[rows, stops]
    sums = (
        by_phase[rows[:, None], stops[:, None] + phases]
        - by_phase[rows[:, None], starts[:, None] + phases]
    )
    of_mean = sums.sum(axis=1) ** 2 / counts
    total = so_far - squares[rows, starts] - of_mean
    is_sound = (cycles >= 2) & (total > SOUND_SHARE * so_far)
    between = (sums * sums).sum(axis=1) * period / counts - of_mean
    shares = np.clip(between / np.where(is_sound, total, np.inf), 0, LARGEST_SHARE)
    return is_sound * _normal_score(shares, period - 1, np.maximum(counts - period, 1))


def _normal_score(share: Any, used: int, left: Any) -> Any:
    """Turn explained shares into scores, given the degrees of freedom that are used and left."""
    root = (share / used / ((1 - share) / left)) ** (1 / 3)
    a, b = 2 / (9 * used), 2 / (9 * left)
    return ((1 - b) * root - (1 - a)) / (a + b * root**2) ** 0.5


def _explained_share(values: Floats, period: int) -> float:
    """Return the share of the variance that the means by phase explain."""
    centred = values - values.sum() / len(values)
    total = float(centred @ centred)
    if total <= 1e-20 * float(values @ values):
        return 0.0
    cycles, extra = divmod(len(values), period)
    sums = np.ones(cycles) @ centred[: cycles * period].reshape(cycles, period)
    between = sums[extra:] @ sums[extra:] / cycles
    if extra:
        longer = sums[:extra] + centred[cycles * period :]
        between += longer @ longer / (cycles + 1)
    return min(float(between) / total, LARGEST_SHARE)


def _adjusted_share(values: Floats, period: int) -> float:
    """Return the explained share, less what that many means explain by chance."""
    return 1 - (1 - _explained_share(values, period)) * (len(values) - 1) / (len(values) - period)


def _obvious_period(values: Floats) -> int | None:
    """Return a period that explains most changes. Whitening would level so clean a pattern."""
    changes = _detrend(np.diff(values))
    period = _strongest(
        changes, _shortlist(changes, np.arange(2, len(changes) // MIN_OBVIOUS_CYCLES)), SEARCHED
    )
    return period if period and _adjusted_share(changes, period) > OBVIOUS_SHARE else None


def _nests(inner: int, outer: int) -> bool:
    """Tell a season within a season, such as days in a week, from a mere harmonic."""
    return inner >= MIN_INNER and outer >= max(MIN_OUTER, MIN_INNER_CYCLES * inner)


def _fundamental(values: Floats, period: int) -> int:
    """Replace a period by the divisor that carries its pattern, or by a better neighbour."""
    changes = np.diff(values)
    whole = _adjusted_share(changes, period)
    for divisor in (m for m in range(2, period // 2 + 1) if period % m == 0):
        needed = DAY_SHARE if divisor in STEPS_PER_DAY else DIVISOR_SHARE
        if _adjusted_share(changes, divisor) > needed * whole:
            return divisor
    reach = min(round(NEIGHBOUR_SHARE * period), MAX_NEIGHBOURS)
    level_free = _detrend(values)
    return max(
        range(period - reach, period + reach + 1),
        key=lambda m: _adjusted_share(level_free, m) + _adjusted_share(changes, m),
    )


def _second_period(values: Floats, first: int, longest: int) -> int | None:
    """Look for a multiple of the first period, then for an unrelated one, in what it leaves."""
    changes = np.diff(values)
    phases = np.arange(len(changes)) % first
    left = changes - (np.bincount(phases, changes) / np.bincount(phases))[phases]
    rest = _whiten(np.cumsum(left)) if left.std() > 1e-6 * changes.std() else None
    if rest is None:
        return None
    # A pattern that drifts leaves a correlation from season to season, which is no new period.
    rest = _decorrelate(rest, first)
    longest = min(longest, len(rest) // 2)
    week = 7 * first
    if first in STEPS_PER_DAY and week <= longest and evidence(rest, week, first) > EXPECTED:
        return week
    multiples = np.arange(2 * first, min(longest, MAX_MULTIPLE * first) + 1, first)
    others = np.arange(2, longest + 1)
    others = others[(others % first > 0) & (np.abs(others / first - 1) > UNRELATED_DISTANCE)]
    found = [
        _strongest(rest, _shortlist(rest, multiples), SECOND_MULTIPLE, known=first),
        _strongest(rest, _shortlist(rest, others), SECOND_UNRELATED),
    ]
    second = _strongest(rest, filter(None, found), 0)
    if second is None or _adjusted_share(rest, second) < SECOND_SHARE:
        return None
    return second if second % first == 0 else _fundamental(np.cumsum(left), second)


def _detrend(values: Floats) -> Floats:
    time = np.arange(len(values)) - (len(values) - 1) / 2
    centred = values - values.mean()
    return centred - time * (time @ centred / (time @ time))


def _decorrelate(values: Floats, lag: int) -> Floats:
    """Subtract from each value what its correlation with the one ``lag`` before it predicts."""
    correlation = values[lag:] @ values[:-lag] / (values @ values)
    return values[lag:] - max(0.0, float(correlation)) * values[:-lag]


def _whiten(values: Floats) -> Floats | None:
    """Flatten the spectrum's background and keep its lines; None if only rounding is left."""
    rest = _detrend(values)
    if np.abs(rest).max() <= 1e-14 * np.abs(values).max():
        return None
    rest = _decorrelate(rest / np.abs(rest).max(), 1)
    rest -= median(rest)
    sizes = np.sort(np.abs(rest))
    bound = 2 * sizes[int(CLIPPED_QUANTILE * (len(rest) - 1))]
    if bound < 1e-9:
        return None
    rest = np.clip(rest, -bound, bound)
    spectrum = rfft(rest - rest.mean())
    size = np.abs(spectrum)
    edges = [1]
    while len(size) - edges[-1] >= 2 * (width := max(MIN_BAND, edges[-1] // BAND_DIVISOR)):
        edges.append(edges[-1] + width)
    bands = list(zip(edges, [*edges[1:], len(size)], strict=True))
    levels = [median(size[start:stop]) for start, stop in bands]
    background = np.interp(np.arange(len(size)), np.mean(bands, axis=1), levels)
    return irfft(spectrum / (background + BACKGROUND_FLOOR * size.max() + TINY), len(rest))


def _shortlist(white: Floats, periods: Integers) -> list[int]:
    """Keep the periods at whose multiples the autocorrelation is largest."""
    if len(periods) > SHORTLIST:
        size = next_fast_len(2 * len(white), real=True)
        correlations = irfft(np.abs(rfft(white, size)) ** 2, size)
        counts = (len(white) - 1) // periods
        starts = np.cumsum(counts) - counts
        multiples = np.arange(counts.sum()) - np.repeat(starts, counts) + 1
        sums = np.add.reduceat(correlations[np.repeat(periods, counts) * multiples], starts)
        periods = periods[np.argsort(-sums * np.sqrt(periods))[:SHORTLIST]]
    return periods.tolist()


def _strongest(white: Floats, periods: Iterable[int], needed: float, known: int = 1) -> int | None:
    """Return the period with the best information criterion, among those with enough evidence."""
    credible = [period for period in periods if evidence(white, period, known) > needed]
    return min(
        credible,
        key=lambda m: len(white) * np.log(1 - _explained_share(white, m)) + COST_PER_PHASE * m,
        default=None,
    )
