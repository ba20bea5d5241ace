"""Putting the drivers and the special days back into forecasts, in that order."""

from typing import NamedTuple

import numpy as np

from mrf_sktime.adjustments.drivers.driver_curves import DriverParts
from mrf_sktime.adjustments.step_effects import StepEffects
from mrf_sktime.core.forecast import Forecast
from mrf_sktime.core.quantile_knots import MEDIAN
from mrf_sktime.core.series_arrays import SeriesArrays, floor_at_zero
from mrf_sktime.utils.arrays import Floats, Integers


class EffectsAhead(NamedTuple):
    """The effects at some steps after each of a series' ends, with shape (ends, steps).

    The days come last, so that a holiday that closes a shop does so in any weather.
    """

    days: StepEffects | None
    drivers: DriverParts | None
    series: SeriesArrays  # it stays above zero if it has so far
    ends: Integers

    def with_drivers(self, baseline: Floats) -> Floats:
        """Return points, or knots on a further axis, with the drivers alone."""
        if self.drivers is None:
            return baseline
        with_steps_last = np.moveaxis(baseline, (0, 1), (-2, -1))
        driven = np.moveaxis(self.drivers.backward(with_steps_last), (-2, -1), (0, 1))
        return floor_at_zero(driven, self.series, self.ends)

    def backward(self, baseline: Forecast) -> Forecast:
        """Return a forecast with all the effects."""
        point, knots = self.with_drivers(baseline.point), baseline.knots
        if has_knots := baseline.has_knots.any():
            knots = self.with_drivers(knots)
        if self.days is not None:
            if has_knots:
                knots = self.days.quantiles(point, knots[..., MEDIAN], knots, baseline.scores)
            point = self.days.backward(point)
            if self.drivers is not None:
                point[self.drivers.is_closed] = knots[self.drivers.is_closed] = 0
        return Forecast(point, knots, baseline.has_knots, baseline.scores)
