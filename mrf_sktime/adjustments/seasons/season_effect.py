"""A season that is taken out of a series before its model sees it, and put back."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from mrf_sktime.adjustments.seasons.season_layout import SeasonLayout, date_of
from mrf_sktime.core.forecast import Forecast
from mrf_sktime.core.logarithm import stays_above_zero
from mrf_sktime.core.quantile_knots import MEDIAN
from mrf_sktime.core.series_arrays import SeriesArrays
from mrf_sktime.saving.tree import saved_as
from mrf_sktime.utils.arrays import Floats, Integers
from mrf_sktime.utils.seconds import DAY

LOG_OFFSET = 0.3  # a series that comes near zero gets this share of its mean added before the log
LEAST_KEPT = 0.1  # of what a plain factor would leave of a value
# The doubt counts nearly twice, since the season has absorbed some noise that the model misses.
DOUBT_FACTOR = 1.7
# In steps. The mixer has learned the doubt about seasons that fit into its training histories.
LONGEST_LEARNED = 6000
FARTHEST_SCORE = 7  # keeps the quantiles at the levels 0 and 1 finite


@saved_as("season_effect")
@dataclass(frozen=True, eq=False)
class SeasonEffect:
    """The season is added, or else it is the logarithm of a factor on ``value + offset``."""

    layout: SeasonLayout
    start: int  # the grid position at which a cycle starts
    table: Floats  # shape (blocks, slots); NaN in a slot that is always zero, such as a night
    doubts: Floats  # the variance of the error in the season's change over 0, 1, ... blocks
    offset: float | None  # None if the season is added
    by_date: Floats | None = None  # what each day of the year adds to the table
    has_ended: bool = False  # whether it holds only before ``start``

    def at(self, axis: Any, positions: Integers) -> Floats:
        """Return the season at grid positions, in an array of any shape."""
        layout, offsets = self.layout, positions - self.start
        season = layout.read(self.table, offsets)
        if self.by_date is not None:
            first = int(positions.min())
            days = (
                axis.local_times(first, int(positions.max()) + 1 - first)[positions - first] // DAY
            )
            dates = date_of(np.arange(days.min(), days.max() + 1))
            season = season + self.by_date[dates][days - days.min()]
        return np.where(np.isnan(season) | (self.has_ended and offsets >= 0), 0, season)

    def forward(self, series: SeriesArrays) -> SeriesArrays:
        season = self.at(series.axis, series.first + np.arange(len(series.values)))
        values = self._moved(series.values, -season)
        if self.offset:  # a model of the logarithm must not meet a new zero
            values = np.maximum(values, LEAST_KEPT * series.values * np.exp(-season))
        return series._replace(values=values)

    def backward(
        self, forecast: Forecast, series: SeriesArrays, ends: Integers, steps: Integers
    ) -> Forecast:
        """Put the season into forecasts from some ends of a series."""
        season, knots = (
            self.at(series.axis, series.first + ends[:, None] + steps - 1),
            forecast.knots,
        )
        if forecast.has_knots.any():
            if self.layout.length > LONGEST_LEARNED:
                knots = self.widened(knots, knots[..., MEDIAN, None], forecast.scores, steps)
            knots = self._moved(knots, season[..., None])
        return forecast._replace(point=self._moved(forecast.point, season), knots=knots)

    def doubt_at(self, steps: Integers) -> Floats:
        """Return the variance of the error in the season's change over some steps."""
        leads = steps * (self.layout.n_blocks / self.layout.length)
        return np.interp(leads, np.arange(len(self.doubts)), self.doubts)

    def widened(
        self, quantiles: Floats, centres: Floats, scores: Floats, steps: Integers
    ) -> Floats:
        """Add the doubt about the season to quantiles, whose last axes are steps and scores."""
        doubts = DOUBT_FACTOR * self.doubt_at(steps)
        scores = scores.clip(-FARTHEST_SCORE, FARTHEST_SCORE)
        added = self._moved(centres, np.sqrt(doubts)[:, None] * scores) - centres
        wider = centres + np.sign(scores) * np.hypot(quantiles - centres, added)
        # Widening alone takes no quantile below zero.
        return wider if self.offset is None else np.maximum(wider, np.minimum(quantiles, 0))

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
