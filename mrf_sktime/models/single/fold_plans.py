"""Which folds of a linear backtest share their features, and which of those a candidate has."""

from collections.abc import Hashable
from functools import cache, lru_cache
from itertools import accumulate, pairwise
from typing import Any, NamedTuple

import numpy as np

from mrf_sktime.core.filters.layout import Layout, bank_of
from mrf_sktime.core.folds import Folds
from mrf_sktime.core.logarithm import WELL_ABOVE_ZERO, stays_above_zero
from mrf_sktime.core.seasons.periods import Periods
from mrf_sktime.core.series_arrays import MIN_VALUES, SeriesArrays, count_observed
from mrf_sktime.models.single.regression import last_direct_step
from mrf_sktime.models.single.single_method import MultiresolutionMethod
from mrf_sktime.utils.arrays import Floats, Integers
from mrf_sktime.utils.stacks import groups_of

GROUP_CELLS = 4_000_000  # 32 MB; it bounds folds x steps x features, and folds x window


class GroupPlan(NamedTuple):
    """The numbers of folds with increasing starts and ends, and the settings that they share."""

    folds: Integers
    layout: Layout
    periods: tuple[int, ...]
    log: bool | None
    is_separate: bool  # whether each has a modelled series of its own, and they are in any order


def plan_groups(
    method: MultiresolutionMethod,
    series: SeriesArrays,
    folds: Folds,
    seasons: list[Periods],
    may_stack: bool,
) -> list[GroupPlan]:
    """Resolve the "auto" settings on each fold, and group the folds that agree on them.

    A fold that is too short for a model is in no group.
    """
    starts, ends = folds.starts, folds.ends
    in_order = bool((np.diff(starts) >= 0).all() and (np.diff(ends) > 0).all())
    has_gaps = count_observed(series.values) < len(series.values)
    # The exogenous effect, and the filling of a sliding window, differ from fold to fold.
    alone = series.exogenous is not None or not in_order or (has_gaps and starts[0] != starts[-1])
    lengths = counts = (ends - starts).tolist()
    if has_gaps or alone:  # such a fold may begin later than it was asked to
        pasts = [series.cut(*span).values for span in zip(starts, ends, strict=True)]
        lengths, counts = list(map(len, pasts)), list(map(count_observed, pasts))
    logs = [method.log] * len(ends)
    if method.log is None and not alone:
        logs = list(_stay_above_zero(series.values, folds))
    # A longer series only gains features, so the ends of a range mostly settle all within it.
    layout_of = cache(method.layout)
    low, high = min(lengths), max(lengths)
    constant = {
        periods: layout_of(low, periods)
        for periods in set(seasons)
        if layout_of(low, periods) == layout_of(high, periods)
    }

    def key_of(number: int, length: int, periods: Periods, log: bool | None) -> Hashable:
        layout = constant.get(periods) or layout_of(length, periods)
        if alone and may_stack and length > layout.window:
            # The shortest fold must speak for the others, which other gaps would prevent.
            return layout, periods, log, True, starts.item(number) if has_gaps else -1
        return layout, periods, log, False, number if alone else -1

    groups: dict[Any, list[int]] = groups_of(
        key_of(number, length, periods, log) if count >= MIN_VALUES else None
        for number, (length, count, periods, log) in enumerate(
            zip(lengths, counts, seasons, logs, strict=True)
        )
    )
    groups.pop(None, None)
    plans = []
    for (layout, periods, log, is_separate, _), numbers in groups.items():
        n_steps = 1 if method.settings.direct else folds.horizon  # direct steps come one by one
        size = max(1, GROUP_CELLS // max(n_steps * len(bank_of(layout, 1)), layout.window))
        chosen, cuts = np.array(numbers), {*range(0, len(numbers), size), len(numbers)}
        if (
            log and not is_separate
        ):  # between two windows there may be a value that has no logarithm
            cuts.update((np.flatnonzero(starts[chosen[1:]] > ends[chosen[:-1]]) + 1).tolist())
        settings = layout, periods, log, is_separate
        plans += [GroupPlan(chosen[a:b], *settings) for a, b in pairwise(sorted(cuts))]
    return plans


def _stay_above_zero(values: Floats, folds: Folds) -> list[bool]:
    """Tell for each fold whether ``log="auto"`` takes the logarithm."""
    if np.nanmin(values) > WELL_ABOVE_ZERO * np.nanmax(values) > 0:  # so it does for any stretch
        return [True] * len(folds.ends)
    pasts = (values[start:end] for start, end in zip(folds.starts, folds.ends, strict=True))
    return [stays_above_zero(past[~np.isnan(past)]) for past in pasts]


@lru_cache(maxsize=256)  # every group of a backtest asks again
def _haar_columns(counts: tuple[int, ...], largest: tuple[int, ...], anchor: bool) -> Integers:
    """Return where a candidate's Haar filters stand among those of the largest one."""
    starts = list(accumulate(largest, initial=0))
    columns = np.concatenate(
        [start + np.arange(n) for start, n in zip(starts, counts, strict=False)]
    )
    return columns[:-1] if anchor else columns  # the smooths' differences are one fewer


def features_of(layout: Layout, largest: Layout, step: int) -> Integers:
    """Return where a candidate's filters stand among the largest one's."""
    haar = _haar_columns(layout.n_coefficients, largest.n_coefficients, layout.anchor)
    others = np.arange(sum(largest.n_coefficients) - layout.anchor, len(bank_of(largest, step)))
    return np.concatenate([haar, others])


def seasonal_features(layout: Layout, step: int) -> list[int]:
    """Return where the filters stand that every candidate has."""
    return [n for n, one in enumerate(bank_of(layout, step).filters) if one.kind == "season"]


def candidate_layout(
    method: MultiresolutionMethod, largest: Layout, shortest: Floats, horizon: int
) -> Layout | None:
    """Return a candidate's layout; None if the shortest fold is so short that all need refits."""
    layout = largest
    if isinstance(method.n_coefficients, tuple):
        layout = layout._replace(n_coefficients=method.n_coefficients)
    n_rows = count_observed(shortest[layout.window :])
    if n_rows < sum(layout.n_coefficients):
        method.check_length(layout, [shortest])
    if method.settings.direct:
        n_features = len(features_of(layout, largest, 1))
        return layout if n_rows and horizon <= last_direct_step(n_rows, n_features) else None
    return layout if n_rows else None
