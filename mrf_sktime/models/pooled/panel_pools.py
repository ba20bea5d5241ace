"""The pools of a panel, one for each kind of step, and which series each one serves."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from mrf_sktime.core.dispatch import forecast_models
from mrf_sktime.core.forecast import Forecast
from mrf_sktime.core.interface import Method, Model
from mrf_sktime.core.origins import Origins
from mrf_sktime.core.parallel import progress_bar
from mrf_sktime.core.pooling import pool_order
from mrf_sktime.core.quantile_knots import SCORES
from mrf_sktime.core.series_arrays import SeriesArrays
from mrf_sktime.core.stray_values import without_returns
from mrf_sktime.models.pooled.clock import kind_of_step
from mrf_sktime.models.pooled.pool import Pool
from mrf_sktime.saving.tree import saved_as
from mrf_sktime.utils.arrays import Floats, Integers
from mrf_sktime.utils.stacks import groups_of, picked

CELLS_AT_ONCE, STEPS_AT_ONCE = 2_000_000, 30_000  # of the series' windows, and of their forecasts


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
        groups, pools = _by_kind(batch, models), []
        for pool in self.pools:
            if numbers := groups.get(kind_of_step(pool.member.clock.grid)):
                pool = pool._replace(member=pool.member.seeing(_in_order(batch, numbers)[0]))
            pools.append(pool)
        return PanelPools(tuple(pools))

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
                cleaned = list(map(without_returns, asked.batch))
                yield pool, part, picked(models, places), asked._replace(batch=cleaned)

    def forecast(self, models: Sequence[Model], origins: Origins) -> tuple[Forecast, Floats]:
        """Return the average of the models' forecasts and the pools', and the pools' weights."""
        weights = np.zeros((len(origins.ends), len(origins.steps)))
        whole = Forecast.of_points(weights.copy(), SCORES)
        whole.put(slice(None), forecast_models(models, origins, with_knots=True))
        for pool, rows, served, asked in self.parts(models, origins):
            mean, weights[rows] = pool.averaged(whole.take(rows), served, asked)
            whole.put(rows, mean)
        return whole, weights


def forecast_with_pools(
    pools: PanelPools | None, models: Sequence[Model], origins: Origins, with_knots: bool
) -> Forecast:
    """Return the models' forecasts, averaged with the pools' if there are any."""
    if pools is None:
        return forecast_models(models, origins, with_knots)
    return pools.forecast(models, origins)[0]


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
        pools = []
        with progress_bar(progress, len(batch)) as advance:
            for numbers in _by_kind(batch, models).values():
                ordered, numbers = _in_order(batch, numbers)
                own, share = picked(models, numbers), len(numbers) / len(batch)
                if pool := Pool.learn(ordered, own, method, holidays, share, self.seed, n_jobs):
                    pools.append(pool._replace(is_mean=pool.is_mean or self.point == "mean"))
                advance(len(numbers))
        return PanelPools(tuple(pools))


def _by_kind(batch: Sequence[SeriesArrays], models: Sequence[Model]) -> dict[Any, list[int]]:
    """Group the series that have not failed by their kind of step."""
    axes = {id(series.axis): series.axis for series in batch}
    kinds = {identity: kind_of_step(axis) for identity, axis in axes.items()}
    pairs = zip(batch, models, strict=True)
    groups = groups_of(None if model.failure else kinds[id(series.axis)] for series, model in pairs)
    return {kind: numbers for kind, numbers in groups.items() if kind is not None}


def _in_order(
    batch: Sequence[SeriesArrays], numbers: list[int]
) -> tuple[list[SeriesArrays], list[int]]:
    """Return some series without their returns, in `pool_order`, and their numbers."""
    numbers = picked(numbers, pool_order(picked(batch, numbers)))
    return list(map(without_returns, picked(batch, numbers))), numbers
