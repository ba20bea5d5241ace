"""The limits of a forecast: a floor, a cap, and that a running total never falls.

What "auto" finds is read from the values before each origin, so a later value can lift it.
"""

from numbers import Real
from operator import gt
from typing import Any, NamedTuple

import numpy as np

from mrf_sktime.core.forecast import Forecast
from mrf_sktime.core.origins import Origins
from mrf_sktime.core.series_arrays import SeriesArrays, heads_for_zero
from mrf_sktime.saving.tree import saved_as
from mrf_sktime.utils.arrays import Floats
from mrf_sktime.utils.caller_warnings import warn
from mrf_sktime.utils.checks import is_auto
from mrf_sktime.utils.warning_classes import ModelWarning

# A counter has this many changes, none of them a fall, and enough rises to be no single jump.
COUNTER_CHANGES, COUNTER_RISES = 50, 10
# As shares of the range: values so near the highest have hit it, and those so far below have left.
AT_CEILING, BELOW_CEILING = 0.005, 0.1
# A ceiling is hit on so many occasions, and its values lie this many times as dense as those below.
LEAST_OCCASIONS, LEAST_PILE, LEAST_DISTINCT = 6, 6, 5


@saved_as("bounds")
class Bounds(NamedTuple):
    """Each limit is "auto", None, a float, or the name of a column of X."""

    floor: Any = "auto"
    cap: Any = "auto"
    is_published: bool = False  # then nothing is guessed, and no value is set aside

    @classmethod
    def read(cls, floor: Any, cap: Any, is_published: bool = False) -> "Bounds":
        """Check the forecaster's arguments of the same names."""
        bounds = cls(_read("floor", floor), _read("cap", cap), is_published)
        low, high = bounds.floor, bounds.cap
        if isinstance(low, float) and isinstance(high, float) and low > high:
            raise ValueError(f"floor={floor!r} is above cap={cap!r}; swap them")
        return bounds

    @property
    def columns(self) -> list[str]:
        return [limit for limit in self[:2] if isinstance(limit, str) and not is_auto(limit)]

    def allows_negative(self, rows: Floats, names: tuple[Any, ...]) -> bool:
        """Tell whether the floor lies below zero, given a series' rows of X."""
        if isinstance(self.floor, str):
            return not is_auto(self.floor) and bool((rows[:, names.index(self.floor)] < 0).any())
        return self.floor is None or self.floor < 0

    def check_columns(self, known: Any) -> None:
        """Refuse a name that is not among the ``known`` columns of X, which may be None."""
        names = [] if known is None else zip(known.columns, known.categories, strict=True)
        numbers = [name for name, categories in names if categories is None]
        for argument, limit in zip(self._fields, self[:2], strict=False):
            if limit in self.columns and limit not in numbers:
                have = f"those are {numbers}" if numbers else "there is none"
                raise ValueError(
                    f"{argument}={limit!r} must name a column of X that holds numbers and is known "
                    f'in advance, but {have}; or give a number, None or "auto"'
                )


def _read(name: str, limit: Any) -> Any:
    if limit is None or isinstance(limit, str):
        return limit
    if isinstance(limit, bool) or not isinstance(limit, Real) or np.isnan(float(limit)):
        given = f"{name}={limit!r}" if np.isscalar(limit) else f"a {type(limit).__name__} as {name}"
        raise ValueError(
            f'{given} is not valid; use "auto", None, a number, or the name of a column of X'
        )
    if limit == (np.inf if name == "floor" else -np.inf):
        raise ValueError(f"{name}={limit!r} leaves no forecast; for no limit, use {name}=None")
    return None if np.isinf(float(limit)) else float(limit)


def bounded(forecast: Forecast, origins: Origins, guesses: bool = True) -> Forecast:
    """Return a forecast within its series' bounds, which all share. Its knots change in place.

    Without ``guesses``, only the limits that were given count.
    """
    if (bounds := origins.batch[0].bounds) is None:
        return forecast
    forecast = forecast._replace(point=forecast.point.copy())
    tables = [forecast.point[..., None], *([forecast.knots] if len(forecast.scores) else [])]
    if guesses and not bounds.is_published:
        _guess(tables, origins, bounds)
    for limit, keep in ((bounds.cap, np.minimum), (bounds.floor, np.maximum)):
        if (values := _given(limit, origins)) is not None:
            for table in tables:
                keep(table, values, out=table, where=~np.isnan(values))
    return forecast


