"""The way from observed values to the series that is modelled, and back."""

from collections.abc import Sequence
from dataclasses import dataclass
from math import isnan
from typing import Any, NamedTuple

import numpy as np

from mrf_sktime.adjustments.drivers.straight_line import StraightLine, learn_line
from mrf_sktime.core.linear.design import TrainingSeries
from mrf_sktime.core.logarithm import log_refusal, stays_above_zero
from mrf_sktime.core.origins import Origins
from mrf_sktime.core.preparation import PreparedSeries
from mrf_sktime.core.seasons.periods import shortest_period
from mrf_sktime.core.series_arrays import (
    NO_SPIKES,
    SeriesArrays,
    Spikes,
    carry_forward,
    fill_gaps,
    heads_for_zero,
)
from mrf_sktime.saving.tree import saved_as
from mrf_sktime.utils.arrays import Floats, Integers, pad_start, windows_before
from mrf_sktime.utils.caller_warnings import warn
from mrf_sktime.utils.stacks import extremes, right_aligned
from mrf_sktime.utils.warning_classes import ModelWarning

# With exogenous inputs, log="auto" drops the logarithm only if that cuts the error to this share.
CLEARLY_ADDITIVE = 0.95
LARGEST_LOGARITHM = 400.0  # a runaway forecast stays finite
EACH_ONCE = slice(None)  # as the owners of rows: the transforms have one each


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
    fades: bool = False  # whether a run of zeros lowers the forecast, which a logarithm cannot
    longer_periods: tuple[int, ...] = ()  # that fill gaps too

    @property
    def is_log(self) -> bool:
        return self.reference is not None

    def forward(self, series: SeriesArrays, start: int, stop: int) -> Floats:
        """Return the modelled series for ``start:stop``, using no later value."""
        series = self.spikes.hide(series)
        values = series.values[start:stop]
        lowest = values.min()
        if isnan(lowest):
            free = self._without_effect(series, stop)
            values = fill_gaps(free, (self.fill_period, *self.longer_periods))[start:]
            values = self._logarithm(values, values.min(), series, start)
        else:
            values = self._logarithm(values, lowest, series, start)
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

    def _logarithm(self, values: Floats, lowest: float, series: SeriesArrays, start: int) -> Floats:
        if self.reference is None:
            return values
        if lowest <= 0:
            message = (
                "a value of zero or less has reached a model of the logarithm at "
                f"{series.stamp(start + int((values <= 0).argmax()))}, and is read as half the "
                "smallest training value; refit with update_params=True or log=False"
            )
            warn(ModelWarning, "no logarithm", message, [series.number])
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


class TransformedSeries(NamedTuple):
    """A series' transform, and what it makes of the training values."""

    transform: TargetTransform
    training: TrainingSeries


def _stacked(
    transforms: Sequence[TargetTransform], ndim: int, owners: Integers | slice = EACH_ONCE
) -> tuple[Any, Floats, Floats, Floats]:
    """Return an index of the rows that take logarithms, and all references, offsets and units.

    The figures broadcast against an array of ``ndim`` axes, whose rows the transforms own.
    """
    table = np.array([(one.reference or np.nan, one.offset, one.unit) for one in transforms])
    table = table[owners]
    is_log = ~np.isnan(table[:, 0])
    references, offsets, units = table.T.reshape(3, -1, *[1] * (ndim - 1))
    return slice(None) if is_log.all() else is_log, references, offsets, units


def forward_rows(
    transforms: Sequence[TargetTransform],
    batch: Sequence[SeriesArrays],
    ends: Sequence[int],
    counts: Sequence[int],
) -> Floats:
    """Return so many modelled values before each series' end, as rows that end together.

    A row with fewer repeats its first one. It equals `TargetTransform.forward` series by series,
    which is left only the rows with a gap, an effect, or a value that has no logarithm.
    """
    spans = [slice(max(0, end - count), end) for end, count in zip(ends, counts, strict=True)]
    triples = zip(transforms, batch, spans, strict=True)
    table = right_aligned(
        [transform.spikes.hide(series).values[span] for transform, series, span in triples],
        max(counts),
    )
    is_log, references, offsets, units = _stacked(transforms, 2)
    with np.errstate(invalid="ignore", divide="ignore"):
        table[is_log] = np.log(table[is_log] / references[is_log])
        if offsets.any() or (units != 1).any():
            table = (table - offsets) / units
        is_ordinary = np.isfinite(table.sum(axis=1)) & [one.effect is None for one in transforms]
    for row in np.flatnonzero(~is_ordinary).tolist():
        values = transforms[row].forward(batch[row], spans[row].start, spans[row].stop)
        table[row] = pad_start(values, table.shape[1] - len(values))
    return table


