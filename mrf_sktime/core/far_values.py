"""The values of one column that lie far from all others: error codes, and changes of unit.

Values are sorted by their size. The far ones lie beyond an empty gap, so they may be any number,
and a real peak with smaller peaks below it is never among them.
"""

import re
from collections.abc import Iterator, Sequence

import numpy as np

from mrf_sktime.core.series_arrays import MIN_VALUES
from mrf_sktime.utils.arrays import Floats, Integers, Mask, median

# The gap, as a ratio of sizes, that makes a code such as 999 a marker; that has a lasting leap or a
# lone one named; and that no real peak crosses.
CODE_GAP, LEAP_GAP, PEAK_GAP, ABSURD_GAP = 2.5, 3.5, 4, 50
NEGATIVE_GAP = 5  # for a negative value that repeats exactly, such as a sensor's -200
NEARER_SHARE = 0.25  # of the values other than zero; with fewer, the far ones are the series
LASTING = 3  # so many values in a row are a level
DIVERSE = 20  # distinct values; among fewer, such as counts or prices, a far one is no surprise
VALUES_PER_EPISODE, MOST_REPEATS = 500, 0.1  # absurd values that are more frequent are the series'
# Nines or another digit repeated, or the limit of an integer type, with the point anywhere.
CODE = re.compile(r"9{2,}|(\d)\1{3,}|9{3,}8|3276[78]|6553[56]|214748364[78]|429496729[56]")
LEAST_CODE, LEAST_CODE_AMONG_FEW = 99, 999
# A sudden step is this many times any of at least so many before it, of which that share move.
SUDDEN_STEP, SETTLED_STEPS, MOSTLY_MOVING = 6, 60, 0.75
ZERO_CELSIUS, YEARLY_SWING = 273.15, 40

MARKER, UNIT, LEAP = "marker", "unit", "leap"


def grows_gently(values: Floats, count: int) -> bool:
    """Tell whether no value after the first so many opens a gap, or is the first negative one."""
    sizes = np.abs(values)
    has_leapt = sizes[count:] > CODE_GAP * np.fmax.accumulate(sizes)[count - 1 : -1]
    return not (has_leapt.any() or np.fmin.reduce(values[:count]) >= 0 > np.fmin.reduce(values))


def may_have_far_values(columns: Sequence[Floats]) -> Mask:
    """Rule out, for a stack at once, the columns in which `far_values` would find nothing."""
    table = np.full((len(columns), max(map(len, columns))), np.nan)
    for row, values in zip(table, columns, strict=True):
        row[: len(values)] = values
    lowest, highest = np.fmin.reduce(table, axis=1), np.fmax.reduce(table, axis=1)
    found = lowest < 0
    found[found] = list(map(_is_negative_code, lowest[found].tolist()))
    if len(wide := np.flatnonzero(highest > CODE_GAP * lowest)):
        sizes = np.abs(table[wide])
        sizes.sort(axis=1)
        n_zeros, n_known = (sizes == 0).sum(axis=1), (sizes == sizes).sum(axis=1)
        rows, places = np.nonzero(sizes[:, 1:] > CODE_GAP * sizes[:, :-1])
        below, above = sizes[rows, places], sizes[rows, places + 1]
        n_nearer = places + 1 - n_zeros[rows]
        is_high = n_nearer >= NEARER_SHARE * (n_known - n_zeros)[rows]
        is_gap = (below > 0) & (is_high | (above > LEAP_GAP * below))
        is_gap |= (below == 0) & (sizes[rows, n_known[rows] - 1] == above) & (above >= LEAST_CODE)
        found[wide[rows[is_gap]]] = True
    return found


def far_values(values: Floats, is_input: bool) -> Iterator[tuple[str, Integers]]:
    """Yield each kind that is found, with its places.

    A `MARKER` is surely wrong, and so is a `UNIT`, which only an input has. A `LEAP` may be real,
    and has only the place at which the size changes.
    """
    places = np.flatnonzero(~np.isnan(values))
    is_wrong = _are_codes(values[places])
    # Zeros have no size, and do not end a spell at another one.
    others = places[~is_wrong & (values[places] != 0)]
    kind, is_far = _spell(values[others], len(places), is_input)
    if kind == MARKER:
        is_wrong |= np.isin(places, others[is_far])
    if is_wrong.any():
        yield MARKER, places[is_wrong]
    if kind == UNIT:
        yield UNIT, others[is_far]
    elif kind == LEAP:
        yield LEAP, others[1:][np.diff(is_far)][:1]


def sudden_steps(values: Floats) -> Integers:
    """Return where an input that moves smoothly takes a step that dwarfs all before it.

    A change from Celsius to Fahrenheit shows so, though it leaves no gap.
    """
    places = np.flatnonzero(np.abs(values) > 0)
    steps = np.abs(np.diff(values[places])) / np.diff(places)
    if np.count_nonzero(steps) < max(SETTLED_STEPS, MOSTLY_MOVING * len(values)):
        return places[:0]
    largest = np.maximum.accumulate(steps)[SETTLED_STEPS - 1 : -1]
    is_sudden = (steps[SETTLED_STEPS:] > SUDDEN_STEP * largest) & (largest > 0)
    return places[1 + SETTLED_STEPS :][is_sudden]


