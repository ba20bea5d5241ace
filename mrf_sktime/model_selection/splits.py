"""Reading a sktime splitter as folds."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd
from sktime.split import ExpandingWindowSplitter, SlidingWindowSplitter

from mrf_sktime.core.arrays import Integers
from mrf_sktime.core.checks import TooShortError, is_integer
from mrf_sktime.core.limits import MAX_CELLS, check_limit
from mrf_sktime.forecasting.horizon import read_horizon
from mrf_sktime.models.folds import Folds


def check_splitter(cv: Any) -> None:
    """Refuse what is not a splitter."""
    if isinstance(cv, type) or not hasattr(cv, "split") or isinstance(cv, str):
        raise TypeError(
            f"cv={cv!r} is not a splitter; pass one such as "
            "sktime.split.ExpandingWindowSplitter(fh=[1, 2, 3], initial_window=100)"
        )


def read_folds(cv: Any, length: int, labels: Callable[[], pd.Index]) -> Folds:
    """Return the folds that the splitter makes of a series; ``labels`` gives its index."""
    folds = _window_folds(cv, length) or _iterated_folds(cv, labels())
    cells = len(folds.ends) * folds.horizon
    check_limit("the number of forecasts", cells, MAX_CELLS, "use fewer origins or steps")
    return folds


def _window_folds(cv: Any, length: int) -> Folds | None:
    """Compute the folds of the two common splitters; iterating them costs more than a backtest."""
    expands = type(cv) is ExpandingWindowSplitter
    if not (expands or (type(cv) is SlidingWindowSplitter and cv.initial_window is None)):
        return None
    window, spacing = cv.window_length, cv.step_length
    if not (cv.start_with_window and is_integer(window) and is_integer(spacing)):
        return None
    steps = _relative_steps(cv.fh)
    if steps is None or min(steps[0], window, spacing) < 1:
        return None
    if window + steps[-1] > length:
        raise TooShortError(
            f"y has {length} values, but cv needs at least {window + steps[-1]}: a first window "
            f"of {window} and {steps[-1]} steps after it; shorten either"
        )
    ends = np.arange(window, length - steps[-1] + 1, spacing)
    return Folds(np.zeros_like(ends) if expands else ends - window, ends, steps)


def _relative_steps(fh: Any) -> Integers | None:
    if isinstance(fh, list | np.ndarray) and len(fh) and all(map(is_integer, fh)):
        return np.unique(fh)
    fh = read_horizon(fh)
    steps = fh.to_numpy()
    return steps if fh.is_relative and steps.dtype.kind == "i" else None


def _iterated_folds(cv: Any, index: pd.Index) -> Folds:
    starts, ends, tested = [], [], []
    for train, test in cv.split(index):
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
    scored = np.array([np.isin(steps, own) for own in tested])
    return Folds(np.array(starts), np.array(ends), steps, None if scored.all() else scored)
