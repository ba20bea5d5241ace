"""The wavelet and EMD methods: the decompositions that they try, and how those are ranked."""

from abc import abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, NamedTuple, cast

import numpy as np
from scipy.stats import rankdata

from mrf_sktime.core import metrics
from mrf_sktime.core.filters.emd import SiftingRule, count_components
from mrf_sktime.core.filters.modwt import max_level, scaling_filter
from mrf_sktime.core.folds import MIN_VALUES_TO_SELECT, Folds, default_folds
from mrf_sktime.core.interface import Method, Model
from mrf_sktime.core.parallel import attempt, map_items
from mrf_sktime.core.seasons.periods import shortest_period
from mrf_sktime.core.series_arrays import MIN_VALUES, SeriesArrays, count_observed
from mrf_sktime.models.components.decomposers import (
    Component,
    EmpiricalModes,
    NoDecomposition,
    WaveletLevels,
)
from mrf_sktime.models.components.learners import LIKELIHOOD_CRITERIA, ComponentLearner
from mrf_sktime.models.components.model import (
    ComponentMethod,
    DecomposedModel,
    DecompositionCandidate,
    RankingRow,
    check_length,
    finite_forecast,
)
from mrf_sktime.saving.tree import saved_as
from mrf_sktime.utils.arrays import Floats, Integers
from mrf_sktime.utils.caller_warnings import warn
from mrf_sktime.utils.limits import MAX_CELLS, check_limit
from mrf_sktime.utils.warning_classes import ScoreWarning

ERROR_CRITERIA = ("mse", "nmse", "mape", "smape", "max_error")
RANK_SUMS = {"errors": ERROR_CRITERIA, "fitness": LIKELIHOOD_CRITERIA}
SCORINGS = (*ERROR_CRITERIA, "mae", "rmse", "mase", *LIKELIHOOD_CRITERIA, *RANK_SUMS)

STEPS_WITHOUT_SEASON = 10  # the horizon to rank on, if neither the user nor a season gives one
RANKED_VALUES = 5000  # every fold keeps all its components, so only this much of the end is used
UNDECOMPOSED = NoDecomposition()


@dataclass(frozen=True, eq=False, kw_only=True)
class RankedMethod(ComponentMethod):
    """Ranks some decompositions and the undecomposed series."""

    scoring: str
    ranking_origins: int
    steps: Integers | None
    chosen: DecompositionCandidate | None = None  # set when the choice has been made already

    @abstractmethod
    def candidates(self, series: SeriesArrays) -> list[DecompositionCandidate]:
        """Return the candidates, with the undecomposed series first."""

    @abstractmethod
    def ranked_candidates(self, model: DecomposedModel) -> list[DecompositionCandidate]:
        """Return the candidates that the rows of a model's ranking describe."""

    @property
    @abstractmethod
    def is_prescribed(self) -> bool:
        """Whether the user has named one decomposition, which is then used whatever its rank."""

    def choose(
        self, series: SeriesArrays, periods: tuple[int, ...]
    ) -> tuple[DecompositionCandidate, list[RankingRow]]:
        if self.chosen is not None:
            check_length(series, MIN_VALUES, "a component model")
            return self.chosen, []
        candidates = self.candidates(series)
        if count_observed(series.values) < MIN_VALUES_TO_SELECT:
            return candidates[-1 if self.is_prescribed else 0], []
        period = shortest_period(periods)
        season = period if periods else STEPS_WITHOUT_SEASON
        steps = np.arange(1, season + 1) if self.steps is None else self.steps
        series = series.cut(max(0, len(series.values) - RANKED_VALUES), len(series.values))
        folds = default_folds(series.values, steps, self.ranking_origins, periods)
        ranker = CandidateRanker(self.learner, period, self.scoring, self.n_jobs, self.verbose)
        ranked = ranker.rank(candidates, series, folds)
        return candidates[-1] if self.is_prescribed else ranked[0][0], [row for _, row in ranked]

    def with_choices_of(self, model: Model) -> Method:
        if model.is_naive:
            return self
        chosen = cast(DecomposedModel, model).candidate
        return replace(self, chosen=chosen, sp=model.periods, verbose=False)

    def for_steps(self, steps: Integers) -> Method:
        return replace(self, steps=steps)


