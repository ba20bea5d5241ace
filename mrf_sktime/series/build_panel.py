"""Putting a table on grids: a new panel, or more data for an existing one."""

import warnings
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from mrf_sktime.series.containers import has_no_columns
from mrf_sktime.series.exogenous import ExogenousTable, read_exogenous, require_rows
from mrf_sktime.series.history import SeriesHistory
from mrf_sktime.series.matching import match_instances, place_array, with_columns
from mrf_sktime.series.panel import SeriesFault, SeriesPanel, name_series, series_key
from mrf_sktime.series.table import InputTable
from mrf_sktime.series.time_grids import Grid
from mrf_sktime.series.values import check_magnitude
from mrf_sktime.utils.arrays import Floats, Integers, Mask
from mrf_sktime.utils.limits import MAX_MAGNITUDE, MAX_WINDOW, check_limit
from mrf_sktime.utils.parallel import attempt


def build_panel(
    table: InputTable, X: Any = None, missing: str = "fill", lenient: bool = False
) -> SeriesPanel:
    """Return the table as a panel. With ``lenient``, unreadable series are noted, not refused."""
    lenient = lenient and (table.rows.instances is not None or table.values.shape[1] > 1)
    exogenous = None if X is None or has_no_columns(X) else read_exogenous(X, lenient=lenient)
    empty = SeriesPanel(
        table.container, table.rows.instances, [], exogenous.encoding if exogenous else None
    )
    builder = PanelBuilder(table, exogenous, missing, lenient)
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
    table = with_columns(table, panel.container.columns)
    exogenous, lenient = None, lenient and not panel.is_single
    if panel.encoding is not None:
        if X is None:
            raise ValueError(
                f"the model was fitted with X, so update needs X too, with the columns "
                f"{list(panel.encoding.columns)} and a row for each new value of y"
            )
        exogenous = read_exogenous(X, panel.encoding, lenient=lenient)
    instances, places = match_instances(panel, table)
    builder = PanelBuilder(table, exogenous, missing, lenient)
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


