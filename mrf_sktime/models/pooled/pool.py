"""The pools of a panel, one for each kind of step, and their average with each series' forecast."""

import os
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from mrf_sktime.core.dispatch import forecast_models
from mrf_sktime.core.forecast import Forecast
from mrf_sktime.core.interface import Method, Model, unadjusted
from mrf_sktime.core.origins import Origins
from mrf_sktime.core.parallel import progress_bar
from mrf_sktime.core.pooling import commonest_periods, pool_order
from mrf_sktime.core.quantile_knots import MEDIAN, SCORES
from mrf_sktime.core.series_arrays import SeriesArrays, last_known
from mrf_sktime.core.stray_values import without_faults
from mrf_sktime.models.pooled.clock import PoolClock, kind_of_step
from mrf_sktime.models.pooled.member import Effort, MemberForecast, PooledMember
from mrf_sktime.models.pooled.trial import learn_weights
from mrf_sktime.models.pooled.weights import PoolWeights
from mrf_sktime.saving.tree import saved_as
from mrf_sktime.utils.arrays import Floats, Integers, Mask
from mrf_sktime.utils.stacks import groups_of, picked

K = lambda n, d: type(d)(os.environ.get(n, d))

FULL_EFFORT = Effort(n_rows=K("NR", 120_000), n_trees=K("NT", 250))
CELLS_AT_ONCE, STEPS_AT_ONCE = 2_000_000, 30_000  # of the series' windows, and of their forecasts
SIGNED_SHARE = 0.5  # if so many series have been negative, one without values may be too


@saved_as("pool")
class Pool(NamedTuple):
    """A member, and what is needed to weigh it."""

    member: PooledMember
    weights: PoolWeights
    is_mean: bool  # whether a series without a model of its own gets the mean
    is_signed: bool
    least_sale: float  # of the usual series; see `_least_sale`

    def points(self, found: MemberForecast, is_mean: Mask) -> Floats:
        """Return the member's medians, or its means in the marked rows."""
        return found.median + is_mean[:, None] * found.size * self.member.mean_shifts[found.shape]

    def gives_means(self, models: Sequence[Model], origins: Origins) -> Mask:
        is_mean = [self.is_mean if one.is_naive else unadjusted(one).is_mean for one in models]
        return np.array(is_mean)[origins.owners]

    def weighed(
        self, own: Forecast, models: Sequence[Model], origins: Origins
    ) -> tuple[Forecast, Floats]:
        """Return the member's forecast beside the series' ``own``, and its weight at each step."""
        member, steps, found = self.member, origins.steps, self.member.forecast(origins)
        knots = self.weights.member_knots(found, member.shapes, steps, member.clock)
        points = self.points(found, self.gives_means(models, origins))
        pasts = [origins.past_of(row).values for row in range(len(origins.ends))]
        lowest = np.array([np.fmin.reduce(values) for values in pasts])
        is_floored = np.where(np.isnan(lowest), not self.is_signed, lowest >= 0)
        knots[is_floored], points[is_floored] = (
            np.maximum(x[is_floored], 0) for x in (knots, points)
        )
        weights = self.weights.of_member(found.age, steps, member.clock, own.knots, knots)
        last = np.array([last_known(values, np.array([len(values) - 1])) for values in pasts])
        weights[(last[:, 0] != 0) & (own.knots[..., 0] >= last).all(axis=1)] = 0  # it never falls
        return Forecast.of_knots(points, knots, SCORES), weights

    def with_zeros(
        self, mean: Forecast, weights: Floats, models: Sequence[Model], origins: Origins
    ) -> Forecast:
        """Lower the quantiles up to the median to zero, where they are nearer to that than to a sale.

        A mean of zero and a little is no value that counts can take, and leaves out all their zeros.
        """
        least = np.array([_least_sale(origins.past_of(row).values) for row in range(len(weights))])
        least[[models[owner].is_naive for owner in origins.owners]] = self.least_sale
        lower = mean.knots[..., : MEDIAN + 1]
        lower[(lower > 0) & (lower < (least[:, None] * (weights > 0))[..., None] / 2)] = 0
        is_median = ~self.gives_means(models, origins)
        mean.point[is_median] = mean.knots[is_median, :, MEDIAN]
        return mean


def _least_sale(values: Floats) -> float:
    """Return the least value above zero of a series that has zeros, and else 0."""
    sold = values[values > 0]
    return float(sold.min()) if len(sold) and (values == 0).any() else 0.0