@saved_as("wavelet_method")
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

    def candidates(self, series: SeriesArrays) -> list[DecompositionCandidate]:
        n = len(series.values)
        if self.n_levels is not None:
            check_length(series, max(MIN_VALUES, 2**self.n_levels), f"n_levels={self.n_levels}")
        found = [_wavelet_candidate(None, 0, 0)]
        for wavelet in self.wavelets:
            filter_length = 2 if self.max_level else len(scaling_filter(wavelet))
            deepest = self.n_levels or min(max_level(n, filter_length), self.max_level or n)
            depths = range(self.n_levels or 1, deepest + 1)
            found += [_wavelet_candidate(wavelet, depth, deepest) for depth in depths]
        return found

    def ranked_candidates(self, model: DecomposedModel) -> list[DecompositionCandidate]:
        choices = [(row["wavelet"], row["n_levels"]) for row in model.ranking]
        return [_wavelet_candidate(wavelet, depth, depth) for wavelet, depth in choices]


def _wavelet_candidate(wavelet: str | None, depth: int, deepest: int) -> DecompositionCandidate:
    """Describe one depth of a decomposition that goes down to ``deepest``."""
    choice = {"wavelet": wavelet, "n_levels": depth}
    if wavelet is None:
        return DecompositionCandidate(choice, UNDECOMPOSED, (UNDECOMPOSED.name,))
    levels = WaveletLevels(wavelet, deepest)
    return DecompositionCandidate(choice, levels, levels.names(depth))


@saved_as("emd_method")
@dataclass(frozen=True, eq=False, kw_only=True)
class EMDMethod(RankedMethod):
    """The settings of `EMDForecaster`, with None for "auto"."""

    n_components: int | None
    sifting: SiftingRule
    keep: tuple[int, ...] | None

    @property
    def is_automatic(self) -> bool:
        return self.n_components is None and self.keep is None

    @property
    def is_prescribed(self) -> bool:
        return self.keep is not None

    def candidates(self, series: SeriesArrays) -> list[DecompositionCandidate]:
        count = count_components(self.n_components, len(series.values))
        if not self.is_automatic:
            check_length(series, MIN_VALUES, "an explicit n_components or keep")
        modes = EmpiricalModes(count, self.sifting, guarded=True)
        subsets = [tuple(range(dropped, count)) for dropped in range(max(1, count - 1))]
        if self.keep is not None:
            if not all(-count <= index < count for index in self.keep):
                raise ValueError(
                    f"keep={list(self.keep)} names a component that does not exist: there are "
                    f"{count}, so use positions from 0 to {count - 1}, or set n_components"
                )
            subsets = [tuple(sorted({index % count for index in self.keep}))]
        return [_emd_candidate(keep, modes) for keep in (None, *subsets)]

    def ranked_candidates(self, model: DecomposedModel) -> list[DecompositionCandidate]:
        subsets, modes = [row["keep"] for row in model.ranking], model.candidate.decomposer
        if not isinstance(modes, EmpiricalModes):  # then one of the subsets has kept them all
            count = max((len(subset or ()) for subset in subsets), default=1)
            modes = EmpiricalModes(count, self.sifting, guarded=True)
        return [_emd_candidate(keep, modes) for keep in subsets]


def _emd_candidate(keep: tuple[int, ...] | None, modes: EmpiricalModes) -> DecompositionCandidate:
    if keep is None:
        return DecompositionCandidate({"keep": None}, UNDECOMPOSED, (UNDECOMPOSED.name,))
    return DecompositionCandidate({"keep": keep}, modes, tuple(modes.names[i] for i in keep))


