"""Rare values that are real, but say nothing of demand: returns, and spells without stock.

Left in, one of them would decide that a series may be negative, or has no logarithm.
"""

from collections.abc import Sequence

import numpy as np

from mrf_sktime.core.series_arrays import MIN_VALUES, NO_SPIKES, SeriesArrays, Spikes
from mrf_sktime.utils.arrays import Floats, Mask, median
from mrf_sktime.utils.stacks import extremes

VALUES_PER_RETURN, VALUES_PER_STOCK_OUT = 30, 100  # more frequent ones belong to the series
LONGEST_STOCK_OUTS = 0.07  # together, as a share of the series
# In a stock-out the series is below the first share of its median, and else never below the second.
NEXT_TO_NOTHING, NEVER_NEAR_ZERO = 0.02, 0.2
LEAST_ZEROS = 3  # before a last value that is negative counts as a return, and not as a decline
ONLY_RETURNS = Spikes(hides_returns=True)  # most slow movers share it


def may_have_strays(batch: Sequence[Floats]) -> Mask:
    """Rule out the series without a gap that never come near zero."""
    lowest, highest = extremes(batch)
    return ~(NEXT_TO_NOTHING * highest <= lowest)


def find_strays(series: SeriesArrays, with_stock_outs: bool = True) -> Spikes:
    """Find what a model should not see: returns and, unless days explain them, zeros."""
    values, is_known = series.values, ~np.isnan(series.values)
    if np.count_nonzero(is_known) < MIN_VALUES:
        return NO_SPIKES
    if (is_out := _stock_outs(values, is_known, series.calendar)) is not None:
        places = np.flatnonzero(is_out if with_stock_outs else is_out & (values < 0)).tolist()
        return Spikes(stock_outs=tuple((series.first + t, values.item(t)) for t in places))
    has_returns = not series.is_signed and _has_only_rare_returns(values, is_known)
    return ONLY_RETURNS if has_returns else NO_SPIKES


def without_returns(series: SeriesArrays) -> SeriesArrays:
    """Return the series without its rare returns. Its zeros stay, for days to explain."""
    return find_strays(series, False).hide(series) if np.fmin.reduce(series.values) < 0 else series


def _stock_outs(values: Floats, is_known: Mask, calendar: tuple[int, ...]) -> Mask | None:
    """Mark the few spells at zero or below of a series that is otherwise far above it.

    One that has not ended may be the item's end, and one that recurs with a season is a closure.
    """
    usual = median(known := values[is_known])
    is_out = values <= NEXT_TO_NOTHING * usual
    if usual <= 0 or not 0 < is_out.sum() <= max(LONGEST_STOCK_OUTS * len(known), 1):
        return None
    if is_out[is_known][-1] or values[is_known & ~is_out].min() < NEVER_NEAR_ZERO * usual:
        return None
    starts = np.flatnonzero(np.diff(is_out, prepend=False) & is_out)
    if len(starts) > 1 + len(known) // VALUES_PER_STOCK_OUT:
        return None
    apart = np.abs(starts[:, None] - starts)
    return None if any(((abs(apart - p) <= 1) & (apart > 0)).any() for p in calendar) else is_out


def _has_only_rare_returns(values: Floats, is_known: Mask) -> bool:
    """Tell whether a series of counts, or one with zeros, is negative only at rare, lone values."""
    is_negative, n_zeros = values < 0, np.count_nonzero(values == 0)
    if not is_negative.any():
        return bool(n_zeros)
    known = values[is_known]
    is_rare = is_negative.sum() <= 1 + len(known) // VALUES_PER_RETURN
    is_lone = not (is_negative[1:] & is_negative[:-1]).any()
    has_declined = known[-1] < 0 and n_zeros < LEAST_ZEROS
    return bool(is_rare and is_lone and not has_declined and (n_zeros or (known % 1 == 0).all()))
