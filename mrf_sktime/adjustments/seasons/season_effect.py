"""A season that is taken out of a series before its model sees it, and put back."""

from dataclasses import dataclass

import numpy as np

from mrf_sktime.adjustments.seasons.season_layout import SeasonLayout, date_of
from mrf_sktime.core.forecast import Forecast
from mrf_sktime.core.logarithm import stays_above_zero
from mrf_sktime.core.quantile_knots import MEDIAN
from mrf_sktime.core.series_arrays import SeriesArrays
from mrf_sktime.saving.tree import saved_as
from mrf_sktime.utils.arrays import Floats, Integers

LOG_OFFSET = 0.3  # a series that comes near zero gets this share of its mean added before the log
LEAST_KEPT = 0.1  # of what a plain factor would leave of a value
# The doubt counts nearly twice, since the season has absorbed some noise that the model misses.
DOUBT_FACTOR = 1.7


@saved_as("season_effect")
@dataclass(frozen=True, eq=False)
class SeasonEffect:
    """The season is added, or else it is the logarithm of a factor on ``value + offset``."""

    layout: SeasonLayout
    start: int  # the grid position at which a cycle starts
    table: Floats  # shape (blocks, slots)
    doubts: Floats  # the variance of the error in the season's change over 0, 1, ... blocks
    offset: float | None  # None if the season is added
    by_date: Floats | None = None  # what each day of the year adds to the table
    has_ended: bool = False  # whether it holds only before ``start``

    def at(self, positions: Integers) -> Floats:
        """Return the season at grid positions, in an array of any shape."""
        layout, offsets = self.layout, positions - self.start
        season = layout.read(self.table, offsets)
        if self.by_date is not None:
            season = season + self.by_date[date_of(layout.days(offsets))]
        return season * (offsets < 0) if self.has_ended else season

    def forward(self, series: SeriesArrays) -> SeriesArrays:
        season = self.at(series.first + np.arange(len(series.values)))
        values = self._moved(series.values, -season)
        if self.offset:  # a model of the logarithm must not meet a new zero
            values = np.maximum(values, LEAST_KEPT * series.values * np.exp(-season))
        return series._replace(values=values)

    def backward(self, forecast: Forecast, firsts: Integers, steps: Integers) -> Forecast:
        """Put the season into forecasts whose first steps lie at some grid positions."""
        season, knots = self.at(firsts[:, None] + steps - 1), forecast.knots
        if forecast.has_knots.any():
            leads = steps * (self.layout.n_blocks / self.layout.length)
            doubts = DOUBT_FACTOR * np.interp(leads, np.arange(len(self.doubts)), self.doubts)
            centres = knots[..., MEDIAN, None]
            added = self._moved(centres, np.sqrt(doubts)[:, None] * forecast.scores) - centres
            wider = centres + np.sign(forecast.scores) * np.hypot(knots - centres, added)
            if self.offset is not None:  # widening alone takes no knot below zero
                wider = np.maximum(wider, np.minimum(knots[..., :1], 0))
            knots = self._moved(wider, season[..., None])
        return forecast._replace(point=self._moved(forecast.point, season), knots=knots)

    def _moved(self, values: Floats, season: Floats) -> Floats:
        """Return values with a season put in. One that multiplies turns no value negative."""
        if self.offset is None:
            return values + season
        moved = values + (values + self.offset) * np.expm1(season)
        return np.maximum(moved, np.minimum(values, 0) * np.exp(season))


def log_offset(values: Floats) -> float | None:
    """Return what to add to values without gaps before their logarithm; None if any is negative."""
    if (lowest := float(values.min())) < 0:
        return None
    is_above = stays_above_zero(values, (lowest, float(values.max())))
    return 0.0 if is_above else LOG_OFFSET * float(values.mean())