def _given(limit: Any, origins: Origins) -> Floats | None:
    if limit is None or is_auto(limit):
        return None
    if isinstance(limit, float):
        return np.array(limit)
    assert origins.future is not None
    column = origins.batch[0].encoding.columns.index(limit)
    return origins.future[:, origins.steps - 1, column, None]


def _guess(tables: list[Floats], origins: Origins, bounds: Bounds) -> None:
    """Apply the limits that the values before each origin show."""
    has_floor, has_cap, horizon = is_auto(bounds.floor), is_auto(bounds.cap), origins.horizon
    for table in tables if has_floor else ():
        origins.floored(table)
    highest = np.fmax.reduce([np.fmax.reduce(table, axis=(1, 2)) for table in tables]).tolist()
    places = zip(origins.owners.tolist(), origins.ends.tolist(), strict=True)
    for row, (owner, end) in enumerate(places):
        series = origins.batch[owner]
        values = series.values[:end]
        if never_falls(series, end):
            for table in tables:
                table[row] = np.maximum.accumulate(np.maximum(table[row], np.fmax.reduce(values)))
            continue
        if has_floor and heads_for_zero(values, horizon, series.calendar):
            _warn_of_floor(series, end)
        if has_cap and highest[row] > (top := np.fmax.reduce(values)) and _is_ceiling(values, top):
            for table in tables:
                np.minimum(table[row], top, out=table[row])


def never_falls(series: SeriesArrays, end: int) -> bool:
    """Tell whether a forecast from ``end`` must not fall."""
    bounds = series.bounds
    is_guessed = bounds and bounds.floor is not None and not bounds.is_published
    return bool(is_guessed) and is_running_total(series.values[:end])


def is_running_total(values: Floats) -> bool:
    """Tell whether the values are a meter's readings, or anything else that only ever rises."""
    latest = values[-COUNTER_RISES:].tolist()
    if len(values) <= COUNTER_CHANGES or any(map(gt, latest, latest[1:])):  # most series end here
        return False
    changes = np.diff(values[~np.isnan(values)])
    is_rising = changes.min(initial=0) >= 0 and np.count_nonzero(changes) >= COUNTER_RISES
    return bool(is_rising and len(changes) >= COUNTER_CHANGES)


def _is_ceiling(values: Floats, top: float) -> bool:
    """Tell whether values pile up at the highest, to which they have come back again and again."""
    span = top - np.fmin.reduce(values)
    has_hit = values >= top - AT_CEILING * span
    if np.count_nonzero(has_hit) < LEAST_OCCASIONS:
        return False
    lower = np.unique(values[values < top - AT_CEILING * span])
    if len(lower) < LEAST_DISTINCT:
        return False
    # Among counts, the next lower one may lie further off.
    reach = max(BELOW_CEILING * span, top - lower[-1])
    n_near = np.count_nonzero(values >= top - reach) - has_hit.sum()
    n_bands = min(int(np.sum(lower >= top - reach)), BELOW_CEILING / AT_CEILING)
    pile = LEAST_PILE if n_bands > LEAST_PILE else 1
    marks = np.flatnonzero(has_hit | (values < top - reach))
    arrivals = marks[np.diff(has_hit[marks], prepend=False) & has_hit[marks]]
    is_often = len(arrivals) >= LEAST_OCCASIONS and has_hit.sum() * n_bands >= pile * n_near
    return bool(is_often and np.nanargmax(values) < arrivals[-1])  # else it may still be rising


def _warn_of_floor(series: SeriesArrays, end: int) -> None:
    message = (
        f"y looks set to cross zero after {series.stamp(end - 1)}, but it has never been negative, "
        "so its forecast stays above that floor. If it may be negative, as after a scaler or a "
        "logarithm, use floor=None; if not, floor=0 says so"
    )
    warn(ModelWarning, "guessed floor", message, [series.number])
