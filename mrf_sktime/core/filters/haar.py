"""The causal, redundant Haar transform, and the published features on it."""

from dataclasses import dataclass
from functools import lru_cache
from itertools import pairwise
from typing import Any

import numpy as np

from mrf_sktime.core.filters.bank import Box, Filter, FilterBank
from mrf_sktime.utils.arrays import Floats
from mrf_sktime.utils.checks import check_integer, is_integer, is_sequence
from mrf_sktime.utils.limits import MAX_CELLS, MAX_FEATURES, MAX_WINDOW, check_limit

DYADIC = (2, 4, 8, 16, 32)  # the widths of the published model


def check_aggregation(aggregation: Any) -> tuple[int, ...]:
    """Return the widths as a tuple if they are increasing integers from 2 up."""
    n_levels = len(aggregation) if is_sequence(aggregation) else 0
    check_limit("the number of levels", n_levels, MAX_FEATURES, "use fewer widths in aggregation")
    widths = tuple(aggregation) if n_levels else ()
    if not widths or not all(map(is_integer, widths)):
        raise ValueError(
            f"aggregation={aggregation!r} is not valid; use integer widths such as (2, 4, 8)"
        )
    widths = tuple(map(int, widths))
    if any(wide <= narrow for narrow, wide in pairwise((1, *widths))):
        raise ValueError(
            f"aggregation={widths} must be strictly increasing, from 2 up, such as (2, 4, 8)"
        )
    check_limit("the widest aggregation window", widths[-1], MAX_WINDOW, "use smaller widths")
    return widths


def check_counts(n_coefficients: Any, widths: tuple[int, ...]) -> tuple[int, ...]:
    """Return one count per level and one for the smooth."""
    given = n_coefficients if is_sequence(n_coefficients) else [n_coefficients] * (len(widths) + 1)
    if len(given) != len(widths) + 1:
        raise ValueError(
            f"n_coefficients={n_coefficients!r} has {len(given)} counts, but aggregation={widths} "
            f"needs {len(widths) + 1}: one per level and one for the smooth. "
            "Give that many, or one integer for all"
        )
    counts = tuple(check_integer("n_coefficients", count) for count in given)
    check_limit("the number of features", sum(counts), MAX_FEATURES, "lower n_coefficients")
    check_limit(
        "the window", window_of(widths, counts), MAX_WINDOW, "lower aggregation or n_coefficients"
    )
    return counts


def counts_within(widths: tuple[int, ...], window: int) -> tuple[int, ...]:
    """Return the automatic counts: two per level, or one where two do not fit the window."""
    return tuple(2 if 2 * width <= window else 1 for width in (*widths, widths[-1]))


def window_of(widths: tuple[int, ...], counts: tuple[int, ...]) -> int:
    """Return how many past values one row of features needs."""
    return max(count * width for count, width in zip(counts, (*widths, widths[-1]), strict=True))


@lru_cache(maxsize=4096)
def _details(narrow: int, wide: int, count: int) -> tuple[Filter, ...]:
    return tuple(
        Filter.of(
            f"detail{wide}_lag{lag}", "detail", wide, lag, Box(1, narrow, lag), Box(-1, wide, lag)
        )
        for lag in range(0, count * wide, wide)
    )


@lru_cache(maxsize=1024)
def _smooths(width: int, count: int, anchor: bool) -> tuple[Filter, ...]:
    """Return ``count`` lagged means or, with ``anchor``, the differences between them.

    The differences are the same at any level of the series.
    """
    if not anchor:
        return tuple(
            Filter.of(f"smooth{width}_lag{lag}", "smooth", width, lag, Box(1, width, lag))
            for lag in range(0, count * width, width)
        )
    return tuple(
        Filter.of(
            f"trend{width}_lag{lag}",
            "trend",
            width,
            lag,
            Box(1, width, lag),
            Box(-1, width, lag + width),
        )
        for lag in range(0, (count - 1) * width, width)
    )


def haar_filters(
    widths: tuple[int, ...], counts: tuple[int, ...], anchor: bool = False
) -> tuple[Filter, ...]:
    """Return the lagged details, level by level, then the lagged smooths or their differences."""
    filters: tuple[Filter, ...] = ()
    for (narrow, wide), count in zip(pairwise((1, *widths)), counts, strict=False):
        filters += _details(narrow, wide, count)
    return filters + _smooths(widths[-1], counts[-1], anchor)


@lru_cache(maxsize=256)
def haar_bank(widths: tuple[int, ...], counts: tuple[int, ...]) -> FilterBank:
    """Return the bank of the published features. Without a level, the smooth is the series."""
    return FilterBank(haar_filters(widths, counts) if widths else _smooths(1, counts[0], False))


@lru_cache(maxsize=256)
def _mean_bank(width: int) -> FilterBank:
    return FilterBank(_smooths(width, 1, anchor=False))


def decompose(values: Floats, widths: tuple[int, ...]) -> tuple[Floats, Floats]:
    """Return the details and the smooths, each (time, levels), with NaN during warm-up."""
    cells = len(values) * len(widths)
    check_limit("the number of cells in the levels", cells, MAX_CELLS, "use fewer widths")
    smooths = np.full((len(values), len(widths) + 1), np.nan)
    smooths[:, 0] = values
    for level, width in enumerate(widths, start=1):
        smooths[width - 1 :, level] = _mean_bank(width).apply(values)[:, 0]
    return smooths[:, :-1] - smooths[:, 1:], smooths[:, 1:]


@dataclass(frozen=True)
class Requirements:
    """What a classic model needs from a series; the result of `requirements`.

    Attributes
    ----------
    window : int
        Past values that one row of features uses.
    n_weights : int
        Number of features.
    min_length : int
        Shortest series that gives as many equations as weights.
    first_row : int
        Zero-based position of the first origin with a complete window.
    n_equations : int or None
        Training rows in a series of ``n_timepoints`` values, if that was given.

    Examples
    --------
    >>> from mrf_sktime import requirements
    >>> requirements((2, 4), 1).min_length
    7
    """

    window: int
    n_weights: int
    min_length: int
    first_row: int
    n_equations: int | None


def requirements(
    aggregation: Any, n_coefficients: Any, n_timepoints: int | None = None
) -> Requirements:
    """Compute what a classic model needs from a series.

    Parameters
    ----------
    aggregation : sequence of int
        Increasing widths of the levels, from 2 up.
    n_coefficients : int or sequence of int
        Lags per level: one count for all, or one per level and one for the smooth.
    n_timepoints : int, optional
        Length of the series, to count its equations.

    Returns
    -------
    Requirements

    Examples
    --------
    >>> from mrf_sktime import requirements
    >>> requirements((2, 4, 8), 3, n_timepoints=100)
    Requirements(window=24, n_weights=12, min_length=36, first_row=23, n_equations=76)
    """
    widths = check_aggregation(aggregation)
    counts = check_counts(n_coefficients, widths)
    window = window_of(widths, counts)
    n_equations = None
    if n_timepoints is not None:
        n_equations = max(0, check_integer("n_timepoints", n_timepoints, minimum=0) - window)
    return Requirements(window, sum(counts), window + sum(counts), window - 1, n_equations)
