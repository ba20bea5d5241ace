"""The one check of a series and its inputs, before any model sees them.

It reads all that is known at an origin, and keeps nothing. So a fit, both kinds of update and a
backtest set the same values aside.
"""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from mrf_sktime.core.far_values import (
    LASTING,
    LEAP,
    MARKER,
    UNIT,
    far_values,
    grows_gently,
    may_have_far_values,
    sudden_steps,
)
from mrf_sktime.core.series_arrays import MIN_VALUES, SeriesArrays, hidden_at
from mrf_sktime.saving.tree import saved_as
from mrf_sktime.utils.arrays import Floats, Integers
from mrf_sktime.utils.caller_warnings import warn
from mrf_sktime.utils.stacks import in_stacks, picked
from mrf_sktime.utils.warning_classes import InputWarning

TARGET = "target"
# For each kind: what is wrong, what becomes of it, and the remedy.
MESSAGES = {
    MARKER: (
        "looks like an error code or is absurdly far from its other values",
        "is set aside as missing",
        "correct it, or replace it by NaN",
    ),
    UNIT: (
        "seems to be in another unit than its other values",
        "is set aside with the others of its size",
        "convert them",
    ),
    TARGET: (
        "is y itself, like the rest of that column, so it is not known in advance",
        "is set aside",
        "drop the column",
    ),
    LEAP: (
        "is far from the values before it, as after a change of unit",
        "is kept, since it may be real",
        "if it is not, correct it with update, or take it back with forget(stamps=...)",
    ),
}


@saved_as("finding")
class Finding(NamedTuple):
    """Some doubtful values of one column."""

    kind: str
    column: int  # 0 is y, and the known and then the past columns of X follow
    positions: Integers  # on the grid; only the first of a leap, or of a copy of the target


Findings = tuple[Finding, ...]


def screen(batch: Sequence[SeriesArrays]) -> list[Findings]:
    """Return what is doubtful in each series."""
    places = [(n, column) for n, series in enumerate(batch) for column in checked_columns(series)]
    columns = [column_of(batch[number], column) for number, column in places]
    found: list[Findings] = [()] * len(batch)
    are_suspect = in_stacks(may_have_far_values, list(map(len, columns)), columns)
    for (number, column), values, is_suspect in zip(places, columns, are_suspect, strict=True):
        series = batch[number]
        if column and _is_target(series, column, values):
            found[number] += (Finding(TARGET, column, np.array([series.first])),)
        elif column or is_suspect:
            kinds = list(far_values(values, is_input=column > 0)) if is_suspect else []
            is_known = 0 < column <= _n_known(series)  # a past input's effect is always bounded
            if is_known and not kinds and len(step := sudden_steps(values)):
                kinds = [(LEAP, step[:1])]
            found[number] += tuple(Finding(kind, column, series.first + at) for kind, at in kinds)
    return found


def is_sound_from(series: SeriesArrays, end: int) -> bool:
    """Tell, without a check at each, that nothing would be set aside at this end or a later one."""
    columns = (column_of(series, column) for column in checked_columns(series))
    is_gentle = all(grows_gently(values, end) for values in columns)
    return is_gentle and not any(screen([series.cut(0, end), series]))


def checked_columns(series: SeriesArrays) -> Iterator[int]:
    """Yield the columns that hold measurements: no category, and no floor or cap."""
    yield 0
    if series.encoding or series.past_encoding:
        exempt = series.bounds.columns if series.bounds else ()
        for column, (name, categories) in enumerate(_inputs_of(series), 1):
            if categories is None and name not in exempt:
                yield column


def _inputs_of(series: SeriesArrays) -> list[tuple[object, object]]:
    parts = filter(None, (series.encoding, series.past_encoding))
    return [pair for part in parts for pair in zip(part.columns, part.categories, strict=True)]


def _n_known(series: SeriesArrays) -> int:
    return 0 if series.exogenous is None else series.exogenous.shape[1]


def column_of(series: SeriesArrays, column: int) -> Floats:
    """Return a column, numbered as in a `Finding`."""
    if not column:
        return series.values
    is_known = column <= _n_known(series)
    table = series.exogenous if is_known else series.past
    assert table is not None
    return table[:, column - 1 - (0 if is_known else _n_known(series))]


def _is_target(series: SeriesArrays, column: int, values: Floats) -> bool:
    """Tell whether a known column repeats y. A flag may do so by explaining it fully."""
    if column > _n_known(series) or abs(values[0] - series.values[0]) > 1e-6 * abs(values[0]):
        return False
    both = ~np.isnan(values + series.values)
    is_same = np.allclose(values[both], series.values[both], rtol=1e-6, atol=0)
    return is_same and both.sum() >= MIN_VALUES and len(np.unique(values[both])) >= LASTING


def is_set_aside(series: SeriesArrays, finding: Finding) -> bool:
    """Tell whether a finding's values are hidden, or only named."""
    return finding.kind != LEAP and not (series.bounds and series.bounds.is_published)


def count_set_aside(series: SeriesArrays, findings: Findings) -> int:
    """Count the values that are hidden."""
    wrong = [finding for finding in findings if is_set_aside(series, finding)]
    return sum(len(series.values if kind == TARGET else at) for kind, _, at in wrong)


def without_wrong(series: SeriesArrays, findings: Findings) -> SeriesArrays:
    """Return the series with a gap for each value that is set aside."""
    if not (wrong := [finding for finding in findings if is_set_aside(series, finding)]):
        return series
    tables = (series.values[:, None], series.exogenous, series.past)
    table, n_known = np.hstack([part for part in tables if part is not None]), _n_known(series)
    for kind, column, positions in wrong:
        offsets = positions - series.first
        offsets = offsets[(offsets >= 0) & (offsets < len(table))]
        table[:, column] = 0 if kind == TARGET else hidden_at(table[:, column], offsets)
    return series._replace(
        values=table[:, 0],
        exogenous=table[:, 1 : 1 + n_known] if n_known else None,
        past=None if series.past is None else table[:, 1 + n_known :],
    )


def screened(batch: Sequence[SeriesArrays]) -> list[SeriesArrays]:
    """Return parts of a backtest's series without their wrong values, and warn of those."""
    numbers = [number for number, series in enumerate(batch) if not series.is_screened]
    sound = list(batch)
    for number, findings in zip(numbers, screen(picked(batch, numbers)), strict=True):
        for finding in findings:
            tell(batch[number], finding)
        sound[number] = without_wrong(batch[number], findings)._replace(is_screened=True)
    return sound


def describe(part: SeriesArrays, finding: Finding, name: str | None = None, more: int = 0) -> str:
    """Say what a finding is, by its first value. ``name`` is the series', if it needs one."""
    offset, subject = int(finding.positions[0]) - part.first, f"series {name}" if name else "y"
    if finding.column:
        subject = f"X[{_inputs_of(part)[finding.column - 1][0]!r}]" + f" of {subject}" * bool(name)
    fault, outcome, remedy = MESSAGES[finding.kind]
    if finding.kind != LEAP and not is_set_aside(part, finding):
        outcome = "is kept, as the published model takes every value"
    return (
        f"{subject} holds {column_of(part, finding.column)[offset]:g} at {part.stamp(offset)}, "
        f"which {fault} and {outcome}{f', like {more:,} more' if more else ''}; {remedy}"
    )


def tell(part: SeriesArrays, finding: Finding) -> None:
    """Warn of a finding, once for all series that have one of its kind in that column."""
    message = describe(part, finding, more=len(finding.positions) - 1)
    warn(InputWarning, (finding.kind, finding.column), message, [part.number])
