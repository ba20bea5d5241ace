"""Forecasts of a method from many origins of one series: refits, or their exact shortcut."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from sklearn.linear_model import LinearRegression, Ridge

from mrf_sktime.core.arrays import Floats, Integers, Mask
from mrf_sktime.core.backtest import LinearFit, SharedRecursion, SharedRegression, Solution
from mrf_sktime.core.filters import Filter
from mrf_sktime.core.layout import Layout, bank_of
from mrf_sktime.core.periods import resolve_periods
from mrf_sktime.core.sample import Sample
from mrf_sktime.models.divergence import contain
from mrf_sktime.models.folds import Folds, refit_each
from mrf_sktime.models.multiresolution import MultiresolutionMethod
from mrf_sktime.models.protocol import MIN_VALUES, Method, count_observed
from mrf_sktime.models.regression import last_direct_step
from mrf_sktime.models.scale import stays_above_zero

MAX_RANGE_RATIO = 1e4
GROUP_CELLS = 4_000_000  # folds x steps x features handled at once


def backtest(method: Method, sample: Sample, folds: Folds, n_jobs: int | None = None) -> Floats:
    """Return what refitting on each fold forecasts, with shape (folds, steps)."""
    if isinstance(method, MultiresolutionMethod) and linear_fit(method):
        return LinearBacktest(method, sample, folds, keep=False).forecasts(method, n_jobs)
    return refit_each(method, sample, folds, n_jobs)


def linear_fit(method: MultiresolutionMethod) -> LinearFit | None:
    """Describe the method's regression if normal equations give it exactly."""
    regressor = method.recipe.regressor
    if method.recipe.threshold is not None or method.is_pooled:
        return None
    if isinstance(regressor, str):
        return LinearFit() if regressor == "linear" else None
    if type(regressor) not in (LinearRegression, Ridge) or regressor.positive:
        return None
    if type(regressor) is LinearRegression:  # it ignores singular values below tol
        cutoff = max(getattr(regressor, "tol", 0), 1e-9)
        return LinearFit(bool(regressor.fit_intercept), 0.0, 0.1 / cutoff)
    is_direct = regressor.solver in ("auto", "cholesky", "svd")
    if is_direct and isinstance(regressor.alpha, int | float) and regressor.alpha > 0:
        return LinearFit(bool(regressor.fit_intercept), float(regressor.alpha))
    return None


class LinearBacktest:
    """Backtests a linear method, and any method that differs from it only by lower counts.

    "auto" settings are resolved for each fold. Folds that agree on them form a group.
    """

    def __init__(
        self, method: MultiresolutionMethod, sample: Sample, folds: Folds, keep: bool = True
    ) -> None:
        self.method, self.sample, self.folds, self.keep = method, sample, folds, keep
        self.plans = _plan(method, sample, folds)

    def __getstate__(self) -> dict[str, Any]:
        """Leave out the groups: a worker builds them faster than it could receive them."""
        return {name: value for name, value in vars(self).items() if name != "_groups"}

    def _group(self, plan: "_Plan") -> "_Group":
        return _Group(self.method, self.sample, self.folds.take(plan.folds), plan)

    @cached_property
    def _groups(self) -> list["_Group"]:
        return [self._group(plan) for plan in self.plans]

    def forecasts(self, method: MultiresolutionMethod, n_jobs: int | None = None) -> Floats:
        """Return the forecasts, with shape (folds, steps)."""
        forecasts = np.empty((len(self.folds.ends), len(self.folds.steps)))
        pending = np.ones(len(forecasts), dtype=bool)
        groups = self._groups if self.keep else map(self._group, self.plans)
        for plan, group in zip(self.plans, groups, strict=True):
            forecasts[plan.folds], exact = group.forecasts(method, warn=not self.keep)
            pending[plan.folds] = ~exact
        if pending.any():
            forecasts[pending] = refit_each(method, self.sample, self.folds.take(pending), n_jobs)
        return forecasts


class _Plan(NamedTuple):
    """Folds with increasing starts and ends that share their resolved settings."""

    folds: Integers
    layout: Layout
    periods: tuple[int, ...]
    log: bool | None


