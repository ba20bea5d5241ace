"""The way from observed values to the series that is modelled, and back."""

import warnings
from collections.abc import Sequence
from dataclasses import dataclass
from math import isnan
from typing import Any, NamedTuple

import numpy as np

from mrf_sktime.adjustments.drivers.straight_line import StraightLine, learn_line
from mrf_sktime.core.linear.design import TrainingSeries
from mrf_sktime.core.logarithm import log_refusal, stays_above_zero
from mrf_sktime.core.preparation import PreparedSeries
from mrf_sktime.core.seasons.periods import shortest_period
from mrf_sktime.core.series_arrays import NO_SPIKES, SeriesArrays, Spikes, carry_forward, fill_gaps
from mrf_sktime.saving.tree import saved_as
from mrf_sktime.utils.arrays import Floats, Integers, pad_start, windows_before
from mrf_sktime.utils.stacks import extremes, right_aligned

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


class TransformedSeries(NamedTuple):
    """A series' transform, and what it makes of the training values."""

    transform: TargetTransform
    training: TrainingSeries


def _stacked(
    transforms: Sequence[TargetTransform], ndim: int
) -> tuple[Any, Floats, Floats, Floats]:
    """Return an index of those that take logarithms, and all references, offsets and units.

    The figures broadcast against an array of ``ndim`` axes, whose first is the transforms.
    """
    table = np.array([(each.reference or np.nan, each.offset, each.unit) for each in transforms])
    is_log = ~np.isnan(table[:, 0])
    references, offsets, units = table.T.reshape(3, -1, *[1] * (ndim - 1))
    return slice(None) if is_log.all() else is_log, references, offsets, units


def modelled_rows(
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
        is_ordinary = np.isfinite(table.sum(axis=1)) & [each.effect is None for each in transforms]
    for row in np.flatnonzero(~is_ordinary).tolist():
        values = transforms[row].forward(batch[row], spans[row].start, spans[row].stop)
        table[row] = pad_start(values, table.shape[1] - len(values))
    return table


def restore_all(
    transforms: Sequence[TargetTransform],
    paths: Floats,
    futures: Sequence[Floats | None] | None = None,
) -> Floats:
    """Return modelled values as observations, with a transform for each entry of the first axis.

    It equals `TargetTransform.backward`. Without ``futures``, the inputs are average ones.
    """
    is_log, references, offsets, units = _stacked(transforms, paths.ndim)
    paths = paths * units + offsets
    for row, (transform, rows) in enumerate(zip(transforms, futures or (), strict=False)):
        if transform.effect is not None and rows is not None:
            paths[row : row + 1] += transform.effect.of(rows)
    paths[is_log] = _exponential(paths[is_log], references[is_log])
    return paths


def _exponential(paths: Floats, reference: Floats | float) -> Floats:
    return reference * np.exp(np.minimum(paths, LARGEST_LOGARITHM - np.log(reference)))


def learn_transforms(
    batch: Sequence[PreparedSeries], log: bool | None, anchor: bool = True
) -> list[TransformedSeries]:
    """Return the transforms of a stack, with the modelled values. ``log=None`` lets each decide."""
    series = [each.series for each in batch]
    lowest, highest = (each.tolist() for each in extremes([each.values for each in series]))
    transforms, masks = [], []
    for (own, spikes, periods), low, high in zip(batch, lowest, highest, strict=True):
        values, observed = own.values, None
        if isnan(low):
            observed = ~np.isnan(values)
            values = values[observed]
            low, high = float(values.min()), float(values.max())
        if log and (refusal := log_refusal(values)):
            raise refusal
        use_log = stays_above_zero(values, (low, high)) if log is None else log
        # An anchored model ignores the reference, and one near the level keeps small changes exact.
        reference = (values.item(0) if anchor else 1.0) if use_log else None
        transforms.append(
            TargetTransform(shortest_period(periods), reference, low / 2, spikes=spikes)
        )
        masks.append(observed)
    lengths = [len(each.values) for each in series]
    table = modelled_rows(transforms, series, lengths, lengths)
    learned = [
        TransformedSeries(transform, TrainingSeries(row[-length:], observed))
        for transform, row, length, observed in zip(transforms, table, lengths, masks, strict=True)
    ]
    return [
        own if prepared.series.exogenous is None else _with_line(prepared, own, log, anchor)
        for prepared, own in zip(batch, learned, strict=True)
    ]


def _with_line(
    prepared: PreparedSeries, learned: TransformedSeries, log: bool | None, anchor: bool
) -> TransformedSeries:
    """Add the straight-line effect of the exogenous columns to a transform that has none yet."""
    (series, _, periods), (transform, training) = prepared, learned
    transform.effect = learn_line(training.values, training.observed, series, periods)
    if transform.is_log and log is None:  # the inputs may add to the series rather than multiply it
        [plain] = learn_transforms([prepared], False, anchor)
        typical = float(np.exp(np.nanmean(np.log(series.values))))  # from relative errors to units
        assert plain.transform.effect is not None
        if plain.transform.effect.error < CLEARLY_ADDITIVE * transform.effect.error * typical:
            return plain
    modelled = transform.forward(series, 0, len(series.values))
    return TransformedSeries(transform, training._replace(values=modelled))


def spans_of(batch: Sequence[TrainingSeries]) -> list[float]:
    """Return the range of each modelled series."""
    lowest, highest = extremes([each.values for each in batch])
    return (highest - lowest).tolist()
