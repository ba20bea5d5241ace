"""Filters that look at the same phase of earlier seasons."""

from functools import lru_cache

from mrf_sktime.core.filters import Box, Filter

SEASON_COUNTS = (1, 2, 4, 8, 16)

# Two boxes, each as (width, lag behind the origin's phase): the first minus the second.
Contrast = tuple[tuple[int, int], tuple[int, int]]


def _averaged(name: str, contrast: Contrast, period: int, seasons: range) -> Filter:
    boxes = [
        Box(sign / len(seasons), width, season * period + lag)
        for season in seasons
        for sign, (width, lag) in zip((1, -1), contrast, strict=True)
    ]
    full_name = f"season{period}_{name}_mean{len(seasons)}"
    return Filter.of(full_name, "season", period, seasons[-1] * period, *boxes)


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
