"""A series as the drivers learn from it: its inputs, its cycle, and what a forecast would miss."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise
from math import gcd, prod
from typing import NamedTuple

import numpy as np
from scipy.signal import lfilter

from mrf_sktime.adjustments.drivers.driver_curves import InputScale
from mrf_sktime.adjustments.drivers.driver_terms import Term, term_values
from mrf_sktime.core.logarithm import stays_above_zero
from mrf_sktime.core.series_arrays import MANY_ZEROS, SeriesArrays, carry_forward
from mrf_sktime.utils.arrays import Floats, Integers, Mask, ratio
from mrf_sktime.utils.decay import fading_sums
from mrf_sktime.utils.seconds import DAY, WEEK, WEEKEND, weekday_of
from mrf_sktime.utils.stacks import groups_of

DAYS_IN_WEEK, HOURS_IN_DAY = 7, 24
MAX_ROWS = 20_000  # over two years of hours; shorter steps are thinned out, down to hours
THINNED_ROWS = 6000  # from this many hours on, half of them give the curves nearly as well
PROFILE_CYCLES = 5  # the shape of a day drifts, so its means span only so many cycles
LEAST_CYCLES = 3  # fewer leave too little once the mean of each phase is gone
# The level is a running mean over a week, or seven steps, but over no more than this share.
LEVEL_SHARE = 0.05
LEVEL_UPDATES = 7  # it moves about so often in that time, which is far faster than at each row
LEAST_RUN = 256  # short cycles are handled several at a time, since NumPy is slow on short rows
LOG_OFFSET = 0.1  # a series that comes near zero gets this share of its mean added before the log

# The patterns by which a slope may vary over the cycle. Any constant columns of a pool follow them.
ALWAYS, DAYS_OFF, USUAL_VALUE, TO_DAY_OFF = range(4)
HARMONICS = range(4, 10)  # sines and cosines of the day, the slowest first
HOURS = range(10, 10 + HOURS_IN_DAY)


class Cycle(NamedTuple):
    """The steps in a day, and in the week of such days. Either is 1 if the series has none.

    A yearly season of months or weeks counts as a day.
    """

    day: int
    length: int

    @classmethod
    def of(cls, periods: tuple[int, ...], n_values: int) -> "Cycle":
        first, second, *_ = (*(m for m in periods if LEAST_CYCLES * m <= n_values), 1, 1)
        if second > first and second % first == 0 and second <= DAYS_IN_WEEK * first:
            return cls(first, second)
        return cls(1 if first <= DAYS_IN_WEEK else first, first)


class Feature(NamedTuple):
    """A term times a pattern. Features of one ``kind`` and column of X are shrunk alike."""

    term: Term
    pattern: int
    kind: str


@dataclass(eq=False)
class DriverSample:
    """The latest stretch of one series. Of its steps, only ``rows`` are learned from."""

    inputs: Floats  # shape (inputs, steps)
    patterns: Floats  # shape (patterns, phases)
    rows: slice | Integers
    values: Floats  # one for each row, with NaN where it or any of X is missing
    phases: Integers  # one for each row
    cycle: Cycle  # counted in rows
    size: float  # the mean absolute value
    offset: float | None  # what is added before the logarithm; None if there are negative values
    zero_share: float

    @classmethod
    def of(
        cls,
        series: SeriesArrays,
        scale: InputScale,
        cycle: Cycle,
        plain_log: bool,
        latest: int,
        constants: Sequence[int] = (),
    ) -> "DriverSample":
        """Take a series on the axis of its seasons.

        With ``plain_log`` it gets no offset. ``latest`` is the position of the last value of all
        the series that learn together. The ``constants`` inputs become patterns.
        """
        assert series.exogenous is not None
        n = len(series.values)
        wanted = max(1, min(-(-n // MAX_ROWS), cycle.day // HOURS_IN_DAY))
        stride = max(gcd(count, cycle.day) for count in range(1, wanted + 1))
        start = max(0, n - stride * MAX_ROWS)
        given, values = series.exogenous[start:], series.values[start:]
        if (holes := np.isnan(given)).any():
            given, values = carry_forward(given), np.where(holes.any(axis=1), np.nan, values)
        inputs = scale.of(given)
        phases = (series.first + np.arange(start, n)) % cycle.length
        patterns = _patterns(series, values, phases, cycle, latest)
        levels = inputs[list(constants), -1:].repeat(cycle.length, axis=1)
        rows = slice((len(values) - 1) % stride, None, stride)
        in_rows = Cycle(cycle.day // stride, cycle.length // stride)
        seen = series.values[start:][~np.isnan(series.values[start:])]
        seen = seen if len(seen) else np.ones(1)
        size = float(np.abs(seen).mean()) or 1.0
        offset = 0.0 if plain_log or stays_above_zero(seen) else LOG_OFFSET * size
        return cls(
            inputs,
            np.vstack([patterns, levels]),
            rows,
            values[rows],
            phases[rows],
            in_rows,
            size,
            None if seen.min() < 0 else offset,
            float(np.mean(seen == 0)),
        )

    def thinned(self) -> tuple["DriverSample", slice | Integers]:
        """Return a long sample with every other row, and those rows; a short one stays whole.

        Neighbouring hours repeat each other. Odd and even rows take turns by the cycle, so that
        every phase is met.
        """
        (day, length), numbers = self.cycle, np.arange(len(self.values))
        if len(numbers) < THINNED_ROWS or day < HOURS_IN_DAY or day % 2:
            return self, slice(None)
        kept = np.flatnonzero((numbers + numbers // length) % 2 == 0)
        rows = np.arange(self.inputs.shape[1])[self.rows][kept]
        values, phases, cycle = self.values[kept], self.phases[kept], Cycle(day // 2, length)
        return replace(self, rows=rows, values=values, phases=phases, cycle=cycle), kept

    @property
    def lasting_offset(self) -> float:
        """The offset of the fitted factor. With many zeros it has none, so that they stay zeros."""
        return 0.0 if self.zero_share > MANY_ZEROS else self.offset or 0.0

    @cached_property
    def known(self) -> Mask:
        return ~np.isnan(self.values)

    def at_known(self, table: Floats) -> Floats:
        """Return the steps on a last axis that are rows with a value."""
        rows = table[..., self.rows]
        return rows if self.known.all() else rows.compress(self.known, axis=-1)

    @cached_property
    def usable(self) -> Mask:
        """The rows that have a value, and one before them to take the level from."""
        first = int(self.known.argmax())
        return self.known & (np.arange(len(self.known)) >= (first // self._hold + 1) * self._hold)

    @cached_property
    def level_span(self) -> int:
        longest = int(LEVEL_SHARE * len(self.values))
        return max(DAYS_IN_WEEK, min(DAYS_IN_WEEK * self.cycle.day, longest))

    @property
    def _hold(self) -> int:
        """The rows for which the level stays the same."""
        return self.level_span // LEVEL_UPDATES

    @cached_property
    def _per_weight(self) -> Floats:
        """One over the weight of the values that each running level is a mean of."""
        counts = np.bincount(np.arange(len(self.known)) // self._hold, self.known)
        weights = lfilter([0, 1], [1, self._hold / self.level_span - 1], counts)
        return ratio(np.ones(1), weights * (weights > 1e-200), 0)

    @cached_property
    def _profiles(self) -> tuple[int, int]:
        """The phases whose means are taken out, and in how many parts of the rows."""
        n_cycles = int(self.usable.sum()) // self.cycle.length
        n_parts = max(1, n_cycles // PROFILE_CYCLES) if self.cycle.day > 1 else 1
        return self.cycle.length if n_cycles >= LEAST_CYCLES else 1, n_parts

    @property
    def freedom(self) -> int:
        """The usable rows, less the means that `surprises` takes out."""
        return max(int(self.usable.sum()) - prod(self._profiles), 0)

    def table(self, features: Sequence[Feature], *more: Floats) -> Floats:
        """Return the features' values, with shape (features, rows), and then any ``more``."""
        table = np.empty((len(features) + len(more), len(self.values)))
        for place, values in enumerate(more, start=len(features)):
            table[place] = values
        places = groups_of(feature.term for feature in features)
        numbers, terms = {feature.pattern for feature in features} - {ALWAYS}, sorted(places)
        patterns = {number: self.patterns[number].take(self.phases) for number in numbers}
        for term, values in zip(terms, term_values(terms, self.inputs), strict=True):
            values = values[self.rows]
            for place in places[term]:
                if (pattern := features[place].pattern) == ALWAYS:
                    table[place] = values
                else:
                    np.multiply(values, patterns[pattern], out=table[place])
        return table

    def surprises(self, table: Floats) -> Floats:
        """Take the running level and the mean of each phase from a table, in place.

        Those two are what a forecast knows without X. Filtering by a whole autoregression would
        leave only what a driver changes within one step. Rows that are not `usable` become zero.
        """
        hold, n_rows, unusable = self._hold, len(self.values), np.flatnonzero(~self.usable)
        table[:, np.flatnonzero(~self.known)] = 0
        sums = np.add.reduceat(table, np.arange(0, n_rows, hold), axis=1) if hold > 1 else table
        levels = fading_sums(sums, 1 - hold / self.level_span)
        levels *= self._per_weight
        table -= levels.repeat(hold, axis=1)[:, :n_rows] if hold > 1 else levels
        table[:, unusable] = 0
        length, n_parts = self._profiles
        width = length * -(-LEAST_RUN // length)
        edges = np.linspace(0, n_rows, n_parts + 1).astype(int) if n_parts > 1 else (0, n_rows)
        for start, stop in pairwise(edges):
            counts = np.bincount(np.flatnonzero(self.usable[start:stop]) % length, minlength=length)
            cycles, rest = _folded(table[:, start:stop], width)
            sums = np.ones(cycles.shape[1]) @ cycles
            sums[:, : rest.shape[1]] += rest
            sums = np.ones(width // length) @ sums.reshape(len(table), -1, length)
            means = (sums / np.maximum(counts, 1))[:, np.arange(width) % length].copy()
            cycles -= means[:, None]
            rest -= means[:, : rest.shape[1]]
        table[:, unusable] = 0
        return table


def _folded(table: Floats, length: int) -> tuple[Floats, Floats]:
    """Return views of a table: its whole stretches of some length on a new axis, and the rest."""
    count = table.shape[1] // length
    whole, rest = table[:, : count * length], table[:, count * length :]
    return whole.reshape(len(table), count, length), rest


def _patterns(
    series: SeriesArrays, values: Floats, phases: Integers, cycle: Cycle, latest: int
) -> Floats:
    """Return the patterns, with shape (patterns, phases). One that does not apply is zero."""
    patterns = np.zeros((HOURS.stop, cycle.length))
    patterns[ALWAYS] = 1
    if cycle.length == 1:
        return patterns
    times = _times_of_phases(series, cycle.length)
    # Days are counted from midnight, so that the series of a pool agree; else from the last value.
    if times is None:
        midnight = int(phases[-1]) + 1
    else:  # a year of weeks or months has no midnight
        midnight = int((times % DAY).argmin()) if np.ptp(times % DAY) else latest
    midnight %= cycle.day
    known = ~np.isnan(values)
    if known.sum() >= LEAST_CYCLES * cycle.length:
        counts = np.bincount(phases[known], minlength=cycle.length)
        sums = np.bincount(phases[known], values[known], cycle.length)
        usual = ratio(sums, counts, float(values[known].mean()))
        in_order = (np.arange(cycle.length) + midnight) % cycle.length
        days = usual[in_order].reshape(-1, cycle.day)
        ordered = np.sort(days, axis=0)
        middle = (ordered[len(days) // 2] + ordered[(len(days) - 1) // 2]) / 2
        oddness = np.abs(days - middle).sum(axis=1)
        patterns[DAYS_OFF, in_order] = (oddness > oddness.max() / 2).repeat(cycle.day)
        patterns[USUAL_VALUE] = usual - usual.sum() / len(usual)
        patterns[TO_DAY_OFF, in_order] = (days[oddness.argmax()] - days).ravel()
        shapes = patterns[USUAL_VALUE : TO_DAY_OFF + 1]
        spreads = shapes.std(axis=1, keepdims=True)
        shapes /= np.where(spreads > 1e-9 * np.abs(usual).max(), spreads, np.inf)
    if times is not None and cycle.length > cycle.day and times.max() - times.min() < WEEK:
        patterns[DAYS_OFF] = weekday_of(times // DAY) >= WEEKEND[0]
    patterns[DAYS_OFF] -= patterns[DAYS_OFF].mean()
    if cycle.day > 1:
        steps = (np.arange(cycle.length) - midnight) % cycle.day
        angles = np.outer(np.arange(1, len(HARMONICS) // 2 + 1), 2 * np.pi * steps / cycle.day)
        waves = np.stack([np.sin(angles), np.cos(angles)], axis=1)
        patterns[HARMONICS] = waves.reshape(len(HARMONICS), -1)
        patterns[HOURS] = steps * HOURS_IN_DAY // cycle.day == np.arange(HOURS_IN_DAY)[:, None]
    return patterns


def _times_of_phases(series: SeriesArrays, length: int) -> Integers | None:
    """Return a local time for each phase; None if the series has no dates."""
    if series.axis is None or series.axis.step_seconds is None:
        return None
    first = series.first + max(len(series.values) - length, 0)
    return series.axis.local_times(first, length)[(np.arange(length) - first) % length]
