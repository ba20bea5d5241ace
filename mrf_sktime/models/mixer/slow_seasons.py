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


def without_long_season(histories: Histories, steps: Integers) -> Floats:
    """Return the blend without the move of the second period's profile, as (rows, steps)."""
    width, blend = histories.periods[0], histories.members["blend"][:, steps - 1]
    # The origins of a backtest share a seasonality, and must go on sharing it to be quick.
    slow = {
        id(one): one._replace(tail=one.tail[:0], profiles=one.profiles[1:])
        for one in histories.seasonalities
    }
    seasons = [slow[id(one)] for one in histories.seasonalities]
    parts = seasonal_parts(seasons, histories.ages, width, int(steps[-1]))
    back = parts[:, :width].mean(axis=1, keepdims=True) - parts[:, width + steps - 1]
    is_log = histories.is_log[:, None]
    scaled = (blend - histories.zero[:, None]) * np.expm1(back * is_log)
    return blend + np.where(is_log, scaled, back / histories.divisor[:, None])


def without_outer_season(histories: Histories, steps: Integers) -> tuple[Floats, Floats]:
    """Return the blend less the move that a season round the model will add, and that move's error.

    Both have shape (rows, steps), with NaN in a row without such a season.
    """
    width = (*histories.periods, STAND_IN_WIDTH)[0]
    blend, offsets = histories.members["blend"][:, steps - 1], np.r_[-width:0, steps - 1]
    parts, doubts = np.full((len(blend), len(offsets)), np.nan), np.full(blend.shape, np.nan)
    log_offsets = np.full((len(blend), 1), np.nan)
    for row, (_, series, end) in enumerate(histories.origins):
        if (season := series.outer_season) is not None:
            parts[row] = season.at(series.axis, series.first + end + offsets)
            doubts[row], log_offsets[row] = season.doubt_at(steps), season.offset
    back = parts[:, :width].mean(axis=1, keepdims=True) - parts[:, width:]
    divisor, multiplies = histories.divisor[:, None], ~np.isnan(log_offsets)
    scale = np.where(
        multiplies, blend - histories.zero[:, None] + log_offsets / divisor, 1 / divisor
    )
    moves = np.where(multiplies, np.expm1(back * multiplies), back)
    return blend + scale * moves, np.abs(scale) * np.sqrt(doubts)
