"""The data of a backtest: the series of a panel, each with its folds."""

from collections.abc import Iterator, Sequence
from functools import cache
from itertools import accumulate
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import ndtri

from mrf_sktime.axes.time_grids import Grid
from mrf_sktime.core.far_values import MARKER
from mrf_sktime.core.folds import Folds
from mrf_sktime.core.forecast import NO_LEVELS, Forecast
from mrf_sktime.core.screening import MESSAGES, screen
from mrf_sktime.core.seasonal_naive import seasonal_naive
from mrf_sktime.core.seasons.periods import check_periods
from mrf_sktime.core.series_arrays import SeriesArrays
from mrf_sktime.forecasting.base import ArrayForecaster
from mrf_sktime.forecasting.holiday_setting import read_holidays
from mrf_sktime.forecasting.state import warn_of_failures
from mrf_sktime.model_selection.daily_splitter import DailySplitter
from mrf_sktime.model_selection.fold_quantiles import FoldQuantiles, levels_to_keep
from mrf_sktime.model_selection.input_forecasts import InputForecasts
from mrf_sktime.model_selection.result import Backtest, cutoff_index
from mrf_sktime.model_selection.scoring import SeriesFolds, SeriesPlaces
from mrf_sktime.model_selection.splits import (
    check_splitter,
    common_folds,
    goes_by_clock,
    read_folds,
    with_all_steps,
)
from mrf_sktime.model_selection.summary import SeriesAxis
from mrf_sktime.panel.build_panel import build_panel
from mrf_sktime.panel.table import read_table
from mrf_sktime.planning.groupings import series_labels
from mrf_sktime.utils.arrays import Floats, Mask
from mrf_sktime.utils.caller_warnings import one_warning_per_cause, warn
from mrf_sktime.utils.checks import TooShortError
from mrf_sktime.utils.warning_classes import InputWarning

KNOWN, ARCHIVED = "inputs taken as known", "inputs from X_forecasts"  # for the summary


class SplitSeries:
    """Series and their folds, which all have the same steps. A series may have none."""

    coverage: tuple[float, ...] = ()
    levels: Floats = NO_LEVELS
    lenient = False
    futures: dict[int, Floats] | None = None  # rows of X by series, if not the observed ones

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
    """A panel, and the folds of each of its series, split alone or at common dates.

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
        common_dates: bool = False,
        missing: str = "fill",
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
        missing = getattr(forecaster, "missing", missing)
        table, X = read_table(y, lenient=lenient), X if uses_X else None
        self.panel = forecaster._panel(table, X) if is_own else build_panel(table, X, missing)
        self.lenient = lenient and not self.panel.is_single
        self._may_skip = is_own and not (lenient or self.panel.is_single)
        self.series = [series._replace(is_screened=False) for series in self.panel.all_arrays()]
        self.failures = {number: fault.message for number, fault in self.panel.faults.items()}
        self.holidays = read_holidays(forecaster._holidays(), self.panel) if is_own else None
        self._has_common_dates = common_dates
        split = common_folds(cv, self.series) if common_dates else self._split(cv)
        super().__init__(self.series, with_all_steps(split) if goes_by_clock(cv) else split)
        self.inputs = None if not self.panel.n_known or self.panel.is_attribute.all() else KNOWN
        if X_forecasts is not None:
            archive, self.inputs = InputForecasts(X_forecasts, self.panel), ARCHIVED
            every_step = not forecaster.get_tag("capability:non_contiguous_X", True, False)
            self.futures = {
                n: archive.futures(self.series[n], self.folds[n], made, every_step)
                for n, made in self._made(cv)
            }
        n_forecasts = len(self.steps) * sum(len(folds.ends) for folds in self.folds)
        self.levels = levels_to_keep(coverage, n_forecasts, is_own)

    def _made(self, cv: Any) -> Iterator[tuple[int, pd.Index]]:
        """Yield when each series' forecasts are made: at their cutoffs, unless cv says later."""

        @cache
        def daily(grid: Grid, start: int, stop: int) -> pd.Index:
            return pd.Index(
                [made for made, _, _ in cv._rounds(grid.labels(np.arange(start, stop)))]
            )

        for number in self.scored:
            series, ends = self.series[number], self.folds[number].ends
            if isinstance(cv, DailySplitter) and self._has_common_dates:
                raise ValueError(
                    "DailySplitter with X_forecasts cuts each series by itself; use "
                    "common_dates=False"
                )
            if isinstance(cv, DailySplitter):
                yield number, daily(*_span(series))[-len(ends) :]
            else:
                yield number, series.axis.labels(series.first + ends - 1)

    def _split(self, cv: Any) -> dict[int, Folds]:
        known: dict[tuple[Grid, int, int], Folds] = {}
        split, errors = {}, []
        for number, series in enumerate(self.series):
            key = _span(series)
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

    def _warn_of_wrong_actuals(self) -> None:
        """No origin may have seen such a value, and it would swamp every score."""
        batch = [SeriesArrays(self.series[number].values) for number in self.scored]
        for number, findings in zip(self.scored, screen(batch), strict=True):
            series, folds = self.series[number], self.folds[number]
            for offsets in (found.positions for found in findings if found.kind == MARKER):
                if len(tested := np.intersect1d(offsets, folds.ends[:, None] + folds.steps - 1)):
                    message = (
                        f"the backtest scores y's {series.values[tested[0]]:g} at "
                        f"{series.stamp(tested[0])} as an actual value, though it "
                        f"{MESSAGES[MARKER][0]}; replace it by NaN to leave it out"
                    )
                    warn(InputWarning, "wrong actual", message, [number])

    def result(self, forecast: Forecast, n_weights: int | None = None) -> Backtest:
        """Label the forecast of all folds, and report the failures."""
        panel, kept = self.panel, self.scored
        with one_warning_per_cause(panel.name):
            self._warn_of_wrong_actuals()
        tested = [SeriesFolds(self.series[number].values, self.folds[number]) for number in kept]
        keys = None if panel.is_single else panel.keys()[kept]
        index = cutoff_index(keys, [self.series[number] for number in kept], tested)
        axes = [
            SeriesAxis(
                series.axis,
                series.first,
                series.calendar,
                series.own_periods(self.sp),
                tuple(filter(None, [series.holidays, self.holidays])),
            )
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
        result._attributes = series_labels(panel)[1].take(kept).reset_index(drop=True)
        result.failures = {panel.key(n): self.failures[n] for n in sorted(self.failures)}
        outcome = "got the naive forecast at some origins, or have none; see the result's failures"
        warn_of_failures(panel, self.failures, outcome)
        return result


def _span(series: SeriesArrays) -> tuple[Grid, int, int]:
    """Return the positions that a splitter sees. Series that share them are split once."""
    return series.axis, series.first - series.dropped, series.first + len(series.values)
