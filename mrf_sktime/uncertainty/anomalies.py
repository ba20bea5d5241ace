"""The anomalies of one series, found a season at a time, against forecasts that none has spoilt."""

from typing import NamedTuple

import numpy as np

from mrf_sktime.core.interface import Method, Model
from mrf_sktime.core.seasons.periods import shortest_period
from mrf_sktime.core.series_arrays import MIN_VALUES, SeriesArrays, hidden_at
from mrf_sktime.uncertainty.departures import LEAST_SPELL, LEVELS, Outlook, find_spells, one_step
from mrf_sktime.uncertainty.real_forecasts import RealForecasts, first_origin
from mrf_sktime.uncertainty.stuck_values import stuck_values
from mrf_sktime.uncertainty.usual_errors import UsualErrors
from mrf_sktime.utils.arrays import TINY, Floats, Integers, Mask

KINDS = (None, "spike", "dip", "surge", "stuck", "zeros", "level shift")
NONE, SPIKE, DIP, SURGE, STUCK, ZEROS, LEVEL_SHIFT = range(len(KINDS))
SHORTEST_BLOCK, USUAL_BLOCK, LONGEST_BLOCK = 4, 8, 96
LEAD_IN = 40  # blocks before the first value that is asked for, to learn the usual errors from
FEWEST_AT_ONCE, MOST_AT_ONCE = 4, 32  # forecasts; an anomaly makes the later ones of a batch void
LEAST_SPREAD, FORESEEN_ZERO = 0.03, 0.1  # as shares of the mean step, and of the mean value


class Anomalies(NamedTuple):
    """For each value of a series. The figures are NaN where it was not judged."""

    expected: Floats
    lower: Floats
    upper: Floats
    kinds: Integers  # places in `KINDS`

    def part(self, values: slice) -> "Anomalies":
        """Return a view of some values."""
        expected, lower, upper, kinds = self
        return Anomalies(expected[values], lower[values], upper[values], kinds[values])


class AnomalySearch(NamedTuple):
    """One series, and from where on its values are asked for."""

    model: Model
    series: SeriesArrays  # as the model sees it
    given: Floats  # its values, with those that are set aside
    learned: int  # the number of values that the model was fitted on
    start: int

    def run(self, method: Method, coverage: float) -> Anomalies:
        count, block = len(self.given), _block(self.model.periods)
        beyond = 0, 2 * block  # the last forecasts reach past the series
        given = np.pad(self.given, beyond, constant_values=np.nan)
        expected, lower, upper = np.full((3, len(given)), np.nan)
        found = Anomalies(expected, lower, upper, np.pad(self._plain_faults(), beyond))
        first = max(first_origin(self.model, count), self.start - LEAD_IN * block)
        first = count if np.isnan(given[0]) else first  # it has failed, and has no value
        ends = np.arange(first + max(self.start - first, 0) % block, count, block)
        real = RealForecasts(method, self.model, self.learned, np.arange(1, 2 * block + 1), LEVELS)
        usual, hidden = UsualErrors(block, coverage), np.zeros(count, dtype=bool)
        ready, at_once = list[Floats](), FEWEST_AT_ONCE
        for number, end in enumerate(ends.tolist()):
            is_fault = ((found.kinds != NONE) & (found.kinds != LEVEL_SHIFT))[:count]
            if (is_fault[:end] != hidden[:end]).any():
                ready, at_once = [], FEWEST_AT_ONCE
            if not ready:
                hidden = is_fault
                sound = self.series._replace(values=hidden_at(self.given, np.flatnonzero(hidden)))
                ready = list(real.first_of(sound, ends[number : number + at_once]).knots)
                at_once, least = min(2 * at_once, MOST_AT_ONCE), _least_spread(sound.values[:end])
            is_signed = bool(sound.is_signed or np.fmin.reduce(sound.values[:end]) < 0)
            ahead = slice(end, end + 2 * block)
            outlook = Outlook.of(given[ahead], ready.pop(0), usual.factors(), least, is_signed)
            _judge(outlook, is_signed, usual, found.part(ahead))
            _join_repeated(found.kinds[max(end - block, 0) : ahead.stop], block)
        found = found.part(slice(count))
        found.kinds[_foreseen_zeros(found, self.series.values)] = NONE
        return found

    def _plain_faults(self) -> Integers:
        """Return the kinds that need no forecast: what is set aside, and runs of one value."""
        kinds = np.where(np.isnan(self.series.values) & ~np.isnan(self.given), SPIKE, NONE)
        is_stuck = stuck_values(self.given)
        kinds[is_stuck] = np.where(self.given[is_stuck] == 0, ZEROS, STUCK)
        return kinds


