"""The data of a backtest: a sktime splitter read as folds, for each series of a panel."""

from collections.abc import Sequence
from itertools import accumulate
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import ndtri
from sktime.split import (
    CutoffSplitter,
    ExpandingGreedySplitter,
    ExpandingWindowSplitter,
    SlidingWindowSplitter,
)

from mrf_sktime.axes.stamps import read_stamps, show
from mrf_sktime.axes.time_grids import Grid, stamps_like
from mrf_sktime.core.folds import Folds, window_folds
from mrf_sktime.core.forecast import NO_LEVELS, Forecast
from mrf_sktime.core.seasonal_naive import seasonal_naive
from mrf_sktime.core.seasons.periods import check_periods
from mrf_sktime.core.series_arrays import SeriesArrays
from mrf_sktime.forecasting.base import ArrayForecaster
from mrf_sktime.forecasting.horizon import read_horizon
from mrf_sktime.forecasting.state import warn_of_failures
from mrf_sktime.model_selection.daily_splitter import DailySplitter
from mrf_sktime.model_selection.fold_quantiles import FoldQuantiles, levels_to_keep
from mrf_sktime.model_selection.input_forecasts import InputForecasts
from mrf_sktime.model_selection.result import Backtest, cutoff_index
from mrf_sktime.model_selection.scoring import SeriesFolds, SeriesPlaces
from mrf_sktime.model_selection.summary import SeriesAxis
from mrf_sktime.panel.build_panel import build_panel
from mrf_sktime.panel.table import read_table
from mrf_sktime.utils.arrays import Floats, Integers, Mask
from mrf_sktime.utils.checks import TooShortError, check_integer, is_integer
from mrf_sktime.utils.limits import MAX_CELLS, check_limit

KNOWN, ARCHIVED = "inputs taken as known", "inputs from X_forecasts"  # for the summary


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


def _goes_by_clock(cv: Any) -> bool:
    return isinstance(cv, DailySplitter) or _has_stamps(cv)


def _with_all_steps(split: dict[int, Folds]) -> dict[int, Folds]:
    """Give every series each step that any has, such as the 25th hour; it scores only its own."""
    steps, widened = np.unique(np.concatenate([folds.steps for folds in split.values()])), {}
    for number, folds in split.items():
        scored = np.zeros((len(folds.ends), len(steps)), dtype=bool)
        scored[:, steps.searchsorted(folds.steps)] = True if folds.scored is None else folds.scored
        widened[number] = folds._replace(steps=steps, scored=None if scored.all() else scored)
    return widened


class SplitSeries:
    """Series and their folds, which all have the same steps. A series may have none."""

    coverage: tuple[float, ...] = ()
    levels: Floats = NO_LEVELS
    lenient = False
    futures: dict[int, Floats] | None = (
        None  # by series, if the rows of X are not the observed ones
    )

    def __init__(self, series: Sequence[SeriesArrays], folds: dict[int, Folds]) -> None:
        self.series, self.scored = series, sorted(folds)
        self.steps, none = next(iter(folds.values())).steps, np.empty(0, dtype=int)
        self.folds = [folds.get(n) or Folds(none, none, self.steps) for n in range(len(series))]
        for number, split in folds.items():
            if not np.array_equal(split.steps, self.steps):
                error = ValueError("cv gives it other steps than the first series; use a fixed fh")
                raise self.blame(number, error)
        # A forecast of all folds has each series' rows after those of the one before.
        self.first_rows = list(accumulate((len(split.ends) for split in self.folds), initial=0))

    def blame(self, number: int, error: Exception) -> Exception:
        """Return a series' error, with its name if that is known."""
        return error

    def futures_of(self, number: int, folds: Sequence[int]) -> Floats | None:
        """Return the archived rows of X after some of a series' folds, if there are any."""
        return None if self.futures is None else self.futures[number][list(folds)]

    def spoiled(self, number: int, starts: Any, ends: Any) -> Mask:
        """Tell which stretches ``start:end`` of a series hold what could not be read."""
        return np.zeros(np.shape(ends), dtype=bool)

    def first_cutoff(self) -> Any:
        """Return the earliest stamp that any fold ends at."""
        lasts: dict[int, tuple[Any, int]] = {}
        for series, folds in ((self.series[number], self.folds[number]) for number in self.scored):
            last = series.first + int(folds.ends.min()) - 1
            lasts[id(series.axis)] = (
                series.axis,
                min(last, lasts.get(id(series.axis), (0, last))[1]),
            )
        return min(axis.labels(np.array([last]))[0] for axis, last in lasts.values())

    def unfilled(self) -> Forecast:
        """Return a forecast with a row for each fold. If a fold may fail, it holds naive ones."""
        if self.lenient:
            pairs = zip(self.series, self.folds, strict=True)
            return Forecast.joined([seasonal_naive(s.values, f, 1, self.levels) for s, f in pairs])
        points = np.full((self.first_rows[-1], len(self.steps)), np.nan)
        return Forecast.of_points(points, ndtri(self.levels))

    def fail(self, number: int, error: Exception) -> None:
        """Raise the error of a series."""
        raise self.blame(number, error)


