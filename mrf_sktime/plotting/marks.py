"""The argument ``mark``: ticks below a series, at its holidays and where an input is on."""

from typing import Any

import numpy as np
import pandas as pd

from mrf_sktime.core.holiday_dates import days_named
from mrf_sktime.forecasting.future_inputs import step_inputs
from mrf_sktime.forecasting.horizon import steps_of
from mrf_sktime.forecasting.state import FittedPanel
from mrf_sktime.plotting.canvas import COLOURS, as_written, times
from mrf_sktime.utils.arrays import Floats
from mrf_sktime.utils.checks import is_sequence

HOLIDAYS = "holidays"
ROW_HEIGHT = 0.05  # as a share of the axes


def read_marks(mark: Any, fitted: FittedPanel) -> list[Any]:
    """Check ``mark``, and return its names."""
    names = [] if mark is None else list(mark) if is_sequence(mark) else [mark]
    panel, has_holidays = fitted.panel, fitted.method.holidays or fitted.panel.calendars
    known = [*(panel.encoding.columns if panel.encoding else ()), *[HOLIDAYS] * bool(has_holidays)]
    if unknown := [name for name in names if name not in known]:
        raise ValueError(
            f'mark={unknown[0]!r} is not valid; it takes columns of X, and "holidays" if the '
            f"forecaster has a calendar. This one has {known or 'neither'}"
        )
    return names


def future_rows(forecaster: Any, X: Any) -> list[Floats]:
    """Return each series' known inputs, with a row for each step up to the stored horizon."""
    panel = forecaster._fitted_panel.panel
    asked = steps_of(forecaster._fh, panel)
    blank = np.full((max(asked.steps.max(), 0), panel.n_known), np.nan)
    inputs = step_inputs(panel, forecaster._used_X(X), asked, every_step=False)
    return [blank if given.future is None else given.future[0] for given in inputs]


def draw_marks(
    ax: Any, fitted: FittedPanel, number: int, names: list[Any], count: int, future: Floats
) -> None:
    """Mark a series' last ``count`` stamps, and the steps that ``future`` has rows of X for."""
    panel, history = fitted.panel, fitted.panel.histories[number]
    columns, past = panel.encoding.columns if panel.encoding else (), history.rows[-count:, 1:]
    at = times(history.grid.labels(history.last + 1 + np.arange(-len(past), len(future))))
    low, high = ax.get_ylim()
    for row, name in enumerate(names):
        if name in columns:
            column = columns.index(name)
            ahead = future[:, column] if column < panel.n_known else np.full(len(future), np.nan)
            values, usual = np.r_[past[:, column], ahead], 0.0
            if panel.encoding and panel.encoding.categories[column] is not None:
                usual = pd.Series(history.rows[:, 1 + column]).mode().min()
            marked = at[np.abs(values - usual) > 0]
        else:
            first, last = at[[0, -1]].astype("datetime64[D]").astype(int).tolist()
            calendars = filter(None, [fitted.method.holidays, panel.arrays(number).holidays])
            marked = days_named(calendars, first, last).astype("datetime64[D]")
        style = {"color": COLOURS[2 + row % 4], "markeredgewidth": 1.5, "label": as_written(name)}
        heights = np.full(len(marked), ROW_HEIGHT * (row + 0.7))
        ax.plot(marked, heights, "|", transform=ax.get_xaxis_transform(), scaley=False, **style)
    room = min(ROW_HEIGHT * (len(names) + 0.2), 0.5)
    ax.set_ylim(low - (high - low) * room / (1 - room), high)
