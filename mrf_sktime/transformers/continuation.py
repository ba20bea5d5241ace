"""Joining the rows that a transformer is given to the series that it remembers."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import NamedTuple

import numpy as np

from mrf_sktime.axes.frequency import IrregularError
from mrf_sktime.panel.build_panel import PanelBuilder
from mrf_sktime.panel.history import SeriesHistory
from mrf_sktime.panel.series_panel import SeriesPanel
from mrf_sktime.panel.table import InputTable
from mrf_sktime.utils.arrays import Floats, Integers
from mrf_sktime.utils.caller_warnings import warn
from mrf_sktime.utils.warning_classes import InputWarning

# It takes the place of a forecaster's advice, which names settings that the transformer lacks.
ABSENT_ROWS_ADVICE = (
    "Give the transformer a row for every stamp. If a splitter leaves rows out, as "
    "TimeSeriesSplit(gap=...) and the halving searches do, transform the whole series first and "
    "split its features, or use make_lag_windows and HaarWindowTransformer."
)


@contextmanager
def own_advice() -> Iterator[None]:
    """Give the error for irregular stamps the remedy that suits a transformer."""
    try:
        yield
    except IrregularError as error:
        raise ValueError(f"{str(error).partition('. ')[0]}. {ABSENT_ROWS_ADVICE}") from None


class SeriesInContext(NamedTuple):
    """One series of a table, with all that is known of its past."""

    instance: int
    column: int
    history: SeriesHistory
    positions: Integers  # of the table's rows
    fitted: int  # the remembered series whose parameters apply


def in_context(
    panel: SeriesPanel, table: InputTable, missing: str, quiet: bool = False
) -> Iterator[SeriesInContext]:
    """Join each series to its remembered past, or warn that it is taken as a new one."""
    width = table.values.shape[1]
    builder = PanelBuilder(table, None, missing, lenient=False)
    order = _column_order(panel, table)
    doubts = []
    for instance, place in enumerate(_places(panel, table)):
        numbers = [max(place, 0) * panel.n_columns + column for column in order]
        known: list[SeriesHistory] | None = [panel.histories[number] for number in numbers]
        doubt = "its series or columns were not in fit"
        if place >= 0 and len(order) == width and known:
            doubt = _doubt(table, instance, known)
        if doubt:
            doubts.append(doubt)
        if doubt or not table.container.stamped:
            known = None
        with own_advice():
            positions = builder.place(instance, known, table.values[table.rows.source(instance)])[1]
        for column, history in enumerate(builder.histories(instance, known, 0)):
            yield SeriesInContext(
                instance, column, history, positions, numbers[column % len(numbers)]
            )
    if doubts:
        warn(
            InputWarning,
            "new warm-up",
            f"X is treated as a new series with its own warm-up, because {doubts[0]}. To continue "
            f"the fitted series, pass pandas data whose index follows on. {ABSENT_ROWS_ADVICE}",
        )
    if not quiet:
        builder.notes.warn(ABSENT_ROWS_ADVICE)


def _column_order(panel: SeriesPanel, table: InputTable) -> list[int]:
    """Return the fitted column for each of the table's: by name if all match, else in order."""
    fitted, given = panel.container.columns, table.container.columns
    if set(fitted) == set(given):
        return fitted.get_indexer(given).tolist()
    return list(range(len(fitted)))


def _places(panel: SeriesPanel, table: InputTable) -> list[int]:
    """Return the remembered instance for each of the table's, or -1."""
    known, given = panel.instances, table.rows.instances
    if known is None and given is None:
        return [0]
    if known is None or given is None or known.nlevels != given.nlevels:
        return [-1] * len(table.rows)
    return known.get_indexer(given).tolist()


def _doubt(table: InputTable, instance: int, known: list[SeriesHistory]) -> str:
    """Return why the instance cannot be part of the known series, or nothing if it can."""
    values = table.values[table.rows.source(instance)]
    if not table.container.stamped:
        starts = known[0].start + np.arange(len(values))
        repeats = _agrees(known, starts, values)
        return "" if repeats else "it has no index and does not begin with the fitted values"
    table.rows.stamp_codes(instance)
    try:
        positions = table.rows.positions(instance, known[0].grid)
    except ValueError:
        return "its stamps are not on the time axis of the fitted series"
    if positions[-1] < known[0].first - 1 or positions[0] > 2 * known[0].last - known[0].first + 1:
        return "its stamps are far from those of the fitted series"
    # A closed stamp and a doubled hour are not stored as they were given.
    is_stored = table.rows.locate(instance, known[0].grid)[1]
    is_stored &= ~table.rows.stamps(instance).duplicated(keep=False)
    positions, values = positions[is_stored], values[is_stored]
    return "" if _agrees(known, positions, values) else "stamps seen in fit now have other values"


def _agrees(known: list[SeriesHistory], positions: Integers, values: Floats) -> bool:
    for history, given in zip(known, values.T, strict=True):
        shared = (positions >= history.first) & (positions <= history.last)
        old, new = history.values[positions[shared] - history.first], given[shared]
        if (np.abs(old - new) > 1e-6 * np.abs(old)).any():  # float32 copies agree too
            return False
    return True
