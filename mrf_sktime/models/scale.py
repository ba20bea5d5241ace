"""The way from observed values to the series that is modelled, and back."""

import warnings
from dataclasses import dataclass
from math import isnan

import numpy as np

from mrf_sktime.core.arrays import Floats, Integers, median, windows_before
from mrf_sktime.core.design import Training
from mrf_sktime.core.gaps import carry_forward, fill_gaps
from mrf_sktime.core.sample import Sample
from mrf_sktime.core.spikes import NO_SPIKES, Spikes
from mrf_sktime.models.exogenous import Effect, learn_effect

WELL_ABOVE_ZERO = 0.05  # the least value, as a share of the median
LARGEST_EXPONENT = 400.0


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
        return self.reference * np.exp(np.minimum(paths, LARGEST_EXPONENT))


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