@dataclass(eq=False)
class PanelBuilder:
    """Turns the instances of one table into histories, and counts their gaps.

    With ``lenient``, a series that cannot be read is noted in ``faults``, and is no error.
    """

    table: InputTable
    exogenous: ExogenousTable | None
    missing: str
    lenient: bool
    faults: dict[int, SeriesFault] = field(default_factory=dict)
    n_missing: int = 0
    first_gap: str = ""
    n_unexplained: int = 0  # the values at the starts of series for which X is incomplete

    def __post_init__(self) -> None:
        rows = self.table.rows
        self.is_single = rows.instances is None and self.table.values.shape[1] == 1
        self.is_clean = self.exogenous is None and _is_clean(self.table.values)
        if self.exogenous is not None and self.exogenous.stamped:
            self.partners = self.exogenous.match(rows.instances, len(rows))
        elif self.exogenous is not None:
            self.unstamped_rows = self.exogenous.beside(self.table)

    def histories(
        self, instance: int, known: list[SeriesHistory] | None, first_series: int
    ) -> list[SeriesHistory]:
        """Return the instance's histories, one per column, merged into the ``known`` ones if any.

        ``first_series`` is the number of its first column in the panel, for noting faults.
        """
        values = self.table.values[self.table.rows.source(instance)]
        try:
            grid, positions = self.place(instance, known, values)
            extra, covers_start = self._exogenous_rows(instance, grid, positions)
        except ValueError as error:
            fault = SeriesFault(str(self._refuse_or_keep(error, instance, 0)))
            self.faults.update({first_series + column: fault for column in range(values.shape[1])})
            return self._last_values(instance, known, values)
        histories = []
        for column in range(values.shape[1]):
            rows = values[:, column : column + 1]
            rows = rows if extra is None else np.hstack([rows, extra])
            old = known[column] if known else None
            needed = None if extra is None else _needs_inputs(old, positions, rows, covers_start)
            try:
                history = self._history(old, grid, positions, rows, needed, instance, column)
            except ValueError as error:
                message = str(self._refuse_or_keep(error, instance, column))
                history = _join(old, grid, positions, _readable(rows))
                where = self._bad_positions(history, positions, rows, needed)
                self.faults[first_series + column] = SeriesFault(message, where)
            histories.append(history)
        return histories

    def _bad_positions(
        self, history: SeriesHistory, positions: Integers, rows: Floats, needed: Mask | None
    ) -> Integers | None:
        """Return where a series is at fault, so that a backtest can use the values before."""
        bad = np.abs(rows[:, 0]) > MAX_MAGNITUDE
        if needed is not None:
            bad |= needed & np.isnan(_readable(rows[:, 1:])).any(axis=1)
        found = positions[bad]
        if self.missing == "raise":
            gaps = history.first + np.flatnonzero(np.isnan(history.values))
            found = np.unique(np.r_[found, gaps, history.start : history.first])
        return found if len(found) else None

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
        if not self.table.container.stamped:
            return old.grid, place_array(known, values)
        positions = self.table.rows.positions(instance, old.grid)
        gap = _absent_stamps(old, positions)
        check_limit("the number of absent stamps", gap, MAX_WINDOW, "check the stamps of y")
        return old.grid, positions

    def _last_values(
        self, instance: int, known: list[SeriesHistory] | None, values: Floats
    ) -> list[SeriesHistory]:
        """Keep only the last row of an instance with faulty stamps, unless it is too far off."""
        rows = self.table.rows
        last = rows.times[rows.codes[rows.bounds[instance + 1] - 1] :][:1]
        if known is None:
            placed = attempt(rows.place, instance)  # it may be only X that is at fault
            grid = rows.commonest_grid if isinstance(placed, Exception) else placed[0]
            positions = grid.locate(last)[0]
        else:
            grid = known[0].grid
            if self.table.container.stamped:
                positions = grid.locate(last)[0]
            else:
                positions = place_array(known, values)[-1:]
            if _absent_stamps(known[0], positions) > MAX_WINDOW:
                return known
        no_inputs = [np.nan] * (0 if self.exogenous is None else self.exogenous.values.shape[1])
        return [
            _join(
                known[column] if known else None, grid, positions, np.array([[value, *no_inputs]])
            )
            for column, value in enumerate(_readable(values[-1]))
        ]

    def _exogenous_rows(
        self, instance: int, grid: Grid, positions: Integers
    ) -> tuple[Floats | None, bool]:
        """Return X at the positions, and whether its rows reach back to the first value of y."""
        if self.exogenous is None:
            return None, False
        source = self.table.rows.source(instance)
        if not self.exogenous.stamped:
            return self.unstamped_rows[source], True
        own = self.exogenous.rows_of(self.partners[instance], grid)
        first_value = positions[np.isnan(self.table.values[source]).all(axis=1).argmin()]
        return own.at(positions), bool(len(own.positions) and own.positions[0] <= first_value)

    def _history(
        self,
        old: SeriesHistory | None,
        grid: Grid,
        positions: Integers,
        rows: Floats,
        needed: Mask | None,
        instance: int,
        column: int,
    ) -> SeriesHistory:
        """Check one column's rows, and return its history with them.

        ``needed`` marks the rows whose exogenous values must all be there.
        """
        complete = self.is_clean or _is_clean(rows)
        if not complete:
            check_magnitude(rows[:, 0], "y", lambda row: grid.label(positions[row]))
            if old is None and np.isnan(rows[:, 0]).all():
                raise ValueError("y has only missing values; pass at least one number")
            if self.exogenous is not None:
                require_rows(rows[needed, 1:], positions[needed], grid, self.exogenous.encoding)
                rows = _readable(rows)
        history = _join(old, grid, positions, rows)
        if old is None and not complete:
            self.n_unexplained += history.first_usable - history.first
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
        if self.n_unexplained:
            warnings.warn(
                f"X is incomplete for the first {self.n_unexplained:,} values of y, as after a "
                "lag; the fit begins at the first complete row. Fill X in to use them too.",
                stacklevel=2,
            )


def _needs_inputs(
    old: SeriesHistory | None, positions: Integers, rows: Floats, covers_start: bool
) -> Mask:
    """Mark the rows that need all of X: the new values, from the first that has it on."""
    needed = ~np.isnan(rows[:, 0])
    if old is not None:  # a known value has its row already
        stored = old.values.take(positions - old.first, mode="clip")
        return needed & ((positions > old.last) | (positions < old.first) | np.isnan(stored))
    if covers_start:  # an X that only begins late is more likely misaligned, and is refused
        needed[: np.isnan(rows).any(axis=1).argmin()] = False
    return needed


def _absent_stamps(old: SeriesHistory, positions: Integers) -> int:
    return int(max(positions[-1] - old.last, old.first - positions[0])) - len(positions)


def _readable(values: Floats) -> Floats:
    """Return the values with NaN for those that are infinite or too large."""
    return np.where(np.abs(values) <= MAX_MAGNITUDE, values, np.nan)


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
