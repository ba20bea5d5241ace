"""Which filters a model uses: the rules behind "auto", and the filters of past seasons.

A saved model holds its layout, and its weights follow the order of `Layout.filters`. So a layout
must always give the same filters; new ones need a new field.
"""

from functools import lru_cache
from typing import NamedTuple

from mrf_sktime.core.filters.bank import Box, Filter, FilterBank
from mrf_sktime.core.filters.haar import (
    DYADIC,
    check_counts,
    counts_within,
    haar_filters,
    window_of,
)
from mrf_sktime.saving.tree import saved_as
from mrf_sktime.utils.limits import MAX_FEATURES, check_limit

WINDOW_SHARE = 0.3  # of the series; the rest is left for training rows
# The least window holds two details of width 2. The greatest bounds the cost of a recursion's step.
SHORTEST_AUTO_WINDOW, LONGEST_AUTO_WINDOW = 4, 100_000
DYADIC_SHARE = 0.75  # of the shortest season; a wider level would nearly repeat the season's own
SEASON_WIDTHS = (2, 4)  # in shortest seasons; means of whole seasons show the trend alone
SEASONAL_MARGIN = 2  # values that a window needs beyond a season, to see the change there
SEASON_COUNTS = (1, 2, 4, 8, 16)  # few seasons follow a pattern that changes, and many cut noise

# Two boxes, each as (width, lag behind the origin's phase): the first minus the second.
Contrast = tuple[tuple[int, int], tuple[int, int]]

# Haar details at lags 0 and 2 skip the change between them.
PREVIOUS_CHANGE = Filter.of("change_lag1", "change", 1, 1, Box(1, 1, 1), Box(-1, 1, 2))


@saved_as("layout")
class Layout(NamedTuple):
    """Everything that determines a model's filters."""

    aggregation: tuple[int, ...]
    n_coefficients: tuple[int, ...]
    anchor: bool
    periods: tuple[int, ...]
    seasonal_window: int  # seasonal filters that need more values are left out
    previous_change: bool  # whether PREVIOUS_CHANGE is a feature

    @property
    def window(self) -> int:
        """The number of values that the filters of the first step need."""
        haar = window_of(self.aggregation, self.n_coefficients)
        return max(haar, self.seasonal_window, self.previous_change * PREVIOUS_CHANGE.window)

    def filters(self, step: int = 1) -> tuple[Filter, ...]:
        """Return the filters of the regression for ``step`` steps ahead."""
        haar = haar_filters(self.aggregation, self.n_coefficients, self.anchor)
        extra = (PREVIOUS_CHANGE,) if self.previous_change else ()
        return haar + extra + _seasonal(self.periods, self.seasonal_window, step)


@lru_cache(maxsize=1024)
def _seasonal(periods: tuple[int, ...], window: int, step: int = 1) -> tuple[Filter, ...]:
    filters = seasonal_filters(periods) + (target_filters(periods, step) if step > 1 else ())
    return tuple(term for term in filters if term.window <= window)


@lru_cache(maxsize=512)
def bank_of(layout: Layout, step: int) -> FilterBank:
    """Return the filter bank for ``step`` steps ahead; series with the same layout share it."""
    return FilterBank(layout.filters(step))


def longest_window(length: int) -> int:
    """Return the longest window that automatic settings use on a series of this length."""
    return min(max(SHORTEST_AUTO_WINDOW, int(WINDOW_SHARE * length)), LONGEST_AUTO_WINDOW)


def aligned_widths(periods: tuple[int, ...]) -> tuple[int, ...]:
    """Return dyadic widths below the shortest season, then whole seasons."""
    if not periods:
        return DYADIC
    first = periods[0]
    dyadic = (width for width in DYADIC if width < DYADIC_SHARE * first)
    return tuple(sorted({*dyadic, *periods, *(count * first for count in SEASON_WIDTHS)}))


@lru_cache(maxsize=4096)
def choose_layout(
    window: int,
    periods: tuple[int, ...],
    aggregation: tuple[int, ...] | None = None,
    n_coefficients: int | tuple[int, ...] | None = None,
    anchor: bool = True,
) -> Layout:
    """Fill in the settings that are None with as much as fits in ``window`` values."""
    periods = tuple(period for period in periods if period <= window - SEASONAL_MARGIN)
    if aggregation is None:
        widest = window // n_coefficients if isinstance(n_coefficients, int) else window
        aggregation = tuple(width for width in aligned_widths(periods) if width <= widest) or (2,)
    if n_coefficients is None:
        counts = counts_within(aggregation, window)
    else:
        counts = check_counts(n_coefficients, aggregation)
    seasonal = _seasonal(periods, window)
    seasonal_window = max((term.window for term in seasonal), default=0)
    previous_change = anchor and n_coefficients is None and window > 2
    n_features = sum(counts) - anchor + previous_change + len(seasonal)
    remedy = "give fewer periods in sp, or lower n_coefficients"
    check_limit("the number of features", n_features, MAX_FEATURES, remedy)
    return Layout(aggregation, counts, anchor, periods, seasonal_window, previous_change)


def _averaged(name: str, contrast: Contrast, period: int, seasons: range) -> Filter:
    """Return the filter that averages a contrast over some past seasons; 1 is the latest."""
    (width, lag), (other_width, other_lag) = contrast
    count, newest = len(seasons), seasons[0] * period
    boxes = Box(1 / count, width, newest + lag), Box(-1 / count, other_width, newest + other_lag)
    full_name = f"season{period}_{name}_mean{count}"
    return Filter.of(full_name, "season", period, seasons[-1] * period, *boxes, repeats=count)


@lru_cache(maxsize=256)
def seasonal_filters(periods: tuple[int, ...]) -> tuple[Filter, ...]:
    """Return what happened around the origin's phase, averaged over 1 to 16 past seasons."""
    filters = []
    for period in periods:
        contrasts: dict[str, Contrast] = {
            "next": ((1, -1), (1, 0)),
            "last": ((1, 0), (1, 1)),
            "slope": ((2, 0), (4, 0)),
            "level": ((1, 0), (period, 0)),
        }
        if period > 2:
            contrasts["after"] = ((1, -2), (1, -1))
        if period != periods[0]:
            contrasts["inner"] = ((1, 0), (periods[0], 0))
        filters += [
            _averaged(name, contrast, period, range(1, count + 1))
            for count in SEASON_COUNTS
            for name, contrast in contrasts.items()
        ]
    return tuple(filters)


def target_filters(periods: tuple[int, ...], step: int) -> tuple[Filter, ...]:
    """Return the change to the phase ``step`` ahead in past seasons, for the direct strategy."""
    filters = []
    for period in periods:
        first = -(-step // period)
        contrasts: dict[str, Contrast] = {"target": ((1, -step), (1, 0))}
        if step > period:  # the target's phase was last seen more recently than a whole span
            contrasts["phase"] = ((1, -step), (period, period - first * period))
        filters += [
            _averaged(name, contrast, period, range(first, first + count))
            for count in SEASON_COUNTS
            for name, contrast in contrasts.items()
        ]
    return tuple(filters)
