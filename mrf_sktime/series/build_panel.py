"""Putting a table on grids: a new panel, or more data for an existing one."""

import warnings
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from mrf_sktime.series.exogenous import ExogenousTable, read_exogenous, require_rows
from mrf_sktime.series.history import SeriesHistory
from mrf_sktime.series.panel import SeriesPanel, name_series, series_key
from mrf_sktime.series.table import UNSTAMPED, InputTable
from mrf_sktime.series.time_grids import Grid
from mrf_sktime.series.values import check_magnitude
from mrf_sktime.utils.arrays import Floats, Integers
from mrf_sktime.utils.limits import MAX_MAGNITUDE, MAX_WINDOW, check_limit


def build_panel(
    table: InputTable, X: Any = None, missing: str = "fill", lenient: bool = False
) -> SeriesPanel:
    """Return the table as a panel. With ``lenient``, unreadable series are noted, not refused."""
    exogenous = None if X is None else read_exogenous(X)
    empty = SeriesPanel(
        table.container, table.rows.instances, [], exogenous.encoding if exogenous else None
    )
    builder = PanelBuilder(table, exogenous, missing, lenient and not empty.is_single)
    histories: list[SeriesHistory] = []
    for instance in range(len(table.rows)):
        histories += builder.histories(instance, None, len(histories))
    builder.warn_of_gaps()
    return replace(empty, histories=histories, faults=builder.faults)


def extend_panel(
    panel: SeriesPanel,
    table: InputTable,
    X: Any = None,
    missing: str = "fill",
    lenient: bool = False,
) -> SeriesPanel:
    """Return the panel with the table merged in by stamp. New instances come last."""
    table = _with_columns(table, panel.container.columns)
    exogenous = None
    if panel.encoding is not None:
        if X is None:
            raise ValueError(
                f"the model was fitted with X, so update needs X too, with the columns "
                f"{list(panel.encoding.columns)} and a row for each new value of y"
            )
        exogenous = read_exogenous(X, panel.encoding)
    instances, places = _match_instances(panel.instances, table.rows.instances)
    builder = PanelBuilder(table, exogenous, missing, lenient and not panel.is_single)
    histories, width = list(panel.histories), panel.n_columns
    faults = dict(panel.faults)
    for instance, place in enumerate(places):
        series = slice(place * width, (place + 1) * width)
        histories[series] = builder.histories(instance, histories[series] or None, series.start)
        for number in range(series.start, series.stop) if faults else ():
            faults.pop(number, None)  # sound data gives a series another chance
    builder.warn_of_gaps()
    faults.update(builder.faults)
    return SeriesPanel(
        panel.container, instances, histories, exogenous.encoding if exogenous else None, faults
    )


def _with_columns(table: InputTable, columns: pd.Index) -> InputTable:
    """Return the table with its columns in the fitted order."""
    given = table.container.columns
    unnamed = table.container.kind in ("series", *UNSTAMPED) or len(columns) == 1
    if given.equals(columns) or (unnamed and len(given) == len(columns)):
        return table
    if set(given) != set(columns):
        raise ValueError(
            f"y has the columns {list(given)}, but the model was fitted on {list(columns)}; "
            "pass the same columns, or fit again"
        )
    container = table.container._replace(columns=columns)
    return replace(table, container=container, values=table.values[:, given.get_indexer(columns)])


def _match_instances(known: pd.Index | None, given: pd.Index | None) -> tuple[Any, list[int]]:
    """Return the known instances followed by the new ones, and where each given one stands."""
    levels = [1 if keys is None else keys.nlevels + 1 for keys in (known, given)]
    if levels[0] != levels[1]:
        raise ValueError(
            f"y has {levels[1]} index levels, but the model was fitted on {levels[0]}; "
            "index it as in fit"
        )
    if known is None or given is None:
        return None, [0]
    places = known.get_indexer(given)
    new = places < 0
    places[new] = len(known) + np.arange(new.sum())
    return (known.append(given[new]) if new.any() else known), places.tolist()


