"""The selector's method: search the counts and aggregations on one series, then fit the best."""

import warnings
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from mrf_sktime.core.arrays import Floats, Integers
from mrf_sktime.core.haar import DYADIC
from mrf_sktime.core.layout import aligned_widths, longest_window
from mrf_sktime.core.limits import MAX_FEATURES, MAX_SEARCH, check_limit
from mrf_sktime.core.parallel import map_items, progress_bar
from mrf_sktime.core.periods import resolve_periods
from mrf_sktime.core.sample import Sample
from mrf_sktime.model_selection.evolution import Bounds, Budget, Counts, evolve
from mrf_sktime.model_selection.scoring import Scorer, Tested, loss_sign
from mrf_sktime.model_selection.splits import read_folds
from mrf_sktime.models.backtest import LinearBacktest, linear_fit
from mrf_sktime.models.folds import Folds, default_folds, refit_each
from mrf_sktime.models.multiresolution import MultiresolutionMethod
from mrf_sktime.models.protocol import MIN_VALUES, Method, Model, NaiveModel, count_observed

Widths = tuple[int, ...]
PUBLISHED_AGGREGATIONS = tuple(DYADIC[:levels] for levels in range(2, 6))
FAST_ORIGINS, SLOW_ORIGINS = 365, 24


class Trial(NamedTuple):
    """One candidate and how it did."""

    aggregation: Widths
    n_coefficients: Counts
    score: float
    error: str | None


class SearchedModel(Model):
    """The best candidate, fitted on the whole series, and the record of the search."""

    def __init__(
        self,
        best: Model,
        winner: Trial,
        trials: list[Trial],
        convergence: list[float],
        tested: Tested,
        forecasts: Floats,
        first: int,
    ) -> None:
        self.best, self.winner, self.trials, self.convergence = best, winner, trials, convergence
        self.tested, self.forecasts, self.first = tested, forecasts, first
        self.periods, self.log, self.warm_up = best.periods, best.log, best.warm_up

    @property
    def best_params(self) -> dict[str, Any]:
        return {
            "aggregation": self.winner.aggregation,
            "n_coefficients": self.winner.n_coefficients,
        }

    @property
    def best_score(self) -> float:
        return self.winner.score

    def forecast(
        self, sample: Sample, ends: Integers, horizon: int, future: Floats | None = None
    ) -> Floats:
        return self.best.forecast(sample, ends, horizon, future)


