"""Turning the instances of one table into histories, each checked and on its grid."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from mrf_sktime.axes.frequency import ZEROS
from mrf_sktime.axes.stamps import show
from mrf_sktime.axes.time_grids import Grid
from mrf_sktime.core.parallel import attempt
from mrf_sktime.core.series_arrays import carry_forward
from mrf_sktime.panel.exogenous import ExogenousTable, require_rows
from mrf_sktime.panel.history import ClosedRows, SeriesHistory
from mrf_sktime.panel.input_notes import InputNotes
from mrf_sktime.panel.matching import place_array
from mrf_sktime.panel.position_rows import usual_where_unsold, with_zeros, without_repeats
from mrf_sktime.panel.series_panel import SeriesFault, SeriesPanel, name_series, series_key
from mrf_sktime.panel.table import InputTable
from mrf_sktime.panel.values import check_magnitude
from mrf_sktime.utils.arrays import Floats, Integers, Mask
from mrf_sktime.utils.limits import MAX_MAGNITUDE, MAX_WINDOW, check_limit


class PlacedInstance(NamedTuple):
    """An instance's rows, one for each position: its columns of y, and then those of X."""

    grid: Grid
    positions: Integers
    rows: Floats
    spanned: Mask | None = None  # the rows from X's first stamp to its last; None for all
    closed: ClosedRows | None = None  # with the same columns