def _is_code(value: float) -> bool:
    return CODE.fullmatch(f"{abs(value):.15g}".replace(".", "")) is not None


def _is_negative_code(value: float) -> bool:
    return value in (-1, -9) or (value <= -LEAST_CODE and _is_code(value))


def _beyond(sizes: Floats, gap: float, least: int = 1) -> Mask:
    """Mark the sizes above the first gap that has its share, and so many, below it."""
    ordered = np.sort(sizes[sizes > 0])
    ordered = ordered[max(int(np.ceil(NEARER_SHARE * len(ordered))), least) - 1 :]
    gaps = np.flatnonzero(ordered[1:] > gap * ordered[:-1])
    return sizes > (ordered[gaps[0]] if len(gaps) else np.inf)


def _is_diverse(values: Floats) -> bool:
    return len(np.unique(values)) >= DIVERSE


def _are_codes(known: Floats) -> Mask:
    """Mark the values that give themselves away: by their digits, or by their sign."""
    sizes, codes = np.abs(known), []
    is_far = _beyond(sizes, CODE_GAP) if len(np.unique(sizes[sizes > 0])) > 1 else sizes > 0
    rest = known[~is_far]
    if len(rest) >= LASTING and is_far.any():
        is_diverse, reach = _is_diverse(rest), np.abs(rest).max()
        least = LEAST_CODE if is_diverse else LEAST_CODE_AMONG_FEW if reach else 1e5 - 1
        distinct, counts = np.unique(known[is_far], return_counts=True)
        for value, count in zip(distinct.tolist(), counts.tolist(), strict=True):
            repeats = is_diverse and count > 1 and value < -NEGATIVE_GAP * reach
            if repeats or (abs(value) >= least and _is_code(value)):
                codes.append(value)
        if len(distinct) > LASTING * (len(codes) + 1):  # one of many, and so by chance
            codes = []
    lowest = known.min(initial=0)
    if _is_negative_code(lowest) and len(rest := known[known > lowest]) >= LASTING:
        # A lone -1, or one among small values, is a return or a measurement.
        is_plain = len(known) - len(rest) > 1 and rest.min() >= -10 * lowest
        codes += [lowest] if is_plain or (lowest <= -LEAST_CODE and rest.min() >= 0) else []
    return np.isin(known, codes)


def _spell(values: Floats, n_known: int, is_input: bool) -> tuple[str | None, Mask]:
    """Return what the far ones among some values other than zero are, and which they are."""
    sizes = np.abs(values)
    is_far = _beyond(sizes, ABSURD_GAP, MIN_VALUES - 1)
    if is_far.any() and (kind := _of_absurd(values, is_far, n_known, is_input)):
        return kind, is_far
    is_far = _beyond(sizes, LEAP_GAP, MIN_VALUES)
    if _n_spells(is_far) == 1 and _is_diverse(rest := values[~is_far]):
        if is_far.sum() >= LASTING:
            from_usual = np.abs(values[is_far] - ZERO_CELSIUS - median(rest))
            return UNIT if is_input and (from_usual < YEARLY_SWING).all() else LEAP, is_far
        # The higher its usual peaks, such as promotions, the higher a lone one must be.
        top = np.abs(rest).max()
        if sizes.max() / top > PEAK_GAP * top / median(np.abs(rest)):
            return LEAP, is_far
    is_far = _beyond(1 / sizes, LEAP_GAP, MIN_VALUES)
    if not is_far[-1:].any():  # a dip that is over, such as a shutdown, must be far deeper
        is_far = _beyond(1 / sizes, ABSURD_GAP, MIN_VALUES)
    is_fall = is_far.sum() >= LASTING and _n_spells(is_far) == 1 and not is_far[0]
    return LEAP if is_fall and _is_diverse(values[~is_far]) else None, is_far


def _of_absurd(values: Floats, is_far: Mask, n_known: int, is_input: bool) -> str | None:
    far, is_diverse = values[is_far], _is_diverse(values[~is_far])
    if is_diverse and not np.ptp(far):
        is_rare = len(far) <= MOST_REPEATS * n_known or _n_spells(is_far) == 1
        return MARKER if is_rare else None
    if _n_spells(is_far) > 1 + is_diverse + n_known // VALUES_PER_EPISODE:
        return None
    agree = is_far[-2:].all() and 0.5 < values[-1] / values[-2] < 2
    if agree or is_far[-LASTING:].all() or is_far[:LASTING].all():  # a new level, or the old one
        return UNIT if is_input and is_diverse and is_far[-1] else LEAP
    return MARKER if is_diverse or len(far) < LASTING else None


def _n_spells(is_far: Mask) -> int:
    return int(np.count_nonzero(np.diff(is_far, prepend=False) & is_far))
