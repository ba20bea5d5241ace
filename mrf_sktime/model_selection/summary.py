"""The summary of one or several backtests on the same folds, beside a baseline."""

from collections.abc import Sequence
from itertools import repeat
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from mrf_sktime.axes.stamps import wall_seconds
from mrf_sktime.core.forecast import Forecast
from mrf_sktime.core.holiday_dates import days_named
from mrf_sktime.core.quantile_knots import limit_levels
from mrf_sktime.core.seasonal_naive import seasonal_naive
from mrf_sktime.core.seasons.periods import resolve_together, shortest_period
from mrf_sktime.model_selection.breakdown import (
    Cells,
    naive_changes,
    naive_scales,
    read_by,
    read_levels,
    read_weights,
)
from mrf_sktime.model_selection.figures import Figures, batches_of
from mrf_sktime.model_selection.scoring import SeriesFolds
from mrf_sktime.planning.groupings import key_table
from mrf_sktime.saving.tree import saved_as
from mrf_sktime.utils.arrays import Integers, Mask, median
from mrf_sktime.utils.checks import check_integer, is_integer
from mrf_sktime.utils.seconds import DAY, WEEK

SEASONAL, NAIVE, LAST_WEEK = BASELINES = "seasonal naive", "naive", "last week"


@saved_as("tested_axis")
class SeriesAxis(NamedTuple):
    """Where a tested series lies in time, and what is known of its seasons."""

    grid: Any
    first: int  # the grid position of its first value
    calendar: tuple[int, ...] = ()
    sp: tuple[int, ...] | None = None  # the periods that the forecaster was given
    holidays: tuple[Any, ...] = ()  # its own calendar and the panel's, if it has them


def naive_periods(tested: list[SeriesFolds], axes: list[SeriesAxis] | None) -> list[int]:
    """Return the season of each series' naive forecast."""
    return list(map(_naive_period, tested, axes or repeat(None)))


def _naive_period(tested: SeriesFolds, axis: SeriesAxis | None) -> int:
    """Return the shortest season, found before the first origin; 1 if no fold has room for it."""
    values, folds = tested
    sp, calendar = (None, ()) if axis is None else (axis.sp, axis.calendar)
    [periods] = resolve_together([sp or None], [values[: folds.ends.min()]], [calendar])
    period = shortest_period(periods)
    return period if period < (folds.ends - folds.starts).max() else 1


def show_lags(seasons: Sequence[int]) -> str:
    """Return the lags of some series' naive errors, in words."""
    low, high = min(seasons), max(seasons)
    return f"lag {low}" if low == high else f"each series' own lag, {low} to {high}"


def check_baseline(baseline: Any, names: Sequence[Any]) -> None:
    """Refuse what is neither None, a model's name, a kind of naive forecast nor a lag."""
    known = [*names, *BASELINES]
    if not (baseline is None or baseline in known or (is_integer(baseline) and baseline > 0)):
        raise ValueError(f"baseline={baseline!r} is not valid; use a lag, or one of {known}")


