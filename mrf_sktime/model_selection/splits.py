"""A sktime splitter, read as the folds of one series, or of a panel at common dates."""

from collections import Counter
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from sktime.split import (
    CutoffSplitter,
    ExpandingGreedySplitter,
    ExpandingWindowSplitter,
    SlidingWindowSplitter,
)

from mrf_sktime.axes.stamps import read_stamps, show
from mrf_sktime.axes.time_grids import Grid, stamps_like
from mrf_sktime.core.folds import Folds, window_folds
from mrf_sktime.core.metrics import training_means
from mrf_sktime.core.series_arrays import SeriesArrays
from mrf_sktime.forecasting.horizon import read_horizon
from mrf_sktime.model_selection.daily_splitter import DailySplitter
from mrf_sktime.panel.series_panel import grid_spans
from mrf_sktime.utils.arrays import Integers
from mrf_sktime.utils.checks import TooShortError, check_integer, is_integer
from mrf_sktime.utils.limits import MAX_CELLS, check_limit


def check_splitter(cv: Any) -> None:
    """Refuse what is not a splitter."""
    if isinstance(cv, type) or not hasattr(cv, "split") or isinstance(cv, str):
        raise TypeError(
            f"cv={cv!r} is not a splitter; pass one such as "
            "sktime.split.ExpandingWindowSplitter(fh=[1, 2, 3], initial_window=100)"
        )


def read_folds(cv: Any, series: SeriesArrays) -> Folds:
    """Return the splitter's folds of a series as it was given, with the rows that were dropped."""
    length = series.dropped + len(series.values)
    positions = series.first - series.dropped + np.arange(length)
    if _has_stamps(cv):
        folds = _folds_at_stamps(cv, series.axis, positions)
    else:
        folds = _computed_folds(cv, length) or _iterated_folds(cv, series.axis.labels(positions))
    cells = len(folds.ends) * folds.horizon
    check_limit("the number of forecasts", cells, MAX_CELLS, "use fewer origins or steps")
    return folds


def common_folds(cv: Any, batch: Sequence[SeriesArrays]) -> dict[int, Folds]:
    """Split the time that all series span, on the commonest axis; return each series' folds.

    A series has those in which it has a value to train on, and one to be tested on.
    """
    grids = {id(series.axis): series.axis for series in batch}
    grid = grids[Counter(id(series.axis) for series in batch).most_common(1)[0][0]]
    spans = grid_spans((s.axis, s.first - s.dropped, s.first + len(s.values)) for s in batch)
    edges = [grid.locate(own.labels(np.array([a, b - 1])))[0] for own, a, b in spans.values()]
    first, last = int(np.min(edges)), int(np.max(edges))
    whole = read_folds(cv, SeriesArrays(np.empty(last + 1 - first), first=first, axis=grid))
    stamps = [grid.labels(first + places - 1) for places in (whole.starts, whole.ends)]
    located = {key: [_at_or_before(own, x) + 1 for x in stamps] for key, own in grids.items()}
    split = {}
    for number, series in enumerate(batch):
        starts, ends = (places - series.first for places in located[id(series.axis)])
        folds = whole._replace(starts=starts.clip(0), ends=ends.clip(0))
        has_past = ~np.isnan(training_means(series.values, folds.starts, folds.ends))
        if (is_kept := has_past & ~np.isnan(folds.actuals(series.values)).all(axis=1)).any():
            split[number] = folds.take(is_kept)
    if not split:
        raise TooShortError("no series has values on both sides of a cutoff of cv; use other ones")
    return split


def _at_or_before(grid: Grid, stamps: pd.Index) -> Integers:
    positions = grid.locate(stamps)[0]
    return positions - (grid.labels(positions) > stamps)


def _computed_folds(cv: Any, length: int) -> Folds | None:
    """Compute the folds of the common splitters; iterating them costs more than a backtest."""
    if type(cv) is ExpandingGreedySplitter:
        return _last_windows(cv, length)
    expands = type(cv) is ExpandingWindowSplitter
    if not (expands or (type(cv) is SlidingWindowSplitter and cv.initial_window is None)):
        return None
    window, spacing = cv.window_length, cv.step_length
    if not (cv.start_with_window and is_integer(window) and is_integer(spacing)):
        return None
    steps = _relative_steps(cv.fh)
    if steps is None or min(steps[0], window, spacing) < 1:
        return None
    return window_folds(length, window, spacing, steps, expands)


