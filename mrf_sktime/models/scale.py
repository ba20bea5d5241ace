"""The way from observed values to the series that is modelled, and back."""

import warnings
from collections.abc import Sequence
from dataclasses import dataclass
from math import isnan

import numpy as np

from mrf_sktime.core.arrays import Floats, Integers, Mask, median, windows_before
from mrf_sktime.core.design import Training
from mrf_sktime.core.gaps import carry_forward, fill_gaps
from mrf_sktime.core.sample import Sample
from mrf_sktime.core.spikes import NO_SPIKES, Spikes
from mrf_sktime.models.exogenous import Effect, learn_effect

WELL_ABOVE_ZERO = 0.05  # the least value, as a share of the median
LARGEST_LOGARITHM = 400.0  # a runaway forecast stays finite


@dataclass(eq=False, slots=True)
class Scale:
    """Fill gaps and spikes, take logarithms, remove the exogenous effect, centre and divide."""

    fill_period: int
    reference: float | None  # the logarithm is of value / reference; None for no logarithm
    floor: float  # stands in for a later value that has no logarithm
    effect: Effect | None = None
    offset: float = 0.0
    unit: float = 1.0
    spikes: Spikes = NO_SPIKES

    def forward(self, sample: Sample, start: int, stop: int) -> Floats:
        """Return the modelled series for ``start:stop``, using no later value."""
        sample = self.spikes.hide(sample)
        values = sample.values[start:stop]
        lowest = values.min()
        if isnan(lowest):
            values = fill_gaps(sample.values[:stop], self.fill_period)[start:]
            lowest = values.min()
        if self.reference is not None:
            if lowest <= 0:
                warnings.warn(
                    "a value of zero or less has reached a model of the logarithm, and is read as "
                    "half the smallest training value; refit with update_params=True or log=False",
                    stacklevel=2,
                )
                values = np.where(values > 0, values, self.floor)
            values = np.log(values / self.reference)
        if self.effect is not None and sample.exogenous is not None:
            values = values - self.effect.of(carry_forward(sample.exogenous[start:stop]))
        return values if self.offset == 0 and self.unit == 1 else (values - self.offset) / self.unit

    def windows(self, sample: Sample, ends: Integers, window: int) -> Floats:
        """Return the modelled series' last ``window`` values before each end."""
        first, last = (ends[0], ends[0]) if len(ends) == 1 else (ends.min(), ends.max())
        start = max(0, int(first) - window)
        return windows_before(self.forward(sample, start, int(last)), ends - start, window)

    def backward(self, paths: Floats, future: Floats | None) -> Floats:
        """Return forecasts of the modelled series on the scale of the observations."""
        if self.offset != 0 or self.unit != 1:
            paths = paths * self.unit + self.offset
        if self.effect is not None and future is not None:
            paths = paths + self.effect.of(future)
        if self.reference is None:
            return paths
        return _exponential(paths, self.reference)


def _stacked(scales: Sequence[Scale]) -> tuple[Mask, Floats, Floats, Floats]:
    """Return which scales take logarithms, and columns of their references, offsets and units."""
    table = np.array([(each.reference or np.nan, each.offset, each.unit) for each in scales])
    return ~np.isnan(table[:, 0]), table[:, :1], table[:, 1:2], table[:, 2:]


def last_windows(scales: Sequence[Scale], samples: Sequence[Sample], window: int) -> Floats:
    """Return each sample's last window on its scale; ordinary ones are converted together."""
    windows = np.full((len(scales), window), np.nan)
    for row, (scale, sample) in enumerate(zip(scales, samples, strict=True)):
        if scale.effect is None and not scale.spikes.found and len(sample.values) >= window:
            windows[row] = sample.values[-window:]
    is_log, references, offsets, units = _stacked(scales)
    with np.errstate(invalid="ignore", divide="ignore"):
        windows[is_log] = np.log(windows[is_log] / references[is_log])
    windows = (windows - offsets) / units
    for row in np.flatnonzero(~np.isfinite(windows).all(axis=1)).tolist():
        end = np.array([len(samples[row].values)])
        windows[row] = scales[row].windows(samples[row], end, window)[0]
    return windows


def restore_all(scales: Sequence[Scale], paths: Floats, futures: Sequence[Floats | None]) -> Floats:
    """Return one path per scale as observations, as `Scale.backward` would one by one."""
    if any(scale.effect is not None for scale in scales):
        triples = zip(scales, paths, futures, strict=True)
        return np.concatenate([scale.backward(path[None], rows) for scale, path, rows in triples])
    is_log, references, offsets, units = _stacked(scales)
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


def learn_scale(
    sample: Sample, periods: tuple[int, ...], log: bool | None, anchor: bool = True
) -> tuple[Scale, Training]:
    """Return the sample's scale and its modelled series. ``log=None`` decides from the data."""
    values, observed = sample.values, None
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
    fill_period = periods[0] if periods else 1
    scale = Scale(fill_period, reference, lowest / 2)
    modelled = scale.forward(sample, 0, len(sample.values))
    if sample.exogenous is None:
        return scale, Training(modelled, observed)
    scale.effect = learn_effect(modelled, observed, sample, periods)
    if use_log and log is None:  # the inputs may add to the series rather than multiply it
        plain, training = learn_scale(sample, periods, False, anchor)
        typical = float(np.exp(np.log(values).mean()))
        if plain.effect is not None and plain.effect.error < 0.95 * scale.effect.error * typical:
            return plain, training
    return scale, Training(scale.forward(sample, 0, len(sample.values)), observed)
