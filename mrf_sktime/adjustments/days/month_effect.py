"""What the days within a month do to its total: working days, Saturdays, a moving Easter."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np
from dateutil.easter import easter
from scipy.special import stdtrit

from mrf_sktime.adjustments.days.month_rules import WEEKDAYS
from mrf_sktime.adjustments.days.special_days import EASTER_YEARS
from mrf_sktime.adjustments.step_effects import StepEffects
from mrf_sktime.core.holiday_dates import HolidayCalendar, among, day_number, year_of
from mrf_sktime.core.logarithm import WELL_ABOVE_ZERO
from mrf_sktime.core.series_arrays import MANY_ZEROS, SeriesArrays
from mrf_sktime.saving.tree import saved_as
from mrf_sktime.utils.arrays import TINY, Floats, Integers, ratio
from mrf_sktime.utils.seconds import first_days_of, month_of
from mrf_sktime.utils.stacks import by_group

LEAST_MONTHS, LEARNED_MONTHS = 18, 240
EASTER_SPANS = {
    "Easter Sunday": range(1),
    "week before Easter": range(-7, 0),
    "Easter weekend": range(-2, 2),
}
# Chance must give a count's effect less often than this. The changes of noise and of a count both
# alternate, which inflates a t statistic by up to that factor.
CHANCE, INFLATION = 2e-4, 1.25
OUTLIER = 4.5  # in typical changes; one odd month must not earn the count that it happens to meet
MOST_COUNTS = 4
LEAST_NEW = 0.02  # of its squared changes must be left to a count beside those chosen before it


@saved_as("month_effect")
@dataclass(frozen=True, eq=False)
class MonthEffect:
    """Each day of some kinds beyond the month's usual number adds to it, or to its logarithm."""

    holidays: HolidayCalendar | None
    names: tuple[str, ...]
    slopes: Floats
    usual: Floats  # the mean effect in each month of the year, which is left to the season
    multiplies: bool

    def at(self, times: Integers) -> StepEffects:
        """Return the effects at some local times, in an array of any shape."""
        months = month_of(times)
        first, stop = int(months.min()), int(months.max()) + 1
        if self.holidays is not None:
            self.holidays.warn_if_unknown(*first_days_of(np.array([first, stop - 1])).tolist())
        counts = day_counts(first, stop, self.holidays)
        pairs = zip(self.names, self.slopes, strict=True)
        total: Any = sum(
            (slope * counts.get(name, 0) for name, slope in pairs), np.zeros(stop - first)
        )
        effects, zeros = total[months - first] - self.usual[months % 12], np.zeros(months.shape)
        if self.multiplies:
            return StepEffects(zeros, np.exp(effects), zeros, True)
        return StepEffects(effects, zeros + 1, zeros, False)

    def forward(self, series: SeriesArrays, drivers: StepEffects | None = None) -> Floats:
        """Return the values as they would have been in usual months."""
        times = series.axis.local_times(series.first, len(series.values))
        return self.at(times).forward(series.values)

    def names_at(self, times: Integers) -> list[list[str]]:
        """Return what the month at each of some local times has of the kinds that count."""
        months = month_of(times)
        counts = day_counts(int(months.min()), int(months.max()) + 1, self.holidays)
        return [
            [
                f"{name}: {counts[name][at]:.3g}"
                for name in self.names
                if name in counts and counts[name][at]
            ]
            for at in (months - months.min()).tolist()
        ]

    def summary(self) -> dict[str, float]:
        """Return the change that one more of each kind makes."""
        changes = np.expm1(self.slopes) if self.multiplies else self.slopes
        return dict(zip(self.names, changes.tolist(), strict=True))


@lru_cache(maxsize=256)
def day_counts(first: int, stop: int, holidays: HolidayCalendar | None) -> dict[str, Floats]:
    """Count each kind of day in the months from ``first`` until ``stop``."""
    edges = first_days_of(np.arange(first, stop + 1))
    days = np.arange(edges[0], edges[-1])
    dates, marks = days.astype("datetime64[D]"), dict[str, Any]()
    years = [
        y for y in range(year_of(days.item(0)), year_of(days.item(-1)) + 1) if y in EASTER_YEARS
    ]
    easters = np.array([day_number(easter(year)) for year in years], dtype=int)[:, None]
    if holidays is not None:
        holidays = holidays.covering(days.item(0), days.item(-1))
        marks["working day"] = ~holidays.is_off(days)
    marks |= {"day from Monday to Friday": np.is_busday(dates), "day": days == days}
    marks |= {"day from Monday to Saturday": np.is_busday(dates, "1111110")}
    marks |= {name: np.is_busday(dates, name[:3]) for name in WEEKDAYS}
    for name, span in EASTER_SPANS.items():
        marks[name] = among(days, (easters + span).ravel()) / len(span)
    if holidays is not None:
        named, names = holidays.named_days
        marks |= {n: among(days, named[np.array(names) == n]) for n in dict.fromkeys(names)}
    counts = np.add.reduceat(np.array(list(marks.values()), float), edges[:-1] - edges[0], axis=1)
    return dict(zip(marks, counts, strict=True))


