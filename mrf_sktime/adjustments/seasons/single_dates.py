"""The single days of a year, such as Christmas or the first day of a slump."""

import numpy as np
from scipy.ndimage import median_filter

from mrf_sktime.adjustments.seasons.season_layout import N_DATES, date_of
from mrf_sktime.utils.arrays import TINY, Floats, Integers, group_means, median, ratio

ODD_DAY = 2  # in mean distances from the median of the week round it
SURROUNDING_DAYS = 21
PRIOR_PAIRS = 30  # as many pairs of days are taken to have shown that dates do not matter
CLEAR_DATE = 3  # in typical departures


def without_odd_days(days: Integers, values: Floats) -> Floats:
    """Move each day that is far from its week towards it, lest a holiday tilt its whole block."""
    numbers = _numbered(days)
    means = group_means(numbers, values)
    odd = means - median_filter(means, 7, mode="mirror")
    bound = ODD_DAY * np.abs(odd).mean()
    return values - (odd - odd.clip(-bound, bound))[numbers]


def date_effects(days: Integers, rests: Floats) -> Floats:
    """Return what each date adds, from what the season has left of the values of some days.

    All dates count as far as the years agree on them all, and one on which they clearly agree more.
    """
    numbers = _numbered(days)
    daily = group_means(numbers, rests)
    daily -= median_filter(daily, SURROUNDING_DAYS, mode="reflect")
    dates = date_of(days[np.diff(numbers, prepend=-1) > 0])
    counts, sums, squares = (np.bincount(dates, part, N_DATES) for part in (None, daily, daily**2))
    pairs, products = counts * (counts - 1), sums**2 - squares
    shared = products.sum() / (squares @ (counts - 1) + TINY)
    shared = np.clip(shared * pairs.sum() / (pairs.sum() + PRIOR_PAIRS), 0, 0.99)
    beyond_noise = ratio(products, pairs, 0) - (CLEAR_DATE * median(np.abs(daily))) ** 2
    own = np.clip(ratio(beyond_noise * counts, squares, 0), 0, 1)
    return np.maximum(counts * shared / (1 + (counts - 1) * shared), own) * ratio(sums, counts, 0)


def _numbered(days: Integers) -> Integers:
    """Number increasing days from 0, without those that are absent."""
    return (np.diff(days, prepend=days[0]) > 0).cumsum()
