"""A decomposition as stacked levels."""

from typing import Any

import numpy as np
import pandas as pd

from mrf_sktime.core.filters.emd import component_names
from mrf_sktime.plotting.canvas import COLOURS, INK, label_time, new_axes, times
from mrf_sktime.series.table import read_complete
from mrf_sktime.transformers.decompose import HaarDecomposition, WaveletDecomposition


def plot_decomposition(decomposition: Any, y: Any = None) -> Any:
    """Draw each level of a decomposition in a panel of its own, finest first.

    Parameters
    ----------
    decomposition : HaarDecomposition, WaveletDecomposition, DataFrame or ndarray
        The result of `haar_decompose`, `modwt` or `emd`, or a forecaster's ``components_``.
    y : Series, array or list, optional
        The series, to draw above its levels.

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
    levels = _levels(decomposition)
    if y is not None:
        values = read_complete(y).values
        if len(values) != len(levels):
            raise ValueError(
                f"y has {len(values)} values, but the decomposition has {len(levels)}; "
                "pass the series that was decomposed"
            )
        levels.insert(0, "series", values, allow_duplicates=True)
    figure, axes = new_axes(levels.shape[1], height=0.8 + 1.1 * levels.shape[1])
    for number, (ax, (name, level)) in enumerate(zip(axes, levels.items(), strict=True)):
        colour = INK if y is not None and number == 0 else COLOURS[0]
        ax.plot(times(levels.index), level.to_numpy(), color=colour, linewidth=1)
        ax.set_ylabel(name)
    label_time(axes[-1], levels.index)
    figure.align_ylabels()
    return figure


def _levels(decomposition: Any) -> pd.DataFrame:
    if isinstance(decomposition, HaarDecomposition | WaveletDecomposition):
        levels = pd.DataFrame(decomposition.details).copy()
        if isinstance(decomposition, HaarDecomposition):
            widths = decomposition.aggregation
        else:
            widths = tuple(2 ** (level + 1) for level in range(levels.shape[1]))
        levels.columns = [f"detail\nwidth {width}" for width in widths]
        levels[f"smooth\nwidth {widths[-1]}"] = np.asarray(decomposition.smooths)[:, -1]
        mirrored = getattr(decomposition, "boundary", None) == "reflection"
        return levels.iloc[: len(levels) // 2].copy() if mirrored else levels
    if isinstance(decomposition, pd.DataFrame):
        return decomposition.copy()
    if isinstance(decomposition, np.ndarray) and decomposition.ndim == 2:
        return pd.DataFrame(decomposition, columns=component_names(decomposition.shape[1]))
    raise TypeError(
        f"decomposition has the type {type(decomposition).__name__}; "
        "pass the result of haar_decompose, modwt or emd"
    )
