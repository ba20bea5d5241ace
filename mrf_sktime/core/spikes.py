"""Lone values so extreme that they can only be faults, such as a marker of 999999999."""

from typing import NamedTuple

import numpy as np

from mrf_sktime.core.sample import Sample

FACTOR = 50  # times the range and the size of all other values
VALUES_PER_SPIKE = 500


class Spikes(NamedTuple):
    """The grid positions and values of the spikes in a training series."""

    found: tuple[tuple[int, float], ...] = ()

    def hide(self, sample: Sample) -> Sample:
        """Return the sample with each spike missing, unless it has been corrected since."""
        if not self.found:
            return sample
        values = sample.values.copy()
        for position, value in self.found:
            offset = position - sample.first
            if 0 <= offset < len(values) and values[offset] == value:
                values[offset] = np.nan
        if np.isnan(values[0]):  # a sample must start with a value
            values[0] = sample.values[min(1, len(values) - 1)]
        return sample._replace(values=values)


NO_SPIKES = Spikes()


def find_spikes(sample: Sample) -> Spikes:
    """Find the values that lie far outside the rest, between neighbours that do not."""
    values = sample.values
    ordered = np.sort(values)  # missing values come last
    ordered = ordered[: np.searchsorted(ordered, np.inf)]
    trimmed = 1 + len(ordered) // VALUES_PER_SPIKE
    if len(ordered) < 8:
        return NO_SPIKES
    low, high = ordered.item(trimmed), ordered.item(-1 - trimmed)
    margin = FACTOR * max(high - low, abs(low), abs(high))
    if low - margin <= ordered.item(0) and ordered.item(-1) <= high + margin:
        return NO_SPIKES
    outside = (values < low - margin) | (values > high + margin)
    inside = np.pad(~outside, 1, constant_values=True)
    lone = outside & inside[:-2] & inside[2:]
    lone[0] &= not np.isnan(values[1])
    return Spikes(tuple((sample.first + int(t), values.item(t)) for t in np.flatnonzero(lone)))
