"""What all plots share: colours, axes and time labels."""

from typing import Any

import numpy as np
import pandas as pd

from mrf_sktime.utils.checks import import_extra

# Okabe and Ito's palette, which stays distinct with every common colour blindness.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000")
LINE_STYLES = ("-", "--", "-.", ":")
INK = "#333333"


def new_figure(height: float) -> Any:
    """Return an empty figure."""
    pyplot = import_extra("matplotlib.pyplot", "plots", "plotting")
    return pyplot.figure(figsize=(9, height), layout="constrained")


def tidy(ax: Any) -> Any:
    """Give axes the common look, and return them."""
    ax.spines[["top", "right"]].set_visible(False)
    ax.grid(alpha=0.2)
    return ax


def new_axes(n_panels: int, height: float) -> tuple[Any, Any]:
    """Return a figure with stacked panels."""
    figure = new_figure(height)
    return figure, list(map(tidy, figure.subplots(n_panels, sharex=True, squeeze=False)[:, 0]))


def one_axes(ax: Any, height: float = 4) -> Any:
    """Return the user's axes, or new ones."""
    return new_axes(1, height)[1][0] if ax is None else ax


def times(index: pd.Index) -> Any:
    """Return stamps as values that matplotlib draws, on their local clock."""
    if isinstance(index, pd.PeriodIndex):
        index = index.to_timestamp()
    return np.asarray(index.tz_localize(None) if isinstance(index, pd.DatetimeIndex) else index)


def value_label(name: Any) -> str:
    """Return a series' name for an axis. One without a name is stored as 0."""
    return "value" if name == 0 else str(name)


def label_time(ax: Any, index: pd.Index, name: str | None = None) -> None:
    """Give the horizontal axis a name, and concise dates or whole numbers."""
    if index.dtype.kind in "iu":
        ax.locator_params(axis="x", integer=True)
        ax.set_xlabel(name or "time")
    else:
        dates = import_extra("matplotlib.dates", "plots", "plotting")
        ax.xaxis.set_major_formatter(dates.ConciseDateFormatter(ax.xaxis.get_major_locator()))
        ax.set_xlabel(name or "date")
