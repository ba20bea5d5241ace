"""Backtesting and judging the candidates of a search, all on the same origins."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from mrf_sktime.adjustments.adjusted_method import AdjustedMethod
from mrf_sktime.adjustments.known_effects import Adjusted, KnownEffects
from mrf_sktime.core.dispatch import forecast_models
from mrf_sktime.core.filters.haar import window_of
from mrf_sktime.core.folds import Folds
from mrf_sktime.core.interface import Method, Model
from mrf_sktime.core.linear.recursion import REACH
from mrf_sktime.core.origins import Origins
from mrf_sktime.core.parallel import attempt, isolating_errors
from mrf_sktime.core.refits import Cut, refit_and_forecast, refit_folds
from mrf_sktime.core.series_arrays import SeriesArrays
from mrf_sktime.model_selection.backtest_data import SplitSeries
from mrf_sktime.model_selection.by_cutoff import each_cutoff, run_pooled
from mrf_sktime.model_selection.evolution import Bounds, Genes
from mrf_sktime.model_selection.scoring import FoldScorer, SeriesFolds, SeriesPlaces, loss_sign
from mrf_sktime.model_selection.search_space import Space
from mrf_sktime.model_selection.selected import (
    CandidateResult,
    Params,
    Searchable,
    Widths,
    with_choice,
    with_effects,
)
from mrf_sktime.model_selection.shortcut import backtest
from mrf_sktime.models.single.linear_backtest import KEPT_CELLS, LinearBacktest, SharedBySearch
from mrf_sktime.utils.arrays import Floats
from mrf_sktime.utils.caller_warnings import holding_warnings, pass_on
from mrf_sktime.utils.stacks import by_group, in_runs
from mrf_sktime.utils.warning_classes import ModelWarning

# Linear candidates run their recursions together: so many, or fewer if they have more forecasts.
STACKED_CANDIDATES, STACKED_FORECASTS = 32, 600_000
DIVERGES = "the forecasts diverge, far beyond the range of the series"


class Outcome(NamedTuple):
    """A candidate's result, and the error that puts it out, if any."""

    result: CandidateResult
    error: Exception | None


@contextmanager
def without_candidates_warnings() -> Iterator[None]:
    """Hide what a fit says of a poor model; in a search, such a candidate simply loses."""
    with holding_warnings() as held:
        yield
    pass_on({cause: kept for cause, kept in held.items() if kept.category is not ModelWarning})


@dataclass(frozen=True, eq=False)
class _RemembersEffects(AdjustedMethod):
    """Learns the known effects once for each stretch, since most candidates share them."""

    learned: dict[Any, KnownEffects] = field(default_factory=dict)

    def learn_effects(self, batch: Sequence[SeriesArrays]) -> list[Adjusted]:
        traits = self.traits
        settings = traits.sp, traits.must_multiply, traits.longest_season, traits.leaves_drivers
        keys = [(past.number, past.first, len(past.values), settings) for past in batch]
        for key, past in zip(keys, batch, strict=True):
            if key not in self.learned:
                [(self.learned[key], _)] = super().learn_effects([past])
        return [Adjusted.of(self.learned[key], past) for key, past in zip(keys, batch, strict=True)]


