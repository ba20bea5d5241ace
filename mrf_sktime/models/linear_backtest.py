"""The exact shortcut for the backtest of a linear single model.

Folds that would choose the same features form a group, whose weights come from shared Gram
matrices (`core/linear/all_origins.py`). A fold where that would be inexact is refitted.
"""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from sklearn.linear_model import LinearRegression, Ridge

from mrf_sktime.core.filters.bank import Filter
from mrf_sktime.core.filters.layout import Layout, bank_of
from mrf_sktime.core.linear.all_origins import (
    FoldWeights,
    NormalEquations,
    SharedRecursion,
    SharedRegression,
)
from mrf_sktime.core.linear.recursion import contain
from mrf_sktime.core.origins import Folds
from mrf_sktime.core.series_arrays import MIN_VALUES, SeriesArrays, count_observed
from mrf_sktime.models.interface import refit_each
from mrf_sktime.models.regression import last_direct_step
from mrf_sktime.models.target_transform import stays_above_zero
from mrf_sktime.utils.arrays import Floats, Integers, Mask

if TYPE_CHECKING:  # that module imports this one
    from mrf_sktime.models.single_model import MultiresolutionMethod

# A sliding window is refitted if its range is this many times smaller than the series' range:
# rounding from the far larger values outside it lingers in the shared sums.
MAX_RANGE_RATIO = 1e4
GROUP_CELLS = 4_000_000  # folds x steps x features handled at once, which is 32 MB


def normal_equations(method: "MultiresolutionMethod") -> NormalEquations | None:
    """Describe the method's regression, if normal equations give it exactly."""
    regressor = method.settings.regressor
    if method.settings.threshold is not None or method.is_pooled:
        return None
    if isinstance(regressor, str):
        return NormalEquations() if regressor == "linear" else None
    if type(regressor) not in (LinearRegression, Ridge) or regressor.positive:
        return None
    if type(regressor) is LinearRegression:
        # It drops singular values below tol, which older scikit-learn lacks; keep well clear.
        cutoff = max(getattr(regressor, "tol", 0), 1e-9)
        return NormalEquations(bool(regressor.fit_intercept), 0.0, max_spread=0.1 / cutoff)
    is_direct = regressor.solver in ("auto", "cholesky", "svd")
    if is_direct and isinstance(regressor.alpha, int | float) and regressor.alpha > 0:
        return NormalEquations(bool(regressor.fit_intercept), float(regressor.alpha))
    return None


class LinearBacktest:
    """Backtests a linear method, and any method that differs from it only by lower counts.

    A search sets ``reused``: the groups are then kept for the next candidate, and a forecast that
    diverges gives no warning. Otherwise only one group is in memory at a time.
    """

    def __init__(
        self, method: "MultiresolutionMethod", series: SeriesArrays, folds: Folds, reused: bool
    ) -> None:
        self.method, self.series, self.folds, self.reused = method, series, folds, reused
        self.plans = _plan_groups(method, series, folds)

    def __getstate__(self) -> dict[str, Any]:
        """Leave out the groups: a worker builds them faster than it could receive them."""
        return {name: value for name, value in vars(self).items() if name != "_groups"}

    def _group(self, plan: "_GroupPlan") -> "_FoldGroup":
        return _FoldGroup(self.method, self.series, self.folds.take(plan.folds), plan)

    @cached_property
    def _groups(self) -> list["_FoldGroup"]:
        return [self._group(plan) for plan in self.plans]

    def forecasts(self, method: "MultiresolutionMethod", n_jobs: int | None = None) -> Floats:
        """Return the forecasts, with shape (folds, steps)."""
        forecasts = np.empty((len(self.folds.ends), len(self.folds.steps)))
        pending = np.ones(len(forecasts), dtype=bool)
        groups = self._groups if self.reused else map(self._group, self.plans)
        for plan, group in zip(self.plans, groups, strict=True):
            forecasts[plan.folds], exact = group.forecasts(method, warn=not self.reused)
            pending[plan.folds] = ~exact
        if pending.any():
            forecasts[pending] = refit_each(method, self.series, self.folds.take(pending), n_jobs)
        return forecasts


class _GroupPlan(NamedTuple):
    """The numbers of folds with increasing starts and ends, and the settings that they share."""

    folds: Integers
    layout: Layout
    periods: tuple[int, ...]
    log: bool | None


