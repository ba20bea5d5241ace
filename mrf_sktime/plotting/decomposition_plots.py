"""A decomposition as stacked levels."""

import re
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from mrf_sktime.core.filters.emd import component_names
from mrf_sktime.panel.table import read_complete
from mrf_sktime.plotting.canvas import (
    COLOURS,
    INK,
    add_caption,
    add_title,
    as_written,
    label_time,
    new_figure,
    tidy,
    times,
)
from mrf_sktime.plotting.series_choice import choose_series, size_of
from mrf_sktime.transformers.decompose import HaarDecomposition, WaveletDecomposition
from mrf_sktime.utils.checks import check_integer

READABLE_VALUES = 400  # across one figure; with more, the finest levels become a solid band
SIDE_BY_SIDE, MOST_IN_ROW = 2, 3
LEVEL_WORDS = {
    "detail": "swings over\n{} steps",
    "smooth": "level over\n{} steps",
    "mode": "mode {}",
}


def plot_decomposition(
    decomposition: Any, y: Any = None, *, series: Any = None, window: int | slice | None = None
) -> Any:
    """Draw each level of a decomposition in a panel of its own, finest first.

    Parameters
    ----------
    decomposition : HaarDecomposition, WaveletDecomposition, DataFrame or ndarray
        The result of `haar_decompose`, `modwt` or `emd`, or a forecaster's ``components_``. For
        many series, a dict or a Series of those, or a frame that is indexed by series and time.
    y : Series, DataFrame, array or list, optional
        The series, to draw above its levels.
    series : name or list of names, optional
        Which of many series to draw, side by side. The default is the two largest.
    window : int or slice, optional
        How many last values to show, or a slice of stamps such as ``slice("2024-03", "2024-04")``.
        The default is the last 400, divided among series that stand side by side.

    Returns
    -------
    matplotlib.figure.Figure

    Examples
    --------
    >>> from sktime.datasets import load_airline
    >>> from mrf_sktime import haar_decompose, plot_decomposition
    >>> y = load_airline()
    >>> len(plot_decomposition(haar_decompose(y, (2, 4, 12)), y).axes)
    5
    """
    keys, parts = _by_series(decomposition)
    choice = choose_series(
        keys, series, SIDE_BY_SIDE, lambda n: size_of(_levels(parts[n]).sum(axis=1).to_numpy())
    )
    n_columns = min(len(choice.numbers), MOST_IN_ROW)
    window = READABLE_VALUES // n_columns if window is None else window
    wholes = [_levels(parts[number]) for number in choice.numbers]
    if y is not None:
        for number, levels in zip(choice.numbers, wholes, strict=True):
            _add_series(levels, y if keys is None else _own_series(y, keys[number]))
    shown = [_within(levels, window) for levels in wholes]
    depth, n_blocks = max(table.shape[1] for table in shown), -(-len(shown) // n_columns)
    figure = new_figure(height=n_blocks * (0.9 + 1.1 * depth))
    grid = figure.add_gridspec(n_blocks * depth, n_columns)
    for place, (levels, title) in enumerate(zip(shown, choice.titles, strict=True)):
        block, column = divmod(place, n_columns)
        axes: list[Any] = []
        for row in range(levels.shape[1]):
            cell = grid[block * depth + row, column]
            axes.append(tidy(figure.add_subplot(cell, sharex=axes[0] if row else None)))
        _draw_levels(axes, levels, has_series=y is not None)
        add_title(axes[0], title)
    notes = [choice.caption] if choice.caption else []
    if not isinstance(window, slice) and (longest := max(map(len, wholes))) > window:
        notes.append(f"{'the' if notes else 'The'} last {window:,} of {longest:,} values")
    add_caption(figure, "; ".join(notes) or None)
    figure.align_ylabels()
    return figure


def _draw_levels(axes: list[Any], levels: pd.DataFrame, has_series: bool) -> None:
    for number, (ax, (name, level)) in enumerate(zip(axes, levels.items(), strict=True)):
        colour = INK if has_series and number == 0 else COLOURS[0]
        ax.plot(times(levels.index), level.to_numpy(), color=colour, linewidth=1)
        ax.set_ylabel(_in_words(name))
    label_time(axes[-1], levels.index)
    for ax in axes[:-1]:
        ax.tick_params(labelbottom=False)
        ax.xaxis.get_offset_text().set_visible(False)


def _in_words(name: Any) -> str:
    found = re.fullmatch(rf"({'|'.join(LEVEL_WORDS)})(\d+)", str(name))
    return LEVEL_WORDS[found[1]].format(found[2]) if found else as_written(name)


def _by_series(decomposition: Any) -> tuple[pd.Index | None, list[Any]]:
    """Return the names of the series, or None for a single one, and their decompositions."""
    if isinstance(decomposition, pd.DataFrame) and decomposition.index.nlevels > 1:
        outer = list(range(decomposition.index.nlevels - 1))
        groups = decomposition.groupby(level=outer if outer[1:] else 0, observed=True)
        decomposition = {key: rows.droplevel(outer) for key, rows in groups}
    is_listed = isinstance(decomposition, pd.Series) and decomposition.dtype == object
    if (is_listed or isinstance(decomposition, Mapping)) and len(decomposition):
        keys, parts = zip(*decomposition.items(), strict=True)
        return pd.Index(list(keys)), list(parts)
    return None, [decomposition]


def _own_series(y: Any, key: Any) -> Any:
    """Return one of many series, which may be rows of a panel, a column, or both."""
    try:
        if isinstance(y, Mapping) or y.index.nlevels == 1:
            return y[key]
        names = key if isinstance(key, tuple) else (key,)
        rows = y.xs(names[: y.index.nlevels - 1], level=list(range(y.index.nlevels - 1)))
        return rows[names[-1]] if len(names) == y.index.nlevels else rows
    except (AttributeError, KeyError):
        raise ValueError(f"y has no series {key!r}; pass the series that were decomposed") from None


def _add_series(levels: pd.DataFrame, y: Any) -> None:
    values = read_complete(y).values
    if len(values) != len(levels):
        raise ValueError(
            f"y has {len(values)} values, but the decomposition has {len(levels)}; "
            "pass the series that was decomposed"
        )
    levels.insert(0, "series", values, allow_duplicates=True)


def _within(levels: pd.DataFrame, window: int | slice) -> pd.DataFrame:
    if not isinstance(window, slice):
        return levels.iloc[-check_integer("window", window) :]
    try:
        found = levels.loc[window]
    except (KeyError, TypeError):
        found = levels.iloc[:0]
    if found.empty:
        raise ValueError(
            f"window={window} holds none of the stamps, which run from {levels.index[0]} to "
            f"{levels.index[-1]}; give a slice of those, or a number of last values"
        )
    return found


def _wavelet_widths(names: list[Any]) -> dict[str, str]:
    """Rename a wavelet's components by their widths. Only levels, and no widths, begin at 1."""
    if "detail1" not in names:
        return {}
    levels = range(1, len(names) + 1)
    return {f"{kind}{n}": f"{kind}{2**n}" for kind in ("detail", "smooth") for n in levels}


def _levels(decomposition: Any) -> pd.DataFrame:
    if isinstance(decomposition, HaarDecomposition | WaveletDecomposition):
        levels = pd.DataFrame(decomposition.details).copy()
        if isinstance(decomposition, HaarDecomposition):
            widths = decomposition.aggregation
        else:
            widths = tuple(2 ** (level + 1) for level in range(levels.shape[1]))
        levels.columns = [f"detail{width}" for width in widths]
        levels[f"smooth{widths[-1]}"] = np.asarray(decomposition.smooths)[:, -1]
        mirrored = getattr(decomposition, "boundary", None) == "reflection"
        return levels.iloc[: len(levels) // 2].copy() if mirrored else levels
    if isinstance(decomposition, pd.DataFrame):
        return decomposition.rename(columns=_wavelet_widths(list(decomposition.columns)))
    if isinstance(decomposition, np.ndarray) and decomposition.ndim == 2:
        return pd.DataFrame(decomposition, columns=component_names(decomposition.shape[1]))
    raise TypeError(
        f"decomposition has the type {type(decomposition).__name__}; "
        "pass the result of haar_decompose, modwt or emd"
    )