@dataclass(eq=False)
class PanelBuilder:
    """Turns the instances of one table into histories, and counts their gaps.

    With ``lenient``, a series that cannot be read is noted in ``faults``, and is no error.
    """

    table: InputTable
    exogenous: ExogenousTable | None
    missing: str
    lenient: bool
    faults: dict[int, str] = field(default_factory=dict)
    n_missing: int = 0
    first_gap: str = ""

    def __post_init__(self) -> None:
        rows = self.table.rows
        self.is_single = rows.instances is None and self.table.values.shape[1] == 1
        self.is_clean = self.exogenous is None and _is_clean(self.table.values)
        if self.exogenous is not None:
            self.partners = self.exogenous.match(rows.instances, len(rows))

    def histories(
        self, instance: int, known: list[SeriesHistory] | None, first_series: int
    ) -> list[SeriesHistory]:
        """Return the instance's histories, one per column, merged into the ``known`` ones if any.

        ``first_series`` is the number of its first column in the panel, for noting faults.
        """
        values = self.table.values[self.table.rows.source(instance)]
        problem = None
        try:
            grid, positions = self.place(instance, known, values)
        except ValueError as error:
            problem = self._refuse_or_keep(error, instance, 0)
            grid, positions = self._last_stamp(instance, known)
            values = values[-1:]
        extra = None
        if self.exogenous is not None:
            extra = self._exogenous_rows(self.exogenous, instance, grid, positions)
        histories = []
        for column in range(values.shape[1]):
            rows = values[:, column : column + 1]
            rows = rows if extra is None else np.hstack([rows, extra])
            old = known[column] if known else None
            try:
                if problem is not None:
                    raise problem
                histories.append(self._history(old, grid, positions, rows, instance, column))
            except ValueError as error:
                fault = self._refuse_or_keep(error, instance, column)
                self.faults[first_series + column] = str(fault)
                rows = np.where(np.abs(rows) <= MAX_MAGNITUDE, rows, np.nan)
                histories.append(_join(old, grid, positions, rows))
        return histories

    def _key(self, instance: int, column: int) -> Any:
        table = self.table
        return series_key(table.rows.instances, table.container.columns, instance, column)

    def _refuse_or_keep(self, error: ValueError, instance: int, column: int) -> ValueError:
        if self.lenient:
            return error
        raise error if self.is_single else name_series(error, self._key(instance, column))

    def place(
        self, instance: int, known: list[SeriesHistory] | None, values: Floats
    ) -> tuple[Grid, Integers]:
        """Return the instance's grid and its rows' positions. A known series keeps its grid."""
        if known is None:
            return self.table.rows.place(instance)
        old = known[0]
        if self.table.container.kind in UNSTAMPED:  # the whole series again, or what follows it
            repeats = np.array_equal(values[: len(old.values), 0], old.values, equal_nan=True)
            return old.grid, np.arange(len(values)) + (old.first if repeats else old.last + 1)
        positions = self.table.rows.positions(instance, old.grid)
        gap = int(max(positions[-1] - old.last, old.first - positions[0])) - len(positions)
        check_limit("the number of absent stamps", gap, MAX_WINDOW, "check the stamps of y")
        return old.grid, positions

    def _last_stamp(
        self, instance: int, known: list[SeriesHistory] | None
    ) -> tuple[Grid, Integers]:
        """Place only the last row of an instance whose stamps are faulty."""
        rows = self.table.rows
        last = rows.times[rows.codes[rows.bounds[instance + 1] - 1] :][:1]
        grid = known[0].grid if known else rows.any_grid()
        return grid, grid.locate(last)[0]

    def _exogenous_rows(
        self, exogenous: ExogenousTable, instance: int, grid: Grid, positions: Integers
    ) -> Floats:
        if not exogenous.stamped:
            if len(exogenous.values) != len(self.table.values):
                raise ValueError(
                    f"X has {len(exogenous.values)} rows without stamps, but y has "
                    f"{len(self.table.values)}; give one row per value, or index X by time"
                )
            return exogenous.values[self.table.rows.source(instance)][-len(positions) :]
        return exogenous.at(self.partners[instance], grid, positions)

    def _history(
        self,
        old: SeriesHistory | None,
        grid: Grid,
        positions: Integers,
        rows: Floats,
        instance: int,
        column: int,
    ) -> SeriesHistory:
        """Check one column's rows, and return its history with them."""
        complete = self.is_clean or _is_clean(rows)
        if not complete:
            check_magnitude(rows[:, 0], "y", lambda row: grid.label(positions[row]))
            needed = ~np.isnan(rows[:, 0])
            if old is None and not needed.any():
                raise ValueError("y has only missing values; pass at least one number")
            if self.exogenous is not None:
                if old is not None:  # a known value has its row already
                    stored = old.values.take(positions - old.first, mode="clip")
                    needed &= (positions > old.last) | (positions < old.first) | np.isnan(stored)
                require_rows(rows[needed, 1:], positions[needed], grid, self.exogenous.encoding)
        history = _join(old, grid, positions, rows)
        start = int(positions[0]) if old is None else old.last + 1
        if not complete or history.last - start + 1 != len(rows):
            self._count_gaps(history, start, instance, column)
        return history

    def _count_gaps(self, history: SeriesHistory, start: int, instance: int, column: int) -> None:
        leading = max(0, history.first - start)
        gaps = np.isnan(history.values[max(0, start - history.first) :])
        count = leading + int(gaps.sum())
        if count and not self.first_gap:
            where = history.grid.label(start if leading else start + int(gaps.argmax()))
            if self.missing == "raise":
                raise ValueError(
                    f"y has {count:,} missing values (NaN or absent stamps), the first at {where}; "
                    'fill them in, or use missing="fill"'
                )
            series = "" if self.is_single else f" in series {self._key(instance, column)!r}"
            self.first_gap = where + series
        self.n_missing += count

    def warn_of_gaps(self) -> None:
        if self.n_missing:
            warnings.warn(
                f"y has {self.n_missing:,} missing values (NaN or absent stamps), the first at "
                f"{self.first_gap}. Leading ones are dropped; the others are filled from earlier "
                'values and are never training targets. Use missing="raise" to refuse them.',
                stacklevel=2,
            )


def _is_clean(values: Floats) -> bool:
    """Tell whether no value is missing, infinite or too large."""
    return bool(values.min() >= -MAX_MAGNITUDE and values.max() <= MAX_MAGNITUDE)


def _join(
    old: SeriesHistory | None, grid: Grid, positions: Integers, rows: Floats
) -> SeriesHistory:
    return (
        SeriesHistory.scattered(grid, positions, rows)
        if old is None
        else old.merged(positions, rows)
    )