@dataclass(eq=False)
class PanelBuilder:
    """Turns the instances of one table into histories, and counts their gaps.

    With ``lenient``, a series that cannot be read is noted in ``faults``, and is no error.
    """

    table: InputTable
    exogenous: ExogenousTable | None
    missing: str
    lenient: bool
    stored: SeriesPanel | None = None  # the panel that the table extends
    keys: pd.Index | None = None  # the table's instances, as that panel spells them
    faults: dict[int, SeriesFault] = field(default_factory=dict)
    notes: InputNotes = field(default_factory=InputNotes)

    def __post_init__(self) -> None:
        rows = self.table.rows
        self.is_single = rows.instances is None and self.table.values.shape[1] == 1
        self.width = self.table.values.shape[1]
        self.adds_zeros = self.missing == "zero" and self.table.container.stamped
        self.is_clean = self.exogenous is None and _is_clean(self.table.values)
        self.keys = rows.instances if self.keys is None else self.keys
        known = self.exogenous.encoding.known if self.exogenous else None
        self.n_known = len(known.columns) if known else 0
        if self.exogenous is not None and self.exogenous.stamped:
            self.partners = self.exogenous.match(self.keys, len(rows))
        elif self.exogenous is not None:
            self.unstamped_rows = self.exogenous.beside(self.table)

    def tidy_histories(self) -> Iterator[list[SeriesHistory]]:
        """Yield each new instance's histories if they need no checks, and else an empty list.

        Those are the instances with every stamp of the table's grid from their first to their last.
        """
        rows, values = self.table.rows, self.table.values
        is_tidy = self.is_clean and not (self.adds_zeros or rows.has_repeats)
        shared = rows.shared_grid(absent_is_zero=False) if is_tidy else None
        if shared is None or shared.grid.opening is not None:
            yield from [[]] * len(rows)
            return
        bounds = np.array(rows.bounds)
        firsts, lasts = (
            shared.positions[rows.codes[ends]] for ends in (bounds[:-1], bounds[1:] - 1)
        )
        columns = [values[:, column, None] for column in range(self.width)]
        is_complete = (lasts - firsts == np.diff(bounds) - 1).tolist()
        for instance, first in enumerate(firsts.tolist()):
            source = rows.source(instance)
            yield [
                SeriesHistory(shared.grid, first, column[source])
                for column in columns
                if is_complete[instance]
            ]

    def histories(
        self, instance: int, known: list[SeriesHistory] | None, first_series: int
    ) -> list[SeriesHistory]:
        """Return the instance's histories, one per column, merged into the ``known`` ones if any.

        ``first_series`` is the number of its first column in the panel, for noting faults.
        """
        values = self.table.values[self.table.rows.source(instance)]
        try:
            placed = self._placed(instance, known, values)
        except ValueError as error:
            fault = SeriesFault(str(self._refuse_or_keep(error, partial(self._key, instance, 0))))
            self.faults.update({first_series + column: fault for column in range(self.width)})
            return self._last_values(instance, known, values)
        return self._columns(placed, known, first_series, partial(self._key, instance))

    def unsold(self, place: int) -> list[SeriesHistory]:
        """Return the histories of a stored instance that the table lacks, with zeros to its end."""
        panel = self.stored
        assert panel is not None and panel.instances is not None
        numbers = panel.numbers([place])
        known = [panel.histories[number] for number in numbers]
        grid, last = known[0].grid, known[0].last
        positions = np.arange(last + 1, self._table_end(grid, last) + 1)
        rows: Floats = np.zeros((len(positions), self.width))
        spanned = None
        if self.exogenous is not None:
            key = panel.instances[place : place + 1]
            partner = self.exogenous.match(key, 1)[0] if self.exogenous.stamped else -1
            inputs = self.exogenous.rows_of(partner, grid)
            rows, spanned = np.hstack([rows, inputs.at(positions)]), inputs.spans(positions)
            rows = self._completed(rows, known, np.ones(len(rows), dtype=bool))
        placed = PlacedInstance(grid, positions, rows, spanned)
        return self._columns(placed, known, numbers[0], lambda column: panel.key(numbers[column]))

    def _columns(
        self,
        placed: PlacedInstance,
        known: list[SeriesHistory] | None,
        first_series: int,
        key_of: Callable[[int], Any],
    ) -> list[SeriesHistory]:
        """Return a history for each column of y. ``key_of`` names a column's series."""
        grid, positions, table, spanned, closed = placed
        histories = []
        for column in range(self.width):
            columns = slice(None) if self.width == 1 else np.r_[column, self.width : table.shape[1]]
            rows, key = table[:, columns], partial(key_of, column)
            old, needed = known[column] if known else None, None
            complete = self.is_clean or not len(rows) or _is_clean(rows)
            if self.exogenous is not None and not complete:
                needed, holes = _needed_inputs(old, positions, rows, spanned, self.n_known)
            try:
                history = self._history(old, grid, positions, rows, complete, needed, key)
                if needed is not None and holes.any():
                    self._count_holes(grid, positions[holes], rows[holes, 1:], key)
            except ValueError as error:
                message = str(self._refuse_or_keep(error, key))
                history = _join(old, grid, positions, _readable(rows))
                where = self._bad_positions(history, positions, rows, needed)
                self.faults[first_series + column] = SeriesFault(message, where)
            if closed is not None:
                aside = ClosedRows(closed.stamps, _readable(closed.rows[:, columns]))
                history = history.noting(aside, has_blanks=False)
                used = closed.stamps[np.abs(closed.rows[:, column]) > 0]
                self.notes.closed.add(len(used), partial(self._where, used, key), grid)
            histories.append(history)
        return histories

    def _placed(
        self, instance: int, known: list[SeriesHistory] | None, values: Floats
    ) -> PlacedInstance:
        """Put an instance's values on its grid, and X beside them."""
        grid, positions = self.place(instance, known, values)
        given, exogenous = self.table.rows, self.exogenous
        rows, closed, spanned = values, None, None
        if exogenous is not None and not exogenous.stamped:
            rows = np.hstack([rows, self.unstamped_rows[given.source(instance)]])
        if self.table.container.stamped and (shut := given.closed(instance, grid)) is not None:
            stamps = given.stamps(instance)
            first = shut & ~stamps.duplicated()
            closed = ClosedRows(stamps[first], rows[first])
            positions, rows = positions[~shut], rows[~shut]
        may_repeat = given.has_repeats or grid.may_crowd
        if may_repeat and len(doubled := positions[1:][np.diff(positions) == 0]):
            where = partial(self._where, grid.labels(doubled), partial(self._key, instance, 0))
            tally = self.notes.crowded if grid.may_crowd else self.notes.doubled
            tally.add(len(doubled), where, grid)
            positions, rows = without_repeats(positions, rows, self.width)
        with_values = positions
        if self.adds_zeros and len(positions):
            stored = range(known[0].start, known[0].last + 1) if known else None
            last = int(positions[-1])
            if self.stored or given.shared_grid(absent_is_zero=True):
                last = self._table_end(grid, last)
            positions, rows = with_zeros(positions, rows, self.width, stored, last)
        if exogenous is not None and exogenous.stamped:
            placed = exogenous.rows_of(self.partners[instance], grid)
            rows, spanned = np.hstack([rows, placed.at(positions)]), placed.spans(positions)
            if closed is not None:
                inputs = exogenous.at_stamps(self.partners[instance], closed.stamps)
                closed = ClosedRows(closed.stamps, np.hstack([closed.rows, inputs]))
        if exogenous is not None and np.isnan(rows[:, self.width :]).any():
            rows = self._completed(rows, known, ~np.isin(positions, with_values), instance)
        return PlacedInstance(grid, positions, rows, spanned, closed)

    def _completed(
        self, rows: Floats, known: list[SeriesHistory] | None, is_unsold: Mask, instance: int = -1
    ) -> Floats:
        """Fill in what X need not hold: stored attributes, and its rows for added zeros."""
        inputs, panel = rows[:, self.width :], self.stored
        if panel is not None:
            if known:
                inputs = panel.with_attributes(inputs, known[0].latest_inputs)
            elif self.keys is not None:
                key, given = self.keys[instance : instance + 1], carry_forward(inputs)[-1]
                inputs = panel.with_attributes(inputs, partial(panel.attributes_of_new, key, given))
        rows = np.hstack([rows[:, : self.width], inputs])
        if is_unsold.any():
            assert self.exogenous is not None
            before = known[0].rows if known else np.empty((0, 1 + inputs.shape[1]))
            table = np.vstack([before, np.c_[rows[:, 0], inputs]])
            usual = usual_where_unsold(table, self.exogenous.encoding.categories)[len(before) :]
            rows[is_unsold, self.width :] = usual[is_unsold]
        return rows

    def _table_end(self, grid: Grid, last: int) -> int:
        """Return the position up to which a series that ends at ``last`` sold nothing."""
        later = self.table.rows.locate_times(grid)[0]
        later = np.r_[last, later[later.searchsorted(last) :]]
        # No table is silent for that long, so a year is mistyped.
        return int(later[np.r_[np.diff(later) > ZEROS.allowance, True].argmax()])

    def _where(self, stamps: pd.Index, key: Callable[[], Any]) -> str:
        """Name the first of some stamps, and its series if there are several."""
        return show(stamps[0]) + ("" if self.is_single else f" in series {key()!r}")

    def _bad_positions(
        self, history: SeriesHistory, positions: Integers, rows: Floats, needed: Mask | None
    ) -> Integers | None:
        """Return where a series is at fault, so that a backtest can use the values before."""
        bad = np.abs(rows[:, 0]) > MAX_MAGNITUDE
        if needed is not None:
            bad |= needed & np.isnan(_readable(rows[:, 1 : 1 + self.n_known])).any(axis=1)
        found = positions[bad]
        if self.missing == "raise":
            gaps = history.first + np.flatnonzero(np.isnan(history.values))
            found = np.unique(np.r_[found, gaps, history.start : history.first])
        return found if len(found) else None

    def _key(self, instance: int, column: int) -> Any:
        return series_key(self.keys, self.table.container.columns, instance, column)

    def _refuse_or_keep(self, error: ValueError, key: Callable[[], Any]) -> ValueError:
        if self.lenient:
            return error
        raise error if self.is_single else name_series(error, key())

    def place(
        self, instance: int, known: list[SeriesHistory] | None, values: Floats
    ) -> tuple[Grid, Integers]:
        """Return the instance's grid and its rows' positions. A known series keeps its grid."""
        if known is None:
            lends = self.stored is not None and self.table.container.stamped
            lent = self.stored.commonest_grid if self.stored and lends else None
            return self.table.rows.place(instance, self.adds_zeros, lent)
        old = known[0]
        if not self.table.container.stamped:
            return old.grid, place_array(known, values)
        positions = self.table.rows.positions(instance, old.grid)
        gap = _absent_stamps(old, positions)
        limit = ZEROS.allowance if self.adds_zeros else MAX_WINDOW
        check_limit("the number of absent stamps", gap, limit, "check the stamps of y")
        return old.grid, positions

    def _last_values(
        self, instance: int, known: list[SeriesHistory] | None, values: Floats
    ) -> list[SeriesHistory]:
        """Keep only the last row of an instance with faulty stamps, unless it is too far off."""
        rows = self.table.rows
        last = rows.times[rows.codes[rows.bounds[instance + 1] - 1] :][:1]
        if known is None:
            placed = attempt(self.place, instance, None, values)  # only X may be at fault
            if isinstance(placed, Exception) and self.adds_zeros:
                placed = rows.shared_grid(absent_is_zero=True) or placed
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

    def _history(
        self,
        old: SeriesHistory | None,
        grid: Grid,
        positions: Integers,
        rows: Floats,
        complete: bool,
        needed: Mask | None,
        key: Callable[[], Any],
    ) -> SeriesHistory:
        """Check one column's rows, and return its history with them.

        Unless they are ``complete``, ``needed`` marks those that must have all of X.
        """
        if old is not None and not len(rows):
            return old
        if not complete:
            check_magnitude(rows[:, 0], "y", lambda row: grid.label(positions[row]))
            if old is None and np.isnan(rows[:, 0]).all():
                raise ValueError("y has only missing values; pass at least one number")
            if self.exogenous is not None:
                require_rows(rows[needed, 1:], positions[needed], grid, self.exogenous.encoding)
                rows = _readable(rows)
        history = _join(old, grid, positions, rows)
        if not complete:
            history = history.noting(None, has_blanks=bool(np.isnan(rows[:, 0]).any()))
            if old is None:
                where = partial(self._where, grid.labels(np.array([history.first])), key)
                n_unexplained = history.first_usable(self.n_known) - history.first
                self.notes.unexplained.add(n_unexplained, where, grid)
        start = int(positions[0]) if old is None else old.last + 1
        if not complete or history.last - start + 1 != len(rows):
            self._count_gaps(history, start, key)
        return history

    def _count_holes(
        self, grid: Grid, positions: Integers, inputs: Floats, key: Callable[[], Any]
    ) -> None:
        assert self.exogenous is not None
        column = self.exogenous.encoding.columns[np.isnan(inputs[0]).argmax()]

        def where() -> str:
            return f"{self._where(grid.labels(positions[:1]), key)}, in column {column!r}"

        self.notes.holes.add(len(positions), where, grid)

    def _count_gaps(self, history: SeriesHistory, start: int, key: Callable[[], Any]) -> None:
        leading = max(0, history.first - start)
        gaps = np.isnan(history.values[max(0, start - history.first) :])
        count, grid = leading + int(gaps.sum()), history.grid
        if not count:
            return
        first = np.array([start if leading else start + int(gaps.argmax())])
        if self.missing == "raise":
            raise ValueError(
                f"y has {count:,} missing values (NaN or absent stamps), the first at "
                f'{grid.label(first[0])}; fill them in, or use missing="fill"'
            )
        self.notes.gaps.add(count, lambda: self._where(grid.labels(first), key), grid)


