"""The argument ``series``: which of many series a plot shows."""

from collections.abc import Callable, Sequence
from copy import copy
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from mrf_sktime.core.series_arrays import count_observed
from mrf_sktime.operations.reporting import state_of
from mrf_sktime.panel.containers import as_frame
from mrf_sktime.panel.series_names import find_series
from mrf_sktime.panel.series_panel import SeriesPanel
from mrf_sktime.utils.arrays import Floats

MOST_SERIES = 36  # more cannot be told apart in one figure
RECENT_VALUES = 100  # the size of a series is that of its last values


class Choice(NamedTuple):
    """The series to draw."""

    numbers: list[int]
    titles: list[str | None]  # None for a series that stands alone
    caption: str | None = None  # what the default has left out


ALONE = Choice([0], [None])


def titles_of(keys: pd.Index) -> list[Any]:
    """Return series' names as text, such as "store=3, item=5"."""
    names = [f"{name}=" if name not in (None, "variable") else "" for name in keys.names]
    rows = keys.tolist() if keys.nlevels > 1 else [(key,) for key in keys.tolist()]
    return [", ".join(a + _as_text(b) for a, b in zip(names, row, strict=True)) for row in rows]


def _as_text(key: Any) -> str:
    return ", ".join(map(str, key)) if isinstance(key, tuple) else str(key)


def size_of(values: Floats) -> float:
    """Return the mean size of a series' last values."""
    recent = np.abs(values[-RECENT_VALUES:])
    return float(np.nansum(recent)) / max(count_observed(recent), 1)


def choose_series(
    keys: pd.Index | None, series: Any, count: int, size: Callable[[int], float]
) -> Choice:
    """Return the series that are named, or else the ``count`` of the largest size."""
    if series is not None:
        return named_series(keys, series)
    if keys is None:
        return ALONE
    sizes = np.array([size(number) for number in range(len(keys))])
    numbers = sorted(np.argsort(-sizes, kind="stable")[:count].tolist())
    caption = f"The {count} largest of {len(keys):,} series" if len(keys) > count else None
    return Choice(numbers, titles_of(keys[numbers]), caption)


def named_series(keys: pd.Index | None, series: Any) -> Choice:
    """Return the series that are named, if one figure has room for them."""
    numbers = find_series(keys, series)
    assert keys is not None
    names = keys[numbers].tolist()
    if len(numbers) > MOST_SERIES:
        raise ValueError(
            f"series picks {len(numbers):,} series, and a figure has room for {MOST_SERIES}; "
            f"name fewer, such as series={names[:2]}"
        )
    return Choice(numbers, titles_of(keys[numbers]))


def choose_fitted(forecaster: Any, series: Any, count: int) -> Choice:
    """Choose among the series of a fitted forecaster. By default, naive ones come last."""
    fitted = state_of(forecaster, "or use sktime.utils.plot_series")
    panel, models = fitted.panel, fitted.acting_models

    def size(number: int) -> float:
        return -1 if models[number].is_naive else size_of(panel.histories[number].values)

    return choose_series(None if panel.is_single else panel.keys(), series, count, size)


def narrowed(forecaster: Any, numbers: Sequence[int], X: Any) -> tuple[Any, list[int]]:
    """Return a copy to forecast with, and the numbers that some series have in it.

    It holds only their instances, unless the others matter: to a pool, or to rows of X in an array.
    """
    fitted, forecaster = forecaster._fitted_panel, copy(forecaster)  # predicting stores the horizon
    panel = fitted.panel
    has_stamps = X is None or as_frame(X, "X")[1].stamped
    if panel.instances is None or fitted.method.traits.is_pooled or not has_stamps:
        return forecaster, list(numbers)
    instances = sorted({number // panel.n_columns for number in numbers})
    kept = panel.numbers(instances)
    part = panel.select(instances, [panel.histories[number] for number in kept])
    return forecaster._adopt(fitted.select(kept, part)), [kept.index(number) for number in numbers]


def own_part(frame: pd.DataFrame, panel: SeriesPanel, number: int) -> pd.DataFrame:
    """Return one series' rows and columns of a forecast, an interval or an explanation."""
    instance, column = divmod(number, panel.n_columns)
    height, width = len(frame) // len(panel.leaders), frame.shape[1] // panel.n_columns
    part = frame.iloc[instance * height :, column * width :].iloc[:height, :width]
    return part.set_axis(part.index.get_level_values(-1))
