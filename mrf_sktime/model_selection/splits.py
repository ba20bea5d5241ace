"""The data of a backtest: a sktime splitter read as folds, for each series of a panel."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from sktime.split import ExpandingWindowSplitter, SlidingWindowSplitter

from mrf_sktime.core.origins import Folds, window_folds
from mrf_sktime.forecasting.horizon import read_horizon
from mrf_sktime.model_selection.result import Backtest, cutoff_index
from mrf_sktime.model_selection.scoring import SeriesFolds
from mrf_sktime.series.build_panel import build_panel
from mrf_sktime.series.table import read_table
from mrf_sktime.series.time_grids import Grid
from mrf_sktime.utils.arrays import Floats, Integers
from mrf_sktime.utils.checks import TooShortError, is_integer
from mrf_sktime.utils.limits import MAX_CELLS, check_limit


def check_splitter(cv: Any) -> None:
    """Refuse what is not a splitter."""
    if isinstance(cv, type) or not hasattr(cv, "split") or isinstance(cv, str):
        raise TypeError(
            f"cv={cv!r} is not a splitter; pass one such as "
            "sktime.split.ExpandingWindowSplitter(fh=[1, 2, 3], initial_window=100)"
        )


def read_folds(cv: Any, length: int, labels: Callable[[], pd.Index]) -> Folds:
    """Return the folds that the splitter makes of a series; ``labels`` gives its index."""
    folds = _computed_folds(cv, length) or _iterated_folds(cv, labels())
    cells = len(folds.ends) * folds.horizon
    check_limit("the number of forecasts", cells, MAX_CELLS, "use fewer origins or steps")
    return folds


def _computed_folds(cv: Any, length: int) -> Folds | None:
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
    return window_folds(length, window, spacing, steps, expands)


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


class BacktestData:
    """A panel, and the folds of each of its series, which is split as if it were alone."""

    def __init__(self, forecaster: Any, cv: Any, y: Any, X: Any) -> None:
        if isinstance(forecaster, type) or not hasattr(forecaster, "get_tag"):
            raise TypeError(
                f"forecaster={forecaster!r} is not an instance of a sktime forecaster; "
                "the arguments are (forecaster, cv, y)"
            )
        check_splitter(cv)
        self.name = type(forecaster).__name__
        table = read_table(y)
        uses_X = forecaster.get_tag("capability:exogenous", True, raise_error=False)
        self.panel = build_panel(
            table, X if uses_X else None, getattr(forecaster, "missing", "fill")
        )
        known: dict[tuple[Grid, int, int], Folds] = {}
        self.folds: list[Folds] = []
        for number, history in enumerate(self.panel.histories):
            first = int(table.rows.place(number // self.panel.n_columns)[1][0])
            key = history.grid, first, history.last
            try:
                if key not in known:
                    labels = partial(history.grid.labels, np.arange(first, history.last + 1))
                    known[key] = read_folds(cv, history.last - first + 1, labels)
                self.folds.append(known[key].with_data(history.values, history.first - first))
                if not np.array_equal(self.folds[-1].steps, self.folds[0].steps):
                    raise ValueError(
                        "cv gives it other steps than the first series; use a fixed fh"
                    )
            except ValueError as error:
                raise self.panel.blame(number, error) from None

    def result(self, forecasts: list[Floats], n_weights: int | None = None) -> Backtest:
        """Label one table of forecasts per series."""
        histories = self.panel.histories
        tested = [
            SeriesFolds(h.values, folds) for h, folds in zip(histories, self.folds, strict=True)
        ]
        index = cutoff_index(None if self.panel.is_single else self.panel.keys(), histories, tested)
        return Backtest(self.name, tested, np.concatenate(forecasts), index, n_weights)