@saved_as("panel_pools")
@dataclass(frozen=True, eq=False)
class PanelPools:
    """What has been learned across the series of a panel."""

    pools: tuple[Pool, ...]

    def pool_of(self, axis: Any) -> Pool | None:
        kind = kind_of_step(axis)
        return next((p for p in self.pools if kind_of_step(p.member.clock.grid) == kind), None)

    def seeing(self, batch: Sequence[SeriesArrays], models: Sequence[Model]) -> "PanelPools":
        """Return the pools, frozen, with what their series have done since the fit."""
        groups = _by_kind(batch, models)
        return PanelPools(
            tuple(
                pool._replace(member=pool.member.seeing(_in_order(batch, numbers)[0]))
                if (numbers := groups.get(kind_of_step(pool.member.clock.grid)))
                else pool
                for pool in self.pools
            )
        )

    def parts(
        self, models: Sequence[Model], origins: Origins
    ) -> Iterator[tuple[Pool, Integers, list[Model], Origins]]:
        """Yield a pool, a few rows that it serves, their models and their origins."""
        for numbers in _by_kind(origins.batch, models).values():
            if (pool := self.pool_of(origins.batch[numbers[0]].axis)) is None:
                continue
            rows = np.flatnonzero(np.isin(origins.owners, numbers))
            cells = pool.member.clock.reach * (2 + len(pool.member.inputs))
            size = max(1, min(CELLS_AT_ONCE // cells, STEPS_AT_ONCE // len(origins.steps)))
            for part in np.split(rows, range(size, len(rows), size)):
                places, asked = origins.take(part)
                cleaned = [without_faults(series) for series in asked.batch]
                yield pool, part, picked(models, places), asked._replace(batch=cleaned)

    def averaged(
        self, own: Forecast, models: Sequence[Model], origins: Origins
    ) -> tuple[Forecast, Floats]:
        """Return the average of the series' ``own`` forecasts and the pools', and the pools' weights."""
        whole = (
            Forecast.gathered([(slice(None), own)])
            if len(own.scores)
            else Forecast.of_points(own.point.copy(), SCORES)
        )
        weights = np.zeros(own.point.shape)
        for pool, rows, served, asked in self.parts(models, origins):
            alone = whole.take(rows)
            pooled, weights[rows] = pool.weighed(alone, served, asked)
            mean = alone.averaged(pooled, weights[rows])
            whole.put(rows, pool.with_zeros(mean, weights[rows], served, asked))
        return whole, weights


def forecast_with_pools(
    pools: PanelPools | None, models: Sequence[Model], origins: Origins, with_knots: bool
) -> Forecast:
    """Return the models' forecasts, averaged with the pools' if there are any."""
    own = forecast_models(models, origins, with_knots or pools is not None)
    return own if pools is None else pools.averaged(own, models, origins)[0]


@saved_as("pool_settings")
class PoolSettings(NamedTuple):
    """How the pools of a panel are learned."""

    seed: int
    point: str | None  # None for "auto"
    pretrained: PanelPools | None = None  # these are kept, and nothing is learned

    def learn(
        self,
        method: Method,
        holidays: Any,
        batch: Sequence[SeriesArrays],
        models: Sequence[Model],
        n_jobs: int | None = None,
        progress: str | None = None,
    ) -> PanelPools:
        """Return the pools of some series, whose own ``models`` the ``method`` has fitted."""
        if self.pretrained is not None:
            return self.pretrained.seeing(batch, models)
        groups, pools = list(_by_kind(batch, models).values()), []
        total = sum(map(len, groups))
        with progress_bar(progress, 2 * len(groups)) as advance:
            for numbers in groups:
                ordered, numbers = _in_order(batch, numbers)
                own = [model for model in picked(models, numbers) if not model.is_naive]
                found = (
                    commonest_periods(range(len(own)), lambda n, own=own: own[n].periods)
                    if own
                    else ()
                )
                clock = PoolClock.of(ordered[0].axis, method.traits.sp, found)
                effort = FULL_EFFORT._replace(
                    n_rows=int(FULL_EFFORT.n_rows * (len(numbers) / total) ** 0.5)
                )
                member = PooledMember.learn(ordered, clock, holidays, effort, self.seed)
                advance(1)
                if member is not None:
                    weights = learn_weights(ordered, method, clock, holidays, self.seed, n_jobs)
                    n_means = sum(unadjusted(model).is_mean for model in own)
                    is_mean = self.point == "mean" or 2 * n_means > len(own)
                    n_signed = sum(np.fmin.reduce(series.values) < 0 for series in ordered)
                    pools.append(
                        Pool(
                            member,
                            weights,
                            is_mean,
                            bool(n_signed >= SIGNED_SHARE * len(ordered)),
                            float(np.median([_least_sale(one.values) for one in ordered[:1000]])),
                        )
                    )
                advance(1)
        return PanelPools(tuple(pools))


def _by_kind(batch: Sequence[SeriesArrays], models: Sequence[Model]) -> dict[Any, list[int]]:
    """Group the series that have not failed by their kind of step."""
    kinds = {id(series.axis): series.axis for series in batch}
    kinds = {identity: kind_of_step(axis) for identity, axis in kinds.items()}
    pairs = zip(batch, models, strict=True)
    groups = groups_of(None if model.failure else kinds[id(series.axis)] for series, model in pairs)
    return {kind: numbers for kind, numbers in groups.items() if kind is not None}


def _in_order(
    batch: Sequence[SeriesArrays], numbers: list[int]
) -> tuple[list[SeriesArrays], list[int]]:
    """Return some series without their spikes, in `pool_order`, and their numbers."""
    numbers = picked(numbers, pool_order(picked(batch, numbers)))
    return [without_faults(series) for series in picked(batch, numbers)], numbers
