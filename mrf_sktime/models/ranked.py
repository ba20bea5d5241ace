"""The wavelet and EMD methods: which decompositions they put up for ranking."""

from abc import abstractmethod
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from mrf_sktime.core.arrays import Integers
from mrf_sktime.core.emd import Sifting, count_components
from mrf_sktime.core.sample import Sample
from mrf_sktime.core.wavelets import max_level, scaling_filter
from mrf_sktime.models.components import Candidate, ComponentMethod, DecomposedModel, check_length
from mrf_sktime.models.decomposers import Modes, WaveletLevels, Whole
from mrf_sktime.models.folds import default_folds
from mrf_sktime.models.protocol import MIN_VALUES, Method, Model, count_observed
from mrf_sktime.models.ranking import Ranker

STEPS_WITHOUT_SEASON = 10
RANKED_VALUES = 5000  # every fold keeps all its components, so only this much of the end is used
UNDECOMPOSED = Whole()


@dataclass(frozen=True, eq=False, kw_only=True)
class RankedMethod(ComponentMethod):
    """Ranks some decompositions and the undecomposed series."""

    scoring: str
    ranking_origins: int
    steps: Integers | None
    chosen: Candidate | None = None  # set when the choice has been made already

    @abstractmethod
    def candidates(self, sample: Sample) -> list[Candidate]:
        """Return the candidates, with the undecomposed series first."""

    @property
    @abstractmethod
    def is_prescribed(self) -> bool:
        """Whether the user has named one decomposition, which is then used whatever its rank."""

    def choose(self, sample: Sample, periods: tuple[int, ...]) -> tuple[Candidate, list[Any]]:
        if self.chosen is not None:
            check_length(sample, MIN_VALUES, "a component model")
            return self.chosen, []
        candidates = self.candidates(sample)
        if count_observed(sample.values) < MIN_VALUES + 2:  # no origin is left to rank on
            return candidates[-1 if self.is_prescribed else 0], []
        season = periods[0] if periods else STEPS_WITHOUT_SEASON
        steps = np.arange(1, season + 1) if self.steps is None else self.steps
        sample = sample.cut(max(0, len(sample.values) - RANKED_VALUES), len(sample.values))
        folds = default_folds(sample.values, steps, self.ranking_origins, periods)
        period = periods[0] if periods else 1
        ranker = Ranker(self.learner, period, self.scoring, self.n_jobs, self.verbose)
        ranked = ranker.rank(candidates, sample, folds)
        return candidates[-1] if self.is_prescribed else ranked[0][0], [row for _, row in ranked]

    def settled(self, model: Model) -> Method:
        if not isinstance(model, DecomposedModel):
            return self
        return replace(self, chosen=model.candidate, sp=model.periods, verbose=False)


@dataclass(frozen=True, eq=False, kw_only=True)
class WaveletMethod(RankedMethod):
    """The settings of `WaveletForecaster`, with None for "auto"."""

    wavelets: tuple[str, ...]
    n_levels: int | None
    max_level: int | None

    @property
    def is_automatic(self) -> bool:
        return self.n_levels is None

    @property
    def is_prescribed(self) -> bool:
        return self.n_levels is not None and len(self.wavelets) == 1

    def candidates(self, sample: Sample) -> list[Candidate]:
        n = len(sample.values)
        if self.n_levels is not None:
            check_length(sample, max(MIN_VALUES, 2**self.n_levels), f"n_levels={self.n_levels}")
        found = [Candidate({"wavelet": None, "n_levels": 0}, UNDECOMPOSED, (UNDECOMPOSED.name,))]
        for wavelet in self.wavelets:
            filter_length = 2 if self.max_level else len(scaling_filter(wavelet))
            deepest = self.n_levels or min(max_level(n, filter_length), self.max_level or n)
            levels = WaveletLevels(wavelet, deepest)
            found += [
                Candidate({"wavelet": wavelet, "n_levels": level}, levels, levels.names(level))
                for level in range(self.n_levels or 1, deepest + 1)
            ]
        return found


@dataclass(frozen=True, eq=False, kw_only=True)
class EMDMethod(RankedMethod):
    """The settings of `EMDForecaster`, with None for "auto"."""

    n_components: int | None
    sifting: Sifting
    keep: tuple[int, ...] | None

    @property
    def is_automatic(self) -> bool:
        return self.n_components is None and self.keep is None

    @property
    def is_prescribed(self) -> bool:
        return self.keep is not None

    def candidates(self, sample: Sample) -> list[Candidate]:
        count = count_components(self.n_components, len(sample.values))
        if not self.is_automatic:
            check_length(sample, MIN_VALUES, "an explicit n_components or keep")
        modes = Modes(count, self.sifting)
        subsets = [tuple(range(dropped, count)) for dropped in range(max(1, count - 1))]
        if self.keep is not None:
            if not all(-count <= index < count for index in self.keep):
                raise ValueError(
                    f"keep={list(self.keep)} names a component that does not exist: there are "
                    f"{count}, so use positions from 0 to {count - 1}, or set n_components"
                )
            subsets = [tuple(sorted({index % count for index in self.keep}))]
        return [
            Candidate({"keep": None}, UNDECOMPOSED, (UNDECOMPOSED.name,)),
            *(Candidate({"keep": s}, modes, tuple(modes.names[i] for i in s)) for s in subsets),
        ]
