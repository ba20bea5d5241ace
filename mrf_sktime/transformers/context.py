"""Deciding whether data to be transformed belongs to a remembered series."""

import warnings
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from mrf_sktime.core.arrays import Floats, Integers
from mrf_sktime.series.history import History
from mrf_sktime.series.intake import Intake
from mrf_sktime.series.panel import Panel
from mrf_sktime.series.table import UNSTAMPED, Table


class Placed(NamedTuple):
    """One series of a table, with all that is known of its past."""

    instance: int
    column: int
    history: History
    positions: Integers  # of the table's rows
    fitted: int  # the remembered series whose parameters apply


def in_context(panel: Panel, table: Table, missing: str, quiet: bool = False) -> Iterator[Placed]:
    """Join each series to its remembered past, or warn that it is taken as a new one."""
    width = table.values.shape[1]
    intake = Intake(table, None, missing, lenient=False)
    order = _column_order(panel, table)
    doubts = []
    for instance, place in enumerate(_places(panel, table)):
        numbers = [max(place, 0) * panel.n_columns + column for column in order]
        known: list[History] | None = [panel.histories[number] for number in numbers]
        doubt = "its series or columns were not in fit"
        if place >= 0 and len(order) == width and known:
            doubt = _doubt(table, instance, known)
        if doubt:
            doubts.append(doubt)
        if doubt or table.container.kind in UNSTAMPED:
            known = None
        positions = intake.place(instance, known, table.values[table.rows.source(instance)])[1]
        for column, history in enumerate(intake.take(instance, known, 0)):
            yield Placed(instance, column, history, positions, numbers[column % len(numbers)])
    if doubts:
        warnings.warn(
            f"X is treated as a new series with its own warm-up, because {doubts[0]}. To continue "
            "the fitted series, pass pandas data whose index follows on; for plain arrays, use "
            "make_lag_windows and HaarWindowTransformer",
            stacklevel=2,
        )
    if not quiet:
        intake.warn_of_gaps()


def _column_order(panel: Panel, table: Table) -> list[int]:
    fitted, given = panel.container.columns, table.container.columns
    if set(fitted) == set(given):
        return fitted.get_indexer(given).tolist()
    return list(range(len(fitted)))


def _places(panel: Panel, table: Table) -> list[int]:
    """Return the remembered instance for each of the table's, or -1."""
    known, given = panel.instances, table.rows.instances
    if known is None and given is None:
        return [0]
    if known is None or given is None or known.nlevels != given.nlevels:
        return [-1] * len(table.rows)
    return known.get_indexer(given).tolist()


def _doubt(table: Table, instance: int, known: list[History]) -> str:
    """Return why the instance cannot be part of the known series, or nothing if it can."""
    values = table.values[table.rows.source(instance)]
    if table.container.kind in UNSTAMPED:
        starts = min(history.first for history in known) + np.arange(len(values))
        repeats = _agrees(known, starts, values)
        return "" if repeats else "it has no index and does not begin with the fitted values"
    table.rows.stamp_codes(instance)
    try:
        positions = table.rows.positions(instance, known[0].grid)
    except ValueError:
        return "its stamps are not on the time axis of the fitted series"
    if positions[-1] < known[0].first - 1 or positions[0] > 2 * known[0].last - known[0].first + 1:
        return "its stamps are far from those of the fitted series"
    return "" if _agrees(known, positions, values) else "stamps seen in fit now have other values"


def _agrees(known: list[History], positions: Integers, values: Floats) -> bool:
    for history, given in zip(known, values.T, strict=True):
        shared = (positions >= history.first) & (positions <= history.last)
        old, new = history.values[positions[shared] - history.first], given[shared]
        if (np.abs(old - new) > 1e-6 * np.abs(old)).any():  # float32 copies agree too
            return False
    return True
