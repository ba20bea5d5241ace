"""Forecasts from past origins, by models that had seen nothing later.

Their errors give the intervals their size, and the sample paths their dependence.
"""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from mrf_sktime.core.interface import Method, Model, NaiveModel, naive_elsewhere
from mrf_sktime.core.series_arrays import MIN_VALUES, SeriesArrays
from mrf_sktime.utils.arrays import Floats, Integers, Mask, values_after
from mrf_sktime.utils.checks import TooShortError
from mrf_sktime.utils.stacks import STACK_VALUES, picked, runs_by_length

# No step beyond this one is tested. Where each step costs a fit, only the first ones all are, and
# later ones lie this many times further each.
LONGEST_TESTED, ALL_DIRECT_STEPS, DIRECT_STEP_RATIO = 10_000, 48, 1.25
REFITS = 4  # each serves a quarter of the origins, so the errors cost a few fits and not hundreds
LARGEST_ERROR = 1e150  # a larger one comes from a forecast that diverged, and is left out


class PastForecasts(NamedTuple):
    """One series' forecasts from past ends, with shape (ends, steps)."""

    ends: Integers
    steps: Integers
    forecasts: Floats
    last_testable: int  # the last step that has an actual value for any end

    def actuals(self, values: Floats) -> Floats:
        """Return what happened, in the shape of the forecasts and with NaN after the series."""
        return values_after(values, self.ends, int(self.steps[-1]))[:, self.steps - 1]


def past_forecasts(
    method: Method,
    horizons: Sequence[int],
    models: Sequence[Model],
    batch: Sequence[SeriesArrays],
    origins: Sequence[Integers],
    clocks: Sequence[Integers] | None = None,
) -> list[PastForecasts]:
    """Forecast a stack or a pool of series, each from its increasing ends in ``origins``.

    The ends are split by time into `REFITS` blocks. A series is cut at the first time of a block
    and refitted, and that model forecasts from each end in the block. A pool is cut at one time,
    and so needs ``clocks``: for each series, numbers that order its stamps among all the others.
    """
    testable = [
        min(LONGEST_TESTED, len(series.values) - int(ends[0])) if len(ends) else 1
        for series, ends in zip(batch, origins, strict=True)
    ]
    steps = [_tested_steps(method, min(pair)) for pair in zip(horizons, testable, strict=True)]
    forecasts = [np.empty((len(a), len(b))) for a, b in zip(origins, steps, strict=True)]
    for settled, blocks in _fitted_together(method, models, batch, origins, clocks):
        refits = _refit(settled, blocks, models, batch)
        member = next((model for model in refits if not model.is_naive), None)
        by_steps = defaultdict(list)
        for model, (number, length, rows) in zip(refits, blocks, strict=True):
            if rows.any():
                series, ends = batch[number], origins[number][rows]
                began_late = length < MIN_VALUES <= ends[0]
                if member and began_late and not models[number].is_naive:
                    model = settled.join(member, series.cut(0, int(ends[0])))
                by_steps[len(steps[number])].append((number, rows, model, series, ends))
        for alike in by_steps.values():
            numbers, masks, own, parts, places = zip(*alike, strict=True)
            found = settled.forecast_within_each(own, parts, places, steps[numbers[0]])
            for number, rows, paths in zip(numbers, masks, found, strict=True):
                forecasts[number][rows] = paths
    return list(map(PastForecasts, origins, steps, forecasts, testable))


class _Block(NamedTuple):
    """One refit of a series, and the origins that it serves."""

    number: int  # of the series
    length: int  # its values that the refit sees
    rows: Mask  # among its origins


def _fitted_together(
    method: Method,
    models: Sequence[Model],
    batch: Sequence[SeriesArrays],
    origins: Sequence[Integers],
    clocks: Sequence[Integers] | None,
) -> Iterator[tuple[Method, list[_Block]]]:
    """Yield the blocks that are fitted in one call, with the method that fits them."""
    if clocks is not None:
        for blocks in _blocks_by_time(dict(enumerate(clocks)), origins):
            yield method.settled(min(models, key=lambda model: model.is_naive)), blocks
        return
    alike: dict[Any, tuple[Method, list[_Block]]] = {}
    for number, (model, series) in enumerate(zip(models, batch, strict=True)):
        settled = method.settled(model)
        for [block] in _blocks_by_time({number: np.arange(len(series.values))}, origins):
            key = settled if settled.stacks else (number, block.length)
            alike.setdefault(key, (settled, []))[1].append(block)
    for settled, blocks in alike.values():
        for run in runs_by_length([block.length for block in blocks], STACK_VALUES):
            yield settled, picked(blocks, run)


def _blocks_by_time(
    clocks: dict[int, Integers], origins: Sequence[Integers]
) -> Iterator[list[_Block]]:
    """Yield for each of `REFITS` stretches of time a block of each numbered series."""
    times = {number: clock[origins[number] - 1] for number, clock in clocks.items()}
    parts = np.array_split(np.sort(np.concatenate(list(times.values()))), REFITS)
    for cut, next_cut in pairwise([*sorted({int(each[0]) for each in parts if len(each)}), np.inf]):
        yield [
            _Block(
                number,
                int(clocks[number].searchsorted(cut, "right")),
                (own >= cut) & (own < next_cut),
            )
            for number, own in times.items()
        ]


def _tested_steps(method: Method, horizon: int) -> Integers:
    """Return the steps to test up to a horizon. A longer horizon only adds later ones."""
    if not method.fits_each_step:
        return np.arange(1, horizon + 1)
    steps = [1]
    while steps[-1] <= horizon:
        last = steps[-1]
        steps.append(last + 1 if last < ALL_DIRECT_STEPS else int(last * DIRECT_STEP_RATIO))
    return np.array(steps[:-1])


def _refit(
    method: Method, blocks: list[_Block], models: Sequence[Model], batch: Sequence[SeriesArrays]
) -> list[Model]:
    """Fit on the first values. Where they are too few, the naive forecast's errors stand in."""
    real = [n for n, each in enumerate(blocks) if each.length and not models[each.number].is_naive]
    pasts = [batch[number].cut(0, length) for number, length, _ in picked(blocks, real)]
    try:
        return naive_elsewhere(real, method.fit_together(pasts) if real else [], len(blocks))
    except TooShortError:
        if method.is_pooled or len(blocks) == 1:
            return [NaiveModel() for _ in blocks]
        return [_refit(method, [block], models, batch)[0] for block in blocks]
