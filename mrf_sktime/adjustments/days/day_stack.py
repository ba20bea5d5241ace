"""Several series as one table of days, and what would be usual in it with each day's own X."""

from collections.abc import Sequence

import numpy as np

from mrf_sktime.adjustments.days.day_table import (
    DayCells,
    driver_tables,
    usual_values,
    usual_with_drivers,
    week_sums,
)
from mrf_sktime.adjustments.days.special_days import SpecialDays
from mrf_sktime.adjustments.drivers.driver_columns import DriverColumns
from mrf_sktime.adjustments.step_effects import StepEffects
from mrf_sktime.core.linear.robust import robust_slopes
from mrf_sktime.core.series_arrays import SeriesArrays
from mrf_sktime.utils.arrays import Floats, Mask, ratio
from mrf_sktime.utils.stacks import in_runs, picked

INPUT_CELLS = 120_000  # of the inputs that are handled at once, which then stay in the cache


class DayStack:
    """Series with the same special days. Its tables have shape (series, rows, slots).

    A cell outside a series is NaN, like any other without a value. Either all the series come with
    the effects of their drivers, or none does.
    """

    def __init__(
        self,
        days: SpecialDays,
        batch: Sequence[SeriesArrays],
        cells: Sequence[DayCells],
        drivers: Sequence[StepEffects | None],
    ) -> None:
        self.days, self.batch, self.cells, self.drivers = days, batch, cells, drivers
        first = min(own.first_row for own in cells)
        self.stops = np.array([own.stop_row - first for own in cells])
        self.rows = first + np.arange(self.stops.max())
        self.design = days.design(first, len(self.rows))
        self.is_special = self.design.marks(len(self.rows))
        self.means = self._tabled([series.values[None] for series in batch], range(len(batch)))[
            :, 0
        ]

    def of_some(self, numbers: list[int]) -> "DayStack":
        parts = picked(self.batch, numbers), picked(self.cells, numbers)
        return DayStack(self.days, *parts, picked(self.drivers, numbers))

    def _tabled(self, columns: Sequence[Floats], numbers: Sequence[int]) -> Floats:
        """Return (series, columns, rows, slots) from the (columns, steps) of some series."""
        shape = len(columns), max(map(len, columns)), len(self.rows), self.days.layout.n_slots
        tables = np.full(shape, np.nan)
        for table, values, number in zip(tables, columns, numbers, strict=True):
            cells, stop = self.cells[number], self.stops.item(number)
            if len(values):
                table[: len(values), stop - cells.shape[0] : stop] = cells.means(values)
        return tables

    def usual(self, is_signed: bool) -> tuple[Floats, Floats]:
        """Return what each cell would hold on an ordinary day: by earlier rows, and by all."""
        compared = self.is_special, self.days.layout.span
        if self.drivers[0] is None:
            return usual_values(self.means, *compared, False), usual_values(
                self.means, *compared, True
            )
        pairs = zip(self.batch, self.drivers, strict=True)
        parts = [driver_tables(series.values, drivers) for series, drivers in pairs if drivers]
        free, shift, factor = self._tabled(parts, range(len(parts))).swapaxes(0, 1)
        earlier, around = (
            usual_with_drivers(free, shift, factor, *compared, both) for both in (False, True)
        )
        return earlier, around if is_signed else np.maximum(around, 0)

    def with_straight_lines(self, usual: Floats, is_ordinary: Mask, multiplies: bool) -> Floats:
        """Move what is usual by what X does on ordinary days, unless its effect is in already."""
        if self.batch[0].exogenous is None or self.drivers[0] is not None:
            return usual
        columns = [DriverColumns.learn([series]) for series in self.batch]
        size = max(1, INPUT_CELLS // (usual[0].size * max(sum(own.counts) for own in columns)))
        moved = usual.copy()
        for numbers in in_runs(list(range(len(usual))), size):
            moves, level = (
                self._moves(columns, numbers),
                usual[numbers].reshape(len(numbers), 1, -1),
            )
            regressors = moves * level if multiplies else moves
            departures = np.nan_to_num(self.means[numbers].reshape(level.shape) - level)
            counted = is_ordinary[numbers].reshape(len(numbers), -1)
            moved[numbers] += _explained(regressors, departures, counted).reshape(
                -1, *usual.shape[1:]
            )
        return np.maximum(moved, 0) if multiplies else moved

    def _moves(self, columns: Sequence[DriverColumns], numbers: list[int]) -> Floats:
        """Return how far the inputs that vary are from usual, as (series, inputs, cells)."""
        inputs = [columns[number].filled(self.batch[number].exogenous).T for number in numbers]
        inputs = [table[table.min(axis=1) < table.max(axis=1)] for table in inputs]
        means = self._tabled(inputs, numbers)
        if not means.size:
            return np.zeros((len(numbers), 1, self.means[0].size))
        # The inputs are filled, so those of a series all lack the same cells.
        exists = ~np.isnan(means[:, :1])
        known, span = exists & ~self.is_special[:, None], self.days.layout.span
        means[np.isnan(means)] = 0
        weights = week_sums(known * 1.0, span, both_sides=True)
        moves = week_sums(means * known, span, both_sides=True)
        moves *= ratio(np.ones(1), weights, 0)
        np.subtract(means, moves, out=moves)
        rounding = 1e-9 * np.abs(means).max(axis=(2, 3), keepdims=True)
        moves *= (np.abs(moves) > rounding) & exists & (weights > 0)
        return moves.reshape(*moves.shape[:2], -1)


def _explained(regressors: Floats, departures: Floats, counted: Mask) -> Floats:
    """Return what robust lines on the ``counted`` cells make of each series' regressors."""
    table = np.hstack([regressors, departures])
    shares = (counted / counted.sum(axis=1, keepdims=True))[..., None]
    table -= table @ shares
    table *= counted[:, None]
    variances = (table * table @ shares)[..., 0]
    per_unit = ratio(np.ones(1), np.sqrt(variances[:, :-1]), 0)
    table[:, :-1] *= per_unit[..., None]
    slopes = robust_slopes(table, counted, variances[:, -1])[0] * per_unit
    return slopes[:, None] @ regressors
