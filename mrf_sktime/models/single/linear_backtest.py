"""The exact shortcut for the backtest of a linear single model.

Folds that would choose the same features form a group, whose weights come from shared Gram
matrices (`core/linear/all_origins.py`). A fold where that would be inexact is refitted.
"""

from collections.abc import Callable, Hashable, Sequence
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from mrf_sktime.core.filters.layout import Layout, bank_of
from mrf_sktime.core.folds import Folds
from mrf_sktime.core.linear.all_origins import SharedRegression
from mrf_sktime.core.linear.design import Design, TrainingSeries
from mrf_sktime.core.linear.fold_regression import FoldWeights, NormalEquations
from mrf_sktime.core.linear.least_squares import growing_least_squares
from mrf_sktime.core.linear.recursion import contain, run_autoregression
from mrf_sktime.core.linear.separate_folds import SeparateRegressions
from mrf_sktime.core.linear.shared_recursion import SharedRecursion
from mrf_sktime.core.preparation import periods_of_folds
from mrf_sktime.core.refits import refit_folds
from mrf_sktime.core.seasons.periods import Periods
from mrf_sktime.core.series_arrays import SeriesArrays, floor_at_zero
from mrf_sktime.models.single.fold_plans import (
    GroupPlan,
    candidate_layout,
    features_of,
    plan_groups,
    seasonal_features,
)
from mrf_sktime.models.single.single_method import MultiresolutionMethod
from mrf_sktime.models.single.single_model import warn_of_divergence
from mrf_sktime.models.single.target_transform import TargetTransform, backward_rows
from mrf_sktime.utils.arrays import Floats, Mask, windows_before

# A sliding window is refitted if its range is this many times smaller than the series' range:
# rounding from the far larger values outside it lingers in the shared sums.
MAX_RANGE_RATIO = 1e4
FEW_GROUPS = 16  # with more groups of folds, a search keeps less for each
KEPT_CELLS = 100_000_000  # 800 MB; what a search cannot keep, it builds again for each candidate


class BoundedStore:
    """Keeps what has been built, until it holds so many cells. Each thing tells its ``cells``."""

    def __init__(self, room: int) -> None:
        self.size, self.room = room, room
        self._kept: dict[Hashable, Any] = {}

    def __reduce__(self) -> tuple[Any, ...]:
        """Travel empty: a worker builds the contents faster than it could receive them."""
        return BoundedStore, (self.size,)

    def get(self, key: Hashable, build: Callable[[], Any]) -> Any:
        if key in self._kept:
            return self._kept[key]
        built = build()
        if built.cells <= self.room:
            self._kept[key], self.room = built, self.room - built.cells
        return built


class SharedBySearch(NamedTuple):
    """What the backtests of all aggregations have in common."""

    periods: list[Periods]  # of each fold; finding them can cost as much as the rest of a backtest
    transforms: dict[Hashable, TargetTransform]  # by span, periods and logarithm

    @classmethod
    def of(
        cls, method: MultiresolutionMethod, series: SeriesArrays, folds: Folds
    ) -> "SharedBySearch":
        return cls(periods_of_folds(series, folds, series.own_periods(method.sp)), {})


class LinearBacktest:
    """Backtests a linear method, and any method that differs from it only by lower counts.

    A search passes what its aggregations share, and ``room`` for so many cells. The groups are then
    kept for the next candidates, and a forecast that diverges gives no warning. Otherwise only one
    table of features is in memory at a time.
    """

    def __init__(
        self,
        method: MultiresolutionMethod,
        series: SeriesArrays,
        folds: Folds,
        search: SharedBySearch | None = None,
        room: int = 0,
    ) -> None:
        self.method, self.series, self.folds = method, series, folds
        self.is_search = search is not None
        periods, self.transforms = search or SharedBySearch.of(method, series, folds)
        self.store = BoundedStore(room)
        may_stack = self.is_search and not method.settings.direct
        self.plans = plan_groups(method, series, folds, periods, may_stack)

    def modelled(
        self, plan: GroupPlan, span: tuple[int, int]
    ) -> tuple[SeriesArrays, TargetTransform, TrainingSeries]:
        """Return a stretch of the series, its transform, and the values that this makes of it."""
        past = self.series.cut(*span)
        if (transform := self.transforms.get(key := (span, plan.periods, plan.log))) is None:
            prepared = self.method.prepare(past, plan.periods)
            [(transform, _)] = replace(self.method, log=plan.log).transformed([prepared])
            self.transforms[key] = transform
        is_missing = np.isnan(transform.spikes.hide(past).values)
        values = transform.forward(past, 0, len(past.values))
        return past, transform, TrainingSeries(values, ~is_missing if is_missing.any() else None)

    def forecasts(
        self, methods: Sequence[MultiresolutionMethod], n_jobs: int | None = None
    ) -> Floats:
        """Return the forecasts of some candidates, with shape (candidates, folds, steps)."""
        series, folds = self.series, self.folds
        forecasts: Floats = np.zeros((len(methods), len(folds.ends), len(folds.steps)))
        pending = np.ones(forecasts.shape[:2], dtype=bool)
        for number, plan in enumerate(self.plans):
            kind = _SeparateFolds if plan.is_separate else _FoldGroup
            group = self.store.get(number, partial(kind, self, number))
            forecasts[:, plan.folds], exact = group.forecasts(methods, self.store)
            pending[:, plan.folds] = ~exact
        for method, table, inexact in zip(methods, forecasts, pending, strict=True):
            if method.is_floored:
                table[:] = floor_at_zero(table, series, folds.ends, folds.starts)
            if inexact.any():
                table[inexact] = refit_folds(method, series, folds.take(inexact), n_jobs).point
        return forecasts


