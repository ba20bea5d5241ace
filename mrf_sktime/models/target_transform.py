"""The way from observed values to the series that is modelled, and back."""

import warnings
from collections.abc import Sequence
from dataclasses import dataclass
from math import isnan

import numpy as np

from mrf_sktime.core.linear.design import TrainingSeries
from mrf_sktime.core.seasons.periods import shortest_period
from mrf_sktime.core.series_arrays import NO_SPIKES, SeriesArrays, Spikes, carry_forward, fill_gaps
from mrf_sktime.models.effects.straight_line import StraightLine, learn_line
from mrf_sktime.models.preparation import PreparedSeries
from mrf_sktime.saving.tree import saved_as
from mrf_sktime.utils.arrays import Floats, Integers, Mask, median, windows_before

# log="auto" needs the least value above this share of the median: the logarithm would turn a value
# near zero into an outlier.
WELL_ABOVE_ZERO = 0.05
# With exogenous inputs, log="auto" drops the logarithm only if that cuts the error to this share.
CLEARLY_ADDITIVE = 0.95
LARGEST_LOGARITHM = 400.0  # a runaway forecast stays finite


@saved_as("target_transform")
@dataclass(eq=False, slots=True)
class TargetTransform:
    """Turns observations y into the modelled series, and its forecasts back.

    The modelled series is ``(log(y / reference) - effect(X) - offset) / unit``, or the same
    without the logarithm. Spikes and gaps are filled from values that are free of the effect.
    """

    fill_period: int
    reference: float | None  # the logarithm is of value / reference; None for no logarithm
    floor: float  # stands in for a later value that has no logarithm
    effect: StraightLine | None = None
    offset: float = 0.0
    unit: float = 1.0
    spikes: Spikes = NO_SPIKES

    @property
    def is_log(self) -> bool:
        return self.reference is not None

    def forward(self, series: SeriesArrays, start: int, stop: int) -> Floats:
        """Return the modelled series for ``start:stop``, using no later value."""
        series = self.spikes.hide(series)
        values = series.values[start:stop]
        lowest = values.min()
        if isnan(lowest):
            values = fill_gaps(self._without_effect(series, stop), self.fill_period)[start:]
            values = self._logarithm(values, values.min())
        else:
            values = self._logarithm(values, lowest)
            if self.effect is not None and series.exogenous is not None:
                values = values - self.effect.of(carry_forward(series.exogenous[start:stop]))
        return values if self.offset == 0 and self.unit == 1 else (values - self.offset) / self.unit

    def _without_effect(self, series: SeriesArrays, stop: int) -> Floats:
        """Return the observations before ``stop`` as they would have been with average inputs."""
        values = series.values[:stop]
        if self.effect is None or series.exogenous is None:
            return values
        effects = self.effect.of(carry_forward(series.exogenous[:stop]))
        return values - effects if self.reference is None else values * _exponential(-effects, 1.0)

    def _logarithm(self, values: Floats, lowest: float) -> Floats:
        if self.reference is None:
            return values
        if lowest <= 0:
            warnings.warn(
                "a value of zero or less has reached a model of the logarithm, and is read as "
                "half the smallest training value; refit with update_params=True or log=False",
                stacklevel=2,
            )
            values = np.where(values > 0, values, self.floor)
        return np.log(values / self.reference)

    def windows(self, series: SeriesArrays, ends: Integers, window: int) -> Floats:
        """Return the modelled values before each end, with shape (ends, window)."""
        first, last = (ends[0], ends[0]) if len(ends) == 1 else (ends.min(), ends.max())
        start = max(0, int(first) - window)
        return windows_before(self.forward(series, start, int(last)), ends - start, window)

    def backward(self, paths: Floats, future: Floats | None) -> Floats:
        """Return forecasts of the modelled series on the scale of the observations."""
        if self.offset != 0 or self.unit != 1:
            paths = paths * self.unit + self.offset
        if self.effect is not None and future is not None:
            paths = paths + self.effect.of(future)
        if self.reference is None:
            return paths
        return _exponential(paths, self.reference)

    def with_effect(self, values: Floats, rows: Floats) -> Floats:
        """Return what observations with average inputs would be with these exogenous rows."""
        if self.effect is None:
            return values
        effects = self.effect.of(rows)
        return values + effects if self.reference is None else values * _exponential(effects, 1.0)


