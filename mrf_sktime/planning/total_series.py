"""Totals as series of their own: their histories, their inputs, and a forecaster for them.

A history is like for like. It is what today's members would have added up to, so that an item that
starts, has a gap or is a day late moves no total.
"""

from collections.abc import Iterable, Sequence
from functools import cache
from typing import Any

import numpy as np
import pandas as pd
from scipy.sparse import csr_array
from sktime.forecasting.base import ForecastingHorizon

from mrf_sktime.core.series_arrays import SeriesArrays, carry_forward
from mrf_sktime.forecasting.base import ArrayForecaster
from mrf_sktime.forecasting.future_inputs import step_inputs
from mrf_sktime.panel.series_panel import SeriesPanel, common_axis
from mrf_sktime.planning.outlook import Outlook, stamps_after
from mrf_sktime.planning.pipelines import with_settings
from mrf_sktime.utils.arrays import TINY, Floats, Integers, Mask, ratio
from mrf_sktime.utils.stacks import groups_of, picked

SIZE_VALUES = 100  # a member's size is that of so many last values
LEAST_SEEN = 0.5  # where less than this share of a total's size has values, it has a gap


class MemberTables:
    """Some series of a panel on one time axis, to add up by the rows of ``members``."""

    def __init__(self, batch: Sequence[SeriesArrays], members: csr_array) -> None:
        self.batch, self.members = batch, members
        self.stamps, self.clocks = common_axis(batch)
        self.values = self.table(series.values for series in batch)
        recent = [one.values[~np.isnan(one.values)][-SIZE_VALUES:] for one in batch]
        self.means = np.array([values.mean() for values in recent])
        self.sizes = np.array([np.abs(values).mean() for values in recent]) + TINY**0.5
        self.has_value = ~np.isnan(self.values)

    def table(self, columns: Iterable[Floats]) -> Floats:
        """Return a row for each series, and a column for each stamp."""
        table = np.full((len(self.batch), len(self.stamps)), np.nan)
        for row, clock, column in zip(table, self.clocks, columns, strict=True):
            row[clock] = column
        return table

    def _is_closed(self) -> Mask:
        is_closed = np.zeros(self.values.shape, dtype=bool)
        for rows in groups_of(id(series.axis) for series in self.batch).values():
            is_closed[rows] = self.batch[rows[0]].axis.is_closed(self.stamps)
        return is_closed

    def histories(self) -> Floats:
        """Add up the members. One without a value is as busy, for its size, as the others."""
        values, is_seen = np.nan_to_num(self.values), self.has_value | self._is_closed()
        seen = (self.members * self.sizes) @ is_seen
        activity = ratio(self.members @ np.abs(values), seen, 0)
        totals = self.members @ values + activity * ((self.members * self.means) @ ~is_seen)
        return np.where(seen >= LEAST_SEEN * (self.members @ self.sizes)[:, None], totals, np.nan)

    def carried_up(self, inputs: Floats, is_category: bool) -> Floats:
        """Return the members' mean input by size, or their commonest category.

        So a flag for a promotion becomes the share of the total that is on promotion.
        """
        weighted, is_known = self.members * self.sizes, ~np.isnan(inputs)
        if not is_category:
            # Rounding errors would make a flag that all members share look like a measurement.
            shift = np.nan_to_num(np.fmin.reduce(inputs, axis=0))
            sums = weighted @ np.where(is_known, inputs - shift, 0)
            return shift + ratio(sums, weighted @ is_known).round(12)
        shape = weighted.shape[0], inputs.shape[1]
        commonest, most = np.full(shape, np.nan), np.zeros(shape)
        for code in np.unique(inputs[is_known]).tolist():
            votes = weighted @ (inputs == code)
            commonest[votes > most], most = code, np.maximum(votes, most)
        return commonest

    def inputs(self, panel: SeriesPanel, futures: Floats) -> Floats:
        """Return the totals' rows of X, at all stamps and then at those of ``futures``.

        Both have the shape (series, stamps, columns). An attribute says nothing of a total, and
        stays missing.
        """
        assert panel.encoding is not None
        n_known, n_past = panel.n_known, len(self.stamps)
        shape = self.members.shape[0], n_past + futures.shape[1], len(panel.encoding.columns)
        carried = np.full(shape, np.nan)
        for column in np.flatnonzero(varying(panel)).tolist():
            is_known = column < n_known
            rows: Any = (one.exogenous if is_known else one.past for one in self.batch)
            past = self.table(part[:, column if is_known else column - n_known] for part in rows)
            past[~self.has_value] = np.nan
            both = np.hstack([past, futures[..., column]]) if is_known else past
            found = self.carried_up(both, panel.encoding.categories[column] is not None)
            carried[:, : found.shape[1], column] = carry_forward(found.T).T
        return carried