def week_of(axis: SeriesAxis) -> int | None:
    """Return the steps in a week, if that is a whole number."""
    if not (seconds := axis.grid.step_seconds) or WEEK % seconds:
        return None
    return axis.grid.own_periods((int(WEEK // seconds),))[0]


class TestedFolds(NamedTuple):
    """What backtests on the same folds share."""

    tested: list[SeriesFolds]
    axes: list[SeriesAxis] | None  # a backtest from before format 7 has none, and no stamps
    keys: pd.Index | None
    attributes: pd.DataFrame | None
    cutoffs: pd.Index  # by fold
    stamps: Any  # by fold and step, flattened
    inputs: str | None  # where the future rows of X came from

    def summary(
        self,
        forecasts: dict[Any, Forecast],
        coverage: Sequence[float],
        sp: int | None,
        by: Any,
        baseline: Any,
        weights: Any,
        totals: Any,
    ) -> pd.DataFrame:
        """Score forecasts whose knots are pairs of limits. `Backtest.summary` has the arguments."""
        check_baseline(baseline, list(forecasts))
        keys = pd.DataFrame(index=[0]) if self.keys is None else key_table(self.keys)
        labels = pd.concat([keys, self.attributes], axis=1)
        by = read_by(by, keys, labels)
        by_level = "level" in by and "level" not in labels
        if totals is not None and not by_level:
            raise ValueError('totals names the levels of by="level"; give both, or neither')
        if sp is None:
            lags = naive_periods(self.tested, self.axes)
        else:
            lags = [check_integer("sp", sp)] * len(self.tested)
        is_contest = len(forecasts) > 1
        if baseline not in forecasts:
            baseline, naive = self._naive(baseline, lags, coverage)
            forecasts = forecasts | {baseline: naive}
        owners = np.repeat(np.arange(len(lags)), [len(folds.ends) for _, folds in self.tested])
        times = self._times([name for name in by if name not in labels], len(owners))
        cells = Cells(
            np.concatenate([folds.actuals(values) for values, folds in self.tested]),
            forecasts,
            self.tested[0].folds.steps,
            self.cutoffs,
            owners,
            np.concatenate(list(map(naive_scales, self.tested, lags))),
            labels,
            read_weights(weights, keys, labels, self.tested),
            times,
            self._holidays(times, owners) if "holiday" in by and "holiday" not in labels else None,
        )
        if by_level:
            levels, lag = read_levels(totals, keys, labels), int(np.bincount(lags).argmax())
            parts = {
                names: cells.summed(names, naive_changes(self.tested, lag)) for names in levels
            }
            others = [name for name in by if name != "level"]
            tables = [
                _table(part, others, baseline, coverage, is_contest).assign(
                    level=", ".join(map(str, names)) or "total"
                )
                for names, part in [*parts.items(), (keys.columns, cells)]
            ]
            table = pd.concat(tables)
        else:
            table = _table(cells, by, baseline, coverage, is_contest)
        table = table.set_index([*by, _MODEL]).rename_axis([*by, "model" if by else None])
        notes = [f"MASE at {show_lags(lags)}", self.inputs]
        return table.rename_axis(columns="; ".join(filter(None, notes)))

    def _naive(
        self, baseline: Any, seasons: list[int], coverage: Sequence[float]
    ) -> tuple[str, Forecast]:
        """Return the name and the forecast of a baseline that repeats earlier values."""
        lags: Any = seasons
        if baseline == LAST_WEEK:
            if self.axes is None or None in (lags := list(map(week_of, self.axes))):
                raise ValueError(
                    'baseline="last week" needs dates whose steps divide a week; use "seasonal '
                    'naive", or a lag'
                )
        elif baseline == NAIVE:
            lags = [1] * len(seasons)
        elif is_integer(baseline):
            baseline, lags = f"naive at lag {baseline}", [baseline] * len(seasons)
        pairs, levels = zip(self.tested, lags, strict=True), limit_levels(coverage)
        parts = [seasonal_naive(*tested, lag, levels) for tested, lag in pairs]
        return baseline or SEASONAL, Forecast.joined(parts)

    def _times(self, by: list[Any], n_rows: int) -> Any:
        has_dates = self.axes is not None and self.stamps.dtype.kind not in "iu"
        wanted = [name for name in by if name in ("hour", "weekday", "holiday")]
        if wanted and not has_dates:
            raise ValueError(f'by={wanted[0]!r} needs dates, which y lacks; use by="step"')
        return None if self.axes is None else _numbers(self.stamps).reshape(n_rows, -1)

    def _holidays(self, times: Integers, owners: Integers) -> Mask:
        axes = self.axes or []
        if not any(axis.holidays for axis in axes) or axes[0].grid.step_seconds > DAY:
            raise ValueError(
                'by="holiday" needs steps of at most a day, and a calendar; give a forecaster '
                "holidays= or holidays_by="
            )
        marks, parts = [], np.split(times // DAY, np.flatnonzero(np.diff(owners)) + 1)
        for axis, days in zip(axes, parts, strict=True):
            marks.append(np.isin(days, days_named(axis.holidays, days.min(), days.max())))
        return np.concatenate(marks)


_MODEL = "__model"  # a key may be called "model" too


def _numbers(stamps: pd.Index) -> Integers:
    if stamps.dtype.kind in "iu":
        return stamps.to_numpy()
    codes, distinct = stamps.factorize()
    if distinct.dtype == object:  # the series have different time zones
        distinct = pd.DatetimeIndex([stamp.tz_localize(None) for stamp in distinct])
    return wall_seconds(distinct)[codes]


def _table(
    cells: Cells, by: list[Any], baseline: Any, coverage: Sequence[float], is_contest: bool
) -> pd.DataFrame:
    """Return a row for each model in each group that has an actual value."""
    (groups, labels), batches = cells.groups(by), np.zeros(len(cells.owners), dtype=int)
    if cells.times is not None:
        cutoffs = _numbers(cells.cutoffs)
        batches = batches_of(cutoffs, max(median(cells.times[:, -1] - cutoffs), 1))
    figures = Figures(cells, groups, batches)
    parts = [figures.of_model(name, baseline, coverage) for name in cells.forecasts]
    if is_contest:
        parts = [a | {"p vs best": b} for a, b in zip(parts, figures.against_best(), strict=True)]
    tables = [
        labels.assign(**{_MODEL: [name] * len(labels)}, **part)
        for name, part in zip(cells.forecasts, parts, strict=True)
    ]
    table = pd.concat(tables).sort_index(kind="stable")
    return table[table.index.isin(np.unique(figures.groups))] if by else table
