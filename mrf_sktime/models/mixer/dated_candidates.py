"""The candidates that read the calendar: days of the same kind, and the same day of past years."""

from collections.abc import Container
from typing import NamedTuple

import numpy as np

from mrf_sktime.adjustments.seasons.season_layout import YEAR_DAYS
from mrf_sktime.models.mixer.histories import Histories, Named, middle, per_row
from mrf_sktime.models.mixer.past_seasons import rescaled
from mrf_sktime.utils.arrays import Floats, Integers, sorted_median
from mrf_sktime.utils.seconds import DAY, WEEKEND, first_days_of, month_of, weekday_of

LIKE_DAYS, SEARCHED_DAYS = 7, 28
DECAYS = {"last like days": 0.3, "mean of like days": 0.8}  # of the weights, from day to day
MEDIAN_OF_LIKE_DAYS = "median of like days"
_powers = np.array(list(DECAYS.values())) ** np.arange(LIKE_DAYS)[:, None]
LIKE_WEIGHTS = _powers / _powers.sum(axis=0)

YEARS_KEPT, USUAL_WEEK = 5, "usual week with past years' "
NEIGHBOURS = 7 * np.array([-3, -2, -1, 1, 2, 3])  # the days that show what a weekday is worth


def _like_days_table() -> Integers:
    """Return how many days before the newest each like day lies, or -1 if there is none.

    The axes are the number of days at hand, the newest one's weekday, whether a weekend is sought,
    and the like days. Where these are too few, they repeat.
    """
    table = np.full((SEARCHED_DAYS + 1, 7, 2, LIKE_DAYS), -1)
    for weekday, is_weekend in np.ndindex(7, 2):
        is_off = np.isin((weekday - np.arange(SEARCHED_DAYS)) % 7, WEEKEND)
        like = np.flatnonzero(is_off == is_weekend)
        counts = like.searchsorted(np.arange(like[0] + 1, SEARCHED_DAYS + 1))
        table[like[0] + 1 :, weekday, is_weekend] = like[np.arange(LIKE_DAYS) % counts[:, None]]
    return table


LIKE_DAYS_TABLE = _like_days_table()


def like_days(histories: Histories, back: Integers, steps: Integers) -> Named:
    """Yield forecasts from the same time of the last working days, or else of the weekends."""
    dates, back = histories.dates, back[..., None]
    if not dates.per_day.any():
        return
    per_day = per_row(np.maximum(dates.per_day, 1), back)
    whole_days, phases = np.divmod(steps - 1, per_day)
    newest = back + per_day - phases
    days = (per_row(dates.times[:, 0], back) + (steps - back) * (DAY // per_day)) // DAY
    lengths = per_row(histories.lengths * (dates.per_day > 0), back)
    at_hand = np.clip((lengths - newest) // per_day + 1, 0, SEARCHED_DAYS)
    is_weekend = weekday_of(days) >= WEEKEND[0]
    lags = LIKE_DAYS_TABLE[at_hand, weekday_of(days - whole_days - 1), is_weekend.view(np.uint8)]
    values = histories.raw.before(newest[..., None] + per_day[..., None] * lags)
    values[lags[..., 0] < 0] = np.nan
    means = (values.reshape(-1, LIKE_DAYS) @ LIKE_WEIGHTS).T.reshape(-1, *days.shape)
    yield from zip(DECAYS, means, strict=True)
    yield MEDIAN_OF_LIKE_DAYS, middle(np.sort(values))


class PastYears(NamedTuple):
    """What days were worth in past years, by the same weekday or the same date.

    A holiday keeps to one of the two, and a yearly profile can follow only one. All arrays start
    with (rows, steps).
    """

    forecasts: dict[str, Floats]  # the usual week, as the median year changed it
    departures: dict[str, Floats]  # from the usual week, with a last axis for the years


def past_years(histories: Histories, steps: Integers, wanted: Container[str]) -> PastYears:
    """Return how each step's day departed from its neighbours, if the seasons are week and year."""
    found, raw = PastYears({}, {}), histories.raw
    if histories.periods not in ((7, 364), (7, 365)) or USUAL_WEEK + "date" not in wanted:
        return found
    years = np.arange(1, YEARS_KEPT + 1) + ((steps - 1) // 364)[:, None]
    by_date = np.rint(YEAR_DAYS * years).astype(int)[None].repeat(len(histories), axis=0)
    if (is_dated := histories.dates.step == DAY).any():
        times = histories.dates.times[is_dated][:, steps, None]
        months = month_of(times)
        by_date[is_dated] = first_days_of(months) - first_days_of(months - 12 * years)
    weeks = raw.at(7 * np.arange(1, 6) - ((steps - 1) % 7)[:, None])
    usual = middle(np.sort(weeks))[..., None]
    for name, lags in (("weekday", 7 * np.rint(by_date / 7).astype(int)), ("date", by_date)):
        distance = np.maximum(lags - steps[:, None] + 1, 1)
        is_known = distance <= per_row(raw.lengths, distance)
        around = distance[..., None] + NEIGHBOURS
        exists = (around > 0) & (around <= per_row(raw.lengths, around))
        around = np.where(exists, around, distance[..., None] - NEIGHBOURS)
        then = middle(np.sort(raw.before(np.minimum(around, per_row(raw.lengths, around)))))
        departures = rescaled(histories, raw.before(distance), usual, then) - usual
        departures[~is_known] = np.nan
        ordered = np.sort(departures).reshape(-1, YEARS_KEPT)
        counts = np.maximum(is_known.sum(axis=-1), 1)  # without a year, the first is NaN
        median = sorted_median(ordered, 0, counts.ravel()).reshape(counts.shape)
        found.forecasts[USUAL_WEEK + name] = usual[..., 0] + median
        found.departures[name] = departures
    return found
