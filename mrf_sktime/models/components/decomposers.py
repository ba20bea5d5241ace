"""Additive decompositions, as the component forecasters use them."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from mrf_sktime.core.filters.emd import SiftingRule, component_names, sift_modes
from mrf_sktime.core.filters.haar import decompose
from mrf_sktime.core.filters.modwt import additive_smooths, scaling_filter
from mrf_sktime.core.filters.thresholds import Threshold
from mrf_sktime.core.seasons.periods import Periods
from mrf_sktime.core.series_arrays import SeriesArrays, fill_gaps
from mrf_sktime.saving.tree import saved_as
from mrf_sktime.utils.arrays import Floats

MODE_DIGITS = 10  # slow modes amplify rounding, so what is sifted must not depend on the units


class Component(NamedTuple):
    """One component of a series. It may start later than that series, but ends where it does."""

    values: Floats
    source: SeriesArrays
    wanders: bool  # whether it carries the level and the trend, or else swings round zero
    unsmoothed: Floats | None = None  # for a smooth: the series that it smooths, without gaps

    @property
    def end(self) -> int:
        """The grid position after its last value."""
        return self.source.first + len(self.source.values)

    @property
    def whole(self) -> "Component":
        """For a smooth, the series that it smooths."""
        assert self.unsmoothed is not None
        return Component(self.unsmoothed, self.source, wanders=True)


class Decomposer(ABC):
    """Splits a series into named components."""

    @abstractmethod
    def split(self, values: Floats) -> tuple[dict[str, Floats], dict[str, Floats]]:
        """Return the components that swing round zero, and those that wander, by name."""

    @abstractmethod
    def summands(self, parts: tuple[str, ...]) -> tuple[str, ...]:
        """Return the components that sum to the series, given those that are forecast."""

    def components(self, series: SeriesArrays, end: int, periods: Periods) -> dict[str, Component]:
        """Decompose the values before ``end``, and nothing later. ``periods`` fill the gaps."""
        past = series.cut(0, end)
        filled = fill_gaps(past.values, periods)
        swinging, wandering = self.split(filled)
        unsmoothed = filled if swinging else None
        return {
            **{name: Component(values, past, False) for name, values in swinging.items()},
            **{
                name: Component(values, past, True, unsmoothed)
                for name, values in wandering.items()
            },
        }


@saved_as("no_decomposition")
@dataclass(frozen=True)
class NoDecomposition(Decomposer):
    """The series itself, as its only component."""

    name: str = "series"

    def split(self, values: Floats) -> tuple[dict[str, Floats], dict[str, Floats]]:
        return {}, {self.name: values}

    def summands(self, parts: tuple[str, ...]) -> tuple[str, ...]:
        return (self.name,)


@saved_as("haar_levels")
@dataclass(frozen=True)
class HaarLevels(Decomposer):
    """The causal Haar details and last smooth, without their warm-up."""

    widths: tuple[int, ...]
    threshold: Threshold | None = None

    @property
    def names(self) -> tuple[str, ...]:
        return (*(f"detail{width}" for width in self.widths), f"smooth{self.widths[-1]}")

    def split(self, values: Floats) -> tuple[dict[str, Floats], dict[str, Floats]]:
        details, smooths = (part[self.widths[-1] - 1 :] for part in decompose(values, self.widths))
        if self.threshold is not None:
            details = self.threshold.shrink_details(details)
        *detail_names, smooth_name = self.names
        return dict(zip(detail_names, details.T, strict=True)), {smooth_name: smooths[:, -1]}

    def summands(self, parts: tuple[str, ...]) -> tuple[str, ...]:
        return self.names


@saved_as("wavelet_levels")
@dataclass(frozen=True)
class WaveletLevels(Decomposer):
    """The MODWT detail and smooth of every level, so that candidates of any depth share them."""

    wavelet: str
    n_levels: int

    def names(self, level: int) -> tuple[str, ...]:
        """Return the details up to a level and its smooth, which sum to the series."""
        return (*(f"detail{depth}" for depth in range(1, level + 1)), f"smooth{level}")

    def split(self, values: Floats) -> tuple[dict[str, Floats], dict[str, Floats]]:
        details, smooths, finer = {}, {}, values
        levels = additive_smooths(values, scaling_filter(self.wavelet), self.n_levels)
        for level, smooth in enumerate(levels, start=1):
            details[f"detail{level}"], smooths[f"smooth{level}"] = finer - smooth, smooth
            finer = smooth
        return details, smooths

    def summands(self, parts: tuple[str, ...]) -> tuple[str, ...]:
        return parts  # the other levels belong to candidates of another depth


@saved_as("empirical_modes")
@dataclass(frozen=True)
class EmpiricalModes(Decomposer):
    """A fixed number of empirical modes, so that each keeps its place as the series grows."""

    n_components: int
    sifting: SiftingRule
    guarded: bool = False  # against overshoots; one that was saved before format 9 is not

    @property
    def names(self) -> tuple[str, ...]:
        return tuple(component_names(self.n_components))

    def split(self, values: Floats) -> tuple[dict[str, Floats], dict[str, Floats]]:
        level, unit = values[0], np.ptp(values) or 1.0
        standard = np.round((values - level) / unit, MODE_DIGITS)
        modes = sift_modes(standard, self.n_components, self.sifting, self.guarded)[:, :-1] * unit
        *mode_names, residual_name = self.names
        residual = values - modes.sum(axis=1)
        return dict(zip(mode_names, modes.T, strict=True)), {residual_name: residual}

    def summands(self, parts: tuple[str, ...]) -> tuple[str, ...]:
        return self.names  # with the modes that are dropped as noise
