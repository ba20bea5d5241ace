"""One search, step by step: its folds, its evolutions, its last round, and the fit of the best."""

from collections.abc import Sequence
from functools import partial

import numpy as np

from mrf_sktime.core.filters.haar import DYADIC
from mrf_sktime.core.filters.layout import aligned_widths, longest_window
from mrf_sktime.core.interface import Model
from mrf_sktime.core.logarithm import stays_above_zero
from mrf_sktime.core.parallel import attempt, progress_bar
from mrf_sktime.core.pooling import commonest_periods, pool_order
from mrf_sktime.core.series_arrays import SeriesArrays
from mrf_sktime.model_selection import finalists, search_folds
from mrf_sktime.model_selection.backtest_data import SplitSeries
from mrf_sktime.model_selection.evolution import Bounds
from mrf_sktime.model_selection.judging import (
    DIVERGES,
    CandidateScorer,
    Family,
    Judge,
    without_candidates_warnings,
)
from mrf_sktime.model_selection.search_run import SearchRun
from mrf_sktime.model_selection.search_settings import SearchSettings
from mrf_sktime.model_selection.search_space import LAYOUT_NAMES, own_place
from mrf_sktime.model_selection.selected import (
    CandidateResult,
    MeanModel,
    Params,
    SelectedModel,
    Widths,
    fit_candidate,
)
from mrf_sktime.models.single.linear_backtest import SharedBySearch
from mrf_sktime.utils.arrays import Floats
from mrf_sktime.utils.checks import TooShortError
from mrf_sktime.utils.limits import MAX_FEATURES, MAX_SEARCH, check_limit

PUBLISHED_AGGREGATIONS = tuple(DYADIC[:levels] for levels in range(2, 6))
EVOLUTION_TIME = 0.75  # its share of ``max_time``, if a last round follows
MOST_REJECTED = 20  # of the best candidates, whose fit on the whole series may still diverge