def learn_month_effects(
    batch: Sequence[SeriesArrays], calendars: Sequence[HolidayCalendar | None]
) -> list[MonthEffect | None]:
    """Return the effect of the counts that clearly bear on each monthly series."""
    recent, keys = [series.values[-LEARNED_MONTHS:] for series in batch], []
    for series, values, calendar in zip(batch, recent, calendars, strict=True):
        stop = series.axis.month_at_zero + series.first + len(series.values)
        keys.append((stop, np.isnan(values).tobytes(), calendar))
    return by_group(keys, _learn_alike, recent)


def _learn_alike(key: Any, batch: list[Floats]) -> list[MonthEffect | None]:
    """Regress the changes of series with the same months, beside a mean for each month."""
    found: list[MonthEffect | None] = [None] * len(batch)
    (stop, _, calendar), table = key, np.array(batch)
    first = stop - table.shape[1]
    known = np.flatnonzero(~np.isnan(np.diff(table[0])))
    if len(known) < LEAST_MONTHS - 1:
        return found
    phases = 1.0 * (known % 12 == np.unique(known % 12)[:, None])

    def surprises(rows: Floats) -> Floats:
        changes = np.diff(rows)[:, known]
        return changes - (changes @ phases.T / phases.sum(axis=1)) @ phases

    lowest, highest = np.fmin.reduce(table, axis=1), np.fmax.reduce(table, axis=1)
    multiplies = lowest > WELL_ABOVE_ZERO**2 * highest
    may_fall = (np.diff(table) < 0).any(axis=1)  # a running total must not
    is_sparse = (table == 0).mean(axis=1) > MANY_ZEROS
    table[multiplies] = np.log(table[multiplies])
    counts = day_counts(first, stop, calendar)
    columns = np.array(list(counts.values()))
    design, targets, freedom = surprises(columns), surprises(table), len(known) - len(phases) - 1
    rounding = (1e-9 * np.fmax.reduce(np.abs(table), axis=1)) ** 2 * len(known) + TINY
    sizes = (design**2).sum(axis=1)
    _, is_clear = _strongest(design, sizes, targets, rounding, freedom)
    months = np.arange(first, stop) % 12
    for row in np.flatnonzero(is_clear & may_fall & ~is_sparse).tolist():
        chosen = _chosen(design, targets[row], rounding[row], freedom)
        slopes = np.linalg.lstsq(design[chosen].T, targets[row], rcond=None)[0]
        usual = np.bincount(months, slopes @ columns[chosen]) / np.bincount(months)
        names = tuple(list(counts)[number] for number in chosen)
        found[row] = MonthEffect(calendar, names, slopes, usual, bool(multiplies[row]))
    return found


def _strongest(
    design: Floats, sizes: Floats, targets: Floats, rounding: Any, freedom: int
) -> tuple[Integers, Any]:
    """Return the count that explains most of each target, and whether that is beyond chance."""
    left = (design**2).sum(axis=1)
    left *= left > LEAST_NEW * sizes + 1e-9
    explained = ratio((targets @ design.T) ** 2, left, 0)
    # Of counts that are equal but for rounding, the first is taken.
    best = (explained >= (1 - 1e-9) * explained.max(axis=-1, keepdims=True)).argmax(axis=-1)
    middle = targets.shape[-1] // 2
    bound = OUTLIER * np.partition(np.abs(targets), middle)[..., middle, None]
    clipped = targets.clip(-bound, bound)
    most = ratio((clipped * design[best]).sum(axis=-1) ** 2, left[best], 0)
    noise = ((clipped**2).sum(axis=-1) - most) / max(freedom, 1)
    return best, most > (INFLATION * stdtrit(freedom, CHANCE)) ** 2 * np.maximum(noise, rounding)


def _chosen(design: Floats, target: Floats, rounding: float, freedom: int) -> list[int]:
    """Choose one count after another, while each is clear beside those before it."""
    chosen, sizes = list[int](), (design**2).sum(axis=1)
    while len(chosen) < MOST_COUNTS:
        best, is_clear = _strongest(design, sizes, target, rounding, freedom - len(chosen))
        if chosen and not is_clear:
            break
        chosen.append(int(best))
        unit = design[best] / np.linalg.norm(design[best])
        design, target = design - np.outer(design @ unit, unit), target - target @ unit * unit
    return chosen