class _SeparateFolds:
    """What a search keeps of folds that share their features, but not their modelled series."""

    def __init__(self, backtest: LinearBacktest, number: int) -> None:
        plan, equations = backtest.plans[number], backtest.method.normal_equations
        assert equations is not None
        self.layout, self.folds = plan.layout, backtest.folds.take(plan.folds)
        bank, anchor, count = bank_of(plan.layout, 1), plan.layout.anchor, len(plan.folds)
        self.regression = SeparateRegressions(bank, anchor, equations, count)
        self.regression.share(seasonal_features(plan.layout, 1))
        self.recursion = SharedRecursion(bank, anchor, self.folds.horizon, count)
        self.transforms, pasts = [], []
        spans = zip(self.folds.starts.tolist(), self.folds.ends.tolist(), strict=True)
        for fold, span in enumerate(spans):
            past, transform, training = backtest.modelled(plan, span)
            self.regression.take_in(fold, training)
            end = np.array([len(past.values)])
            self.recursion.take_in(slice(fold, fold + 1), training.values, end)
            self.transforms.append(transform)
            pasts.append(past.values)
        self.shortest = min(pasts, key=len)
        self.effects = np.zeros((count, 1, self.folds.horizon))
        future = backtest.series.exogenous_after(self.folds.ends, self.folds.horizon)
        for fold, transform in enumerate(self.transforms):
            if transform.effect is not None and future is not None:
                self.effects[fold] = transform.effect.of(future[fold])
        self.cells = self.regression.cells + self.recursion.known.size

    def forecasts(
        self, methods: Sequence[MultiresolutionMethod], _: BoundedStore
    ) -> tuple[Floats, Mask]:
        """Return the forecasts as (candidates, folds, steps), and which folds are exact."""
        horizon, solutions = self.folds.horizon, {}
        for number, method in enumerate(methods):
            if layout := candidate_layout(method, self.layout, self.shortest, horizon):
                columns = features_of(layout, self.layout, 1)
                solutions[number] = self.regression.solve(columns, layout.window)
        paths: Floats = np.zeros((len(methods), len(self.transforms), horizon))
        exact = np.zeros(paths.shape[:2], dtype=bool)
        if usable := list(solutions):
            paths[usable] = self.recursion.run(list(solutions.values()), self.regression.centres)
            exact[usable] = [solved.exact for solved in solutions.values()]
        forecasts = backward_rows(self.transforms, paths.swapaxes(0, 1), self.effects)
        return forecasts.swapaxes(0, 1)[..., self.folds.steps - 1], exact