class CandidateRanker(NamedTuple):
    """Scores candidates. A component is fitted once, however many candidates share it."""

    learner: ComponentLearner
    period: int
    scoring: str
    n_jobs: int | None
    verbose: bool

    def rank(
        self, candidates: Sequence[DecompositionCandidate], series: SeriesArrays, folds: Folds
    ) -> list[tuple[DecompositionCandidate, RankingRow]]:
        """Return the candidates with their scores, best first. Ties keep their order."""
        wanted = RANK_SUMS.get(self.scoring, (self.scoring,))
        if wanted[0] in LIKELIHOOD_CRITERIA:
            outcomes = self._likelihoods(candidates, series)
        else:
            outcomes = self._errors(candidates, series, folds)
        sound = [row for row in outcomes if isinstance(row, dict)]
        if not sound:
            raise outcomes[0]
        if any(name not in row for row in sound for name in wanted):
            raise ValueError(
                f"scoring={self.scoring!r} needs a component_forecaster that reports its "
                'likelihood, such as "ets" or "arima"; else use an error criterion such as "mse"'
            )
        losses = np.array(
            [[row[n] * (-1 if n == "loglik" else 1) for n in wanted] for row in sound]
        )
        losses[np.isnan(losses)] = np.inf
        if len(sound) > 1 and (losses == np.inf).all():
            message = (
                f"scoring={self.scoring!r} is infinite for every candidate, as it divides by zero "
                'on this series, so nothing is ranked and the first is taken; use "mae" or "mse"'
            )
            warn(ScoreWarning, "infinite ranking", message, [series.number])
        sums = rankdata(losses, axis=0).sum(axis=1)
        totals = iter(sums.tolist())
        ranked = []
        for candidate, outcome in zip(candidates, outcomes, strict=True):
            if isinstance(outcome, dict):
                total = next(totals)
                summed = {self.scoring: total} if self.scoring in RANK_SUMS else {}
                ranked.append((total, candidate, {**outcome, **summed, "error": None}))
            else:
                ranked.append((np.inf, candidate, {"error": str(outcome)}))
        ranked.sort(key=lambda entry: entry[0])
        return [(candidate, {**candidate.choice, **row}) for _, candidate, row in ranked]

    def _run(
        self, job: Any, keys: Sequence[tuple[Any, str]], series: SeriesArrays, ends: Integers
    ) -> dict[tuple[Any, str], Any]:
        """Run ``job(learner, period, (name, versions))`` for each (decomposer, component name).

        The versions are that component as decomposed at each end. A job that fails gives its error,
        which puts the candidates with that component out.
        """
        keys = list(dict.fromkeys(keys))
        cells = 2 * len(keys) * int(ends.sum())
        check_limit("the number of component values", cells, MAX_CELLS, "use less history")
        versions = {
            decomposer: [decomposer.components(series, int(end), (self.period,)) for end in ends]
            for decomposer in dict.fromkeys(decomposer for decomposer, _ in keys)
        }
        items = [(name, [parts[name] for parts in versions[source]]) for source, name in keys]
        label = "candidates' components" if self.verbose else None
        run = partial(attempt, job, self.learner, self.period)
        outcomes = map_items(run, items, self.n_jobs, label)
        return dict(zip(keys, outcomes, strict=True))

    def _likelihoods(
        self, candidates: Sequence[DecompositionCandidate], series: SeriesArrays
    ) -> list[Any]:
        """Return for each candidate the likelihoods of its smoothest component, or an error."""
        keys = [(candidate.decomposer, candidate.parts[-1]) for candidate in candidates]
        found = self._run(_likelihood, keys, series, np.array([len(series.values)]))
        return [found[key] for key in keys]

    def _errors(
        self, candidates: Sequence[DecompositionCandidate], series: SeriesArrays, folds: Folds
    ) -> list[Any]:
        """Return for each candidate the error criteria of its summed forecasts, or an error."""
        keys = [(choice.decomposer, name) for choice in candidates for name in choice.parts]
        found = self._run(partial(_forecasts, folds.steps), keys, series, folds.ends)
        spans = series.values, folds.starts, folds.ends
        actuals = folds.actuals(series.values)
        baselines = (
            metrics.naive_errors(*spans, 1)[:, None],
            metrics.training_means(*spans)[:, None],
        )
        names = dict.fromkeys(ERROR_CRITERIA + RANK_SUMS.get(self.scoring, (self.scoring,)))
        outcomes: list[Any] = []
        for candidate in candidates:
            parts = [found[candidate.decomposer, name] for name in candidate.parts]
            failures = [part for part in parts if isinstance(part, Exception)]
            if failures:
                outcomes.append(failures[0])
            else:
                scored = metrics.ScoringInputs(actuals, np.sum(parts, axis=0), *baselines)
                outcomes.append({name: metrics.score(name, scored) for name in names})
        return outcomes


def _forecasts(
    steps: Integers, learner: ComponentLearner, period: int, named: tuple[str, list[Component]]
) -> Floats:
    """Fit at the first origin, and forecast from each, with shape (origins, steps)."""
    name, versions = named
    model = learner.fit(versions[0], period)
    return finite_forecast(name, model, versions, int(steps[-1]))[:, steps - 1]


def _likelihood(
    learner: ComponentLearner, period: int, named: tuple[str, list[Component]]
) -> RankingRow:
    _, [component] = named
    return learner.fit(component, period).likelihood()
