"""The forecasts of all series as arrays, at their own steps or at stamps that they share."""

from collections.abc import Iterable
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from sktime.forecasting.base import ForecastingHorizon

from mrf_sktime.axes.time_grids import stamps_like
from mrf_sktime.core.quantile_knots import FINE_LEVELS, moments_of
from mrf_sktime.core.series_arrays import MANY_ZEROS
from mrf_sktime.forecasting.horizon import AskedSteps, skip_closed
from mrf_sktime.forecasting.newcomers import with_newcomers
from mrf_sktime.forecasting.sampling import PathSampler
from mrf_sktime.panel.history import SeriesHistory
from mrf_sktime.planning.pipelines import Source, by_series
from mrf_sktime.planning.status import ENDED, OK, statuses
from mrf_sktime.utils.arrays import Floats
from mrf_sktime.utils.caller_warnings import warn
from mrf_sktime.utils.warning_classes import InputWarning


class Outlook:
    """With ``shares_stamps``, steps count from the panel's end, and ended series are zero."""

    def __init__(self, source: Source, own: Source, shares_stamps: bool) -> None:
        self.own, fitted = own, own.forecaster._fitted_panel
        if shares_stamps:
            fh = _shared_horizon(source.fh, fitted.panel.leaders, fitted.panel.cutoff())
            source, self.own = source._replace(fh=fh), own._replace(fh=fh)
        self.source = source
        self.fitted, self.asked = with_newcomers(fitted, source.fh, own.X)
        self.panel, self.status = self.fitted.panel, statuses(self.fitted)
        self.is_zero = (self.status == ENDED) & shares_stamps
        if self.is_zero.any():
            self.asked = _without_ended(self.asked, self.is_zero.reshape(-1, self.panel.n_columns))
            message = (
                "a series has ended long before the others, so it counts as zero in the totals; if "
                "its values are only late, update it first"
            )
            names = map(repr, self.panel.keys()[self.is_zero].tolist())
            warn(InputWarning, "ended in totals", message, names)

    @property
    def stamps(self) -> pd.Index:
        """The stamps that all series share, in their own type."""
        return stamps_like(self.source.fh.to_pandas(), self.panel.commonest_grid)

    def _values(self, source: Source, levels: list[float] | None = None) -> Floats:
        if source.is_own:
            values = source.forecaster._forecasts(self.fitted, self.asked, source.X, levels)
        else:
            frame = source.frame(levels).reindex(self.asked.labels(self.panel))
            values = by_series(frame, len(self.asked.steps), self.panel.n_columns)
            values = np.sort(values) if levels else values[..., 0]
        values[self.is_zero] = 0
        return values

    @cached_property
    def points(self) -> Floats:
        """The forecasts of ``predict``, with shape (series, steps)."""
        return self._values(self.source)

    @cached_property
    def knots(self) -> Floats:
        """The quantiles at the `FINE_LEVELS`; for a forecaster without any, its stand-in's."""
        has_own = self.source.forecaster.get_tag("capability:pred_int")
        return self._values(self.source if has_own else self.own, FINE_LEVELS.tolist())

    def moments(self) -> tuple[Floats, Floats]:
        """Return the means and the standard deviations.

        Medians would add up to too little. The mean comes from the quantiles where those have a
        skew that can be trusted: if the model has learned them, or among many zeros.
        """
        means, variances = moments_of(self.knots)
        inner = self.source.innermost()
        is_mean = not inner.is_own or getattr(self.source.forecaster, "point", None) == "mean"
        shares = np.array([np.mean(history.values == 0) for history in self.panel.histories])
        is_skewed = self.fitted.method.traits.gives_knots | (shares > MANY_ZEROS)
        from_knots = is_skewed & (self.status == OK) & (not is_mean)
        return np.where(from_knots[:, None], means, self.points), np.sqrt(np.maximum(variances, 0))

    def sampler(self, n_paths: int, seed: int) -> PathSampler:
        options = self.own.forecaster._run_options()
        return PathSampler(self.fitted, self.asked, self.knots, n_paths, seed, options)


def stamps_after(histories: Iterable[SeriesHistory], last: pd.Index, count: int) -> pd.Index:
    """Return the stamps after the ``last`` at which any series is open, ``count`` or more."""
    grids = dict.fromkeys({id(history.grid): history.grid for history in histories}.values())
    parts = [grid.labels(grid.locate(last)[0][0] + np.arange(count + 2)) for grid in grids]
    stamps = parts[0].append(parts[1:]).unique().sort_values()
    return stamps[stamps > last[0]]


def _shared_horizon(
    fh: ForecastingHorizon, histories: list[SeriesHistory], cutoff: pd.Index
) -> ForecastingHorizon:
    wanted: Any = fh.to_pandas()
    if not fh.is_relative:
        return fh
    if wanted.dtype.kind not in "iu":
        return ForecastingHorizon(pd.Index([cutoff[0] + x for x in wanted]), is_relative=False)
    if wanted.min() <= 0:
        raise ValueError("totals are forecast only after the last stamp; ask for steps from 1 up")
    stamps = stamps_after(histories, cutoff, wanted.max())[wanted - 1]
    return ForecastingHorizon(stamps, is_relative=False)


def _without_ended(asked: AskedSteps, has_ended: Any) -> AskedSteps:
    """Close the instances whose columns have all ended, so that they cost nothing and need no X."""
    closed = np.zeros(asked.steps.shape, bool) if asked.closed is None else asked.closed
    closed = closed | has_ended.all(axis=1, keepdims=True)
    return asked._replace(steps=skip_closed(asked.steps, closed), closed=closed)
