"""Which filters a model uses: the rules behind ``aggregation`` and ``n_coefficients`` "auto"."""

from functools import lru_cache
from typing import NamedTuple

from mrf_sktime.core.filters import Box, Filter, FilterBank
from mrf_sktime.core.haar import DYADIC, check_counts, counts_within, haar_filters
from mrf_sktime.core.seasonal_filters import seasonal_filters, target_filters

WINDOW_SHARE = 0.3  # of the series; the rest is left for training rows
LONGEST_AUTO_WINDOW = 100_000

# Haar details at lags 0 and 2 skip the change between them.
PREVIOUS_CHANGE = Filter.of("change_lag1", "change", 1, 1, Box(1, 1, 1), Box(-1, 1, 2))


class Layout(NamedTuple):
    """Everything that determines a model's filters."""

    aggregation: tuple[int, ...]
    n_coefficients: tuple[int, ...]
    anchor: bool
    periods: tuple[int, ...]
    seasonal_window: int
    previous_change: bool

    def filters(self, step: int = 1) -> tuple[Filter, ...]:
        """Return the filters of the regression for ``step`` steps ahead."""
        haar = haar_filters(self.aggregation, self.n_coefficients, self.anchor)
        extra = (PREVIOUS_CHANGE,) if self.previous_change else ()
        return haar + extra + _seasonal(self.periods, self.seasonal_window, step)


@lru_cache(maxsize=1024)
def _seasonal(periods: tuple[int, ...], window: int, step: int = 1) -> tuple[Filter, ...]:
    filters = seasonal_filters(periods) + (target_filters(periods, step) if step > 1 else ())
    return tuple(each for each in filters if each.window <= window)


@lru_cache(maxsize=512)
def bank_of(layout: Layout, step: int = 1) -> FilterBank:
    """Return the layout's filter bank; series with the same layout share it."""
    return FilterBank(layout.filters(step))


def longest_window(length: int) -> int:
    """Return the longest window that automatic settings use on a series of this length."""
    return min(max(4, int(WINDOW_SHARE * length)), LONGEST_AUTO_WINDOW)


def aligned_widths(periods: tuple[int, ...]) -> tuple[int, ...]:
    """Return dyadic widths below the shortest season, then whole seasons."""
    if not periods:
        return DYADIC
    first = periods[0]
    return tuple(sorted({*(w for w in DYADIC if w < 0.75 * first), *periods, 2 * first, 4 * first}))


@lru_cache(maxsize=4096)
def choose_layout(
    window: int,
    periods: tuple[int, ...],
    aggregation: tuple[int, ...] | None = None,
    n_coefficients: int | tuple[int, ...] | None = None,
    anchor: bool = True,
) -> Layout:
    """Fill in the settings that are None with as much as fits in ``window`` values."""
    periods = tuple(period for period in periods if period <= window - 2)
    if aggregation is None:
        widest = window // n_coefficients if isinstance(n_coefficients, int) else window
        aggregation = tuple(width for width in aligned_widths(periods) if width <= widest) or (2,)
    if n_coefficients is None:
        counts = counts_within(aggregation, window)
    else:
        counts = check_counts(n_coefficients, aggregation)
    seasonal_window = max((each.window for each in _seasonal(periods, window)), default=0)
    previous_change = anchor and n_coefficients is None and window > 2
    return Layout(aggregation, counts, anchor, periods, seasonal_window, previous_change)
