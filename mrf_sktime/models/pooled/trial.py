"""A trial on the panel's last stretch: the member and the series' own models, fitted before it."""

from collections.abc import Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from mrf_sktime.core.dispatch import forecast_models
from mrf_sktime.core.forecast import Forecast
from mrf_sktime.core.interface import Method
from mrf_sktime.core.origins import Origins
from mrf_sktime.core.pooling import typical_length
from mrf_sktime.core.quantile_knots import SCORES
from mrf_sktime.core.refits import Cut, map_cuts
from mrf_sktime.core.series_arrays import MIN_VALUES, SeriesArrays, count_observed, lengths_of
from mrf_sktime.models.pooled.clock import PoolClock
from mrf_sktime.models.pooled.member import MemberForecast, PooledMember
from mrf_sktime.models.pooled.regressions import Effort
from mrf_sktime.models.pooled.row_sampling import draw_ages, sample_series, typical_changes
from mrf_sktime.models.pooled.weights import HeldOut, PoolWeights
from mrf_sktime.utils.arrays import Floats, Integers, values_after
from mrf_sktime.utils.caller_warnings import holding_warnings
from mrf_sktime.utils.stacks import picked

TRIAL_EFFORT = Effort(n_rows=36_000, n_trees=100, n_leaves=32)
HELD_OUT_PARTS, MOST_HORIZONS = 4, 20  # the stretch is a quarter of the series, up to a length
TRIED_SERIES, TRIED_ORIGINS, TRIED_STEPS = 48, 480, 12
# One series in so many is kept from the member, to be tried as a new one at some origins.
NOVICE_SHARE, MOST_NOVICES, ORIGINS_PER_NOVICE = 6, 120, 8
MOST_YOUNG_FITS = 32


class TrialOutcome(NamedTuple):
    """What a trial has shown; or the usual, if the series were too short for one."""

    weights: PoolWeights = PoolWeights()
    gain: float = 0.0  # the share of the own models' absolute error that the average saved
    unexplained: float | None = None  # of the member that was tried

    def weights_for(self, member: PooledMember) -> PoolWeights:
        """Return the weights for the final member. A closer fit in training is no smaller error."""
        final = member.regressions.unexplained
        widths = self.weights.widths.copy()
        widths[0] += round(np.log((self.unexplained or final) / final), 2)
        return self.weights._replace(widths=widths)


