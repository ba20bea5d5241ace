"""The selector's method: search the counts and aggregations on one series, then fit the best."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from itertools import chain
from typing import Any, NamedTuple, TypeGuard

import numpy as np

from mrf_sktime.core.filters.bank import Filter
from mrf_sktime.core.filters.haar import DYADIC
from mrf_sktime.core.filters.layout import aligned_widths, longest_window
from mrf_sktime.core.origins import MIN_VALUES_TO_SELECT, Folds, default_folds
from mrf_sktime.core.parallel import attempt, isolating_errors, map_items, progress_bar
from mrf_sktime.core.seasons.periods import shortest_period
from mrf_sktime.core.series_arrays import SeriesArrays, count_observed
from mrf_sktime.model_selection.evolution import Bounds, Counts, SearchBudget, evolve
from mrf_sktime.model_selection.scoring import FoldScorer, SeriesFolds, loss_sign
from mrf_sktime.model_selection.splits import read_folds
from mrf_sktime.models.calendar.calendar_method import CalendarMethod, fit_in_view, plain_model
from mrf_sktime.models.calendar.calendar_model import CalendarView
from mrf_sktime.models.calendar.view_learning import PLAIN_VIEW
from mrf_sktime.models.components.model import HaarComponentMethod
from mrf_sktime.models.effects.closures import Closures
from mrf_sktime.models.effects.what_if import Response
from mrf_sktime.models.interface import Method, Model, NaiveModel
from mrf_sktime.models.linear_backtest import (
    KEPT_CELLS,
    LinearBacktest,
    SharedBySearch,
    normal_equations,
)
from mrf_sktime.models.refits import refit_each
from mrf_sktime.models.single_method import MultiresolutionMethod
from mrf_sktime.saving.tree import saved_as
from mrf_sktime.utils.arrays import Floats, Integers
from mrf_sktime.utils.limits import MAX_FEATURES, MAX_SEARCH, check_limit
from mrf_sktime.utils.stacks import in_runs
from mrf_sktime.utils.threads import muted

Widths = tuple[int, ...]
Searchable = MultiresolutionMethod | HaarComponentMethod  # the second has no counts
PUBLISHED_AGGREGATIONS = tuple(DYADIC[:levels] for levels in range(2, 6))
# The default number of origins: a year of days if all come at once, and few if each is a refit.
FAST_ORIGINS, SLOW_ORIGINS = 365, 24
# Linear candidates run their recursions together: so many, or fewer if they have more forecasts.
STACKED_CANDIDATES, STACKED_FORECASTS = 32, 600_000
REFIT_BATCHES_PER_WORKER = 16  # refits differ widely in time, so small batches balance the workers


def with_choice(
    base: Searchable, aggregation: Widths | None, n_coefficients: Counts | None = None
) -> Searchable:
    """Return the method with an aggregation and, if it has any, with these counts."""
    if isinstance(base, HaarComponentMethod):
        return replace(base, aggregation=aggregation)
    return replace(base, aggregation=aggregation, n_coefficients=n_coefficients)


def _is_linear(base: Searchable) -> TypeGuard[MultiresolutionMethod]:
    """Tell whether all origins of a candidate come at once."""
    return isinstance(base, MultiresolutionMethod) and normal_equations(base) is not None


@saved_as("candidate_result")
class CandidateResult(NamedTuple):
    """One candidate and how it did."""

    aggregation: Widths
    n_coefficients: Counts
    score: float
    error: str | None


@saved_as("selected_model")
@dataclass(eq=False)
class SelectedModel(Model):
    """The best candidate, fitted on the whole series, and the record of the search."""

    best: Model
    winner: CandidateResult
    trials: list[CandidateResult]
    convergence: list[float]  # the best score after each generation
    tested: SeriesFolds
    forecasts: Floats  # the winner's, with shape (folds, steps)
    first: int  # the grid position of the first tested value

    def __post_init__(self) -> None:
        self.periods, self.log, self.warm_up = self.best.periods, self.best.log, self.best.warm_up
        self.spikes = self.best.spikes

    @property
    def best_params(self) -> dict[str, Any]:
        widths, counts, _, _ = self.winner
        return {"aggregation": widths} | ({"n_coefficients": counts} if counts else {})

    def forecast(
        self, series: SeriesArrays, ends: Integers, horizon: int, future: Floats | None = None
    ) -> Floats:
        return self.best.forecast(series, ends, horizon, future)

    def forecast_steps(
        self, series: SeriesArrays, ends: Integers, steps: Integers, future: Floats | None
    ) -> Floats:
        return self.best.forecast_steps(series, ends, steps, future)

    @property
    def reaches(self) -> Integers | None:
        return self.best.reaches

    @property
    def closures(self) -> Closures:
        return self.best.closures

    def contributions(
        self, series: SeriesArrays, ends: Integers, steps: Integers, future: Floats | None
    ) -> Floats:
        return self.best.contributions(series, ends, steps, future)

    def response(self, series: SeriesArrays, column: int, values: Floats) -> Response:
        return self.best.response(series, column, values)

    def report(self) -> dict[str, Any]:
        return {
            **super().report(),
            "best_params_": self.best_params,
            "best_score_": self.winner.score,
            "convergence_": self.convergence,
            "cv_results_": self.trials,
        }

    def reliance(self, series: SeriesArrays) -> dict[Filter, float] | None:
        return self.best.reliance(series)


@saved_as("selection_method")
@dataclass(frozen=True, eq=False)
class SelectionMethod(Method):
    """The settings of `DEModelSelector`."""

    base: Searchable
    cv: Any
    steps: Integers | None
    scoring: Any
    aggregations: tuple[Widths, ...] | None
    bounds: Bounds  # one pair for all counts, or one per count
    budget: SearchBudget
    in_sample: bool
    seed: int
    n_jobs: int | None
    verbose: bool

    @property
    def sp(self) -> tuple[int, ...] | None:  # type: ignore[override]
        return self.base.sp

    @property
    def seeks_month_days(self) -> bool:
        return self.base.seeks_month_days

    @property
    def is_slow(self) -> bool:
        return self.base.is_slow

    @property
    def fits_each_step(self) -> bool:
        return self.base.fits_each_step

    @property
    def n_origins(self) -> int:  # type: ignore[override]
        return self.base.n_origins

    def for_steps(self, steps: Integers) -> Method:
        return replace(self, steps=steps)

    def settled(self, model: Model) -> Method:
        if not isinstance(model, SelectedModel):
            return self.base
        return with_choice(self.base, **model.best_params).settled(plain_model(model.best))

    def fit(self, series: SeriesArrays) -> Model:
        if self.aggregations is None and count_observed(series.values) < MIN_VALUES_TO_SELECT:
            return NaiveModel()
        periods = self.base.prepare(series).periods
        folds = self._folds(series, periods)
        tested = SeriesFolds(series.values.copy(), folds)
        shortest = len(series.values) if self.in_sample else int((folds.ends - folds.starts).min())
        spaces = {w: self._bounds(w, shortest) for w in self._aggregations(periods, shortest)}
        size = sum(self.budget.candidates(len(bounds)) for bounds in spaces.values())
        check_limit("the size of the search", size, MAX_SEARCH, "lower popsize or max_iter")
        views = self._driver_views(series, folds)
        shared = None
        if _is_linear(self.base) and not self.in_sample:
            shared = SharedBySearch.of(self.base, series, folds, KEPT_CELLS)
        scorer_of = partial(CandidateScorer, self, series, tested, views, shared)
        trials, failures, convergence = self._search(scorer_of, spaces)
        sign = loss_sign(self.scoring)
        ranked = [trial for trial in trials if trial.error is None]
        if not ranked:
            raise failures[0][1]
        winner = min(ranked, key=lambda trial: (sign * trial.score, sum(trial.n_coefficients)))
        scorer = scorer_of(winner.aggregation, spaces[winner.aggregation])
        best = scorer.fit(winner.n_coefficients)
        forecasts = scorer.forecasts([winner.n_coefficients])[0]
        return SelectedModel(best, winner, trials, convergence, tested, forecasts, series.first)

    def _driver_views(self, series: SeriesArrays, folds: Folds) -> list[CalendarView]:
        """Learn the effect of X for each fold, and last for the whole series.

        It is the same for all candidates. A model that takes X itself gets no views.
        """
        if series.exogenous is None or not self.base.leaves_drivers:
            return []
        count = 0 if self.in_sample else len(folds.ends)
        pasts = [*(folds.origin(series, fold).past for fold in range(count)), series]
        return list(map(CalendarMethod(self.base).learn_view, pasts))

    def _search(
        self, scorer_of: Callable[[Widths, Bounds], "CandidateScorer"], spaces: dict[Widths, Bounds]
    ) -> tuple[list[CandidateResult], list[tuple[int, Exception]], list[float]]:
        """Run an evolution for each aggregation, with the features of only one in memory.

        Return all results, the error of the smallest candidate that failed (if any did) beside its
        size, and the best score after each generation.
        """
        trials: list[CandidateResult] = []
        failures: list[tuple[int, Exception]] = []
        sign = loss_sign(self.scoring)

        def losses_of(scorer: CandidateScorer, candidates: Sequence[Counts]) -> list[float]:
            widths, n_jobs = scorer.widths, self.n_jobs if scorer.suits_workers else 1
            # Two stacks at least, so that workers can share even a small generation.
            stacks = in_runs(list(candidates), min(scorer.at_once, (len(candidates) + 1) // 2))
            scored = map_items(scorer, stacks, n_jobs, batches_per_worker=scorer.batches)
            outcomes = list(chain.from_iterable(scored))
            for counts, outcome in zip(candidates, outcomes, strict=True):
                if isinstance(outcome, Exception):
                    trials.append(CandidateResult(widths, counts, np.nan, str(outcome)))
                    if not failures or sum(counts) < failures[0][0]:
                        failures[:] = [(sum(counts), outcome)]
                else:
                    trials.append(CandidateResult(widths, counts, outcome, None))
            return [np.inf if isinstance(each, Exception) else sign * each for each in outcomes]

        generations = len(spaces) * (self.budget.max_iter + 1)
        with progress_bar("generations" if self.verbose else None, generations) as advance:
            histories = [
                evolve(
                    partial(losses_of, scorer_of(widths, bounds)),
                    bounds,
                    self.budget,
                    self.seed,
                    advance,
                )
                for widths, bounds in spaces.items()
            ]
        best = [
            min(h[min(g, len(h) - 1)] for h in histories) for g in range(max(map(len, histories)))
        ]
        return trials, failures, [sign * loss for loss in best]

    def _folds(self, series: SeriesArrays, periods: tuple[int, ...]) -> Folds:
        if self.cv is not None:
            return read_folds(self.cv, series).with_data(series)
        season = min(shortest_period(periods), len(series.values))
        steps = np.arange(1, season + 1) if self.steps is None else self.steps
        fast = _is_linear(self.base) and series.exogenous is None
        fast |= self.in_sample and isinstance(self.base, MultiresolutionMethod)
        count = FAST_ORIGINS if fast and isinstance(self.scoring, str) else SLOW_ORIGINS
        return default_folds(series.values, steps, count, periods)

    def _aggregations(self, periods: tuple[int, ...], shortest: int) -> tuple[Widths, ...]:
        if self.aggregations is not None:
            return self.aggregations
        window = longest_window(shortest)
        seasons = tuple(period for period in periods if period <= window)
        aligned = tuple(width for width in aligned_widths(seasons) if width <= window)
        return tuple(dict.fromkeys(PUBLISHED_AGGREGATIONS + ((aligned,) if seasons else ())))

    def _bounds(self, widths: Widths, shortest: int) -> Bounds:
        """Return a pair per count, lowered to what the shortest fold could hold at all."""
        if isinstance(self.base, HaarComponentMethod):
            return ()
        pairs = self.bounds * (len(widths) + 1) if len(self.bounds) == 1 else self.bounds
        room = shortest - sum(low for low, _ in pairs)
        bounds = tuple(
            (low, max(low, min(high, room // width)))
            for (low, high), width in zip(pairs, (*widths, widths[-1]), strict=True)
        )
        check_limit(
            "the number of features", sum(h for _, h in bounds), MAX_FEATURES, "lower bounds"
        )
        return bounds


class CandidateScorer:
    """Scores the candidates of one aggregation, all on the same origins."""

    def __init__(
        self,
        search: SelectionMethod,
        series: SeriesArrays,
        tested: SeriesFolds,
        views: list[CalendarView],
        shared: SharedBySearch | None,
        widths: Widths,
        bounds: Bounds,
    ) -> None:
        self.series, self.folds, self.in_sample = series, tested.folds, search.in_sample
        self.base, self.widths, self.views = search.base, widths, views
        self.score = FoldScorer(search.scoring, [tested])
        self.shared, self.at_once = None, 1
        if shared is not None:
            largest = self.candidate(tuple(high for _, high in bounds))
            self.shared = LinearBacktest(largest, series, self.folds, shared)
            cells = len(self.folds.ends) * self.folds.horizon
            self.at_once = int(np.clip(STACKED_FORECASTS // cells, 1, STACKED_CANDIDATES))
        # A worker builds the shared features anew for each batch, so it gets only one. With X they
        # are built for each fold, which costs more than all the candidates.
        self.batches = 1 if self.shared else REFIT_BATCHES_PER_WORKER
        self.suits_workers = not self.shared or series.exogenous is None
        # An aggregation without counts is one candidate, so its folds go to the workers instead.
        self.fold_jobs = 1 if bounds else search.n_jobs

    def candidate(self, counts: Counts) -> Any:
        return with_choice(self.base, self.widths, counts)

    def fit(self, counts: Counts) -> Model:
        """Fit a candidate to the whole series."""
        view = self.views[-1] if self.views else PLAIN_VIEW
        return fit_in_view(self.candidate(counts).fit, view, self.series)

    def forecasts(self, candidates: Sequence[Counts]) -> Floats:
        """Return some candidates' forecasts, with shape (candidates, folds, steps)."""
        with muted("the forecast diverges"):  # such a candidate simply loses
            if self.shared:
                return self.shared.forecasts(list(map(self.candidate, candidates)), n_jobs=1)
            return np.array(list(map(self._by_fits, candidates)))

    def _by_fits(self, counts: Counts) -> Floats:
        method, series, folds = self.candidate(counts), self.series, self.folds
        if self.in_sample:
            return self.fit(counts).forecast_within(series, folds.ends, folds.steps)
        if self.views:
            return np.array([self._in_view(method, fold) for fold in range(len(folds.ends))])
        return refit_each(method, series, folds, self.fold_jobs)

    def _in_view(self, method: Method, fold: int) -> Floats:
        past, future = self.folds.origin(self.series, fold)
        model = fit_in_view(method.fit, self.views[fold], past)
        return model.forecast_after(past, self.folds.steps, future)

    def __call__(self, candidates: Sequence[Counts]) -> list[float | Exception]:
        """Return each candidate's score, or the error that puts it out."""
        return list(map(self._judged, isolating_errors(self.forecasts, candidates), candidates))

    def _judged(self, forecasts: Floats | Exception, counts: Counts) -> float | Exception:
        is_lost = isinstance(forecasts, Exception)
        score: Any = forecasts if is_lost else attempt(self.score, forecasts, sum(counts))
        if isinstance(score, Exception):
            return score.with_traceback(None)
        if np.isnan(score) or score == np.inf:
            return ValueError(
                f"the score is {score}: the forecasts diverge, or scoring={self.score.scoring!r} "
                'divides by zero on this series; use "wape" or "mae"'
            )
        return score