def _stacked(transforms: Sequence[TargetTransform]) -> tuple[Mask, Floats, Floats, Floats]:
    """Return which take logarithms, and the references, offsets and units as columns."""
    table = np.array([(each.reference or np.nan, each.offset, each.unit) for each in transforms])
    return ~np.isnan(table[:, 0]), table[:, :1], table[:, 1:2], table[:, 2:]


def last_windows(
    transforms: Sequence[TargetTransform], batch: Sequence[SeriesArrays], window: int
) -> Floats:
    """Return the last modelled window of each series, with shape (series, window).

    It equals `TargetTransform.windows` series by series, but converts ordinary windows at once.
    Without it, ``predict`` on 10,000 series takes about 50% longer.
    """
    windows = np.full((len(transforms), window), np.nan)
    for row, (transform, series) in enumerate(zip(transforms, batch, strict=True)):
        if transform.effect is None and not transform.spikes.found and len(series.values) >= window:
            windows[row] = series.values[-window:]
    is_log, references, offsets, units = _stacked(transforms)
    with np.errstate(invalid="ignore", divide="ignore"):
        windows[is_log] = np.log(windows[is_log] / references[is_log])
    windows = (windows - offsets) / units
    for row in np.flatnonzero(~np.isfinite(windows).all(axis=1)).tolist():
        end = np.array([len(batch[row].values)])
        windows[row] = transforms[row].windows(batch[row], end, window)[0]
    return windows


def restore_all(
    transforms: Sequence[TargetTransform], paths: Floats, futures: Sequence[Floats | None]
) -> Floats:
    """Return paths of shape (series, horizon) as observations, each by its own transform.

    It equals `TargetTransform.backward` path by path, with which ``predict`` on 10,000 series
    takes about 20% longer.
    """
    if any(transform.effect is not None for transform in transforms):
        triples = zip(transforms, paths, futures, strict=True)
        return np.concatenate(
            [transform.backward(path[None], rows) for transform, path, rows in triples]
        )
    is_log, references, offsets, units = _stacked(transforms)
    paths = paths * units + offsets
    paths[is_log] = _exponential(paths[is_log], references[is_log])
    return paths


def _exponential(paths: Floats, reference: Floats | float) -> Floats:
    return reference * np.exp(np.minimum(paths, LARGEST_LOGARITHM - np.log(reference)))


def stays_above_zero(values: Floats) -> bool:
    """Tell whether values without gaps keep far enough from zero for ``log="auto"``."""
    lowest = float(values.min())
    # The maximum often settles it, and costs far less than the median.
    return lowest > 0 and (
        lowest > WELL_ABOVE_ZERO * values.max() or lowest > WELL_ABOVE_ZERO * median(values)
    )


def log_refusal(values: Floats) -> ValueError | None:
    """Return the error for values that have no logarithm, if there are any."""
    lowest = np.nanmin(values)
    if lowest > 0:
        return None
    return ValueError(
        f'log=True needs positive values, but y holds {lowest:g}; use log="auto" or False'
    )


def learn_transform(
    prepared: PreparedSeries, log: bool | None, anchor: bool = True
) -> tuple[TargetTransform, TrainingSeries]:
    """Return a series' transform and its modelled values. ``log=None`` decides from the data."""
    series, spikes, periods = prepared
    values, observed = series.values, None
    lowest = float(values.min())
    if isnan(lowest):
        observed = ~np.isnan(values)
        values = values[observed]
        lowest = float(values.min())
    if log and (refusal := log_refusal(values)):
        raise refusal
    use_log = stays_above_zero(values) if log is None else log
    # An anchored model ignores the reference, and one near the level keeps small changes exact.
    reference = (float(values[0]) if anchor else 1.0) if use_log else None
    transform = TargetTransform(shortest_period(periods), reference, lowest / 2, spikes=spikes)
    modelled = transform.forward(series, 0, len(series.values))
    if series.exogenous is None:
        return transform, TrainingSeries(modelled, observed)
    transform.effect = learn_line(modelled, observed, series, periods)
    if use_log and log is None:  # the inputs may add to the series rather than multiply it
        plain, training = learn_transform(prepared, False, anchor)
        typical = float(np.exp(np.log(values).mean()))  # turns a relative error into the units
        assert plain.effect is not None
        if plain.effect.error < CLEARLY_ADDITIVE * transform.effect.error * typical:
            return plain, training
    return transform, TrainingSeries(transform.forward(series, 0, len(series.values)), observed)