class _FoldGroup:
    """The features, Gram matrices and recursion that the folds of one plan share."""

    def __init__(self, backtest: LinearBacktest, number: int) -> None:
        method, series, plan = backtest.method, backtest.series, backtest.plans[number]
        folds, equations = backtest.folds.take(plan.folds), method.normal_equations
        assert equations is not None
        self.number, self.equations, self.is_search = number, equations, backtest.is_search
        self.is_direct = method.settings.direct
        span = int(folds.starts[0]), int(folds.ends[-1])
        past, self.transform, self.training = backtest.modelled(plan, span)
        self.past = past
        skipped = past.first - series.first
        self.starts, self.ends = np.maximum(folds.starts - skipped, 0), folds.ends - skipped
        shortest = (self.ends - self.starts).argmin()
        self.shortest = past.values[self.starts[shortest] : self.ends[shortest]]
        self.layout, self.steps, self.horizon = plan.layout, folds.steps, folds.horizon
        self.values = self.training.values
        self.precise = np.ones(len(self.ends), dtype=bool)
        if self.starts[-1] > 0:
            spans = [np.ptp(self.values[a:b]) for a, b in zip(self.starts, self.ends, strict=True)]
            self.precise = np.array(spans) * MAX_RANGE_RATIO >= np.ptp(self.values)
        self.future = series.exogenous_after(folds.ends, folds.horizon)
        # With a regression for each step or each fold, sharing them would take too much memory.
        is_few = len(backtest.plans) <= FEW_GROUPS and not self.is_direct
        self.shares_seasons = self.is_search and is_few  # their features, among the candidates
        self.recursion, self.cells = None, len(self.values)
        if self.is_search and not self.is_direct:
            bank, anchor = bank_of(plan.layout, 1), plan.layout.anchor
            self.recursion = SharedRecursion(bank, anchor, self.horizon, len(self.ends))
            self.recursion.take_in(slice(None), self.values, self.ends)
            self.cells += self.recursion.known.size

    def _regression(self, step: int) -> SharedRegression:
        layout, spans = self.layout, (self.starts, self.ends)
        least_window = max(1, layout.seasonal_window)  # every candidate has the seasonal filters
        bank = bank_of(layout, step)
        common = seasonal_features(layout, step) if self.shares_seasons else []
        return SharedRegression(
            bank, self.training, *spans, layout.anchor, step, self.equations, least_window, common
        )

    def forecasts(
        self, methods: Sequence[MultiresolutionMethod], store: BoundedStore
    ) -> tuple[Floats, Mask]:
        """Return the forecasts as (candidates, folds, steps), and which folds are exact."""
        layouts = [candidate_layout(m, self.layout, self.shortest, self.horizon) for m in methods]
        usable = [number for number, layout in enumerate(layouts) if layout is not None]
        paths: Floats = np.zeros((len(methods), len(self.ends), self.horizon))
        exact = np.zeros(paths.shape[:2], dtype=bool)
        if usable:
            run = self._direct if self.is_direct else self._recursive
            paths[usable], exact[usable] = run(list(filter(None, layouts)), store)
        if not self.is_search and exact.any():
            seen, last = np.ptp(self.values, keepdims=True), self.values[self.ends[exact[0]] - 1]
            asked = paths[exact][:, self.steps - 1] if self.is_direct else paths[exact]
            diverges = (contain(asked, last, seen, len(self.shortest)) != asked).any(axis=1)
            if diverges.any():
                warn_of_divergence(self.past, self.ends[exact[0]][diverges].item(0))
        forecasts = self.transform.backward(paths, self.future)
        return forecasts[..., self.steps - 1], exact & self.precise

    def _recursive(self, layouts: list[Layout], store: BoundedStore) -> tuple[Floats, Mask]:
        regression = store.get((self.number, 1), partial(self._regression, 1))
        solutions = [self._solve(regression, layout, 1) for layout in layouts]
        exact = np.array([solved.exact for solved in solutions])
        if self.recursion is not None:
            return self.recursion.run(solutions, regression.centre), exact
        [(weights, intercepts, _)], bank = solutions, regression.bank
        coefficients = bank.combine(weights.T)
        coefficients[:, 0] += self.layout.anchor  # such a model predicts the change
        windows = windows_before(self.values - regression.centre, self.ends, bank.window)[:, None]
        paths = run_autoregression(coefficients, intercepts, windows, self.horizon)
        return paths.swapaxes(0, 1) + regression.centre, exact

    def _direct(self, layouts: list[Layout], store: BoundedStore) -> tuple[Floats, Mask]:
        paths = np.zeros((len(layouts), len(self.ends), self.horizon))
        exact = np.ones(paths.shape[:2], dtype=bool)
        for step in self.steps.tolist():
            regression = store.get((self.number, step), partial(self._regression, step))
            base = self.values[self.ends - 1] if self.layout.anchor else regression.centre
            for row, is_exact, layout in zip(paths, exact, layouts, strict=True):
                weights, intercepts, solved = self._solve(regression, layout, step)
                row[:, step - 1] = base + intercepts + (regression.at_origins * weights).sum(axis=0)
                is_exact &= solved
        return paths, exact

    def _solve(self, regression: SharedRegression, layout: Layout, step: int) -> FoldWeights:
        """Fit one step on every fold: by normal equations or, for "linear", else by one QR."""
        columns, window = features_of(layout, self.layout, step), layout.window
        solution = regression.solve(columns, window)
        pending = np.flatnonzero(~solution.exact)
        if len(pending) > 1 and regression.expands and self.equations == NormalEquations():
            bank, (values, observed, _) = bank_of(layout, step), self.training
            is_target = np.ones(len(values), dtype=bool) if observed is None else observed.copy()
            is_target[: window - 1 + step] = False
            counts = is_target.cumsum()[self.ends[pending] - 1]
            design = Design(bank, [self.training], layout.anchor, step)
            for fold, weights in zip(pending, growing_least_squares(design, counts), strict=True):
                if weights is not None:
                    solution.weights[columns[bank.basis.kept], fold] = weights
                    solution.exact[fold] = True
        return solution
