"""The check of the rows of X for a forecast, against the rows that came before them."""

from collections.abc import Sequence

import numpy as np

from mrf_sktime.core.far_values import LEAP, far_values
from mrf_sktime.core.interface import Model
from mrf_sktime.core.origins import Origins
from mrf_sktime.core.screening import Finding, checked_columns, is_set_aside, screened, tell
from mrf_sktime.core.series_arrays import YOUNG_VALUES, SeriesArrays, carry_forward
from mrf_sktime.utils.arrays import Floats
from mrf_sktime.utils.caller_warnings import warn
from mrf_sktime.utils.stacks import picked
from mrf_sktime.utils.warning_classes import InputWarning

# An input is named if it lies beyond all earlier ones by this many times their range, or by that
# share of it after a step that is so many times larger than any before.
FAR_OUTSIDE, JUST_OUTSIDE, LARGER_STEP = 3, 0.25, 3


def screened_future(series: SeriesArrays, future: Floats) -> Floats:
    """Return the rows after a series' last value. A wrong value is replaced by the one before."""
    past = series.exogenous
    assert past is not None
    lowest, highest = np.fmin.reduce(past), np.fmax.reduce(past)
    is_outside = ((future < lowest) | (future > highest)).any(axis=0) & (lowest < highest)
    if not is_outside.any():
        return future
    table, n_past = np.vstack([past, future]), len(past)
    whole, sound = series._replace(exogenous=table), future.copy()
    for column in set(checked_columns(series)).intersection(np.flatnonzero(is_outside) + 1):
        values = table[:, column - 1].copy()
        for kind, places in far_values(values, is_input=True):
            finding = Finding(kind, column, series.first + places[places >= n_past])
            if kind != LEAP and len(finding.positions):
                tell(whole, finding, [series.number])
                values[finding.positions - series.first] = np.nan
                if is_set_aside(series, finding):
                    is_absent = np.isnan(future[:, column - 1])
                    sound[~is_absent, column - 1] = carry_forward(values)[n_past:][~is_absent]
        _warn_if_far(whole, column, values, n_past)
    return sound


def _warn_if_far(series: SeriesArrays, column: int, values: Floats, n_past: int) -> None:
    """Name a value that is far outside what was seen. Promotions and rain come in any size."""
    past = values[:n_past][~np.isnan(values[:n_past])]
    if len(past) < YOUNG_VALUES:
        return
    low, high, steps = past.min(), past.max(), np.abs(np.diff(carry_forward(values)))
    beyond = np.maximum(values[n_past:] - high, low - values[n_past:]) / (high - low)
    has_leapt = steps[n_past - 1 :] > LARGER_STEP * np.nanmax(steps[: n_past - 1])
    is_far = (beyond > FAR_OUTSIDE) | ((beyond > JUST_OUTSIDE) & has_leapt)
    if is_far.any():
        name, offset = series.encoding.columns[column - 1], n_past + int(is_far.argmax())
        message = (
            f"X[{name!r}] holds {values[offset]:g} at {series.stamp(offset)}, far outside the "
            f"{low:g} to {high:g} that were seen. It is kept, since it may be real, but its effect "
            "is a guess, and limited; check its unit"
        )
        warn(InputWarning, ("far input", name), message, [series.number])


def screened_origins(models: Sequence[Model], origins: Origins) -> tuple[list[Model], Origins]:
    """Return a backtest's origins as a forecaster would have met them, each with its own check.

    An origin at which something is set aside gets a series of its own.
    """
    if all(series.is_screened for series in origins.batch):
        return list(models), origins
    raw = list(map(origins.past_of, range(len(origins.ends))))
    pasts, future = screened(raw), origins.future
    if future is not None:
        future = np.array(list(map(screened_future, pasts, future)))
    batch, sources, owners = list[SeriesArrays](), list[int](), list[int]()
    for owner, (series, rows) in enumerate(origins.by_series()):
        pairs = zip(pasts[rows], raw[rows], strict=True)
        is_sound = all(past.values is given.values for past, given in pairs)
        parts = [series._replace(is_screened=True)] if is_sound else pasts[rows]
        owners += [len(batch) + (0 if is_sound else n) for n in range(rows.stop - rows.start)]
        batch += parts
        sources += [owner] * len(parts)
    asked = origins._replace(batch=batch, owners=np.array(owners), future=future)
    return picked(models, sources), asked
