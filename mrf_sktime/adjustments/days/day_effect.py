"""The effect of special days: how it is taken out of the past, and put into a forecast."""

from dataclasses import dataclass

import numpy as np

from mrf_sktime.adjustments.days.day_table import (
    DayCells,
    driver_tables,
    usual_values,
    usual_with_drivers,
)
from mrf_sktime.adjustments.days.special_days import WORKED, DayDesign, SpecialDays
from mrf_sktime.adjustments.step_effects import LEAST_DIVISOR, StepEffects
from mrf_sktime.core.series_arrays import NO_SPIKES, SeriesArrays, Spikes
from mrf_sktime.saving.tree import saved_as
from mrf_sktime.utils.arrays import Floats, Integers, ratio
from mrf_sktime.utils.seconds import DAY

# A closed day keeps this share, so that the ordinary forecast can be recovered from its own.
LEAST_FACTOR = 1e-6
TUESDAY = 1  # a working day in every country
OWN_DOUBT = 0.3  # a past day's share of the variance of a future one, which it has helped to fit


@saved_as("day_effect")
@dataclass(frozen=True, eq=False)
class DayEffect:
    """The change on a special day: ``kinds @ towards_off * to_day_off + kinds @ shapes``.

    It is a share of the ordinary value if ``unit`` is None, and else it is added in that unit.
    Beside a share, a kind of day may add ``amounts``.
    """

    days: SpecialDays
    # The change that would make each weekday like a day off, with shape (weekdays, slots). Seven
    # more rows would make it like a working day.
    to_day_off: Floats
    towards_off: Floats  # shape (kinds,)
    shapes: Floats  # shape (kinds, slots)
    spreads: Floats  # for each class of day, how far a single one may stray from the effect
    noise: float  # how far an ordinary day strays from what was usual before it
    unit: float | None
    spikes: Spikes = NO_SPIKES  # only an effect from before format 9 has any
    amounts: Floats | None = None  # shape (kinds, slots)
    levels: Floats | None = None  # the usual value on each kind's days, beside the amounts

    def at(self, times: Integers) -> StepEffects:
        """Return the effects at some local times, in an array of any shape."""
        rows, slots = self.days.layout.cells(times)
        first, count = int(rows.min()), int(rows.max() - rows.min()) + 1
        if self.days.holidays is not None:
            self.days.holidays.warn_if_unknown(int(times.min()) // DAY, int(times.max()) // DAY)
        return self._in_cells(self.days.design(first, count), count, rows - first, slots, True)

    def _in_cells(
        self, design: DayDesign, count: int, rows: Integers, slots: Integers, by_slot: bool = False
    ) -> StepEffects:
        """Return the effects in some cells of a table with so many rows."""
        n_special, kinds = len(design.rows), design.held.T
        counts = design.kinds[np.arange(n_special), kinds, None]

        def summed(parts: Floats) -> Floats:
            # No matrix product, whose rounding would depend on which other days are asked for.
            sums = np.zeros((n_special + 1, self.shapes.shape[1]))  # the last row is ordinary
            (counts * parts).sum(axis=0, out=sums[:-1])
            return sums

        towards_off = self.towards_off[kinds, None] * self.to_day_off[design.day_types]
        sizes = changes = summed(towards_off + self.shapes[kinds])
        places = np.full(count, n_special)
        places[design.rows] = np.arange(n_special)
        places = places[rows]
        cells = places * changes.shape[1] + slots
        change, added = changes.take(cells), np.zeros(cells.shape)
        spread = np.append(self.spreads[design.classes], 0)[places]
        if self.amounts is not None:
            added = summed(self.amounts[kinds]).take(cells)
            sizes = changes + summed(self._amounts_as_shares[kinds])
        if by_slot and changes.shape[1] > 1:  # a holiday's night is like any other, and as certain
            sizes = np.abs(sizes)
            spread *= ratio(sizes.take(cells), sizes.max(axis=1)[places], 1) ** 2
        if self.unit is None:
            factor = np.maximum(1 + change, LEAST_FACTOR)
            return StepEffects(added, factor, spread, True)
        return StepEffects(self.unit * change, 1 + 0 * change, self.unit * spread, False)

    @property
    def _amounts_as_shares(self) -> Floats:
        if self.amounts is None or self.levels is None:
            return np.zeros_like(self.shapes)
        return self.amounts / self.levels[:, None]

    def names_at(self, times: Integers) -> list[list[str]]:
        """Return the names of the kinds of day at each of some local times."""
        rows = self.days.layout.cells(times)[0]
        design, names = self.days.design(int(rows.min()), int(np.ptp(rows)) + 1), {}
        for row, own, is_observed in zip(
            rows.min() + design.rows, design.kinds, design.is_observed, strict=True
        ):
            names[row] = [
                name + " (observed)" * bool(is_observed) for name in self.days.described(own)
            ]
        return [names.get(row, []) for row in rows.tolist()]

    def summary(self) -> dict[str, float]:
        """Return the mean change that each named day makes on a Tuesday, or at a weekend."""
        is_open = self.to_day_off[TUESDAY] != 0
        slots = is_open if is_open.any() else ~is_open
        shapes = self.shapes + self._amounts_as_shares
        weekend = self.days.holidays.weekend if self.days.holidays else ()
        lowest, found = -1 if self.unit is None else -np.inf, {}
        for name, kinds in self.days.examples().items():
            day_type = 7 + max(weekend, default=0) if name == WORKED else TUESDAY
            total = self.towards_off[kinds].sum() * self.to_day_off[day_type] + shapes[kinds].sum(0)
            found[name] = float(np.maximum(total[slots], lowest).mean()) * (self.unit or 1)
        return found

    def forward(self, series: SeriesArrays, drivers: StepEffects | None = None) -> Floats:
        """Return the values as they would have been without special days, using none that is later.

        Taking the effect out leaves its error, which would echo a week later. So a value moves
        towards what was usual before it, the more so the less certain the effect is. The effect
        of any ``drivers`` stays in.
        """
        values = self.spikes.hide(series).values
        cells, span = DayCells.of(series, self.days.layout), self.days.layout.span
        design = self.days.design(cells.first_row, cells.shape[0])
        is_special = design.marks(cells.shape[0])
        if drivers is None:
            usual = usual_values(cells.means(values), is_special, span, both_sides=False)
        else:
            free, shift, factor = cells.means(driver_tables(values, drivers))
            usual = usual_with_drivers(free, shift, factor, is_special, span, both_sides=False)
        changed = np.flatnonzero(is_special[cells.rows] & ~np.isnan(values))
        rows, slots, values = cells.rows[changed], cells.slots[changed], values[changed]
        effects = self._in_cells(design, len(is_special), rows, slots)
        usual = usual[rows, slots]
        signal = (effects.factor * self.noise * (self.unit or 1)) ** 2
        trust = ratio(signal, signal + OWN_DOUBT * effects.spread**2, 1)
        trust[(values == 0) & (trust > 0.5)] = 1  # among rare sales, a zero must stay one
        without = effects.forward(values)
        is_lost = (without <= 0) & (effects.shift > 0) & effects.multiplies  # under the amount
        trust[is_lost] = 0
        alone = np.where(is_lost | (effects.factor < LEAST_DIVISOR), np.nan, without)
        result = series.values.copy()
        result[changed] = np.where(np.isnan(usual), alone, trust * without + (1 - trust) * usual)
        return result
