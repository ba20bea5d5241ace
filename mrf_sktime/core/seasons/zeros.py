"""Telling zeros that are many and irregular from those of a season, or of a single run."""

from collections.abc import Iterable

import numpy as np

from mrf_sktime.core.series_arrays import MANY_ZEROS
from mrf_sktime.utils.arrays import Floats, Mask, median

RECENT_VALUES, RECENT_SEASONS = 100, 4  # whichever is more
LEAST_ZERO_SHARE = 0.18  # a true share of a fifth should not fail by a value or two
# A phase of the season is closed if it is zero in this share of at least so many seasons.
CLOSED_SHARE, LEAST_SEASONS = 0.9, 3
# Irregular zeros begin and end at least this share as often as independent ones would. A
# stock-out, or the time before a launch, is a single run.
LEAST_SWITCHES = 0.25
LUMPY_MEAN = 1.3  # in medians of the values that are not zero
RECURRING_SWITCHES = 6  # to and from zero


def has_irregular_zeros(values: Floats, periods: Iterable[int]) -> bool:
    """Tell whether a fifth of the recent values are zeros that no season or single run explains."""
    periods = sorted({period for period in periods if LEAST_SEASONS * period <= len(values)})
    recent = values[-max(RECENT_VALUES, RECENT_SEASONS * max(periods, default=1)) :]
    is_zero, counts = recent == 0, ~np.isnan(recent)
    if not is_zero.any():
        return False
    for period in periods:
        counts &= ~_closed(is_zero, ~np.isnan(recent), period)
    is_zero = is_zero[counts]
    share = is_zero.mean() if len(is_zero) else 0.0
    switches = np.count_nonzero(np.diff(is_zero))
    independent = 2 * len(is_zero) * share * (1 - share)
    return bool(share >= LEAST_ZERO_SHARE and switches >= LEAST_SWITCHES * independent)


def has_rare_huge_orders(values: Floats) -> bool:
    """Tell whether zeros recur, on closed days if no others, and a few values lift the mean far."""
    recent = values[-RECENT_VALUES:]
    recent = recent[~np.isnan(recent)]
    is_zero = recent == 0
    if is_zero.sum() <= MANY_ZEROS * len(recent) or recent.min() < 0:
        return False
    recurs = np.count_nonzero(np.diff(is_zero)) >= RECURRING_SWITCHES
    return bool(recurs and recent[~is_zero].mean() > LUMPY_MEAN * median(recent[~is_zero]))


def _closed(is_zero: Mask, observed: Mask, period: int) -> Mask:
    """Mark the values at closed phases, such as Sundays or nights.

    Rare sales leave phases without any by chance. So phases count as closed only if the others
    are mostly open.
    """
    phases = np.arange(len(is_zero)) % period
    zeros, seen = np.bincount(phases, is_zero, period), np.bincount(phases, observed, period)
    is_closed = (zeros >= CLOSED_SHARE * seen) & (seen >= LEAST_SEASONS)
    others_open = zeros[~is_closed].sum() < seen[~is_closed].sum() / 2
    return is_closed[phases] & others_open
