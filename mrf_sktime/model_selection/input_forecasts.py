"""Archived forecasts of the inputs, and the rows that each origin of a backtest would have had."""

from collections.abc import Iterator
from functools import cache
from typing import Any

import numpy as np
import pandas as pd

from mrf_sktime.axes.stamps import read_stamps, show
from mrf_sktime.axes.time_grids import stamps_like
from mrf_sktime.core.folds import Folds
from mrf_sktime.core.series_arrays import SeriesArrays
from mrf_sktime.panel.exogenous import PlacedRows, read_exogenous
from mrf_sktime.panel.series_panel import SeriesPanel
from mrf_sktime.utils.arrays import Floats

LAYOUT = "index it by (issued, time), with any keys of y between the two"


class InputForecasts:
    """The issues of some of X's known columns. The others are known in advance."""

    def __init__(self, table: Any, panel: SeriesPanel) -> None:
        if isinstance(table, pd.Series):
            table = table.to_frame()
        if not isinstance(table, pd.DataFrame) or table.index.nlevels < 2 or table.empty:
            raise ValueError(f"X_forecasts must be a frame with rows for several issues; {LAYOUT}")
        known = panel.known_encoding
        if known is None:
            raise ValueError(
                "X_forecasts is given, but the forecaster reads no input that is known in advance; "
                "pass the observed values of those columns as X, and not as past_covariates"
            )
        assert panel.encoding is not None
        if strangers := [name for name in table.columns if name not in panel.encoding.columns]:
            raise ValueError(
                f"X_forecasts has the columns {strangers}, which X lacks; name them as in X, which "
                f"has {list(known.columns)}"
            )
        self.panel, self.known = panel, known
        self.table = table.reindex(columns=list(known.columns))
        self.is_forecast = np.array([name in table.columns for name in known.columns])
        issued = read_stamps(table.index.get_level_values(0), "X_forecasts' first level")
        self.codes, self.issued = issued.factorize(sort=True)
        self._issue = cache(self._read_issue)

    def _read_issue(self, number: int) -> tuple[Any, Any]:
        rows = self.table[self.codes == number].droplevel(0)
        try:
            issue = read_exogenous(rows, self.panel.instances, self.known, is_future=True)
            return issue, issue.match(self.panel.instances, len(self.panel.leaders))
        except ValueError as error:
            where = f"X_forecasts, in its issue of {show(self.issued[number])}"
            raise ValueError(f"{where}: {error}; {LAYOUT}") from None

    def _latest_first(self, series: SeriesArrays, count: int) -> Iterator[PlacedRows]:
        """Yield a series' rows in each of the first so many issues."""
        for number in reversed(range(count)):
            issue, partners = self._issue(number)
            yield issue.rows_of(partners[series.number // self.panel.n_columns], series.axis)

    def futures(
        self, series: SeriesArrays, folds: Folds, made: pd.Index, every_step: bool
    ) -> Floats:
        """Return the rows after each fold's end, from the latest issue when it is ``made``.

        A value that is needed, and which that issue lacks, comes from the latest that has it.
        """
        futures = series.exogenous_after(folds.ends, folds.horizon)
        assert futures is not None
        futures[..., self.is_forecast] = np.nan
        for fold, count in enumerate(self._counts(series, made)):
            rows = futures[fold]
            positions = series.first + folds.ends[fold] + np.arange(folds.horizon)
            asked = folds.steps if folds.scored is None else folds.steps[folds.scored[fold]]
            needed = np.zeros(rows.shape, dtype=bool)
            needed[np.s_[: asked[-1]] if every_step else asked - 1] = self.is_forecast
            wanted = np.broadcast_to(self.is_forecast, rows.shape)
            for placed in self._latest_first(series, count):
                rows[wanted] = placed.at(positions)[wanted]
                if not (wanted := needed & np.isnan(rows)).any():
                    break
            if (lacking := needed & ~np.isfinite(rows)).any():
                step, column = np.argwhere(lacking)[0]
                error = ValueError(
                    f"X_forecasts has no value of {self.known.columns[column]!r} for "
                    f"{series.axis.label(positions[step])} that was issued by {show(made[fold])}; "
                    f"its first issue is of {show(self.issued[0])}. Add one, or use other origins"
                )
                raise self.panel.blame(series.number, error)
        return futures

    def _counts(self, series: SeriesArrays, made: pd.Index) -> list[int]:
        """Return how many issues there are at each time."""
        issued = self.issued
        if isinstance(made, pd.DatetimeIndex):
            issued = stamps_like(issued, series.axis)
            issued = issued.to_timestamp() if isinstance(issued, pd.PeriodIndex) else issued
        elif isinstance(made, pd.PeriodIndex) and isinstance(issued, pd.DatetimeIndex):
            issued = issued.tz_localize(None).to_period(made.freq)
        try:
            return [int(np.count_nonzero(issued <= time)) for time in made]
        except TypeError:
            raise ValueError(
                f"X_forecasts has issues of type {issued.dtype}, but y has stamps of type "
                f"{made.dtype}; use the same kind, and {LAYOUT}"
            ) from None
