"""Seasonal periods: checking the ones given, and resolving "auto"."""

from numbers import Real
from typing import Any

import numpy as np

from mrf_sktime.core.arrays import Floats
from mrf_sktime.core.checks import is_auto, is_sequence
from mrf_sktime.core.detection import SEARCHED, detect_periods, evidence
from mrf_sktime.core.gaps import fill_gaps

LONGEST_STRETCH = 50_000  # only this much of the end is examined


def check_periods(sp: Any) -> tuple[int, ...] | None:
    """Return the periods above 1 as increasing integers, or None for "auto"."""
    if is_auto(sp):
        return None
    given = [] if sp is None else list(sp) if is_sequence(sp) else [sp]
    if not all(
        isinstance(m, Real) and not isinstance(m, bool) and 1 <= float(m) < 1e9 for m in given
    ):
        raise ValueError(
            f'sp={sp!r} is not valid; use a period of at least 1, a list of them, None or "auto"'
        )
    return tuple(sorted({round(period) for period in given} - {1}))


def resolve_periods(
    sp: tuple[int, ...] | None, values: Floats, calendar: tuple[int, ...]
) -> tuple[int, ...]:
    """Return ``sp``, or for None the calendar's periods unless the data shows other ones."""
    periods = _choose(fill_gaps(values[_recent_start(values) :]), calendar) if sp is None else sp
    if 7 in periods and 365 in periods:  # the same weekday a year ago
        return tuple(sorted({364 if period == 365 else period for period in periods}))
    return periods


def _recent_start(values: Floats) -> int:
    start = max(0, len(values) - LONGEST_STRETCH)
    return start + int(np.isnan(values[start:]).argmin())


def _choose(values: Floats, calendar: tuple[int, ...]) -> tuple[int, ...]:
    if len(values) < 12 or np.isnan(values[0]):
        return calendar
    changes = values[1:] - values[:-1]
    if any(evidence(changes, period) > SEARCHED for period in calendar):
        return calendar
    found = detect_periods(values)
    if not found or any(abs(period - m) <= 0.02 * period for period in calendar for m in found):
        return calendar
    # A harmonic of a calendar period, such as 6 in months, is no disagreement.
    return calendar if calendar and calendar[0] % found[0] == 0 else found
