"""Past forecasts as ``predict`` would have made them, for anomalies and the report of health."""

from contextlib import suppress

import numpy as np

from mrf_sktime.core.bounds import bounded
from mrf_sktime.core.dispatch import forecast_models
from mrf_sktime.core.forecast import Forecast
from mrf_sktime.core.interface import Method, Model, fit_one
from mrf_sktime.core.naive_model import NaiveModel
from mrf_sktime.core.origins import Origins
from mrf_sktime.core.seasons.periods import shortest_period, week_of
from mrf_sktime.core.series_arrays import MIN_VALUES, SeriesArrays
from mrf_sktime.uncertainty.intervals import (
    ErrorDistribution,
    add_error_quantiles,
    learn_error_distributions,
)
from mrf_sktime.utils.arrays import Floats, Integers
from mrf_sktime.utils.caller_warnings import holding_warnings
from mrf_sktime.utils.checks import TooShortError

GROWTH_PER_FIT = 1.5  # a fit serves until the series is this many times as long


class RealForecasts:
    """Forecasts one series from ever later origins, with a model that has seen nothing later.

    From ``learned`` values on that is the fitted ``model``, and before it an earlier fit. A global
    model is never refitted, as one series is a small part of what it knows.
    """

    def __init__(
        self, method: Method, model: Model, learned: int, steps: Integers, levels: Floats
    ) -> None:
        self.method, self.model, self.steps, self.levels = method, model, steps, levels
        self.learned = 0 if method.traits.is_pooled or model.is_naive else learned
        self._fitted_by, self._acting, self._until = method, model, 0
        self._errors: ErrorDistribution | None = None

    def first_of(self, series: SeriesArrays, ends: Integers) -> Forecast:
        """Forecast from as many of some increasing ends as one fit serves; at least the first."""
        with holding_warnings():  # they would be of forecasts that the user never sees
            past = series.cut(0, ends.item(0))
            if ends[0] >= self._until:
                self._renew(past, ends.item(0))
            origins = Origins.inside(series, ends[ends < self._until], self.steps)
            models = [self._acting]
            forecast = forecast_models(models, origins, True).at_levels(self.levels)
            if rows := np.flatnonzero(~forecast.has_knots).tolist():
                if self._errors is None:
                    items = [(self._acting, past)]
                    [self._errors] = learn_error_distributions(
                        self._fitted_by, origins.horizon, items
                    )
                errors = dict.fromkeys(rows, self._errors)
                add_error_quantiles(forecast, self.levels, models, origins, errors)
            return bounded(forecast, origins)

    def all_of(self, series: SeriesArrays, ends: Integers) -> Forecast:
        """Forecast from all of some increasing ends."""
        parts: list[Forecast] = []
        while (done := sum(len(part.point) for part in parts)) < len(ends):
            parts.append(self.first_of(series, ends[done:]))
        return Forecast.joined(parts)

    def _renew(self, past: SeriesArrays, end: int) -> None:
        method, model, until = self.method, self.model, int(GROWTH_PER_FIT * end) + 1
        if end < self.learned:
            method = method if method.traits.gives_knots else method.with_choices_of(model)
            model, until = NaiveModel(), min(until, self.learned)
            with suppress(TooShortError):
                model = fit_one(method, past)
        self._fitted_by, self._acting, self._until, self._errors = method, model, until, None


def first_origin(model: Model, length: int) -> int:
    """Return after how many values an earlier fit is any good: two weeks, but not two years."""
    wanted = 2 * week_of(model.periods) + shortest_period(model.periods)
    return max(min(wanted, length // 2), MIN_VALUES)
