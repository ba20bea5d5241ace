"""The candidates that doubt a slow season, such as a year that has been seen once or twice.

Its profile may repeat what happened only once. In these forecasts it stays as at the origin.
"""

import numpy as np

from mrf_sktime.core.seasons.profiles import seasonal_parts
from mrf_sktime.models.mixer.histories import Histories
from mrf_sktime.utils.arrays import Floats, Integers

WITHOUT_LONG = "blend without the long season's move"
WITHOUT_OUTER = "blend without the outer season's move"
STAND_IN_WIDTH = 3  # of the season's level at the origin, where there is no shorter one


def _held(
    histories: Histories, steps: Integers, parts: Floats, log_offsets: Floats
) -> tuple[Floats, Floats]:
    """Return the blend without a season's move, and what a unit of that season is worth in it.

    ``parts`` is the season at the last few values and then at the steps. It multiplies the sum of
    a value and its row's offset, or is added in a row whose offset is NaN.
    """
    blend, divisor = histories.members["blend"][:, steps - 1], histories.divisor[:, None]
    back = parts[:, : -len(steps)].mean(axis=1, keepdims=True) - parts[:, -len(steps) :]
    multiplies = ~np.isnan(log_offsets)
    worth = np.where(
        multiplies, blend - histories.zero[:, None] + log_offsets / divisor, 1 / divisor
    )
    return blend + worth * np.where(multiplies, np.expm1(back * multiplies), back), worth


def without_long_season(histories: Histories, steps: Integers) -> Floats:
    """Return the blend without the move of the second period's profile, as (rows, steps)."""
    width = histories.periods[0]
    # The origins of a backtest share a seasonality, and must go on sharing it to be quick.
    slow = {
        id(one): one._replace(tail=one.tail[:0], profiles=one.profiles[1:])
        for one in histories.seasonalities
    }
    seasons = [slow[id(one)] for one in histories.seasonalities]
    parts = seasonal_parts(seasons, histories.ages, width, int(steps[-1]))
    log_offsets = np.where(histories.is_log, 0, np.nan)[:, None]
    return _held(histories, steps, parts[:, np.r_[:width, width + steps - 1]], log_offsets)[0]


def without_outer_season(histories: Histories, steps: Integers) -> tuple[Floats, Floats]:
    """Return the blend less the move that a season round the model will add, and that move's error.

    Both have shape (rows, steps), with NaN in a row without such a season.
    """
    places = np.r_[-(*histories.periods, STAND_IN_WIDTH)[0] : 0, steps - 1]
    parts, doubts, log_offsets = (
        np.full((len(histories), count), np.nan) for count in (len(places), len(steps), 1)
    )
    for row, (_, series, end) in enumerate(histories.origins):
        if (season := series.outer_season) is not None:
            parts[row] = season.at(series.axis, series.first + end + places)
            doubts[row], log_offsets[row] = season.doubt_at(steps), season.offset
    forecast, worth = _held(histories, steps, parts, log_offsets)
    return forecast, np.abs(worth) * np.sqrt(doubts)
