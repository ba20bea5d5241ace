"""Additive decompositions, as the component forecasters use them."""

from typing import NamedTuple, Protocol

import numpy as np

from mrf_sktime.core.arrays import Floats
from mrf_sktime.core.emd import Sifting, component_names, sift_modes
from mrf_sktime.core.haar import decompose
from mrf_sktime.core.modwt import additive_smooths
from mrf_sktime.core.thresholds import Threshold
from mrf_sktime.core.wavelets import scaling_filter

Components = dict[str, Floats]


class Decomposer(Protocol):
    """Splits a series without gaps into named components that end where it does."""

    def __call__(self, values: Floats) -> Components: ...


class Whole(NamedTuple):
    """No decomposition."""

    name: str = "series"

    def __call__(self, values: Floats) -> Components:
        return {self.name: values}


class HaarLevels(NamedTuple):
    """The causal Haar details and last smooth, without their warm-up."""

    widths: tuple[int, ...]
    threshold: Threshold | None = None

    @property
    def names(self) -> tuple[str, ...]:
        return (*(f"detail{width}" for width in self.widths), f"smooth{self.widths[-1]}")

    def __call__(self, values: Floats) -> Components:
        details, smooths = (part[self.widths[-1] - 1 :] for part in decompose(values, self.widths))
        if self.threshold is not None:
            details = self.threshold.shrink_details(details)
        return dict(zip(self.names, [*details.T, smooths[:, -1]], strict=True))


class WaveletLevels(NamedTuple):
    """Every level's detail and smooth; the details up to a level and its smooth sum to y."""

    wavelet: str
    n_levels: int

    def names(self, level: int) -> tuple[str, ...]:
        return (*(f"detail{each}" for each in range(1, level + 1)), f"smooth{level}")

    def __call__(self, values: Floats) -> Components:
        components, finer = {}, values
        smooths = additive_smooths(values, scaling_filter(self.wavelet), self.n_levels)
        for level, smooth in enumerate(smooths, start=1):
            components[f"detail{level}"], components[f"smooth{level}"] = finer - smooth, smooth
            finer = smooth
        return components


class Modes(NamedTuple):
    """A fixed number of empirical modes, so that each keeps its place as the series grows."""

    n_components: int
    sifting: Sifting

    @property
    def names(self) -> tuple[str, ...]:
        return tuple(component_names(self.n_components))

    def __call__(self, values: Floats) -> Components:
        # Slow modes amplify rounding, so the series is put in a form that ignores its units.
        level, unit = values[0], np.ptp(values) or 1.0
        modes = sift_modes(np.round((values - level) / unit, 10), self.n_components, self.sifting)
        modes = modes[:, :-1] * unit
        return dict(zip(self.names, [*modes.T, values - modes.sum(axis=1)], strict=True))
