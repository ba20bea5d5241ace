"""The check of the rows of X for a forecast, against the rows that came before them."""

from collections.abc import Sequence

import numpy as np

from mrf_sktime.core.far_values import ABSURD_GAP, LEAP, MOSTLY_MOVING, far_values, sudden_steps
from mrf_sktime.core.interface import Model
from mrf_sktime.core.origins import Origins
from mrf_sktime.core.screening import (
    Finding,
    checked_columns,
    is_set_aside,
    is_sound_from,
    screened,
    tell,
)
from mrf_sktime.core.series_arrays import (
    COMMON_ZEROS,
    REACH,
    YOUNG_VALUES,
    SeriesArrays,
    carry_forward,
    count_observed,
)
from mrf_sktime.utils.arrays import Floats, Integers
from mrf_sktime.utils.caller_warnings import warn
from mrf_sktime.utils.stacks import picked
from mrf_sktime.utils.warning_classes import InputWarning

FEW_ORIGINS = 3  # of one series; more are quicker to rule out together than to check


def screened_future(series: SeriesArrays, future: Floats) -> Floats:
    """Return the rows after a series' last value. A wrong value is replaced by the one before."""
    assert series.exogenous is not None
    table, n_past, sound = np.vstack([series.exogenous, future]), len(series.values), future.copy()
    whole, is_doubtful = series._replace(exogenous=table), _may_be_far(table.T.copy(), n_past)
    for column in checked_columns(series._replace(past_encoding=None)):
        if (
            not column
            or not is_doubtful[column - 1]
            or not (seen := _range(table[:n_past, column - 1]))
        ):
            continue
        values = table[:, column - 1].copy()
        is_outside = ((values < seen[0]) | (values > seen[1])).any()
        for kind, places in far_values(values, is_input=True) if is_outside else ():
            finding = Finding(kind, column, series.first + places[places >= n_past])
            if kind != LEAP and len(finding.positions):
                tell(whole, finding)
                values[places[places >= n_past]] = np.nan
                if is_set_aside(series, finding):
                    is_given = ~np.isnan(future[:, column - 1])
                    sound[is_given, column - 1] = carry_forward(values)[n_past:][is_given]
        far = [*sudden_steps(values), *(_far_outside(values, n_past, *seen) if is_outside else ())]
        if (offset := min((place for place in far if place >= n_past), default=None)) is not None:
            name = series.encoding.columns[column - 1]
            message = (
                f"X[{name!r}] holds {values[offset]:g} at {series.stamp(offset)}, far from its "
                f"earlier values, which ran from {seen[0]:g} to {seen[1]:g}. It is kept, since it "
                "may be real, but its effect is a guess, and limited; check its unit"
            )
            warn(InputWarning, ("far input", name), message, [series.number])
    return sound


def _may_be_far(columns: Floats, n_past: int) -> list[bool]:
    """Rule out the columns that stay within their range, and seldom move."""
    past, future = columns[:, :n_past], columns[:, n_past:]
    low, high = (keep.reduce(past, axis=1, keepdims=True) for keep in (np.fmin, np.fmax))
    n_moves = [np.count_nonzero(moves) for moves in columns[:, 1:] != columns[:, :-1]]
    is_moving = np.array(n_moves) >= MOSTLY_MOVING * columns.shape[1]
    return (((future < low) | (future > high)).any(axis=1) | is_moving).tolist()


def _range(values: Floats) -> tuple[float, float] | None:
    """Return the lowest and the highest value; None if they are equal, and show no effect."""
    low, high = np.fmin.reduce(values), np.fmax.reduce(values)
    return (low, high) if low < high else None


def _far_outside(values: Floats, n_past: int, low: float, high: float) -> Integers:
    """Return the places at which an effect is limited. Promotions and rain come in any size."""
    past, span = values[:n_past], high - low
    if count_observed(past) < YOUNG_VALUES:
        return np.empty(0, dtype=int)
    reach = ABSURD_GAP if np.mean(past == 0) >= COMMON_ZEROS else REACH
    return np.flatnonzero((values > high + reach * span) | (values < low - REACH * span))


def screened_origins(models: Sequence[Model], origins: Origins) -> tuple[list[Model], Origins]:
    """Return a backtest's origins as a forecaster would have met them, each with its own check.

    An origin at which something is set aside gets a series of its own.
    """
    if all(series.is_screened for series in origins.batch):
        return list(models), origins
    by_series = list(origins.by_series())
    are_sound = [
        rows.stop - rows.start > FEW_ORIGINS and is_sound_from(series, origins.ends[rows].min())
        for series, rows in by_series
    ]
    doubtful = np.flatnonzero(~np.array(are_sound)[origins.owners]).tolist()
    raw = dict(zip(doubtful, map(origins.past_of, doubtful), strict=True))
    pasts = dict(zip(raw, screened(list(raw.values())), strict=True))
    batch, sources, owners = list[SeriesArrays](), list[int](), list[int]()
    for owner, (series, rows) in enumerate(by_series):
        numbers, parts = range(rows.start, rows.stop), [series._replace(is_screened=True)]
        if not are_sound[owner] and any(pasts[n].values is not raw[n].values for n in numbers):
            parts = [pasts[number] for number in numbers]
        owners += [len(batch) + place % len(parts) for place in range(len(numbers))]
        batch += parts
        sources += [owner] * len(parts)
    asked = origins._replace(batch=batch, owners=np.array(owners))
    return picked(models, sources), asked._replace(future=_screened_futures(asked))


def _screened_futures(origins: Origins) -> Floats | None:
    """Return the rows of X. Only a value beyond all before its origin can be set aside."""
    if origins.future is None:
        return None
    future = origins.future.copy()
    for series, rows in origins.by_series():
        assert series.exogenous is not None
        lowest, highest = (
            keep.accumulate(series.exogenous)[origins.ends[rows] - 1, None]
            for keep in (np.fmin, np.fmax)
        )
        is_new = ((future[rows] < lowest) | (future[rows] > highest)).any(axis=(1, 2))
        for row in (rows.start + np.flatnonzero(is_new)).tolist():
            future[row] = screened_future(origins.past_of(row), future[row])
    return future