def _last_windows(cv: Any, length: int) -> Folds:
    """Return the folds that leave a value to train on. A float is a share of the length."""
    size = cv.test_size
    size = int(np.ceil(length * size)) if isinstance(size, float) and 0 < size < 1 else size
    size, count = check_integer("test_size", size), check_integer("folds", cv.folds)
    spacing = check_integer("step_length", cv.step_length or size)
    ends = length - size - spacing * np.arange(min(count, length))[::-1]
    if ends[-1] < 1:
        raise TooShortError(
            f"y has {length} values, so a test_size of {size} leaves none to train on; shorten it"
        )
    return Folds(np.zeros_like(ends[ends > 0]), ends[ends > 0], np.arange(1, size + 1))


def _relative_steps(fh: Any) -> Integers | None:
    if isinstance(fh, list | np.ndarray) and len(fh) and all(map(is_integer, fh)):
        return np.unique(fh)
    fh = read_horizon(fh)
    steps = fh.to_numpy()
    return steps if fh.is_relative and steps.dtype.kind == "i" else None


def _has_stamps(cv: Any) -> bool:
    return type(cv) is CutoffSplitter and pd.Index(cv.cutoffs).dtype.kind not in "iuf"


def _folds_at_stamps(cv: Any, grid: Grid, positions: Integers) -> Folds:
    """Read cutoffs that are stamps, with steps or durations for the rest; sktime cannot do all.

    A series is left out at a cutoff that it has not reached, or whose steps it does not cover.
    """
    stamps, wanted = grid.labels(positions), read_horizon(cv.fh).to_pandas()
    cutoffs = stamps_like(read_stamps(pd.Index(cv.cutoffs), "cutoffs"), grid).sort_values()
    grid.locate(cutoffs)  # it refuses stamps of another kind
    splits = []
    for cutoff in cutoffs:
        end, window = stamps.searchsorted(cutoff, "right"), cv.window_length
        start = (
            end - window if is_integer(window) else stamps.searchsorted(cutoff - window, "right")
        )
        if wanted.dtype.kind == "i":
            test = end - 1 + wanted.to_numpy()
        else:
            test = stamps.get_indexer([cutoff + lead for lead in wanted])
            test = test[test >= 0] if cutoff + wanted[-1] <= stamps[-1] else test[:0]
        if len(test) and test.max() < len(stamps):
            splits.append((np.arange(max(start, 0), end), test))
    if not any(len(train) for train, _ in splits):
        raise TooShortError(
            f"y runs from {show(stamps[0])} to {show(stamps[-1])}, which holds none of the cutoffs "
            "with all of fh after it; use other cutoffs"
        )
    return _iterated_folds(cv, stamps, splits)


def _iterated_folds(cv: Any, index: pd.Index, splits: Any = None) -> Folds:
    starts, ends, tested = [], [], []
    for train, test in splits or cv.split(index):
        if not len(train) or not len(test):
            continue
        if (np.diff(train) != 1).any() or test.min() <= train[-1]:
            raise ValueError(
                f"cv={cv!r} makes a fold whose training rows have a hole or do not all precede "
                "its test rows; use a forecasting splitter with steps of at least 1"
            )
        starts.append(train[0])
        ends.append(train[-1] + 1)
        tested.append(test - train[-1])
    if not ends:
        raise TooShortError(f"cv={cv!r} makes no fold of {len(index)} values; shorten its window")
    steps = np.unique(np.concatenate(tested))
    scored = np.array([np.isin(steps, asked) for asked in tested])
    return Folds(np.array(starts), np.array(ends), steps, None if scored.all() else scored)


def goes_by_clock(cv: Any) -> bool:
    """Tell whether the steps may differ between series, as they do with the length of a day."""
    return isinstance(cv, DailySplitter) or _has_stamps(cv)


def with_all_steps(split: dict[int, Folds]) -> dict[int, Folds]:
    """Give every series each step that any has, such as the 25th hour; it scores only its own."""
    steps, widened = np.unique(np.concatenate([folds.steps for folds in split.values()])), {}
    for number, folds in split.items():
        scored = np.zeros((len(folds.ends), len(steps)), dtype=bool)
        scored[:, steps.searchsorted(folds.steps)] = True if folds.scored is None else folds.scored
        widened[number] = folds._replace(steps=steps, scored=None if scored.all() else scored)
    return widened
