"""What all plots share: colours, axes, small multiples and time labels."""

from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from mrf_sktime.plotting.series_choice import Choice
from mrf_sktime.utils.checks import import_extra

# Okabe and Ito's palette, which stays distinct with every common colour blindness.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000")
LINE_STYLES = ("-", "--", "-.", ":")
INK = "#333333"
WIDTH, SMALL_HEIGHT = 9, 2.3  # in inches
SMALL_MULTIPLES, LEGEND_LETTERS = 6, 75
# The labels of ticks that are years, months, days, hours, minutes or seconds apart; and those of
# a tick that begins the next larger unit.
TICKS = ["%Y", "%b", "%d %b", "%H:%M", "%H:%M", "%H:%M:%S"]
FIRST_TICKS = ["%Y", "%Y", "%d %b", "%d %b", "%H:%M", "%H:%M:%S"]
DAYS_APART = (4, 60)  # over so many days, ticks that restart each month would collide


def new_figure(height: float) -> Any:
    """Return an empty figure."""
    pyplot = import_extra("matplotlib.pyplot", "plots", "plotting")
    return pyplot.figure(figsize=(WIDTH, height), layout="constrained")


def tidy(ax: Any) -> Any:
    """Give axes the common look, and return them."""
    ax.spines[["top", "right"]].set_visible(False)
    ax.grid(alpha=0.2)
    return ax


def one_axes(ax: Any, height: float = 4) -> Any:
    """Return the user's axes, or new ones."""
    return tidy(new_figure(height).subplots()) if ax is None else ax


def check_room(ax: Any, choice: Choice) -> None:
    """Refuse the user's axes for several series."""
    if ax is not None and len(choice.numbers) > 1:
        raise ValueError(
            f"ax has room for one series, but {len(choice.numbers)} are to be drawn; pick one with "
            "series=, or leave ax out"
        )


def small_multiples(choice: Choice, ax: Any) -> list[Any]:
    """Return titled axes for each chosen series, two in a row."""
    check_room(ax, choice)
    count = len(choice.numbers)
    if count == 1:
        axes = [one_axes(ax)]
    else:
        shape = (count, 1) if count <= 3 else (-(-count // 2), 2)
        figure = new_figure(0.7 + SMALL_HEIGHT * shape[0])
        axes = [tidy(figure.add_subplot(*shape, place + 1)) for place in range(count)]
        add_caption(figure, choice.caption)
    for panel, title in zip(axes, choice.titles, strict=True):
        add_title(panel, title)
    return axes


def as_written(name: Any) -> str:
    """Return a user's name so that matplotlib draws it as it is.

    That would set a formula between two dollar signs, and keep "_a" out of a legend.
    """
    text = str(name).replace("$", r"\$")
    return f" {text}" if text.startswith("_") else text


def add_title(ax: Any, title: str | None) -> None:
    """Name the series of some axes."""
    if title is not None:
        ax.set_title(as_written(title), fontsize="medium", fontweight="bold")


def add_caption(figure: Any, caption: str | None) -> None:
    """Say what a figure leaves out."""
    if caption is not None:
        figure.suptitle(caption, fontsize="medium", color=INK)


def add_legend(axes: list[Any]) -> Any:
    """Explain the lines once, where it hides neither data nor a title."""
    entries: dict[str, Any] = {}
    for ax in axes:
        handles, labels = ax.get_legend_handles_labels()
        entries.update(zip(labels, handles, strict=True))
    style = {"frameon": False, "ncols": 5 if len("".join(entries)) < LEGEND_LETTERS else 3}
    if len(axes) > 1:
        return axes[0].figure.legend(entries.values(), entries, loc="outside lower center", **style)
    if title := axes[0].get_title():
        axes[0].set_title(title, fontsize="medium", fontweight="bold", pad=30)
    return axes[0].legend(loc="lower left", bbox_to_anchor=(0, 1), **style)


def times(index: pd.Index) -> Any:
    """Return stamps as values that matplotlib draws, on their local clock."""
    if isinstance(index, pd.PeriodIndex):
        index = index.to_timestamp()
    return np.asarray(index.tz_localize(None) if isinstance(index, pd.DatetimeIndex) else index)


def value_label(name: Any) -> str:
    """Return a series' name for an axis. One without a name is stored as 0."""
    return "value" if name == 0 else as_written(name)


def label_time(ax: Any, index: pd.Index, name: str | None = None) -> None:
    """Give the horizontal axis, once it is drawn on, a name and concise dates or whole numbers."""
    if index.dtype.kind in "iu":
        ax.locator_params(axis="x", integer=True)
        ax.set_xlabel(as_written(name or "time"))
        return
    dates = import_extra("matplotlib.dates", "plots", "plotting")
    is_narrow = ax.get_position().width * ax.figure.bbox.width / ax.figure.dpi < WIDTH / 2
    are_even = DAYS_APART[0] < ax.dataLim.width < DAYS_APART[1]
    locator = dates.AutoDateLocator(
        minticks=2 if is_narrow else 4,
        maxticks=6 if is_narrow else 11,
        interval_multiples=not are_even,
    )
    formatter = dates.ConciseDateFormatter(locator, formats=TICKS, zero_formats=FIRST_TICKS)
    # matplotlib would name the month of the last tick, which may lie after the data.
    formatter.get_offset = partial(_months_shown, ax)
    ax.xaxis.set(major_locator=locator, major_formatter=formatter)
    ax.set_xlabel(as_written(name or "date"))


def _months_shown(ax: Any) -> str:
    """Name the day or the months of the data in view. Over years, the ticks say enough."""
    dates = import_extra("matplotlib.dates", "plots", "plotting")
    first, last = dates.num2date(np.clip(sorted(ax.get_xlim()), *ax.dataLim.intervalx))
    if last.year > first.year + 1:
        return ""
    if (first.year, first.month) != (last.year, last.month):
        return f"{first:%b %Y} to {last:%b %Y}".replace(f" {last.year} to", " to")
    return f"{first.day} {first:%b %Y}" if first.day == last.day else f"{first:%b %Y}"
