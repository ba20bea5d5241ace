"""The effect of special days: how it is taken out of the past, and put into a forecast."""

from dataclasses import dataclass

import numpy as np

from mrf_sktime.adjustments.days.day_table import DayTable, usual_values, usual_with_drivers
from mrf_sktime.adjustments.days.special_days import SpecialDays
from mrf_sktime.adjustments.step_effects import LEAST_DIVISOR, StepEffects
from mrf_sktime.core.series_arrays import NO_SPIKES, SeriesArrays, Spikes
from mrf_sktime.saving.tree import saved_as
from mrf_sktime.utils.arrays import Floats, Integers, Mask, ratio
from mrf_sktime.utils.seconds import weekday_of

# A closed day keeps this share, so that the ordinary forecast can be recovered from its own.
LEAST_FACTOR = 1e-6
TUESDAY = 1  # a working day in every country
OWN_DOUBT = 0.3  # a past day's share of the variance of a future one, which it has helped to fit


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
    spikes: Spikes = NO_SPIKES  # only an effect from before format 9 has any

    def at(self, times: Integers) -> StepEffects:
        """Return the effects at some local times, in an array of any shape."""
        rows, slots = self.days.layout.cells(times)
        first, count = int(rows.min()), int(np.ptp(rows)) + 1
        return self._in_cells(
            first, *self.days.find(first, count), rows - first, slots, by_slot=True
        )

    def _in_cells(
        self,
        first: int,
        is_special: Mask,
        kinds: Floats,
        rows: Integers,
        slots: Integers,
        by_slot: bool = False,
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
        if by_slot:  # a holiday's night is like any other, and so is no less certain
            of_peak = ratio(np.abs(change), np.abs(changes).max(axis=1)[places[rows]], 1)
            spread = spread * of_peak**2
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

    def forward(self, series: SeriesArrays, drivers: StepEffects | None = None) -> Floats:
        """Return the values as they would have been without special days, using none that is later.

        Taking the effect out leaves its error, which would echo a week later. So a value moves
        towards what was usual before it, the more so the less certain the effect is. The effect
        of any ``drivers`` stays in.
        """
        values = self.spikes.hide(series).values
        times = series.axis.local_times(series.first, len(values))
        means, first, rows, slots = DayTable.of(values, times, self.days.layout)
        is_special, kinds = self.days.find(first, len(means))
        if drivers is None:
            usual = usual_values(means, is_special, self.days.layout.span)[0]
        else:
            usual = usual_with_drivers(values, times, self.days.layout, is_special, drivers)[0]
        changed = np.flatnonzero(is_special[rows] & ~np.isnan(values))
        rows, slots, values = rows[changed], slots[changed], values[changed]
        effects = self._in_cells(first, is_special, kinds, rows, slots)
        usual = usual[rows, slots]
        signal = (effects.factor * self.noise * (self.unit or 1)) ** 2
        trust = ratio(signal, signal + OWN_DOUBT * effects.spread**2, 1)
        trust[(values == 0) & (trust > 0.5)] = 1  # among rare sales, a zero must stay one
        without = effects.forward(values)
        alone = np.where(effects.factor < LEAST_DIVISOR, np.nan, without)
        result = series.values.copy()
        result[changed] = np.where(np.isnan(usual), alone, trust * without + (1 - trust) * usual)
        return result