class BacktestData(SplitSeries):
    """A panel, and the folds of each of its series, which is split as if it were alone.

    With ``on_error="naive"`` it is ``lenient``: a series that cannot be split has no folds, and
    ``failures`` gathers what goes wrong.
    """

    def __init__(
        self,
        forecaster: Any,
        cv: Any,
        y: Any,
        X: Any,
        coverage: Sequence[float] = (),
        X_forecasts: Any = None,
    ) -> None:
        if isinstance(forecaster, type) or not hasattr(forecaster, "get_tag"):
            raise TypeError(
                f"forecaster={forecaster!r} is not an instance of a sktime forecaster; "
                "the arguments are (forecaster, cv, y)"
            )
        check_splitter(cv)
        self.name, self.coverage = type(forecaster).__name__, tuple(coverage)
        if coverage and not forecaster.get_tag("capability:pred_int", False, raise_error=False):
            raise ValueError(f"{self.name} gives no intervals; backtest it with coverage=None")
        is_own = isinstance(forecaster, ArrayForecaster)
        self.sp = check_periods(getattr(forecaster, "sp", None)) if is_own else None
        lenient = is_own and forecaster._run_options().lenient
        uses_X = forecaster.get_tag("capability:exogenous", True, raise_error=False)
        missing = getattr(forecaster, "missing", "fill")
        table, X = read_table(y, lenient=lenient), X if uses_X else None
        self.panel = forecaster._panel(table, X) if is_own else build_panel(table, X, missing)
        self.lenient = lenient and not self.panel.is_single
        self._may_skip = is_own and not (lenient or self.panel.is_single)
        self.series = [series._replace(is_screened=False) for series in self.panel.all_arrays()]
        self.failures = {number: fault.message for number, fault in self.panel.faults.items()}
        split = self._split(cv)
        super().__init__(self.series, _with_all_steps(split) if _goes_by_clock(cv) else split)
        self.inputs = None if not self.panel.n_known or self.panel.is_attribute.all() else KNOWN
        if X_forecasts is not None:
            archive, self.inputs = InputForecasts(X_forecasts, self.panel), ARCHIVED
            every_step = not forecaster.get_tag("capability:non_contiguous_X", True, False)
            self.futures = {
                n: archive.futures(self.series[n], self.folds[n], self._made(cv, n), every_step)
                for n in self.scored
            }
        n_forecasts = len(self.steps) * sum(len(folds.ends) for folds in self.folds)
        self.levels = levels_to_keep(coverage, n_forecasts, is_own)

    def _made(self, cv: Any, number: int) -> pd.Index:
        """Return when each of a series' forecasts is made: at its cutoff, unless cv says later."""
        series, ends = self.series[number], self.folds[number].ends
        if not isinstance(cv, DailySplitter):
            return series.axis.labels(series.first + ends - 1)
        stamps = series.axis.labels(series.first + np.arange(-series.dropped, len(series.values)))
        return pd.Index([made for made, _, _ in cv._rounds(stamps)][-len(ends) :])

    def _split(self, cv: Any) -> dict[int, Folds]:
        known: dict[tuple[Grid, int, int], Folds] = {}
        split, errors = {}, []
        for number, series in enumerate(self.series):
            key = series.axis, series.first - series.dropped, series.first + len(series.values)
            try:
                if key not in known:
                    known[key] = read_folds(cv, series)
                split[number] = known[key].with_data(series)
            except ValueError as error:
                remedy = ', or leave such series out with on_error="naive"'
                is_short = self._may_skip and isinstance(error, TooShortError)
                told = TooShortError(f"{error}{remedy}") if is_short else error
                errors.append(self.panel.blame(number, told))
                if not self.lenient:
                    raise errors[0] from None
                self.failures.setdefault(number, str(error))
        if not split:
            raise errors[0]
        return split

    def blame(self, number: int, error: Exception) -> Exception:
        return self.panel.blame(number, error)

    def spoiled(self, number: int, starts: Any, ends: Any) -> Mask:
        if number not in self.panel.faults:
            return super().spoiled(number, starts, ends)
        first = self.series[number].first
        return self.panel.faults[number].spoils(first + starts, first + ends)

    def fail(self, number: int, error: Exception) -> None:
        """Note the first error of a series or, unless lenient, raise it with the series' name."""
        if not self.lenient:
            super().fail(number, error)
        self.failures.setdefault(number, str(error))

    def result(self, forecast: Forecast, n_weights: int | None = None) -> Backtest:
        """Label the forecast of all folds, and report the failures."""
        panel, kept = self.panel, self.scored
        tested = [SeriesFolds(self.series[number].values, self.folds[number]) for number in kept]
        keys = None if panel.is_single else panel.keys()[kept]
        index = cutoff_index(keys, [self.series[number] for number in kept], tested)
        axes = [
            SeriesAxis(series.axis, series.first, series.calendar, series.own_periods(self.sp))
            for series in (self.series[number] for number in kept)
        ]
        quantiles = (
            FoldQuantiles(self.coverage, self.levels, forecast.knots) if self.coverage else None
        )
        places = SeriesPlaces(kept, panel.n_columns)
        result = Backtest(
            self.name,
            tested,
            forecast.point,
            index,
            n_weights,
            axes=axes,
            quantiles=quantiles,
            places=places,
        )
        result._inputs = self.inputs
        result.failures = {panel.key(n): self.failures[n] for n in sorted(self.failures)}
        outcome = "got the naive forecast at some origins, or have none; see the result's failures"
        warn_of_failures(panel, self.failures, outcome)
        return result