@dataclass(frozen=True, eq=False)
class SearchMethod(Method):
    """The settings of `DEModelSelector`."""

    base: MultiresolutionMethod
    cv: Any
    steps: Integers | None
    scoring: Any
    aggregations: tuple[Widths, ...] | None
    bounds: Bounds  # one pair for all counts, or one per count
    budget: Budget
    in_sample: bool
    seed: int
    n_jobs: int | None
    verbose: bool

    @property
    def is_slow(self) -> bool:  # type: ignore[override]
        return self.base.is_slow

    def settled(self, model: Model) -> Method:
        if not isinstance(model, SearchedModel):
            return self.base
        return replace(self.base, **model.best_params).settled(model.best)

    def fit(self, sample: Sample) -> Model:
        if self.aggregations is None and count_observed(sample.values) < MIN_VALUES + 2:
            return NaiveModel()
        periods = resolve_periods(self.base.sp, sample.values, sample.calendar)
        folds = self._folds(sample, periods)
        tested = Tested(sample.values.copy(), folds)
        shortest = len(sample.values) if self.in_sample else int((folds.ends - folds.starts).min())
        spaces = {w: self._bounds(w, shortest) for w in self._aggregations(periods, shortest)}
        size = sum(self.budget.candidates(len(bounds)) for bounds in spaces.values())
        check_limit("the size of the search", size, MAX_SEARCH, "lower popsize or max_iter")
        judges = {w: Judge(self, sample, tested, w, bounds) for w, bounds in spaces.items()}
        trials, failures, convergence = self._search(judges, spaces)
        sign = loss_sign(self.scoring)
        ranked = [trial for trial in trials if trial.error is None]
        if not ranked:
            raise min(failures, key=lambda failure: failure[0])[1]
        winner = min(ranked, key=lambda trial: (sign * trial.score, sum(trial.n_coefficients)))
        judge = judges[winner.aggregation]
        best = judge.candidate(winner.n_coefficients).fit(sample)
        forecasts = judge.forecasts(winner.n_coefficients)
        return SearchedModel(best, winner, trials, convergence, tested, forecasts, sample.first)

    def _search(
        self, judges: dict[Widths, "Judge"], spaces: dict[Widths, Bounds]
    ) -> tuple[list[Trial], list[tuple[int, Exception]], list[float]]:
        trials: list[Trial] = []
        failures: list[tuple[int, Exception]] = []  # only the smallest candidate's is kept
        sign = loss_sign(self.scoring)

        def losses_of(widths: Widths, candidates: Sequence[Counts]) -> list[float]:
            judge = judges[widths]
            outcomes = map_items(judge, candidates, self.n_jobs, batches_per_worker=judge.batches)
            for counts, outcome in zip(candidates, outcomes, strict=True):
                if isinstance(outcome, Exception):
                    trials.append(Trial(widths, counts, np.nan, str(outcome)))
                    failures[:] = sorted([*failures, (sum(counts), outcome)], key=lambda f: f[0])[
                        :1
                    ]
                else:
                    trials.append(Trial(widths, counts, outcome, None))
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

    def _folds(self, sample: Sample, periods: tuple[int, ...]) -> Folds:
        n = len(sample.values)
        if self.cv is not None:
            return read_folds(self.cv, n, partial(sample.labels, n)).with_data(sample.values)
        steps = (
            np.arange(1, (periods[0] if periods else 1) + 1) if self.steps is None else self.steps
        )
        fast = self.in_sample or (linear_fit(self.base) and sample.exogenous is None)
        count = FAST_ORIGINS if fast and isinstance(self.scoring, str) else SLOW_ORIGINS
        return default_folds(sample.values, steps, count, periods)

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


class Judge:
    """Scores the candidates of one aggregation, all on the same origins."""

    def __init__(
        self, search: SearchMethod, sample: Sample, tested: Tested, widths: Widths, bounds: Bounds
    ) -> None:
        self.sample, self.folds, self.in_sample = sample, tested.folds, search.in_sample
        self.largest = replace(
            search.base, aggregation=widths, n_coefficients=tuple(high for _, high in bounds)
        )
        self.scorer = Scorer(search.scoring, [tested])
        self.shared = None
        if linear_fit(self.largest) and not self.in_sample:
            self.shared = LinearBacktest(self.largest, sample, self.folds)
        self.batches = 1 if self.shared else 16  # each batch builds the shared features again

    def candidate(self, counts: Counts) -> MultiresolutionMethod:
        return replace(self.largest, n_coefficients=counts)

    def forecasts(self, counts: Counts) -> Floats:
        method, sample, folds = self.candidate(counts), self.sample, self.folds
        with warnings.catch_warnings():  # a candidate that diverges simply loses
            warnings.filterwarnings("ignore", "the forecast diverges")
            if self.shared:
                return self.shared.forecasts(method, n_jobs=1)
            if not self.in_sample:
                return refit_each(method, sample, folds, n_jobs=1)
            future = sample.exogenous_after(folds.ends, folds.horizon)
            paths = method.fit(sample).forecast(sample, folds.ends, folds.horizon, future)
        return paths[:, folds.steps - 1]

    def __call__(self, counts: Counts) -> float | Exception:
        try:
            score = self.scorer(self.forecasts(counts), sum(counts))
        except Exception as error:  # the candidate is out
            return error.with_traceback(None)
        if np.isnan(score) or score == np.inf:
            return ValueError(
                f"the score is {score}: the forecasts diverge, or scoring={self.scorer.scoring!r} "
                'divides by zero on this series; use a criterion such as "mae"'
            )
        return score