def backward_rows(
    transforms: Sequence[TargetTransform],
    paths: Floats,
    effects: Floats | None = None,
    owners: Integers | slice = EACH_ONCE,
) -> Floats:
    """Return modelled values as observations, with a transform for each entry of the first axis.

    It equals `TargetTransform.backward`. Without `line_effects`, the inputs are average ones.
    """
    is_log, references, offsets, units = _stacked(transforms, paths.ndim, owners)
    paths = paths * units + offsets
    if effects is not None:
        paths += effects
    paths[is_log] = _exponential(paths[is_log], references[is_log])
    return paths


def line_effects(transforms: Sequence[TargetTransform], origins: Origins) -> Floats | None:
    """Return what the straight lines of X add to each origin's steps, if there are any."""
    if origins.future is None or all(one.effect is None for one in transforms):
        return None
    effects = np.zeros(origins.future.shape[:2])
    for transform, (_, rows) in zip(transforms, origins.by_series(), strict=True):
        if transform.effect is not None:
            effects[rows] = transform.effect.of(origins.future[rows])
    return effects


def _exponential(paths: Floats, reference: Floats | float) -> Floats:
    return reference * np.exp(np.minimum(paths, LARGEST_LOGARITHM - np.log(reference)))


def learn_transforms(
    batch: Sequence[PreparedSeries], log: bool | None, anchor: bool = True
) -> list[TransformedSeries]:
    """Return the transforms of a stack, with the modelled values. ``log=None`` lets each decide."""
    series = [entry.series for entry in batch]
    lowest, highest = (ends.tolist() for ends in extremes([one.values for one in series]))
    transforms, masks = [], []
    for (given, spikes, periods), low, high in zip(batch, lowest, highest, strict=True):
        values, observed = given.values, None
        if isnan(low):
            observed = ~np.isnan(values)
            values = values[observed]
            low, high = float(values.min()), float(values.max())
        if log and (refusal := log_refusal(values)):
            raise refusal
        use_log = stays_above_zero(values, (low, high)) if log is None else log
        if log is None and given.is_signed and heads_for_zero(values, len(values), given.calendar):
            use_log = False
        # An anchored model ignores the reference, and one near the level keeps small changes exact.
        reference = (values.item(0) if anchor else 1.0) if use_log else None
        transforms.append(
            TargetTransform(
                shortest_period(periods),
                reference,
                low / 2,
                spikes=spikes,
                fades=use_log,
                longer_periods=periods[1:],
            )
        )
        masks.append(observed)
    lengths = [len(one.values) for one in series]
    table = forward_rows(transforms, series, lengths, lengths)
    learned = [
        TransformedSeries(transform, TrainingSeries(row[-length:], observed))
        for transform, row, length, observed in zip(transforms, table, lengths, masks, strict=True)
    ]
    return [
        entry if prepared.series.exogenous is None else _with_line(prepared, entry, log, anchor)
        for prepared, entry in zip(batch, learned, strict=True)
    ]


def _with_line(
    prepared: PreparedSeries, learned: TransformedSeries, log: bool | None, anchor: bool
) -> TransformedSeries:
    """Add the straight-line effect of the exogenous columns to a transform that has none yet."""
    (series, _, periods), (transform, training) = prepared, learned
    transform.effect = learn_line(training.values, training.observed, series, periods)
    if transform.is_log and log is None:  # the inputs may add to the series rather than multiply it
        [additive] = learn_transforms([prepared], False, anchor)
        typical = float(np.exp(np.nanmean(np.log(series.values))))  # from relative errors to units
        assert additive.transform.effect is not None
        if additive.transform.effect.error < CLEARLY_ADDITIVE * transform.effect.error * typical:
            return additive
    modelled = transform.forward(series, 0, len(series.values))
    return TransformedSeries(transform, training._replace(values=modelled))


def spans_of(batch: Sequence[TrainingSeries]) -> list[float]:
    """Return the range of each modelled series."""
    lowest, highest = extremes([series.values for series in batch])
    return (highest - lowest).tolist()