def run_trial(
    batch: Sequence[SeriesArrays],
    method: Method,
    clock: PoolClock,
    holidays: Any,
    seed: int,
    n_jobs: int | None,
) -> TrialOutcome:
    """Try a member on series in `pool_order`, whose own models the ``method`` fits."""
    ticks = clock.first_ticks(batch)
    stop = int((ticks + lengths_of(batch)).max())
    n_held = min(typical_length(batch) // HELD_OUT_PARTS, MOST_HORIZONS * clock.horizon)
    cuts = np.maximum(stop - n_held - ticks, 0).tolist()  # each series' length before the stretch
    current = [n for n, series in enumerate(batch) if count_observed(series.values[cuts[n] :])]
    n_novices = min(len(current) // NOVICE_SHARE, MOST_NOVICES)
    novices = current[len(current) - n_novices :]
    taught = sorted(set(range(len(batch))) - set(novices))
    pasts = [batch[n].cut(0, cuts[n]) for n in taught if cuts[n]]
    member = PooledMember.learn(pasts, clock, holidays, TRIAL_EFFORT, seed) if pasts else None
    if member is None or not current:
        return TrialOutcome()
    member, rng = member.seeing(picked(batch, taught)), np.random.default_rng(seed)
    furthest = min(clock.horizon, n_held)
    steps = np.unique(np.ceil(furthest * np.linspace(0.01, 1, TRIED_STEPS) ** 1.5).astype(int))
    tried = current[: min(len(current) - n_novices, TRIED_SERIES)]
    grown = [_with_origins(batch[n], cuts[n], TRIED_ORIGINS // len(tried), rng) for n in tried]
    as_new, young = sample_series(picked(batch, novices or tried), clock.reach + n_held), []
    for series, number in zip(as_new, novices or tried, strict=False):
        ends = _with_origins(series, cuts[number], ORIGINS_PER_NOVICE, rng).origins
        ages = draw_ages(len(ends), clock, rng).tolist()
        young += [Cut(series, max(e - age, 0), e, (e,)) for e, age in zip(ends, ages, strict=True)]
    # Each young origin costs a fit of its own, so only some get one.
    may_fit = np.flatnonzero(list(map(_has_own_model, grown + young)))
    fitted = may_fit[may_fit < len(grown)].tolist()
    fitted += rng.permutation(may_fit[may_fit >= len(grown)])[:MOST_YOUNG_FITS].tolist()
    forecast, actuals, scales = _tried(member, grown + young, steps)
    own = _own_knots(method, grown + young, fitted, steps, n_jobs)
    # Series share their shocks, so many of them are little more evidence than a few.
    evidence = (1 + n_held / furthest) * len(tried) ** 0.5
    held = HeldOut(forecast, own, actuals, scales, steps, evidence)
    shapes, unexplained = member.regressions.shapes, member.regressions.unexplained
    return TrialOutcome(*PoolWeights.learn(held, shapes, clock), unexplained)


def _with_origins(series: SeriesArrays, first: int, count: int, rng: np.random.Generator) -> Cut:
    """Return a fit at the first of some origins that are drawn from ``first`` on."""
    choices = np.arange(first, len(series.values))
    ends = np.sort(rng.choice(choices, min(count, len(choices)), replace=False)).tolist()
    return Cut(series, 0, ends[0], ends)


def _has_own_model(cut: Cut) -> bool:
    return count_observed(cut.series.values[cut.start : cut.end]) >= MIN_VALUES


def _tried(
    member: PooledMember, cuts: Sequence[Cut], steps: Integers
) -> tuple[MemberForecast, Floats, Floats]:
    """Return the member's forecasts from the cuts' origins, what happened, and each one's scale."""
    batch: list[SeriesArrays] = []
    owners, ends, ages, futures, actuals, scales = [], [], [], list[Any](), [], []
    for series, start, _, origins, *_ in cuts:
        if not batch or series is not batch[-1]:
            batch.append(series)
            scale = typical_changes(series.values[None], member.clock)
        owners += [len(batch) - 1] * len(origins)
        ends.append(at := np.array(origins))
        ages.append(at - start)
        futures.append(series.exogenous_after(at, int(steps[-1])))
        actuals.append(values_after(series.values, at, int(steps[-1]))[:, steps - 1])
        scales += [scale] * len(origins)
    future = None if futures[0] is None else np.concatenate(futures)
    asked = Origins(batch, np.array(owners), np.concatenate(ends), steps, future)
    return member.forecast(asked, np.concatenate(ages)), np.concatenate(actuals), np.array(scales)


def _own_knots(
    method: Method, cuts: Sequence[Cut], fitted: list[int], steps: Integers, n_jobs: int | None
) -> Floats:
    """Return the knots from all the cuts' origins, with NaN where no model was ``fitted``."""
    firsts = np.cumsum([0, *(len(cut.origins) for cut in cuts)])
    whole = Forecast.of_points(np.empty((firsts[-1], len(steps))), SCORES)
    forecast = partial(forecast_models, with_knots=True)
    with holding_warnings():  # they would be of models that the user never sees
        pieces = map_cuts(method, picked(cuts, fitted), steps, forecast, n_jobs, None, True)
    for places, outcome in pieces:
        if not isinstance(outcome, Exception):
            rows = [row for n in picked(fitted, places) for row in range(firsts[n], firsts[n + 1])]
            whole.put(rows, outcome)
    return whole.knots