def _plan(method: MultiresolutionMethod, sample: Sample, folds: Folds) -> list[_Plan]:
    starts, ends = folds.starts, folds.ends
    in_order = bool((np.diff(starts) >= 0).all() and (np.diff(ends) > 0).all())
    has_gaps = count_observed(sample.values) < len(sample.values)
    # The exogenous effect, and the filling of a sliding window, differ from fold to fold.
    alone = sample.exogenous is not None or not in_order or (has_gaps and starts[0] != starts[-1])
    lengths = ends - starts
    groups: dict[tuple[Layout, tuple[int, ...], bool | None, int], list[int]] = defaultdict(list)
    extremes = int(lengths.min()), int(lengths.max())
    if (
        not (alone or has_gaps or method.sp is None or method.log is None)
        and extremes[0] >= MIN_VALUES
        and len(layouts := {method.layout(length, method.sp) for length in extremes}) == 1
    ):
        groups[layouts.pop(), method.sp, method.log, -1] = list(range(len(ends)))
    else:
        for number, (start, end) in enumerate(zip(starts.tolist(), ends.tolist(), strict=True)):
            values = sample.cut(start, end).values
            if count_observed(values) >= MIN_VALUES:
                periods = resolve_periods(method.sp, values, sample.calendar)
                log = method.log
                if log is None and not alone:
                    log = stays_above_zero(values[~np.isnan(values)] if has_gaps else values)
                key = method.layout(len(values), periods), periods, log, number if alone else -1
                groups[key].append(number)
    plans = []
    for (layout, periods, log, _), numbers in groups.items():
        size = max(1, GROUP_CELLS // (folds.horizon * len(bank_of(layout))))
        parts = (np.array(numbers[i : i + size]) for i in range(0, len(numbers), size))
        plans += [_Plan(part, layout, periods, log) for part in parts]
    return plans


class _Group:
    """The shared arithmetic of one plan."""

    def __init__(
        self, method: MultiresolutionMethod, sample: Sample, folds: Folds, plan: _Plan
    ) -> None:
        fit = linear_fit(method)
        assert fit is not None
        past = sample.cut(int(folds.starts[0]), int(folds.ends[-1]))
        skipped = past.first - sample.first
        starts, self.ends = np.maximum(folds.starts - skipped, 0), folds.ends - skipped
        shortest = (self.ends - starts).argmin()
        self.shortest = past.values[starts[shortest] : self.ends[shortest]]
        self.layout, self.steps, self.horizon = plan.layout, folds.steps, folds.horizon
        self.scale, series = replace(method, log=plan.log).prepare(past, plan.periods)
        self.values = series.values
        self.precise = np.ones(len(starts), dtype=bool)
        if starts[-1] > 0:  # rounding from far larger values outside a window lingers in the sums
            spans = [np.ptp(self.values[a:b]) for a, b in zip(starts, self.ends, strict=True)]
            self.precise = np.array(spans) * MAX_RANGE_RATIO >= np.ptp(self.values)
        self.future = sample.exogenous_after(folds.ends, folds.horizon)
        anchor, direct = plan.layout.anchor, method.recipe.direct
        self.regressions = {
            step: SharedRegression(
                bank_of(plan.layout, step), series, starts, self.ends, anchor, step, fit
            )
            for step in (folds.steps.tolist() if direct else [1])
            if step < len(self.shortest)
        }
        self.columns = {
            step: {each.name: number for number, each in enumerate(regression.bank.filters)}
            for step, regression in self.regressions.items()
        }
        self.recursion = None
        if not direct:
            bank = bank_of(plan.layout)
            self.recursion = SharedRecursion(bank, self.values, self.ends, anchor, self.horizon)

    def forecasts(self, method: MultiresolutionMethod, warn: bool) -> tuple[Floats, Mask]:
        """Return the forecasts at the folds' steps, and which folds are exact."""
        layout = self.layout
        if isinstance(method.n_coefficients, tuple):
            layout = layout._replace(n_coefficients=method.n_coefficients)
        if not method.is_automatic:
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
        return self.scale.backward(paths, self.future)[:, self.steps - 1], exact & self.precise

    def _solve(self, step: int, filters: Sequence[Filter], window: int) -> Solution:
        numbers = self.columns[step]
        return self.regressions[step].solve(np.array([numbers[f.name] for f in filters]), window)
