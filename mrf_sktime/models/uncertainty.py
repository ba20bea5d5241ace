"""Real errors at past origins, from models that had seen nothing after those origins."""

from collections.abc import Sequence

import numpy as np

from mrf_sktime.core.arrays import Floats, Integers, values_after
from mrf_sktime.core.checks import TooShortError
from mrf_sktime.core.sample import Sample
from mrf_sktime.core.spikes import find_spikes
from mrf_sktime.core.spread import SHAPE_STEPS, Spread, learn_spread
from mrf_sktime.models.folds import spaced_ends
from mrf_sktime.models.protocol import Method, Model, NaiveModel

TESTED_SHARE = 0.4  # the origins lie in this last part of the series
REFITS = 4


def learn_spreads(
    method: Method, horizon: int, items: Sequence[tuple[Model, Sample]]
) -> list[Spread]:
    """Return each model's spread, for at least ``horizon`` steps."""
    horizon = max(horizon, SHAPE_STEPS)
    # A spike says nothing of the next error, and would swamp the ones that do.
    items = [(model, find_spikes(sample).hide(sample)) for model, sample in items]
    groups = [items] if method.is_pooled else [[item] for item in items]
    return [spread for group in groups for spread in _learn_together(method, horizon, group)]


def _learn_together(
    method: Method, horizon: int, items: Sequence[tuple[Model, Sample]]
) -> list[Spread]:
    origins = [_origins(len(s.values), model.periods, method.n_origins) for model, s in items]
    blocks = [np.array_split(ends, REFITS) for ends in origins]
    forecasts: list[list[Floats]] = [[] for _ in items]
    settled = method.settled(items[0][0])
    for block in range(REFITS):
        active = [number for number in range(len(items)) if len(blocks[number][block])]
        pasts = [items[n][1].cut(0, int(blocks[n][block][0])) for n in active]
        refits = _refit(settled, [items[number][0] for number in active], pasts)
        for number, model in zip(active, refits, strict=True):
            sample, ends = items[number][1], blocks[number][block]
            steps = min(horizon, len(sample.values) - int(origins[number][0]))
            future = sample.exogenous_after(ends, steps)
            forecasts[number].append(model.forecast(sample, ends, steps, future))
    return [
        _spread(model, sample, ends, parts, horizon)
        for (model, sample), ends, parts in zip(items, origins, forecasts, strict=True)
    ]


def _origins(length: int, periods: tuple[int, ...], count: int) -> Integers:
    """Return evenly spaced ends that visit every phase. They do not depend on the horizon."""
    tested = min(length - 1, max(int(TESTED_SHARE * length), 8))
    return spaced_ends(length - 1, tested, count, periods)


def _refit(method: Method, models: Sequence[Model], pasts: Sequence[Sample]) -> list[Model]:
    """Fit on the pasts. Where they are too short, the naive forecast's errors stand in."""
    naive: list[Model] = [NaiveModel() for _ in models]
    real = [number for number, model in enumerate(models) if not isinstance(model, NaiveModel)]
    try:
        fitted = method.fit_together([pasts[number] for number in real]) if real else []
    except TooShortError:
        return naive
    for number, model in zip(real, fitted, strict=True):
        naive[number] = model
    return naive


def _spread(
    model: Model, sample: Sample, ends: Integers, parts: list[Floats], horizon: int
) -> Spread:
    forecasts = np.concatenate(parts) if parts else np.empty((0, 1))
    actuals = values_after(sample.values, ends, forecasts.shape[1])
    period = model.periods[0] if model.periods else 1
    return learn_spread(sample.values, ends, actuals, forecasts, horizon, period, model.log)