class Judge:
    """Backtests any method on the series and folds of one search, and scores its forecasts.

    Forecasts have a row for each fold of each scored series, and a column for each step.
    """

    def __init__(
        self, split: SplitSeries, scoring: Any, n_columns: int, in_sample: bool, is_strict: bool
    ) -> None:
        self.split, self.in_sample, self.sign = split, in_sample, loss_sign(scoring)
        self.is_strict = is_strict  # whether a candidate that diverges is out
        self.scored = [(split.series[number], split.folds[number]) for number in split.scored]
        self.tested = [SeriesFolds(series.values.copy(), folds) for series, folds in self.scored]
        places = SeriesPlaces([series.number for series, _ in self.scored], n_columns)
        self.score = FoldScorer(scoring, self.tested, places=places)
        self.counts = [len(folds.ends) for _, folds in self.scored]
        # For each series, the fewest values that a candidate is fitted on.
        self.lengths = [
            len(series.values) if in_sample else int((folds.ends - folds.starts).min())
            for series, folds in self.scored
        ]
        self.shortest = min(self.lengths)
        low, high = np.array([(np.nanmin(v), np.nanmax(v)) for v, _ in self.tested]).T
        reach = REACH * (high - low) + 1e-6 * np.abs(high)
        self._plausible = np.array([low - reach, high + reach])[..., None]
        self._by_row = self._plausible.repeat(self.counts, axis=1)
        self._effects: dict[Any, KnownEffects] = {}

    def forecasts(
        self, method: Method, n_fits: int | None = None, n_jobs: int | None = 1
    ) -> Floats:
        """Backtest with a refit at each origin, or with so many for each series."""
        if method.traits.is_pooled:
            run = partial(run_pooled, with_effects(method, self.split.series[0]), None)
            every = -(-max(self.counts) // n_fits) if n_fits else 1
            return each_cutoff(self.split, run, every, n_jobs, False).point
        return np.concatenate(
            [self._backtest(method, *case, n_fits, n_jobs) for case in self.scored]
        )

    def _backtest(
        self,
        method: Method,
        series: SeriesArrays,
        folds: Folds,
        n_fits: int | None,
        n_jobs: int | None,
    ) -> Floats:
        adjusted = self._adjusted(method, series)
        if self.in_sample:
            cut = Cut(series, 0, len(series.values), folds.ends.tolist())
            return refit_and_forecast(adjusted or method, folds.steps, forecast_models, [cut]).point
        if n_fits is None and adjusted is None:
            return backtest(method, series, folds, n_jobs)
        every = -(-len(folds.ends) // n_fits) if n_fits else 1
        return refit_folds(adjusted or method, series, folds, 1, every).point

    def _adjusted(self, method: Method, series: SeriesArrays) -> AdjustedMethod | None:
        """Return a candidate inside its known effects, if it needs any."""
        is_needed = with_effects(method, series) is not method
        return _RemembersEffects(method, learned=self._effects) if is_needed else None

    def learn_effects(self, method: Method) -> None:
        """Learn the known effects in every fold now, so that no worker has to."""
        for series, folds in self.scored:
            if (adjusted := self._adjusted(method, series)) and not method.traits.is_pooled:
                pasts = [folds.past(series, fold) for fold in range(len(folds.ends))]
                for past in [series] if self.in_sample else pasts:
                    adjusted.learn_effects([past])

    def blank(self, method: Searchable, settings: Params | None) -> CandidateResult:
        """Return a candidate without a score. An "auto" layout is that of the first series."""
        if not method.has_counts:
            return CandidateResult(method.aggregation or (), (), np.nan, None, settings)
        widths, counts = method.aggregation, method.n_coefficients
        if widths is None or not isinstance(counts, tuple):
            series, _ = self.scored[0]
            widths, counts, *_ = method.layout(len(series.values), method.prepare(series).periods)
        return CandidateResult(widths, counts, np.nan, None, settings)

    def judged(self, blank: CandidateResult, forecasts: Floats | Exception) -> Outcome:
        """Score a candidate's forecasts. One that only diverges is out, but keeps its score."""
        score: Any = forecasts
        if not isinstance(forecasts, Exception):
            score = attempt(self.score, forecasts, sum(blank.n_coefficients))
        if isinstance(score, Exception):
            return Outcome(blank._replace(error=str(score)), score.with_traceback(None))
        if np.isnan(score) or self.sign * score == np.inf:
            error = ValueError(
                f"the score is {score}: the forecasts diverge, or scoring={self.score.scoring!r} "
                'divides by zero on this series; use "wape" or "mae"'
            )
            return Outcome(blank._replace(error=str(error)), error)
        diverges = self.is_strict and not _is_within(forecasts, self._by_row)
        return Outcome(blank._replace(score=score, error=DIVERGES if diverges else None), None)

    def diverges(self, models: dict[int, Model]) -> bool:
        """Tell whether models of the whole series, by their numbers, leave a plausible range."""
        if not self.is_strict:
            return False
        paths = []
        with without_candidates_warnings():
            for series, folds in self.scored:
                origin = Origins.inside(series, np.array([len(series.values)]), folds.steps)
                paths.append(forecast_models([models[series.number]], origin).point)
        return not _is_within(np.concatenate(paths), self._plausible)


def _is_within(forecasts: Any, limits: Floats) -> bool:
    return bool((forecasts >= limits[0]).all() and (forecasts <= limits[1]).all())


class Family(NamedTuple):
    """The candidates of one evolution. Their genes are the counts, then a place for each value."""

    method_of: Callable[[Params], Searchable]
    widths: Widths | None  # None if the forecaster's own layout is kept
    count_bounds: Bounds
    space: Space
    fixed: Params  # what all of them set besides

    @property
    def bounds(self) -> Bounds:
        return self.count_bounds + tuple((0, len(values) - 1) for values in self.space.values())


class CandidateScorer:
    """Scores the candidates of one family. Linear ones that differ only by counts share work."""

    def __init__(
        self, judge: Judge, family: Family, shared: Sequence[SharedBySearch], n_jobs: int | None
    ) -> None:
        self.judge, self.family, self.base = judge, family, family.method_of(family.fixed)
        self.shared: list[LinearBacktest] = []
        self.at_once = 1
        if shared:
            largest = self._candidate(tuple(high for _, high in family.bounds))[0]
            pairs = zip(judge.scored, shared, strict=True)
            room = KEPT_CELLS // len(shared)
            self.shared = [LinearBacktest(largest, *case, common, room) for case, common in pairs]
            cells = sum(judge.counts) * judge.scored[0][1].horizon
            self.at_once = int(np.clip(STACKED_FORECASTS // cells, 1, STACKED_CANDIDATES))
        # A worker builds the shared features anew. For each series, or with X for each fold, that
        # costs more than all the candidates.
        is_costly = len(shared) > 1 or (shared and judge.scored[0][0].exogenous is not None)
        self.n_jobs = 1 if is_costly else n_jobs
        # A family without genes is one candidate, so its folds go to the workers instead.
        self.fold_jobs = 1 if family.bounds else n_jobs

    def _candidate(self, genes: Genes) -> tuple[Any, Params | None]:
        """Return a candidate's method, and its settings besides the searched layout."""
        method_of, widths, count_bounds, space, fixed = self.family
        method, settings, places = self.base, fixed, genes[len(count_bounds) :]
        if space:
            settings = fixed | {k: v[at] for (k, v), at in zip(space.items(), places, strict=True)}
            method = method_of(settings)
        if widths is not None:
            method = with_choice(method, widths, genes[: len(count_bounds)])
        return method, settings or None

    def _forecasts(self, methods: Sequence[Any]) -> Any:
        with without_candidates_warnings():
            if self.shared:
                return np.concatenate([test.forecasts(methods, 1) for test in self.shared], axis=1)
            return [self.judge.forecasts(one, n_jobs=self.fold_jobs) for one in methods]

    def __call__(self, candidates: Sequence[Genes]) -> list[Outcome]:
        methods, settings = zip(*map(self._candidate, candidates), strict=True)
        blanks = list(map(self.judge.blank, methods, settings))
        # One that is too large would fail its whole stack, which is then halved again and again.
        is_large = (self._needs(blank) > self.judge.shortest for blank in blanks)
        forecasts = by_group(is_large, self._each_or_together, methods)
        return list(map(self.judge.judged, blanks, forecasts))

    def _needs(self, candidate: CandidateResult) -> int:
        """Return how many values a candidate needs, if it is one of a stack."""
        widths, counts = candidate.aggregation, candidate.n_coefficients
        return window_of(widths, counts) + sum(counts) if self.shared else 0

    def _each_or_together(self, alone: bool, methods: list[Any]) -> list[Any]:
        stacks = in_runs(methods, 1 if alone else None)
        return [result for stack in stacks for result in isolating_errors(self._forecasts, stack)]
