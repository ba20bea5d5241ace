"""What the series of a global model decide together. Their order never matters."""

from collections import Counter
from collections.abc import Callable, Sequence
from zlib import crc32

import numpy as np

from mrf_sktime.core.seasons.periods import Periods
from mrf_sktime.core.series_arrays import SeriesArrays

SIGNATURE_VALUES = 64  # the ups and downs of this many last values tell most series apart
SEASONAL_VOTE = 2  # a season is more often missed than invented, so finding one counts double
# Periods are polled in rounds of so many series, until the lead is this many standard errors.
POLLED_SERIES, DECISIVE_LEAD = 100, 4


def pool_order(batch: Sequence[SeriesArrays]) -> list[int]:
    """Return the series' numbers in an order that follows from their values, and looks random.

    The order of the rows decides which ones a regressor samples, and which series are polled.
    """

    def signature(number: int) -> tuple[int, int, bytes]:
        values = batch[number].values
        recent = values[-SIGNATURE_VALUES:]
        return crc32((recent[1:] > recent[:-1]).tobytes()), len(values), recent.tobytes()

    return sorted(range(len(batch)), key=signature)


def commonest_periods(order: Sequence[int], periods_of: Callable[[int], Periods]) -> Periods:
    """Return the periods that most series have. They are asked by number, in `pool_order`."""
    votes: Counter[Periods] = Counter()
    for start in range(0, len(order), POLLED_SERIES):
        for periods in map(periods_of, order[start : start + POLLED_SERIES]):
            votes[periods] += SEASONAL_VOTE if periods else 1
        first, second, *_ = (*sorted(votes.values(), reverse=True), 0)
        if first - second > DECISIVE_LEAD * np.sqrt(SEASONAL_VOTE * (first + second)):
            break
    return max(votes, key=lambda periods: (votes[periods], periods))


def typical_length(batch: Sequence[SeriesArrays]) -> int:
    """Return the length of the series that the middle row belongs to, so short ones count less."""
    lengths = np.sort([len(series.values) for series in batch])
    return int(lengths[np.searchsorted(lengths.cumsum(), lengths.sum() / 2)])
