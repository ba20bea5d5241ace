"""The effect of special days: how it is taken out of the past, and put into a forecast."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from mrf_sktime.core.series_arrays import SeriesArrays, Spikes
from mrf_sktime.models.calendar.day_table import DayTable, ratio, usual_values
from mrf_sktime.models.calendar.special_days import SpecialDays
from mrf_sktime.saving.tree import saved_as
from mrf_sktime.utils.arrays import Floats, Integers, Mask
from mrf_sktime.utils.seconds import weekday_of

# A closed day keeps this share, so that the ordinary forecast can be recovered from its own.
LEAST_FACTOR = 1e-6
TUESDAY = 1  # a working day in every country
OWN_DOUBT = 0.3  # a past day's share of the variance of a future one, which it has helped to fit
LEAST_DIVISOR = 0.3  # a day that is lowered further says too little of the ordinary level


class StepEffects(NamedTuple):
    """For each of some values: ``value = shift + factor * ordinary``, give or take ``spread``."""

    shift: Floats
    factor: Floats
    spread: Floats  # a standard deviation; a share of the ordinary value if the effect multiplies
    multiplies: bool

    def applied(self, ordinary: Floats) -> Floats:
        return self.shift + self.factor * ordinary

    def removed(self, values: Floats) -> Floats:
        return (values - self.shift) / self.factor

    def quantiles(
        self, points: Floats, centres: Floats, quantiles: Floats, scores: Floats
    ) -> Floats:
        """Return the quantiles of an ordinary day, with shape (steps, levels), for these steps.

        ``centres`` are the ordinary medians, and ``scores`` the levels as normal scores. The doubt
        about the effect adds to the ordinary one, which a quiet day does not lessen.
        """
        special = np.flatnonzero(self.spread)
        distances = (quantiles - centres[:, None])[special] * np.maximum(
            self.factor[special, None], 1
        )
        doubts = (self.spread * (np.abs(points) if self.multiplies else 1))[special, None] * scores
        moved = self.applied(centres)[special, None] + np.sign(scores) * np.hypot(distances, doubts)
        result = quantiles.copy()
        result[special] = (
            np.where(quantiles[special] >= 0, np.maximum(moved, 0), moved)
            if self.multiplies
            else moved
        )
        return result


@saved_as("day_effect")
@dataclass(frozen=True, eq=False)
class DayEffect:
    """The change on a special day: ``kinds @ towards_off * to_day_off + kinds @ shapes``.

    It is a share of the ordinary value if ``unit`` is None, and else it is added in that unit.
    """

    days: SpecialDays
    to_day_off: Floats  # shape (weekdays, slots): the change that would make a day like a day off
    towards_off: Floats  # shape (kinds,)
    shapes: Floats  # shape (kinds, slots)
    spreads: Floats  # for each class of day, how far a single one may stray from the effect
    noise: float  # how far an ordinary day strays from what was usual before it
    unit: float | None
    spikes: Spikes

    def at(self, times: Integers) -> StepEffects:
        """Return the effects at some local times, in an array of any shape."""
        rows, slots = self.days.layout.cells(times)
        first, count = int(rows.min()), int(np.ptp(rows)) + 1
        return self._in_cells(first, *self.days.find(first, count), rows - first, slots)

    def _in_cells(
        self, first: int, is_special: Mask, kinds: Floats, rows: Integers, slots: Integers
    ) -> StepEffects:
        special = np.flatnonzero(is_special)
        changes = np.zeros((len(special) + 1, self.shapes.shape[1]))  # the last row is ordinary
        # No matrix product, whose rounding would depend on which other days are asked for.
        which, kind = np.nonzero(kinds)
        parts = self.towards_off[kind, None] * self.to_day_off[weekday_of(first + special[which])]
        np.add.at(changes, which, kinds[which, kind, None] * (parts + self.shapes[kind]))
        spreads = np.append(self.spreads[self.days.classes(kinds)], 0)
        places = np.full(len(is_special), len(special))
        places[special] = np.arange(len(special))
        change, spread = changes[places[rows], slots], spreads[places[rows]]
        if self.unit is None:
            return StepEffects(0 * change, np.maximum(1 + change, LEAST_FACTOR), spread, True)
        return StepEffects(self.unit * change, 1 + 0 * change, self.unit * spread, False)

    def summary(self) -> dict[str, float]:
        """Return the mean change that each holiday and day of the month makes on a Tuesday."""
        is_open = self.to_day_off[TUESDAY] != 0
        slots = is_open if is_open.any() else ~is_open
        changes = self.towards_off[:, None] * self.to_day_off[TUESDAY] + self.shapes
        totals = {name: changes[kinds].sum(axis=0) for name, kinds in self.days.examples().items()}
        lowest = -1 if self.unit is None else -np.inf
        return {
            name: float(np.maximum(total[slots], lowest).mean()) * (self.unit or 1)
            for name, total in totals.items()
        }

    def ordinary(self, series: SeriesArrays) -> Floats:
        """Return the values as they would have been without special days, using none that is later.

        Taking the effect out leaves its error, which would echo a week later. So a value moves
        towards what was usual before it, the more so the less certain the effect is.
        """
        values = self.spikes.hide(series).values
        times = series.axis.local_times(series.first, len(values))
        means, first, rows, slots = DayTable.of(values, times, self.days.layout)
        is_special, kinds = self.days.find(first, len(means))
        changed = np.flatnonzero(is_special[rows] & ~np.isnan(values))
        rows, slots, values = rows[changed], slots[changed], values[changed]
        effects = self._in_cells(first, is_special, kinds, rows, slots)
        usual = usual_values(means, is_special, self.days.layout.span)[0][rows, slots]
        signal = (effects.factor * self.noise * (self.unit or 1)) ** 2
        trust = ratio(signal, signal + OWN_DOUBT * effects.spread**2, 1)
        trust[(values == 0) & (trust > 0.5)] = 1  # among rare sales, a zero must stay one
        plain = effects.removed(values)
        alone = np.where(effects.factor < LEAST_DIVISOR, np.nan, plain)
        result = series.values.copy()
        result[changed] = np.where(np.isnan(usual), alone, trust * plain + (1 - trust) * usual)
        return result