def varying(panel: SeriesPanel) -> Mask:
    """Mark the columns of X that are no attributes."""
    n_past = panel.encoding.n_past if panel.encoding else 0
    return np.r_[~panel.is_attribute, np.ones(n_past, dtype=bool)]


def fitted_totals(
    outlook: Outlook, members: csr_array, numbers: Integers
) -> tuple[ArrayForecaster, ForecastingHorizon, pd.DataFrame | None]:
    """Fit a copy of the forecaster on the totals of the numbered series; add its fh and its X."""
    panel, batch = outlook.panel, list(map(outlook.panel.arrays, numbers.tolist()))
    tables = MemberTables(batch, members[:, numbers])
    keys = {"total": np.arange(members.shape[0])}
    if has_calendars := any(series.holidays for series in batch):  # those of most of its size
        codes, sources = pd.factorize(np.array([s.holidays and s.holidays.source for s in batch]))
        commonest = tables.carried_up(np.where(codes < 0, np.nan, codes)[:, None], True)
        keys["calendar"] = sources[np.nan_to_num(commonest[:, 0]).astype(int)]

    def index(stamps: pd.Index) -> pd.MultiIndex:
        levels = [np.repeat(level, len(stamps)) for level in keys.values()]
        times = stamps.take(np.tile(np.arange(len(stamps)), len(keys["total"])))
        return pd.MultiIndex.from_arrays([*levels, times], names=[*keys, "time"])

    y, X = pd.DataFrame(tables.histories().ravel(), index(tables.stamps)), None
    if panel.encoding is not None and varying(panel).any():
        ahead, futures = _future_rows(outlook, numbers, tables.stamps[-1:])
        rows = tables.inputs(panel, futures).reshape(-1, len(panel.encoding.columns))
        X = panel.encoding.decode(rows, index(tables.stamps.append(ahead))).loc[:, varying(panel)]
    forecaster = with_settings(
        outlook.own.forecaster,
        floor=None if any(series.is_signed for series in batch) else "auto",
        cap="auto",  # only the members have given limits
        holidays_by="calendar" if has_calendars else None,
        pooling="local",
        point="mean",
        missing="fill",
        on_error="naive",
        verbose=0,
    )
    X = forecaster._used_X(X)
    return forecaster.fit(y, X, outlook.own.fh), outlook.own.fh, X


def _future_rows(outlook: Outlook, numbers: Integers, last: pd.Index) -> tuple[pd.Index, Floats]:
    """Return all stamps from ``last`` to the horizon, and some series' known inputs at them."""
    panel, horizon = outlook.panel, int(outlook.asked.steps.max())
    histories = picked(panel.histories, numbers.tolist())
    ahead = stamps_after(histories, last, horizon)
    ahead = ahead[ahead <= outlook.stamps[-1]]
    futures = np.full((len(numbers), len(ahead), panel.n_known), np.nan)
    inputs = step_inputs(panel, outlook.own.X, outlook.asked, every_step=False)
    locate = cache(lambda grid: grid.locate(ahead))
    for rows, history, given in zip(futures, histories, picked(inputs, numbers), strict=True):
        if given.future is not None:
            positions, is_open = locate(history.grid)
            is_open = is_open & (positions <= history.last + horizon)
            rows[is_open] = given.future[0, positions[is_open] - history.last - 1]
    return ahead, futures
