"""The argument ``freq``: which rows of a forecast make up each day, week or month."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from mrf_sktime.axes.named_periods import period_seconds, stamps_per_period
from mrf_sktime.axes.time_grids import Grid
from mrf_sktime.forecasting.horizon import AskedSteps
from mrf_sktime.panel.series_panel import SeriesPanel
from mrf_sktime.utils.arrays import Floats, Integers, Mask

UNEVEN_MONTHS = 1.15  # a step may be this much longer than a period of the same name


class Periods(NamedTuple):
    """A row for each period of each series. Without ``freq``, each step is one."""

    n_steps: int
    starts: Integers  # the first cell of each row, in the flattened (series, steps)
    stamps: pd.Index
    is_partial: Mask

    @property
    def owners(self) -> Integers:
        return self.starts // self.n_steps

    def after_totals(self, is_partial: Mask) -> "Periods":
        """Put rows of shape (totals, periods) first. All series must have the same periods."""
        width = is_partial.shape[1]
        owners, own = np.divmod(np.arange(is_partial.size + len(self.starts)), width)
        starts = owners * self.n_steps + self.starts[own]
        marks = np.r_[is_partial.ravel(), self.is_partial]
        return Periods(self.n_steps, starts, self.stamps[own], marks)

    def sums(self, values: Floats, first: int = 0) -> Floats:
        """Add up values of shape (series, steps, ...), for the series from ``first`` on."""
        cells = values.reshape(-1, *values.shape[2:])
        low, high = self.starts.searchsorted(first * self.n_steps + np.array([0, len(cells)]))
        if high - low == len(cells):
            return cells
        return np.add.reduceat(cells, self.starts[low:high] - first * self.n_steps)


def each_step(stamps: pd.Index, n_steps: int) -> Periods:
    """Make a period of each of the ``stamps`` of the flattened (series, steps)."""
    return Periods(n_steps, np.arange(len(stamps)), stamps, np.zeros(len(stamps), dtype=bool))


def periods_of(panel: SeriesPanel, asked: AskedSteps, stamps: pd.Index, offset: Any) -> Periods:
    """Group the ``stamps`` of the flattened (series, steps) into periods."""
    if stamps.dtype.kind in "iu":
        raise ValueError("freq needs dates, but y has whole numbers as stamps; index it by dates")
    n_steps, (codes, distinct) = asked.steps.shape[1], stamps.factorize(sort=True)
    labels = _labels(distinct, offset)[codes]
    is_first = np.r_[True, labels[1:] != labels[:-1]] | (np.arange(len(labels)) % n_steps == 0)
    lacking: dict[tuple[int, bytes], pd.Index] = {}  # most series ask for the same positions
    is_partial, known = [], dict[tuple[int, bytes, bytes], Mask]()
    for instance, leader in enumerate(panel.leaders):
        is_open = slice(None) if asked.closed is None else ~asked.closed[instance]
        positions = leader.last + asked.steps[instance, is_open]
        if (key := (id(leader.grid), positions.tobytes())) not in lacking:
            lacking[key] = _lacking(leader.grid, positions, offset)
        first = instance * panel.n_columns * n_steps
        cells = slice(first, first + n_steps)
        if (whole_key := (*key, codes[cells].tobytes())) not in known:
            known[whole_key] = labels[cells].isin(lacking[key])
        is_partial += [known[whole_key]] * panel.n_columns
    starts = np.flatnonzero(is_first)
    return Periods(n_steps, starts, labels[starts], np.concatenate(is_partial)[starts])


def _lacking(grid: Grid, positions: Integers, offset: Any) -> pd.Index:
    """Return the periods that hold a step which is not among the positions, but next to them."""
    if not len(positions):
        return pd.Index([])
    if (grid.step_seconds or 0) > UNEVEN_MONTHS * period_seconds(offset):
        raise ValueError(
            f"freq={offset.freqstr!r} is shorter than y's steps of {grid.spacing}; a forecast can "
            "be added up, but not divided"
        )
    others = np.setdiff1d(np.arange(positions.min() - 1, positions.max() + 2), positions)
    return _labels(grid.labels(others), offset)


def _labels(stamps: pd.Index, offset: Any) -> pd.Index:
    """Label the period of each of some increasing stamps, as pandas' ``resample`` does."""
    are_periods = isinstance(stamps, pd.PeriodIndex)
    counts = stamps_per_period(stamps.to_timestamp() if are_periods else stamps, offset)
    return (counts.index.to_period() if are_periods else counts.index).repeat(counts.to_numpy())
