"""The candidates that need no fit. This file has the levels and lines, and gathers the others.

Each is a forecast that a person can name. Saved weights refer to them by these names, so a name
must always mean the same forecast; a different one needs a new name.
"""

from collections.abc import Container

import numpy as np

from mrf_sktime.models.mixer.dated_candidates import MEDIAN_OF_LIKE_DAYS, like_days
from mrf_sktime.models.mixer.histories import Histories, Named, Track, middle, per_row
from mrf_sktime.models.mixer.past_seasons import past_seasons
from mrf_sktime.utils.arrays import Floats, Integers

EVERYTHING = 10**9  # a width that takes in all values
ADJUSTED_MEANS, ADJUSTED_MEDIANS = (2, 4, 8, 16, 64, 256), (3, 9, 33)
RAW_MEANS = {f"mean of {width}": width for width in (8, 32, 64, 128)} | {"mean of all": EVERYTHING}
OPEN_MEANS, RAW_MEDIANS = [name + " when open" for name in RAW_MEANS], (15, 127)
LOWEST_OF = 32  # the least of this many values is zero for intermittent demand
# A damped line takes its slope from two means of a width, and adds up to this many widths of it.
DAMPED_WIDTHS, DAMPED_REACH = (1, 3, 12), 4
SEASON_LEVELS, STAND_IN_SEASON = 7, 8  # the latter is a level's width where there is no season
TYPICAL_CHANGES = 15  # their median is a slope that one jump does not move


def simple_forecasts(
    histories: Histories, back: Integers, steps: Integers, wanted: Container[str]
) -> dict[str, Floats]:
    """Forecast from places of shape (rows, places), each candidate as (rows, places, steps).

    An axis may have length one where the forecast does not vary along it. NaN means no forecast.
    """
    forecasts = dict(_raw_levels(histories, back, steps))
    shift, factor = histories.season_at(back, steps)
    for name, level in _adjusted_levels(histories, back, steps, wanted):
        if name in wanted:
            forecasts[name] = shift + factor * level
    for number in range(len(histories.periods)):
        forecasts.update(past_seasons(histories, back, steps, number, wanted))
    if MEDIAN_OF_LIKE_DAYS in wanted:
        forecasts.update(like_days(histories, back, steps))
    return {name: forecast for name, forecast in forecasts.items() if name in wanted}


def _means(track: Track, back: Integers, widths: list[int]) -> Floats:
    """Return a mean for each width, with shape (widths, rows, places, 1)."""
    return track.mean(back[..., None], np.array(widths, int)).transpose(2, 0, 1)[..., None]


def _mean_change(track: Track, back: Integers, count: int) -> Floats:
    """Return the mean of the last changes before each place, with shape (rows, places, 1)."""
    span = np.minimum(track.available(back) - 1, count)
    change = track.before(back + 1) - track.before(back + 1 + span)
    return (change / np.maximum(span, 1))[..., None]


def _when_open(histories: Histories, back: Integers, steps: Integers, means: Floats) -> Floats:
    """Share means among the phases that sell, and give the closed ones nothing.

    A plain mean is a seventh too low on the open days of a shop that closes once a week, and each
    phase's own mean is too noisy.
    """
    is_open = ~histories.is_closed
    if is_open.all():
        return means
    phases = (steps - 1 - back[..., None]) % is_open.shape[1]
    shares = is_open / is_open.mean(axis=1, keepdims=True)
    gains = shares[per_row(np.arange(len(shares)), phases), phases] - 1
    return means + (means - per_row(histories.zero, phases)) * gains


def _raw_levels(histories: Histories, back: Integers, steps: Integers) -> Named:
    """Yield forecasts that know of no seasonal profile."""
    raw = histories.raw
    latest = raw.latest(back, max(RAW_MEDIANS))
    yield "last value", latest[..., :1]
    means = _means(raw, back, list(RAW_MEANS.values()))
    yield from zip(RAW_MEANS, means, strict=True)
    yield from zip(OPEN_MEANS, _when_open(histories, back, steps, means), strict=True)
    for width in RAW_MEDIANS:
        ordered = np.sort(latest[..., :width])
        yield f"median of {width}", middle(ordered)[..., None]
    yield f"highest of {width}", ordered[..., -1:]  # a capacity, if there is one
    yield f"lowest of {LOWEST_OF}", latest[..., :LOWEST_OF].min(axis=-1, keepdims=True)
    yield "drift of all", latest[..., :1] + _mean_change(raw, back, EVERYTHING) * steps


def _adjusted_levels(
    histories: Histories, back: Integers, steps: Integers, wanted: Container[str]
) -> Named:
    """Yield levels and lines of the series without its seasons, which are put back later."""
    track = histories.adjusted
    latest = track.latest(back, max(ADJUSTED_MEDIANS))
    last = latest[..., :1]
    yield "adjusted last value", last
    widths = [width for width in ADJUSTED_MEANS if f"adjusted mean of {width}" in wanted]
    for width, mean in zip(widths, _means(track, back, widths), strict=True):
        yield f"adjusted mean of {width}", mean
    for width in ADJUSTED_MEDIANS:
        ordered = np.sort(latest[..., :width])
        yield f"adjusted median of {width}", middle(ordered)[..., None]
    yield f"adjusted low of {width}", ordered[..., width // 4, None]
    width = (*histories.periods, STAND_IN_SEASON)[0]
    levels = track.mean(back[..., None] + track.season_lags(back, width, SEASON_LEVELS), width)
    yield f"usual level of {SEASON_LEVELS} seasons", middle(np.sort(levels))[..., None]

    season = histories.periods[0] if histories.periods else 2
    spans = np.empty((*back.shape, len(DAMPED_WIDTHS) + 2), dtype=int)
    spans[..., :-1], spans[..., -1] = (*DAMPED_WIDTHS, season), track.available(back) // 2
    np.maximum(spans, 1, out=spans)
    newer = track.mean(back[..., None], spans)
    slopes = (newer - track.mean(back[..., None] + spans, spans)) / spans
    for column, width in enumerate(DAMPED_WIDTHS):
        reach = DAMPED_REACH * width
        gain = -reach * np.expm1(-steps / reach)
        yield f"damped slope of {width}", last + slopes[..., column, None] * gain
    for column, name in ((-2, "line through two seasons"), (-1, "line through all")):
        from_middle = steps + (spans[..., column, None] - 1) / 2
        yield name, newer[..., column, None] + slopes[..., column, None] * from_middle
    for name, count in (("two seasons", 2 * season), ("all", EVERYTHING)):
        if f"adjusted drift of {name}" in wanted:
            yield f"adjusted drift of {name}", last + _mean_change(track, back, count) * steps
    changes = latest[..., :TYPICAL_CHANGES] - latest[..., 1 : TYPICAL_CHANGES + 1]
    yield "typical change", last + middle(np.sort(changes))[..., None] * steps
