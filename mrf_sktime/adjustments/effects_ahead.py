"""Putting the drivers and the special days back into forecasts, in that order."""

from typing import NamedTuple

import numpy as np

from mrf_sktime.adjustments.drivers.driver_curves import DriverParts
from mrf_sktime.adjustments.step_effects import StepEffects
from mrf_sktime.core.quantile_knots import MEDIAN, SCORES
from mrf_sktime.core.series_arrays import floor_at_zero
from mrf_sktime.utils.arrays import Floats, Integers


class KnownEffects(NamedTuple):
    """The effects at some steps after each of a series' ends, with shape (ends, steps).

    The days come last, so that a holiday that closes a shop does so in any weather.
    """

    days: StepEffects | None
    drivers: DriverParts | None
    values: Floats  # of the series, which stays above zero if it has so far
    ends: Integers

    def driven(self, baseline: Floats) -> Floats:
        """Return forecasts with the drivers alone."""
        if self.drivers is None:
            return baseline
        return floor_at_zero(self.drivers.applied(baseline), self.values, self.ends)

    def applied(self, baseline: Floats) -> Floats:
        """Return forecasts with all the effects."""
        driven = self.driven(baseline)
        if self.days is None:
            return driven
        is_closed = False if self.drivers is None else self.drivers.is_closed
        return np.where(is_closed, 0, self.days.applied(driven))

    def on_knots(self, table: Floats) -> Floats:
        """Put the effects of one end into a table of each step's point and then its knots."""
        result = self.driven(table.T).T
        if self.days is not None:
            knots = result[:, 1:]
            knots = self.days.at(0).quantiles(result[:, 0], knots[:, MEDIAN], knots, SCORES)
            result = np.column_stack([self.applied(table[None, :, 0])[0], knots])
        if self.drivers is not None:
            result[self.drivers.is_closed[0]] = 0
        return result
