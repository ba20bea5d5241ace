"""Forecasts from past origins, by models that had seen nothing later.

Their errors give the intervals their size, and the sample paths their dependence.
"""

from collections.abc import Iterator, Sequence
from itertools import accumulate, pairwise
from typing import Any, NamedTuple

import numpy as np

from mrf_sktime.adjustments.adjusted_model import keeping_seasons
from mrf_sktime.core.interface import Method, Model
from mrf_sktime.core.naive_model import NaiveModel, naive_elsewhere
from mrf_sktime.core.refits import Cut, fit_cuts, forecast_cuts
from mrf_sktime.core.series_arrays import MIN_VALUES, SeriesArrays
from mrf_sktime.utils.arrays import Floats, Integers, Mask, values_after
from mrf_sktime.utils.caller_warnings import holding_warnings
from mrf_sktime.utils.checks import TooShortError
from mrf_sktime.utils.stacks import STACK_VALUES, groups_of, picked, runs_by_length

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

    A season that lies round a model is kept, since an earlier cut would not cover it. So these
    errors lack the doubt about that season.
    """
    batch = list(map(keeping_seasons, models, batch))
    testable = [
        min(LONGEST_TESTED, len(series.values) - int(ends[0])) if len(ends) else 1
        for series, ends in zip(batch, origins, strict=True)
    ]
    steps = [_tested_steps(method, min(pair)) for pair in zip(horizons, testable, strict=True)]
    forecasts = [np.empty((len(a), len(b))) for a, b in zip(origins, steps, strict=True)]
    with holding_warnings():  # they would be of models that the user never sees
        for quick, blocks in _stacks_of_blocks(method, models, batch, origins, clocks):
            refits = _refit(quick, blocks)
            n_steps = (len(steps[block.number]) if block.cut.origins else 0 for block in blocks)
            for count, places in groups_of(n_steps).items():
                if not count:  # these only lend their rows to a pool
                    continue
                alike = picked(blocks, places)
                cuts, tested = [block.cut for block in alike], steps[alike[0].number]
                points = forecast_cuts(picked(refits, places), cuts, tested).point
                edges = pairwise(accumulate((len(cut.origins) for cut in cuts), initial=0))
                for block, (first, stop) in zip(alike, edges, strict=True):
                    forecasts[block.number][block.rows] = points[first:stop]
    return list(map(PastForecasts, origins, steps, forecasts, testable))


class _Block(NamedTuple):
    """One refit of a series, and the origins that it serves."""

    number: int  # of the series
    rows: Mask  # among its origins
    cut: Cut
    is_fitted: bool  # if not, the naive forecast stands in


def _stacks_of_blocks(
    method: Method,
    models: Sequence[Model],
    batch: Sequence[SeriesArrays],
    origins: Sequence[Integers],
    clocks: Sequence[Integers] | None,
) -> Iterator[tuple[Method, list[_Block]]]:
    """Yield the blocks that are fitted in one call, with the method that fits them."""
    if clocks is not None:
        quick = method.with_choices_of(min(models, key=lambda model: model.is_naive))
        times = [clock[ends - 1] for clock, ends in zip(clocks, origins, strict=True)]
        everyone = list(zip(range(len(batch)), models, batch, origins, clocks, strict=True))
        for start, stop in _stretches(np.concatenate(times)):
            blocks = [block for entry in everyone for block in _pooled_blocks(start, stop, *entry)]
            yield quick, blocks
        return
    alike: dict[Any, tuple[Method, list[_Block]]] = {}
    for number, (model, series, ends) in enumerate(zip(models, batch, origins, strict=True)):
        quick = method.with_choices_of(model)
        for start, stop in _stretches(ends):
            rows = (ends >= start) & (ends < stop)
            block = _Block(
                number, rows, Cut(series, 0, start, ends[rows].tolist()), not model.is_naive
            )
            key = quick if quick.traits.fits_stacks else (number, start)
            alike.setdefault(key, (quick, []))[1].append(block)
    for quick, blocks in alike.values():
        for run in runs_by_length([block.cut.end for block in blocks], STACK_VALUES):
            yield quick, picked(blocks, run)


def _stretches(times: Integers) -> Iterator[tuple[int, int]]:
    """Divide the origins' times into `REFITS` stretches; return each one's start and stop."""
    parts = np.array_split(np.sort(times), REFITS)
    starts = sorted({int(part[0]) for part in parts if len(part)})
    return pairwise([*starts, int(times.max(initial=0)) + 1])


def _pooled_blocks(
    start: int,
    stop: int,
    number: int,
    model: Model,
    series: SeriesArrays,
    origins: Integers,
    clock: Integers,
) -> Iterator[_Block]:
    """Yield a series' part in a pool that is cut at the time ``start``.

    One that has hardly begun by then gives what it has, and joins at its own first origin.
    """
    times, length = clock[origins - 1], int(clock.searchsorted(start, "right"))
    rows = (times >= start) & (times < stop)
    ends, is_fitted = origins[rows].tolist(), not model.is_naive
    is_late = bool(ends) and length < MIN_VALUES <= ends[0]
    if length:
        yield _Block(number, rows, Cut(series, 0, length, [] if is_late else ends), is_fitted)
    if is_late or (ends and not length):
        cut = Cut(series, 0, ends[0], ends, arrival=1 + int(times[rows][0]))
        yield _Block(number, rows, cut, is_fitted and is_late)


def _tested_steps(method: Method, horizon: int) -> Integers:
    """Return the steps to test up to a horizon. A longer horizon only adds later ones."""
    if not method.traits.fits_each_step:
        return np.arange(1, horizon + 1)
    steps = [1]
    while steps[-1] <= horizon:
        last = steps[-1]
        steps.append(last + 1 if last < ALL_DIRECT_STEPS else int(last * DIRECT_STEP_RATIO))
    return np.array(steps[:-1])


def _refit(method: Method, blocks: list[_Block]) -> list[Model]:
    """Fit on the first values. Where they are too few, the naive forecast's errors stand in."""
    fitted = [place for place, block in enumerate(blocks) if block.is_fitted]
    try:
        refits = fit_cuts(method, [blocks[place].cut for place in fitted]) if fitted else []
    except TooShortError:
        if method.traits.is_pooled or len(blocks) == 1:
            return [NaiveModel() for _ in blocks]
        return [_refit(method, [block])[0] for block in blocks]
    refits = [NaiveModel() if isinstance(one, Exception) or one.is_naive else one for one in refits]
    return naive_elsewhere(fitted, refits, len(blocks))
