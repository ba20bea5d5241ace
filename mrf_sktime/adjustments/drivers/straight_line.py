"""The effect of X as one straight line, for every regressor but the default one."""

from typing import NamedTuple

import numpy as np
from scipy.signal import convolve

from mrf_sktime.adjustments.drivers.driver_columns import DriverColumns, widened
from mrf_sktime.core.filters.layout import bank_of, choose_layout, longest_window
from mrf_sktime.core.linear.design import Design, TrainingSeries
from mrf_sktime.core.linear.robust import robust_ridge, robust_slopes
from mrf_sktime.core.series_arrays import REACH, SeriesArrays, fill_gaps
from mrf_sktime.saving.tree import saved_as
from mrf_sktime.utils.arrays import Floats, Mask

ALTERNATIONS = 2  # times that the autoregression and the slopes are fitted in turn
EARLY_WINDOW = 8  # of a short filter for the first rows, which the long one cannot reach
WHITENING_PENALTY = 10  # as in the default regression


@saved_as("driver_effect")
class StraightLine(NamedTuple):
    """A linear effect of the inputs: ``(inputs.expand(rows) - centre) @ slopes``."""

    inputs: DriverColumns
    centre: Floats
    slopes: Floats
    error: float  # the mean absolute one-step error that remains
    limits: Floats | None = None  # shape (2, inputs); an effect goes no further than these

    def of(self, rows: Floats) -> Floats:
        """Return the effect of each row; a row that is absent has none."""
        inputs = self.inputs.expand(rows)
        inputs = inputs if self.limits is None else inputs.clip(*self.limits)
        return np.nan_to_num((inputs - self.centre) @ self.slopes)


def learn_line(
    values: Floats, observed: Mask | None, series: SeriesArrays, periods: tuple[int, ...]
) -> StraightLine:
    """Fit ``values = X @ slopes + u``, where u is an autoregression, by generalised least squares.

    Regressing the values themselves would credit the inputs with any trend or season they share.
    So the slopes are fitted on ``f(values) = f(X) @ slopes``, where the filter f leaves only the
    one-step errors of u. It starts as the first difference, and is then refitted to what the
    slopes leave. ``values`` has no gaps; ``observed`` tells which of them were not filled in.
    """
    assert series.exogenous is not None
    inputs = DriverColumns.learn([series])
    table = inputs.filled(series.exogenous)
    centre, spread = table.mean(axis=0), table.std(axis=0)
    spread[spread <= 1e-14 * np.abs(centre)] = np.inf  # a constant column gets no effect
    columns = np.column_stack([(table - centre) / spread, values - values[0]])
    usable = np.ones(len(values), dtype=bool) if observed is None else observed
    # Filling the inputs like the values fills what any slopes leave of them.
    columns[~usable] = np.nan
    columns = fill_gaps(columns, periods, floored=False)
    bank = bank_of(choose_layout(longest_window(len(values)), periods), 1)
    early = bank_of(choose_layout(min(bank.window, EARLY_WINDOW), ()), 1)
    # A filled value is no evidence, and the change that follows it is not one step's.
    usable = usable & ~np.isnan(series.exogenous).any(axis=1)
    rows = usable[1:] & usable[:-1]
    filtered = np.diff(columns, axis=0)
    slopes, error = _slopes(filtered[rows], values)
    for _ in range(ALTERNATIONS):
        rest = TrainingSeries(columns[:, -1] - columns[:, :-1] @ slopes, observed)
        for used in (early, bank):
            design = Design(used, [rest], anchor=True)
            if design.n_rows.any():
                [weights], _ = robust_ridge(design, WHITENING_PENALTY, drift=False)
                whitener = np.r_[1.0, -used.combine(weights)]
                whitener[1] -= 1  # the weights predict the change from the last value
                filtered[used.window - 1 :] = convolve(columns, whitener[:, None], mode="valid")
        slopes, error = _slopes(filtered[rows], values)
    limits = widened(np.array([table.min(axis=0), table.max(axis=0)]), REACH)
    return StraightLine(inputs, centre, slopes / spread, error, limits)


def _slopes(table: Floats, values: Floats) -> tuple[Floats, float]:
    """Regress the last column of a table on the others; return the slopes and the mean |error|."""
    if len(table) < 3:  # a line through two points has no error to learn from
        return np.zeros(table.shape[1] - 1), 0.0
    columns, every = np.ascontiguousarray(table.T), np.ones((1, len(table)), dtype=bool)
    centred = columns - columns.mean(axis=1, keepdims=True)
    [slopes], [error] = robust_slopes(centred[None], every, values.var(keepdims=True))
    return slopes, float(error)
