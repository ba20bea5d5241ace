"""A pool: the member of series with one kind of step, and its average with their own forecasts."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from mrf_sktime.core.forecast import Forecast
from mrf_sktime.core.interface import Method, Model, unadjusted
from mrf_sktime.core.origins import Origins
from mrf_sktime.core.pooling import commonest_periods
from mrf_sktime.core.quantile_knots import MEDIAN, SCORES
from mrf_sktime.core.series_arrays import SeriesArrays, last_known
from mrf_sktime.models.pooled.clock import PoolClock
from mrf_sktime.models.pooled.member import MemberForecast, PooledMember
from mrf_sktime.models.pooled.regressions import Effort
from mrf_sktime.models.pooled.trial import run_trial
from mrf_sktime.models.pooled.weights import PoolWeights
from mrf_sktime.saving.tree import saved_as
from mrf_sktime.utils.arrays import Floats, Mask

USUAL_EFFORT = Effort(n_rows=80_000, n_trees=180, n_leaves=32)
GREATER_EFFORT = Effort(n_rows=130_000, n_trees=280, n_leaves=64, feature_share=0.65, total_rate=24)
# The greater effort needs this gain in the trial, or this share of new series. With fewer series
# than these, it would learn their noise.
CLEAR_GAIN, MANY_NEW, MANY_SERIES = 0.02, 0.1, 20
POLLED_SERIES = 1000  # so many tell what the usual series is like


@saved_as("pool")
class Pool(NamedTuple):
    """A member, its weights, and what stands in for a series that has hardly any values."""

    member: PooledMember
    weights: PoolWeights
    is_mean: bool  # whether the usual series gets the mean
    is_signed: bool  # whether it has been negative
    least_sale: float  # see `_least_sale`

    @classmethod
    def learn(
        cls,
        batch: Sequence[SeriesArrays],
        models: Sequence[Model],
        method: Method,
        holidays: Any,
        share: float,
        seed: int,
        n_jobs: int | None,
    ) -> "Pool | None":
        """Learn from series in `pool_order`, which are a ``share`` of their panel.

        The ``method`` has fitted their own ``models``. The result is None if they hold too little.
        """
        own = [model for model in models if not model.is_naive]
        found = (
            commonest_periods(range(len(own)), lambda number: own[number].periods) if own else ()
        )
        clock = PoolClock.of(batch[0].axis, method.traits.sp, found)
        trial = run_trial(batch, method, clock, holidays, seed, n_jobs)
        has_many_new = len(own) < (1 - MANY_NEW) * len(batch)  # those have only the member
        is_promising = (trial.gain > CLEAR_GAIN or has_many_new) and len(batch) >= MANY_SERIES
        effort = GREATER_EFFORT if is_promising else USUAL_EFFORT
        effort = effort._replace(n_rows=int(effort.n_rows * share**0.5))
        if (member := PooledMember.learn(batch, clock, holidays, effort, seed)) is None:
            return None
        polled = [series.values for series in batch[:POLLED_SERIES]]
        return cls(
            member,
            trial.weights_for(member),
            2 * sum(unadjusted(model).is_mean for model in own) > len(own),
            2 * sum(bool(np.fmin.reduce(values) < 0) for values in polled) >= len(polled),
            float(np.median(list(map(_least_sale, polled)))),
        )

    def gives_means(self, models: Sequence[Model], origins: Origins) -> Mask:
        is_mean = [self.is_mean if one.is_naive else unadjusted(one).is_mean for one in models]
        return np.array(is_mean)[origins.owners]

    def points(self, found: MemberForecast, is_mean: Mask) -> Floats:
        """Return the member's medians, or its means in the marked rows."""
        shifts = self.member.regressions.mean_shifts[found.shape]
        return found.median + is_mean[:, None] * found.size * shifts

    def averaged(
        self, own: Forecast, models: Sequence[Model], origins: Origins
    ) -> tuple[Forecast, Floats]:
        """Return the average with the series' ``own`` forecasts, and the member's weight in it."""
        clock, steps, found = self.member.clock, origins.steps, self.member.forecast(origins)
        # A new item's few values say less of its course than its peers do.
        is_new = np.array([model.is_naive for model in models])[origins.owners]
        own.knots[is_new], own.has_knots[is_new] = np.nan, False
        lowest, last, least_sale = self._of_pasts(models, origins)
        floor = np.where(np.where(np.isnan(lowest), self.is_signed, lowest < 0), -np.inf, 0)
        floor[np.array([series.is_signed for series in origins.batch])[origins.owners]] = -np.inf
        is_mean = self.gives_means(models, origins)
        knots = self.weights.member_knots(found, self.member.regressions.shapes, steps, clock)
        never_zero = ((floor == 0) & (least_sale == 0) & (lowest != 0))[:, 0]
        knots[never_zero] = _above_zero(knots[never_zero])
        knots = np.maximum(knots, floor[..., None])
        pooled = Forecast.of_knots(np.maximum(self.points(found, is_mean), floor), knots, SCORES)
        weights = self.weights.of_member(found.age, steps, clock, own.knots, knots)
        # The member does not know that a running total cannot fall.
        never_falls = (last != 0) & (own.knots[..., 0] >= last).all(axis=1, keepdims=True)
        weights[(never_falls & (found.age >= clock.span))[:, 0]] = 0
        mean = own.averaged(pooled, weights)
        rescaled = self.weights.rescaled(mean.knots, weights, own.knots, knots)
        mean.knots[weights > 0] = np.maximum(rescaled, floor[..., None])[weights > 0]
        # A mean of zero and a little is no value that counts can take, and leaves out their zeros.
        lower = mean.knots[..., : MEDIAN + 1]
        lower[(lower > 0) & (lower < (least_sale * (weights > 0))[..., None] / 2)] = 0
        mean.point[~is_mean] = mean.knots[~is_mean, :, MEDIAN]
        return mean, weights

    def _of_pasts(self, models: Sequence[Model], origins: Origins) -> Floats:
        """Return three columns: each origin's lowest value, its last one, and its least sale."""
        rows = []
        for owner, end in zip(origins.owners.tolist(), origins.ends.tolist(), strict=True):
            values = origins.batch[owner].values[:end]
            least = self.least_sale if models[owner].is_naive else _least_sale(values)
            rows.append((np.fmin.reduce(values), last_known(values, np.array([end - 1]))[0], least))
        return np.array(rows).T[..., None]


def _above_zero(knots: Floats) -> Floats:
    """Bend the knots below half their median, so that they near zero and never reach it."""
    half = np.maximum(knots[..., MEDIAN, None], 0) / 2
    below = np.minimum(knots - half, 0) / np.where(half > 0, half, 1)
    return np.where(knots < half, half * np.exp(below), knots)


def _least_sale(values: Floats) -> float:
    """Return the least value above zero of a series that has zeros, and else 0."""
    sold = values[values > 0]
    return float(sold.min()) if len(sold) and (values == 0).any() else 0.0
