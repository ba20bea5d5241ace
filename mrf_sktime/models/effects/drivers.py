"""The effect of exogenous inputs, learned as a regression with multiresolution errors."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy.signal import convolve

from mrf_sktime.core.filters.layout import bank_of, choose_layout, longest_window
from mrf_sktime.core.linear.design import Design, TrainingSeries
from mrf_sktime.core.linear.robust import robust_ridge, robust_slopes
from mrf_sktime.core.seasons.periods import shortest_period
from mrf_sktime.core.series_arrays import SeriesArrays, carry_forward, fill_gaps
from mrf_sktime.saving.tree import saved_as
from mrf_sktime.utils.arrays import Floats, Mask
from mrf_sktime.utils.limits import MAX_CATEGORY_CELLS, MAX_CELLS, MAX_FEATURES, check_limit

ALTERNATIONS = 2  # times that the autoregression and the slopes are fitted in turn
EARLY_WINDOW = 8  # of a short filter for the first rows, which the long one cannot reach
WHITENING_PENALTY = 10  # as in the default regression


@saved_as("driver_columns")
class DriverColumns(NamedTuple):
    """For each exogenous column, None if it is a number, else the codes seen in training."""

    codes: tuple[Floats | None, ...]

    @classmethod
    def learn(cls, batch: Sequence[SeriesArrays]) -> "DriverColumns":
        """Note the categories of each column, in the order in which they first occur."""
        tables = [series.exogenous for series in batch if series.exogenous is not None]
        codes: list[Floats | None] = []
        for column, categories in enumerate(batch[0].encoding.categories):
            if categories is not None:
                met = np.concatenate([table[:, column] for table in tables])
                met = met[~np.isnan(met)]
                codes.append(met[np.sort(np.unique(met, return_index=True)[1])])
            else:
                codes.append(None)
        width = sum(1 if seen is None else len(seen) for seen in codes)
        check_limit("the number of columns and categories in X", width, MAX_FEATURES, "group some")
        n_categories = sum(len(seen) for seen in codes if seen is not None)
        remedy = "group some categories, or use less history"
        what = "the number of rows times categories in X"
        check_limit(what, n_categories * max(map(len, tables)), MAX_CATEGORY_CELLS, remedy)
        check_limit("the number of cells in X", width * sum(map(len, tables)), MAX_CELLS, remedy)
        return cls(tuple(codes))

    def names(self, encoding: Any) -> tuple[str, ...]:
        """Name the columns of `expand` as in X, and a category's as "column_category"."""
        names: list[str] = []
        for column, categories, seen in zip(*encoding, self.codes, strict=True):
            own = [column] if seen is None else [f"{column}_{categories[int(c)]}" for c in seen]
            names += map(str, own)
        return tuple(names)

    def expand(self, rows: Floats) -> Floats:
        """Give each category its own column, along the last axis."""
        columns = [rows[..., column, None] for column in range(len(self.codes))]
        pairs = zip(columns, self.codes, strict=True)
        return np.concatenate([x if seen is None else x == seen for x, seen in pairs], -1) * 1.0


@saved_as("driver_effect")
class DriverEffect(NamedTuple):
    """A linear effect of the inputs: ``(inputs.expand(rows) - centre) @ slopes``."""

    inputs: DriverColumns
    centre: Floats
    slopes: Floats
    error: float  # the mean absolute one-step error that remains

    def of(self, rows: Floats) -> Floats:
        """Return the effect of each row; a row that is absent has none."""
        return np.nan_to_num((self.inputs.expand(rows) - self.centre) @ self.slopes)


def learn_effect(
    values: Floats, observed: Mask | None, series: SeriesArrays, periods: tuple[int, ...]
) -> DriverEffect:
    """Fit ``values = X @ slopes + u``, where u is an autoregression, by generalised least squares.

    Regressing the values themselves would credit the inputs with any trend or season they share.
    So the slopes are fitted on ``f(values) = f(X) @ slopes``, where the filter f leaves only the
    one-step errors of u. It starts as the first difference, and is then refitted to what the
    slopes leave. ``values`` has no gaps; ``observed`` tells which of them were not filled in.
    """
    assert series.exogenous is not None
    inputs = DriverColumns.learn([series])
    table = inputs.expand(carry_forward(series.exogenous))
    centre, spread = table.mean(axis=0), table.std(axis=0)
    spread[spread <= 1e-14 * np.abs(centre)] = np.inf  # a constant column gets no effect
    columns = np.column_stack([(table - centre) / spread, values - values[0]])
    usable = np.ones(len(values), dtype=bool) if observed is None else observed
    # Filling the inputs like the values fills what any slopes leave of them.
    columns[~usable] = np.nan
    columns = fill_gaps(columns, shortest_period(periods), floored=False)
    bank = bank_of(choose_layout(longest_window(len(values)), periods), 1)
    early = bank_of(choose_layout(min(bank.window, EARLY_WINDOW), ()), 1)
    # A filled value is no evidence, and the change that follows it is not one step's.
    rows = usable[1:] & usable[:-1]
    filtered = np.diff(columns, axis=0)
    slopes, error = robust_slopes(filtered[rows], float(values.var()))
    for _ in range(ALTERNATIONS):
        rest = TrainingSeries(columns[:, -1] - columns[:, :-1] @ slopes, observed)
        for each in (early, bank):
            design = Design(each, [rest], anchor=True)
            if design.n_rows:
                weights, _ = robust_ridge(design, WHITENING_PENALTY, drift=False)
                whitener = np.r_[1.0, -each.combine(weights)]
                whitener[1] -= 1  # the weights predict the change from the last value
                filtered[each.window - 1 :] = convolve(columns, whitener[:, None], mode="valid")
        slopes, error = robust_slopes(filtered[rows], float(values.var()))
    return DriverEffect(inputs, centre, slopes / spread, error)
