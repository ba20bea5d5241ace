"""Runs of one value that are far longer than the series has had before."""

from collections import defaultdict

import numpy as np

from mrf_sktime.core.series_arrays import YOUNG_VALUES
from mrf_sktime.utils.arrays import Floats, Mask

LEAST_RUN, BY_CHANCE = 3, 1e-5
OFTEN = 3  # a value with so many earlier runs, such as a ceiling, is judged by those; zero with any
LONGER = 1.5  # times the longest run; of several the second, as the longest may have been a fault


def stuck_values(values: Floats) -> Mask:
    """Mark the runs that earlier values make unlikely. A gap does not end a run.

    The first value of a run is the last true reading, unless it is zero.
    """
    places = np.flatnonzero(~np.isnan(values))
    known, is_stuck = values[places], np.zeros(len(values), dtype=bool)
    starts = np.flatnonzero(np.diff(known, prepend=np.nan) != 0)
    lengths = np.diff(starts, append=len(known))
    by_value: dict[float, list[int]] = defaultdict(list)
    others, n_runs = list[int](), np.cumsum(known[starts] != 0)
    for run in np.flatnonzero(lengths > 1).tolist():
        start, length, value = starts.item(run), lengths.item(run), known.item(starts[run])
        earlier, count = others, n_runs.item(run)
        if len(by_value[value]) >= (OFTEN if value else 1):
            earlier, count = by_value[value], len(by_value[value])
        longest = sorted([0, 0, *earlier])[-2 if len(earlier) >= OFTEN else -1]
        if start >= YOUNG_VALUES and length >= LEAST_RUN and length > LONGER * longest:
            repeats = sum(earlier) - len(earlier)
            chance = max((repeats + 1) / (repeats + count + 1), np.mean(known[:start] == value))
            if chance ** (length - 1) < BY_CHANCE:
                is_stuck[places[start + bool(value) : start + length]] = True
        by_value[value].append(length)
        others += [length] if value and len(by_value[value]) <= OFTEN else []
    return is_stuck