def _block(periods: tuple[int, ...]) -> int:
    """Return the steps from one origin to the next: a short season, or an even part of one."""
    period = shortest_period(periods)
    if period < SHORTEST_BLOCK:
        return USUAL_BLOCK // period * period
    parts = range(min(period, LONGEST_BLOCK), SHORTEST_BLOCK, -1)
    return next((part for part in parts if period % part == 0), min(period, LONGEST_BLOCK))


def _least_spread(values: Floats) -> float:
    """Return a spread that keeps one call at night, or rounding, from being a fault."""
    known = values[~np.isnan(values)]
    are_counts = len(known) >= MIN_VALUES and not (known % 1).any()
    steps = np.abs(np.diff(known)).sum() / len(known)
    return float(are_counts + LEAST_SPREAD * steps + 1e-6 * np.abs(known).mean() + TINY**0.25)


def _judge(outlook: Outlook, is_signed: bool, usual: UsualErrors, found: Anomalies) -> None:
    """Fill in the first block of ``found``, and any spell that goes on. The rest is ``usual``."""
    kinds, block, errors = found.kinds, usual.block, outlook.errors
    levels, correlations = outlook.levels, usual.correlations()
    spells, evidence = find_spells(np.where(kinds, np.nan, errors), levels, correlations, usual)
    for places, is_low in spells:
        kinds[places] = DIP if is_low else SURGE
        if len(places) < LEAST_SPELL:
            kinds[places] = SPIKE
        elif not outlook.values[places].any():
            kinds[places] = ZEROS
        elif len(places) > block and np.isnan(errors[places[-1] + 1 + block // 4 :]).all():
            kinds[places] = LEVEL_SHIFT
    first = np.where(kinds, np.nan, errors)[:block]
    steps = one_step(first, levels, correlations, usual.limit(usual.surprises))
    kinds[:block][steps.beyond(first)] = SPIKE
    for table, side in zip(found[:3], (0, -1, 1), strict=True):
        values = outlook.at(steps.means + side * steps.reaches)
        table[:block] = values if is_signed else np.maximum(values, 0)
    surprises = (errors[:block] - steps.means * (errors[:block] != 0)) / steps.deviations
    sound = np.where(kinds, np.nan, errors) * usual.factors()
    usual.add(sound, surprises[kinds[:block] <= SPIKE], evidence)


def _join_repeated(kinds: Integers, block: int) -> None:
    """Call dips or surges a level shift if they recur a block later, so that it is followed."""
    for kind in (DIP, SURGE):
        is_kind = kinds == kind
        if np.count_nonzero(is_kind[block:] & is_kind[:-block]) >= LEAST_SPELL:
            kinds[is_kind] = LEVEL_SHIFT


def _foreseen_zeros(found: Anomalies, values: Floats) -> Mask:
    """Mark the runs of zeros for which all forecasts were next to nothing, as in a closure."""
    if not (is_zeros := found.kinds == ZEROS).any():
        return is_zeros
    runs = np.cumsum(np.diff(is_zeros, prepend=False) & is_zeros) * is_zeros
    is_surprise = ~(np.abs(found.expected) <= FORESEEN_ZERO * np.nanmean(np.abs(values)))
    return is_zeros & ~np.isin(runs, runs[is_surprise])
