"""The features that each column of X is offered: a few to test it, and then all of them."""

from collections.abc import Sequence

import numpy as np

from mrf_sktime.adjustments.drivers.driver_columns import DriverColumns
from mrf_sktime.adjustments.drivers.driver_samples import (
    ALWAYS,
    DAYS_IN_WEEK,
    DAYS_OFF,
    HARMONICS,
    HOURS,
    HOURS_IN_DAY,
    TO_DAY_OFF,
    USUAL_VALUE,
    Cycle,
    DriverSample,
    Feature,
)
from mrf_sktime.adjustments.drivers.driver_terms import Term, term_values
from mrf_sktime.utils.arrays import Floats, Integers, Mask

LINE_KIND = "line"
FIVE_KNOTS, THREE_KNOTS, ONE_KNOT = (0.1, 0.3, 0.5, 0.7, 0.9), (0.1, 0.5, 0.9), (0.5,)
# The series must be this many times as long as a smooth, for its line and for its curve.
LENGTH_PER_LINE, LENGTH_PER_CURVE = 8, 50
AT_REFERENCE = 0.3  # if more values than this share are the reference, knots go among the others
FEW_CATEGORIES = 8  # each of more than these has only a line


class FeatureMaker:
    """Makes features to suit the inputs of one series, or those of a pool."""

    def __init__(
        self, samples: Sequence[DriverSample], columns: DriverColumns, cycle: Cycle
    ) -> None:
        self.samples, self.cycle, self.sources = samples, cycle, columns.sources
        self.length = max(sample.inputs.shape[1] for sample in samples)
        self.widths = [w for w in _widths(cycle) if LENGTH_PER_LINE * w <= self.length]
        self.has_pattern = np.any([sample.patterns.any(axis=1) for sample in samples], axis=0)
        self.has_pattern[HOURS.stop :] &= len(samples) > 1  # alone, a constant tells nothing
        self.varies = varying_inputs([sample.at_known(sample.inputs) for sample in samples])
        self._smooths: dict[tuple[int, int], Floats] = {}

    def columns_of(self, features: Sequence[Feature]) -> Integers:
        """Return the column of X for each feature."""
        return self.sources[[feature.term.input for feature in features]]

    def lines(self) -> list[Feature]:
        """Return the straight line of each input that varies."""
        return [Feature(Term(n), ALWAYS, LINE_KIND) for n in np.flatnonzero(self.varies).tolist()]

    def probes(self, column: int) -> list[Feature]:
        """Return a few features that would show an effect that no straight line does."""
        features, widths = [], self.widths
        delays = (
            {widths[0], widths[len(widths) // 3], widths[2 * len(widths) // 3]} if widths else ()
        )
        for number in self._inputs(column):
            features += self._times([Term(number, width) for width in sorted(delays)], "delay")
            if self._is_flag(number):
                features += self._times([Term(number)], "usual", (TO_DAY_OFF, USUAL_VALUE))
            else:
                features += self._times(self._hinges(number, 1, ONE_KNOT), "curve")
                features += self._times([Term(number)], "usual", (DAYS_OFF, USUAL_VALUE))
            features += self._times([Term(number)], "hour", HARMONICS[:2])
        return features

    def shapes(self, column: int) -> list[Feature]:
        """Return all of a column's features but its lines."""
        features, day = [], self.cycle.day
        for number in self._inputs(column):
            line = [Term(number)]
            features += self._times([Term(number, width) for width in self.widths], "delay")
            features += self._times(line, "constants", range(HOURS.stop, len(self.has_pattern)))
            if self._is_flag(number):
                features += self._times(line, "usual", (DAYS_OFF, USUAL_VALUE, TO_DAY_OFF))
                features += self._times(line, "hour", HARMONICS)
                features += self._times(line, "single hours", HOURS)
                continue
            features += self._times(self._hinges(number, 1, FIVE_KNOTS), "curve")
            for width in (day // 3, day, 4 * day) if day >= HOURS_IN_DAY // 2 else (4,):
                if LENGTH_PER_CURVE * width <= self.length:
                    levels = FIVE_KNOTS if width == day else THREE_KNOTS
                    features += self._times(self._hinges(number, width, levels), "delayed curve")
            bent = line + self._hinges(number, 1, ONE_KNOT)
            features += self._times(bent, "usual", (DAYS_OFF, USUAL_VALUE))
            features += self._times(bent, "hour", HARMONICS[:4])
            if day > 1 and day in self.widths:
                bent = [Term(number, day), *self._hinges(number, day, ONE_KNOT)]
                features += self._times(bent, "delayed hour", HARMONICS[:4])
        return features

    def _inputs(self, column: int) -> list[int]:
        numbers = ((self.sources == column) & self.varies).nonzero()[0].tolist()
        return numbers if len(numbers) <= FEW_CATEGORIES else []

    def _times(
        self, terms: list[Term], kind: str, patterns: Sequence[int] = (ALWAYS,)
    ) -> list[Feature]:
        return [Feature(term, n, kind) for term in terms for n in patterns if self.has_pattern[n]]

    def _smooth(self, number: int, width: int) -> Floats:
        """Return the sorted values of an input's smooth."""
        if (number, width) not in self._smooths:
            terms = [Term(number, width)]
            parts = [s.at_known(next(term_values(terms, s.inputs))) for s in self.samples]
            self._smooths[number, width] = np.sort(np.concatenate(parts))
        return self._smooths[number, width]

    def _is_flag(self, number: int) -> bool:
        """Tell whether an input has no value between its lowest and its highest."""
        ordered = self._smooth(number, 1)
        return bool(ordered.searchsorted(ordered[0], "right") >= ordered.searchsorted(ordered[-1]))

    def _hinges(self, number: int, width: int, levels: Sequence[float]) -> list[Term]:
        """Return hinges at quantiles of a smooth. One at either end would be a line, or nothing."""
        values = among = self._smooth(number, width)
        away = values[np.abs(values) > 1e-9]
        if 0 < len(away) < (1 - AT_REFERENCE) * len(values):
            among, levels = away, levels[1::2] or levels
        knots = {among.item(int(level * len(among))) for level in levels}
        inner = sorted(knot for knot in knots if values[0] + 1e-9 < knot < values[-1] - 1e-9)
        return [Term(number, width, 1 if knot >= 0 else -1, knot) for knot in inner]


def varying_inputs(tables: Sequence[Floats]) -> Mask:
    """Mark the inputs that vary within any series. Each table has shape (inputs, steps)."""
    ranges = [np.ptp(table, axis=1) if table.size else np.zeros(len(table)) for table in tables]
    return np.max(ranges, axis=0) > 1e-9


def _widths(cycle: Cycle) -> list[int]:
    """Return the widths of the delays: powers of two, and then whole days or weeks."""
    day = cycle.day
    if day == 1:
        return [2, 4, 7, 8, 14] if cycle.length == DAYS_IN_WEEK else [2, 4, 8, 16]
    hours = {count * day // HOURS_IN_DAY for count in (1, 2, 4, 8, 16)}
    return sorted({2, 4, 8, *hours, day, 2 * day, 4 * day, DAYS_IN_WEEK * day} - {0, 1})
