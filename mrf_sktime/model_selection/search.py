"""The selector's method: search the counts and aggregations on one series, then fit the best."""

import warnings
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from mrf_sktime.core.filters.bank import Filter
from mrf_sktime.core.filters.haar import DYADIC
from mrf_sktime.core.filters.layout import aligned_widths, longest_window
from mrf_sktime.core.origins import MIN_VALUES_TO_SELECT, Folds, default_folds
from mrf_sktime.core.seasons.periods import shortest_period
from mrf_sktime.core.series_arrays import SeriesArrays, count_observed
from mrf_sktime.model_selection.evolution import Bounds, Counts, SearchBudget, evolve
from mrf_sktime.model_selection.scoring import FoldScorer, SeriesFolds, loss_sign
from mrf_sktime.model_selection.splits import read_folds
from mrf_sktime.models.interface import Method, Model, NaiveModel, refit_each
from mrf_sktime.models.linear_backtest import LinearBacktest, normal_equations
from mrf_sktime.models.single_model import MultiresolutionMethod
from mrf_sktime.saving.tree import saved_as
from mrf_sktime.utils.arrays import Floats, Integers
from mrf_sktime.utils.limits import MAX_FEATURES, MAX_SEARCH, check_limit
from mrf_sktime.utils.parallel import map_items, progress_bar

Widths = tuple[int, ...]
PUBLISHED_AGGREGATIONS = tuple(DYADIC[:levels] for levels in range(2, 6))
# The default number of origins: a year of days if all come at once, and few if each is a refit.
FAST_ORIGINS, SLOW_ORIGINS = 365, 24
REFIT_BATCHES_PER_WORKER = 16  # refits differ widely in time, so small batches balance the workers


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

    @property
    def best_params(self) -> dict[str, Any]:
        return {
            "aggregation": self.winner.aggregation,
            "n_coefficients": self.winner.n_coefficients,
        }

    def forecast(
        self, series: SeriesArrays, ends: Integers, horizon: int, future: Floats | None = None
    ) -> Floats:
        return self.best.forecast(series, ends, horizon, future)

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

    base: MultiresolutionMethod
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
    def is_slow(self) -> bool:
        return self.base.is_slow

    def settled(self, model: Model) -> Method:
        if not isinstance(model, SelectedModel):
            return self.base
        return replace(self.base, **model.best_params).settled(model.best)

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
        scorers = {
            w: CandidateScorer(self, series, tested, w, bounds) for w, bounds in spaces.items()
        }
        trials, failures, convergence = self._search(scorers, spaces)
        sign = loss_sign(self.scoring)
        ranked = [trial for trial in trials if trial.error is None]
        if not ranked:
            raise failures[0][1]
        winner = min(ranked, key=lambda trial: (sign * trial.score, sum(trial.n_coefficients)))
        scorer = scorers[winner.aggregation]
        best = scorer.candidate(winner.n_coefficients).fit(series)
        forecasts = scorer.forecasts(winner.n_coefficients)
        return SelectedModel(best, winner, trials, convergence, tested, forecasts, series.first)

    def _search(
        self, scorers: dict[Widths, "CandidateScorer"], spaces: dict[Widths, Bounds]
    ) -> tuple[list[CandidateResult], list[tuple[int, Exception]], list[float]]:
        """Run an evolution for each aggregation.

        Return all results, the error of the smallest candidate that failed (if any did) beside its
        size, and the best score after each generation.
        """
        trials: list[CandidateResult] = []
        failures: list[tuple[int, Exception]] = []
        sign = loss_sign(self.scoring)

        def losses_of(widths: Widths, candidates: Sequence[Counts]) -> list[float]:
            scorer = scorers[widths]
            outcomes = map_items(scorer, candidates, self.n_jobs, batches_per_worker=scorer.batches)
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
                evolve(partial(losses_of, widths), bounds, self.budget, self.seed, advance)
                for widths, bounds in spaces.items()
            ]
        best = [
            min(h[min(g, len(h) - 1)] for h in histories) for g in range(max(map(len, histories)))
        ]
        return trials, failures, [sign * loss for loss in best]

    def _folds(self, series: SeriesArrays, periods: tuple[int, ...]) -> Folds:
        n = len(series.values)
        if self.cv is not None:
            return read_folds(self.cv, n, partial(series.labels, n)).with_data(series.values)
        steps = np.arange(1, shortest_period(periods) + 1) if self.steps is None else self.steps
        fast = self.in_sample or (normal_equations(self.base) and series.exogenous is None)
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
        widths: Widths,
        bounds: Bounds,
    ) -> None:
        self.series, self.folds, self.in_sample = series, tested.folds, search.in_sample
        self.largest = replace(
            search.base, aggregation=widths, n_coefficients=tuple(high for _, high in bounds)
        )
        self.score = FoldScorer(search.scoring, [tested])
        self.shared = None
        if normal_equations(self.largest) and not self.in_sample:
            self.shared = LinearBacktest(self.largest, series, self.folds, reused=True)
        # A worker builds the shared features anew for each batch, so it gets only one.
        self.batches = 1 if self.shared else REFIT_BATCHES_PER_WORKER

    def candidate(self, counts: Counts) -> MultiresolutionMethod:
        return replace(self.largest, n_coefficients=counts)

    def forecasts(self, counts: Counts) -> Floats:
        """Return a candidate's forecasts, with shape (folds, steps)."""
        method, series, folds = self.candidate(counts), self.series, self.folds
        with warnings.catch_warnings():  # a candidate that diverges simply loses
            warnings.filterwarnings("ignore", "the forecast diverges")
            if self.shared:
                return self.shared.forecasts(method, n_jobs=1)
            if not self.in_sample:
                return refit_each(method, series, folds, n_jobs=1)
            paths = method.fit(series).forecast_within(series, folds.ends, folds.horizon)
        return paths[:, folds.steps - 1]

    def __call__(self, counts: Counts) -> float | Exception:
        """Return a candidate's score, or the error that puts it out."""
        try:
            score = self.score(self.forecasts(counts), sum(counts))
        except Exception as error:  # the candidate is out
            return error.with_traceback(None)
        if np.isnan(score) or score == np.inf:
            return ValueError(
                f"the score is {score}: the forecasts diverge, or scoring={self.score.scoring!r} "
                'divides by zero on this series; use a criterion such as "mae"'
            )
        return score
