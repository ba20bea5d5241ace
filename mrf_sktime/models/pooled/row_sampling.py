"""The bounded sample that the pooled member learns from, in which some series are made young."""

from collections.abc import Sequence

import numpy as np

from mrf_sktime.core.series_arrays import SeriesArrays
from mrf_sktime.models.pooled.clock import PoolClock
from mrf_sktime.models.pooled.features import Question
from mrf_sktime.models.pooled.pool_windows import Stretches, Windows
from mrf_sktime.utils.arrays import Floats, Integers, ratio

MOST_CELLS, LEAST_SERIES = 6_000_000, 8  # of the sampled series' values and inputs
STEPS_PER_ORIGIN = 2
NEW_GROUP_ODDS = 5  # in each grouping, one young origin in so many has only young peers
YOUNG_SHARE, UNBORN_SHARE = 0.2, 0.25  # of the origins, and of the young among them
RECENCY, NEARNESS = 0.9, 1.5  # powers that favour later origins, and earlier steps


def sample_series(batch: Sequence[SeriesArrays], n_ticks: int) -> Sequence[SeriesArrays]:
    """Return the first series, as many as memory allows. Their order looks random."""
    encodings = filter(None, (batch[0].encoding, batch[0].past_encoding))
    n_columns = 1 + sum(len(encoding.columns) for encoding in encodings)
    return batch[: max(MOST_CELLS // (n_ticks * (2 + n_columns)), LEAST_SERIES)]


def draw_ages(count: int, clock: PoolClock, rng: np.random.Generator) -> Integers:
    """Return numbers of values for series that are made young. Each doubling is as likely."""
    ages = np.exp(rng.random(count) * np.log(max(4 * clock.span, min(clock.year, 400)))).astype(int)
    return np.where(rng.random(count) < UNBORN_SHARE, 0, ages)


def draw_question(
    windows: Windows, clock: PoolClock, n_rows: int, rng: np.random.Generator
) -> Question:
    """Draw origins inside the series, and steps that do not go beyond them."""
    count, starts = n_rows // STEPS_PER_ORIGIN, np.maximum(windows.offsets, 0)
    lengths = windows.width - starts
    # Long series do not crowd out the others, and a few values are not learned by heart.
    chances = np.minimum(lengths, np.sqrt(lengths * np.median(lengths)))
    rows = rng.choice(len(lengths), (count, 1), p=chances / chances.sum())
    ends = starts[rows] + (lengths[rows] * rng.random((count, 1)) ** RECENCY).astype(int)
    furthest = np.minimum(clock.horizon, windows.width - ends)
    steps = 1 + (furthest * rng.random((count, STEPS_PER_ORIGIN)) ** NEARNESS).astype(int)
    # A panel that has young series now needs more practice on them.
    young_share = YOUNG_SHARE + min(np.mean(lengths < clock.span), YOUNG_SHARE)
    is_young = rng.random((count, 1)) < young_share
    births = np.where(is_young, ends - draw_ages(count, clock, rng)[:, None], 0)
    ahead = {
        column: (table[rows, ends + steps - 1], table[rows, np.maximum(ends + steps - 2, 0)])
        for column, table in windows.inputs.items()
        if column.kind != "past"
    }
    new_group = np.where(is_young, rng.integers(1, 1 + NEW_GROUP_ODDS, (count, 1)), -1)
    return Question(
        Stretches(rows, np.maximum(starts[rows], births), ends), steps, ahead, new_group
    )


def typical_changes(values: Floats, clock: PoolClock) -> Floats:
    """Return each row's mean absolute change over the shortest season, or else over a step."""
    lag = min(clock.periods, default=1)
    lag = lag if 4 * lag < values.shape[1] else 1
    changes = np.abs(values[:, lag:] - values[:, :-lag])
    return np.nan_to_num(ratio(np.nansum(changes, axis=1), (~np.isnan(changes)).sum(axis=1)))