def _plan_groups(
    method: "MultiresolutionMethod", series: SeriesArrays, folds: Folds
) -> list[_GroupPlan]:
    """Resolve the "auto" settings on each fold, and group the folds that agree on them.

    A fold that is too short for a model is in no group.
    """
    starts, ends = folds.starts, folds.ends
    in_order = bool((np.diff(starts) >= 0).all() and (np.diff(ends) > 0).all())
    has_gaps = count_observed(series.values) < len(series.values)
    # The exogenous effect, and the filling of a sliding window, differ from fold to fold.
    alone = series.exogenous is not None or not in_order or (has_gaps and starts[0] != starts[-1])
    lengths = ends - starts
    # The key ends in the fold's own number if it must be alone, and else in -1.
    groups: dict[tuple[Layout, tuple[int, ...], bool | None, int], list[int]] = defaultdict(list)
    extremes = int(lengths.min()), int(lengths.max())
    if (
        not (alone or has_gaps or method.sp is None or method.log is None)
        and extremes[0] >= MIN_VALUES
        and len(layouts := {method.layout(length, method.sp) for length in extremes}) == 1
    ):  # nothing depends on the values, so no fold needs a look
        groups[layouts.pop(), method.sp, method.log, -1] = list(range(len(ends)))
    else:
        for number, (start, end) in enumerate(zip(starts.tolist(), ends.tolist(), strict=True)):
            past = series.cut(start, end)
            values = past.values
            if count_observed(values) >= MIN_VALUES:
                periods, log = method.prepare(past).periods, method.log
                if log is None and not alone:
                    log = stays_above_zero(values[~np.isnan(values)] if has_gaps else values)
                key = method.layout(len(values), periods), periods, log, number if alone else -1
                groups[key].append(number)
    plans = []
    for (layout, periods, log, _), numbers in groups.items():
        size = max(1, GROUP_CELLS // (folds.horizon * len(bank_of(layout, 1))))
        parts = (np.array(numbers[i : i + size]) for i in range(0, len(numbers), size))
        plans += [_GroupPlan(part, layout, periods, log) for part in parts]
    return plans


class _FoldGroup:
    """The features, Gram matrices and recursion that the folds of one plan share."""

    def __init__(
        self, method: "MultiresolutionMethod", series: SeriesArrays, folds: Folds, plan: _GroupPlan
    ) -> None:
        equations = normal_equations(method)
        assert equations is not None
        past = series.cut(int(folds.starts[0]), int(folds.ends[-1]))
        skipped = past.first - series.first
        starts, self.ends = np.maximum(folds.starts - skipped, 0), folds.ends - skipped
        shortest = (self.ends - starts).argmin()
        self.shortest = past.values[starts[shortest] : self.ends[shortest]]
        self.layout, self.steps, self.horizon = plan.layout, folds.steps, folds.horizon
        prepared = method.prepare(past, plan.periods)
        self.transform, training = replace(method, log=plan.log).transformed(prepared)
        self.values = training.values
        self.precise = np.ones(len(starts), dtype=bool)
        if starts[-1] > 0:
            spans = [np.ptp(self.values[a:b]) for a, b in zip(starts, self.ends, strict=True)]
            self.precise = np.array(spans) * MAX_RANGE_RATIO >= np.ptp(self.values)
        self.future = series.exogenous_after(folds.ends, folds.horizon)
        anchor, direct = plan.layout.anchor, method.settings.direct
        self.regressions = {
            step: SharedRegression(
                bank_of(plan.layout, step), training, starts, self.ends, anchor, step, equations
            )
            for step in (folds.steps.tolist() if direct else [1])
            if step < len(self.shortest)
        }
        self.columns = {
            step: {name: number for number, name in enumerate(regression.bank.names)}
            for step, regression in self.regressions.items()
        }
        self.recursion = None
        if not direct:
            bank = bank_of(plan.layout, 1)
            self.recursion = SharedRecursion(bank, self.values, self.ends, anchor, self.horizon)

    def forecasts(self, method: "MultiresolutionMethod", warn: bool) -> tuple[Floats, Mask]:
        """Return the forecasts, with shape (folds, steps), and which folds are exact."""
        layout = self.layout
        if isinstance(method.n_coefficients, tuple):
            layout = layout._replace(n_coefficients=method.n_coefficients)
        method.check_length(layout, [self.shortest])
        filters = layout.filters()
        window = max([each.window for each in filters])
        n_rows = count_observed(self.shortest[window:])
        paths: Floats = np.zeros((len(self.ends), self.horizon))
        exact = np.ones(len(self.ends), dtype=bool)
        if not n_rows or (
            not self.recursion and self.horizon > last_direct_step(n_rows, len(filters))
        ):
            exact[:] = False
        elif self.recursion:
            solution = self._solve(1, filters, window)
            paths, exact = self.recursion.run(solution, self.regressions[1].centre), solution.exact
        else:
            for step, regression in self.regressions.items():
                weights, intercepts, solved = self._solve(step, layout.filters(step), window)
                base = self.values[self.ends - 1] if layout.anchor else regression.centre
                paths[:, step - 1] = (
                    base + intercepts + (regression.at_origins * weights).sum(axis=0)
                )
                exact &= solved
        if warn and exact.any():
            seen, last = np.array([np.ptp(self.values)]), self.values[self.ends[exact] - 1]
            asked = paths[exact] if self.recursion else paths[exact][:, self.steps - 1]
            contain(asked, last, seen, len(self.shortest), clip=False)
        return self.transform.backward(paths, self.future)[:, self.steps - 1], exact & self.precise

    def _solve(self, step: int, filters: Sequence[Filter], window: int) -> FoldWeights:
        numbers = self.columns[step]
        return self.regressions[step].solve(np.array([numbers[f.name] for f in filters]), window)
