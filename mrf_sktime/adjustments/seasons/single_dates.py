"""The single days of a year, such as Christmas or the first day of a slump.

A table has a row for each series, and NaN for a gap. ``days`` holds the day of each column.
"""

import numpy as np
from scipy.ndimage import median_filter

from mrf_sktime.adjustments.seasons.season_layout import N_DATES, date_of
from mrf_sktime.utils.arrays import Floats, Integers, group_means, group_sums, ratio, sorted_median

ODD_DAY = 2  # in mean distances from the median of the week round it
SURROUNDING_DAYS = 21
PRIOR_PAIRS = 30  # as many pairs of days are taken to have shown that dates do not matter
CLEAR_DATE = 3  # in typical departures


def without_odd_days(days: Integers, table: Floats) -> Floats:
    """Move each day that is far from its week towards it, lest a holiday tilt its whole block."""
    odd = _departures(days, table, 7)
    bounds = ODD_DAY * np.nanmean(np.abs(odd), axis=1, keepdims=True)
    return table - (odd - odd.clip(-bounds, bounds))[:, days - days[0]]


def date_effects(days: Integers, rests: Floats) -> Floats:
    """Return what each date adds, from what the season has left of the values.

    All dates count as far as the years agree on them all, and one on which they clearly agree more.
    """
    daily = _departures(days, rests, SURROUNDING_DAYS)
    dates, is_known = date_of(np.arange(days[0], days.max() + 1)), daily == daily
    typical = sorted_median(np.sort(np.abs(daily)), 0, is_known.sum(axis=1))[:, None]
    daily[~is_known] = 0
    counts, sums, squares = (group_sums(dates, x, N_DATES) for x in (is_known, daily, daily**2))
    pairs, products = counts * (counts - 1), sums**2 - squares
    shared = ratio(products.sum(axis=1), (squares * (counts - 1)).sum(axis=1), 0)
    shared = (shared * pairs.sum(axis=1) / (pairs.sum(axis=1) + PRIOR_PAIRS)).clip(0, 0.99)[:, None]
    beyond_noise = ratio(products, pairs, 0) - (CLEAR_DATE * typical) ** 2
    own = ratio(beyond_noise * counts, squares, 0).clip(0, 1)
    return np.maximum(counts * shared / (1 + (counts - 1) * shared), own) * ratio(sums, counts, 0)


def _departures(days: Integers, table: Floats, width: int) -> Floats:
    """Return each day's mean, less the median of so many known days round it."""
    daily = group_means(days - days[0], table)
    for row in daily:
        is_known = row == row
        row[is_known] -= median_filter(row[is_known], width, mode="mirror")
    return daily