class Search:
    """Makes one choice for some series."""

    def __init__(self, settings: SearchSettings, batch: Sequence[SeriesArrays]) -> None:
        self.settings, self.batch, base = settings, batch, settings.base
        self.is_screened = settings.has_final and not (
            settings.keeps_layout or "regressor" in settings.space
        )
        self.fixed: Params = finalists.SCREENING if self.is_screened else {}  # by all candidates
        if settings.keeps_layout:
            self.fixed = {name: getattr(settings.template, name) for name in LAYOUT_NAMES}
        self.evolved = settings.method_of(self.fixed)
        # Whether the candidates differ only by counts, and all origins of each come at once.
        self.shares_work = not settings.space and self.evolved.traits.has_shortcut

        prepared = list(map(base.prepare, batch))
        self.periods = commonest_periods(pool_order(batch), lambda number: prepared[number].periods)
        is_published = base.has_counts and not base.is_floored
        self.judge = Judge(
            self._split(batch),
            settings.scoring,
            settings.n_columns,
            settings.in_sample,
            not is_published,
        )

    def models(self) -> list[Model]:
        """Search, and return a model for each series."""
        run = self._evolve()
        with run.interruptible():
            return self._conclude(run)
        return self._conclude(run)  # after Ctrl-C, and now in haste

    def _split(self, batch: Sequence[SeriesArrays]) -> SplitSeries:
        settings = self.settings
        if settings.cv is not None:
            return search_folds.split_by(settings.cv, batch)
        if settings.base.traits.is_pooled or "global" in settings.space.get("pooling", ()):
            return search_folds.split_pool(batch, settings.steps, self.periods)
        is_fast = self.shares_work and batch[0].exogenous is None
        is_fast |= settings.in_sample and self.settings.base.has_counts
        is_fast &= isinstance(settings.scoring, str)
        count = search_folds.FAST_ORIGINS if is_fast else search_folds.SLOW_ORIGINS
        return search_folds.split_by_default(batch, settings.steps, self.periods, count)

    def _families(self) -> list[Family]:
        settings = self.settings
        family = partial(Family, settings.method_of, space=settings.space, fixed=self.fixed)
        if settings.keeps_layout:
            return [family(None, ())]
        length = max(self.judge.lengths) if settings.base.traits.is_pooled else self.judge.shortest
        aggregations = settings.aggregations or self._default_aggregations(length)
        return [family(widths, self._bounds(widths, length)) for widths in aggregations]

    def _default_aggregations(self, length: int) -> tuple[Widths, ...]:
        window = longest_window(length)
        seasons = tuple(period for period in self.periods if period <= window)
        aligned = tuple(width for width in aligned_widths(seasons) if width <= window)
        return tuple(dict.fromkeys(PUBLISHED_AGGREGATIONS + ((aligned,) if seasons else ())))

    def _bounds(self, widths: Widths, length: int) -> Bounds:
        """Return a pair per count, lowered to what so many values could hold at all."""
        if not self.settings.base.has_counts:
            return ()
        given = self.settings.bounds
        pairs = given * (len(widths) + 1) if len(given) == 1 else given
        room = length - sum(low for low, _ in pairs)
        bounds = tuple(
            (low, max(low, min(high, room // width)))
            for (low, high), width in zip(pairs, (*widths, widths[-1]), strict=True)
        )
        check_limit(
            "the number of features", sum(h for _, h in bounds), MAX_FEATURES, "lower bounds"
        )
        return bounds

    def _evolve(self) -> SearchRun:
        """Run an evolution for each family, with the features of only one in memory."""
        settings, judge, families = self.settings, self.judge, self._families()
        size = sum(settings.budget.candidates(len(family.bounds)) for family in families)
        check_limit("the size of the search", size, MAX_SEARCH, "lower popsize or max_iter")
        current = self._own_values()
        places = [own_place(values, current.get(name)) for name, values in settings.space.items()]
        generations = len(families) * (settings.budget.max_iter + 1)
        with progress_bar("generations" if settings.verbose else None, generations) as advance:
            run, shared = SearchRun(judge.sign, settings.max_time, advance), []
            if self.shares_work and not settings.in_sample:
                assert self.evolved.has_counts
                shared = [SharedBySearch.of(self.evolved, *case) for case in judge.scored]
            judge.learn_effects(self.evolved)
            scorer_of = partial(CandidateScorer, judge, shared=shared, n_jobs=settings.n_jobs)
            with run.interruptible():
                for count, family in enumerate(families, start=1):
                    until = count / len(families) * (EVOLUTION_TIME if settings.has_final else 1)
                    # The smallest model is the likeliest to fit the series.
                    first = (*(low for low, _ in family.count_bounds), *places)
                    if not run.may_stop(until):
                        run.evolve(scorer_of(family), first, settings.budget, settings.seed, until)
        return run

    def _own_values(self) -> Params:
        """Return the forecaster's own value of each parameter in the space."""
        params = self.settings.template.get_params() if self.settings.space else {}
        return {name: params[name] for name in self.settings.space if name in params}

    def _conclude(self, run: SearchRun) -> list[Model]:
        """Fit the best candidates, and give each series' model the record of the search."""
        judge = self.judge
        ranked = sorted(run.trials, key=lambda trial: trial.rank(judge.sign))
        last_round = self._last_round(run, ranked) if self.settings.has_final else []
        ranked = last_round or ranked
        if np.isnan(ranked[0].score):
            raise self._failure(run, ranked[0])
        chosen, rejected, models = self._fit_best(ranked)
        winner, forecasts = self._backtest(chosen[0])
        revised = {id(trial): trial._replace(error=DIVERGES) for trial in rejected}
        revised[id(chosen[0])] = winner
        last_round = [revised.get(id(trial), trial) for trial in last_round]
        record = partial(
            SelectedModel,
            winner=winner,
            trials=[revised.get(id(trial), trial) for trial in run.trials],
            convergence=run.convergence,
            runners_up=chosen[1:],
            finalists=sorted(last_round, key=lambda trial: trial.error is not None),
        )
        tables = np.split(forecasts, np.cumsum(judge.counts)[:-1])
        by_series = dict(
            zip(judge.score.places.numbers, zip(judge.tested, tables, strict=True), strict=True)
        )
        for number, (model, series) in enumerate(zip(models, self.batch, strict=True)):
            if not model.is_naive:
                tested, table = by_series.get(series.number, (None, None))
                models[number] = record(model, tested=tested, forecasts=table, first=series.first)
        return models

    def _last_round(
        self, run: SearchRun, ranked: Sequence[CandidateResult]
    ) -> list[CandidateResult]:
        settings, judge = self.settings, self.judge
        entries = [finalists.Finalist(finalists.AUTO | self._own_values())]
        entries += finalists.evolved(ranked, self.is_screened)
        if not settings.space:
            is_log = any(stays_above_zero(v[~np.isnan(v)]) for v, _ in judge.tested)
            n_fits = finalists.FINAL_FITS if settings.cv is None else max(judge.counts)
            entries += finalists.variants(self.periods, is_log, n_fits * len(judge.split.steps))
        return finalists.final_round(judge, settings.method_of, entries, run.is_over)

    def _failure(self, run: SearchRun, first: CandidateResult) -> Exception:
        """Return the error of a search in which every candidate failed."""
        judge, error = self.judge, run.failure.error if run.failure else None
        if not isinstance(error, TooShortError) or self.settings.in_sample:
            return error or ValueError(first.error)
        series, _ = judge.scored[judge.lengths.index(judge.shortest)]
        needs = str(error).rpartition(", but ")[2].partition(";")[0]
        return TooShortError(
            f"y has {len(series.values)} values, of which the search's first origin leaves "
            f"{judge.shortest} for training, but {needs}; use smaller aggregations or bounds, or a "
            "cv with later origins"
        )

    def _fit_best(
        self, ranked: Sequence[CandidateResult]
    ) -> tuple[list[CandidateResult], list[CandidateResult], list[Model]]:
        """Return the best candidates, any better ones that diverge now, and the series' models.

        If all of them diverge, the series may really explode, and the best is kept.
        """

        def fit(candidate: CandidateResult) -> list[Model]:
            return fit_candidate(self.settings.method_of(candidate.params), self.batch)

        chosen, rejected, fits, n_best = [], [], [], self.settings.n_best
        for trial in [trial for trial in ranked if trial.error is None][: n_best + MOST_REJECTED]:
            models = fit(trial)
            numbered = dict(zip((series.number for series in self.batch), models, strict=True))
            if attempt(self.judge.diverges, numbered):  # an error counts too
                rejected.append(trial)
                continue
            chosen.append(trial)
            fits.append(models)
            if len(chosen) == n_best:
                break
        if not chosen:
            return [ranked[0]], [], fit(ranked[0])
        return chosen, rejected, list(map(MeanModel.of, *fits))

    def _backtest(self, winner: CandidateResult) -> tuple[CandidateResult, Floats]:
        """Return the winner and its forecasts. With a ``cv``, a finalist gets every refit now."""
        settings, judge = self.settings, self.judge
        n_fits = finalists.count_fits(judge) if settings.has_final and settings.cv is None else None
        with without_candidates_warnings():
            forecasts = judge.forecasts(settings.method_of(winner.params), n_fits, settings.n_jobs)
        if settings.has_final:
            winner = winner._replace(score=judge.score(forecasts, sum(winner.n_coefficients)))
        return winner, forecasts