def _needed_inputs(
    old: SeriesHistory | None, positions: Integers, rows: Floats, spanned: Mask | None, n_known: int
) -> tuple[Mask, Mask]:
    """Mark the new values that must have all of X, and those where a hole in it is filled.

    An X that begins late, ends early or has no complete row is more likely a mistake than a hole.
    Only the first ``n_known`` columns count, since a past one may have any gaps.
    """
    is_new, incomplete = ~np.isnan(rows[:, 0]), np.isnan(rows[:, 1 : 1 + n_known]).any(axis=1)
    may_lack = ~(np.abs(rows[:, 1:]) > MAX_MAGNITUDE).any(axis=1)
    if spanned is not None:
        may_lack &= spanned
    if old is not None:  # a known value has its row already
        stored = old.values.take(positions - old.first, mode="clip")
        is_new &= (positions > old.last) | (positions < old.first) | np.isnan(stored)
    if (
        old is None
        or np.isnan(old.rows[old.first_usable(n_known) - old.first, : 1 + n_known]).any()
    ):
        usable = is_new & ~incomplete
        may_lack &= usable.any()
        if spanned is None or spanned[is_new.argmax()]:  # the fit begins at the first usable row
            is_new[: usable.argmax()] = False
    holes = is_new & incomplete & may_lack
    return is_new & ~holes, holes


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
