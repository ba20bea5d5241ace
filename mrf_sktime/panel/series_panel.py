"""Any number of series with their labels. A single series is a panel of one."""

from collections import Counter
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from mrf_sktime.axes.time_grids import Grid
from mrf_sktime.core.bounds import Bounds
from mrf_sktime.core.holiday_dates import HolidayCalendar
from mrf_sktime.core.screening import Findings, without_wrong
from mrf_sktime.core.series_arrays import SeriesArrays, constant_columns
from mrf_sktime.panel.containers import InputContainer
from mrf_sktime.panel.exogenous import (
    ExogenousEncoding,
    ExogenousTable,
    read_exogenous,
    usual_attribute,
    warn_of_unknown_attribute,
)
from mrf_sktime.panel.history import SeriesHistory
from mrf_sktime.panel.roles import NO_ROLES, ColumnRoles
from mrf_sktime.panel.rows import SortedRows
from mrf_sktime.saving.columns import StackedList
from mrf_sktime.saving.tree import saved_as
from mrf_sktime.utils.arrays import Floats, Integers, Mask
from mrf_sktime.utils.checks import is_auto


@saved_as("series_fault")
class SeriesFault(NamedTuple):
    """Why a series could not be read, and where."""

    message: str
    positions: Integers | None = None  # increasing; None if the whole series is at fault

    def spoils(self, starts: Any, stops: Any) -> Mask:
        """Tell for each stretch of positions ``start:stop`` whether the fault lies in it."""
        if self.positions is None:
            return np.ones(np.shape(stops), dtype=bool)
        return np.searchsorted(self.positions, stops) > np.searchsorted(self.positions, starts)


@saved_as("awaited_series")
class AwaitedSeries(NamedTuple):
    """Instances that have no values yet, with the latest row of X that each was given."""

    keys: pd.Index
    inputs: Floats


@saved_as("panel")
@dataclass(frozen=True, eq=False)
class SeriesPanel:
    """The stored series, with the labels that they came with.

    An instance is one combination of the index levels before time, such as a shop. Each of its
    columns is a series, numbered ``instance * n_columns + column``. The columns of an instance
    share its grid and its last position.
    """

    container: InputContainer
    instances: pd.Index | None  # None if the index has only time
    histories: list[SeriesHistory]
    encoding: ExogenousEncoding | None = None
    faults: dict[int, SeriesFault] = field(default_factory=dict)  # by series
    roles: ColumnRoles = NO_ROLES
    calendars: list[HolidayCalendar | None] = field(default_factory=list)  # by instance, if any
    awaited: AwaitedSeries | None = None
    retired: pd.Index | None = None  # rows of X do not bring these instances back
    is_part: bool = False  # of a larger panel, so that the other series in X are not new
    bounds: Bounds | None = None  # a model from before format 9 has none until it is refitted
    findings: dict[int, Findings] = field(default_factory=dict)  # of the checks, by series

    def __post_init__(self) -> None:
        vars(self)["histories"] = StackedList.of(self.histories)

    @property
    def n_columns(self) -> int:
        return len(self.container.columns)

    @property
    def is_single(self) -> bool:
        return self.instances is None and self.n_columns == 1

    @property
    def leaders(self) -> list[SeriesHistory]:
        """The first history of each instance."""
        return self.histories[:: self.n_columns]

    @cached_property
    def known_encoding(self) -> ExogenousEncoding | None:
        """The columns of X that are known in advance, if there are any."""
        return self.encoding.known if self.encoding else None

    @cached_property
    def past_encoding(self) -> ExogenousEncoding | None:
        """The columns of X that are not, if there are any."""
        return self.encoding.past if self.encoding else None

    @cached_property
    def n_known(self) -> int:
        return len(self.known_encoding.columns) if self.known_encoding else 0

    @cached_property
    def is_attribute(self) -> Mask:
        """Marks the known columns of X that are constant within each series."""
        tables = (history.rows[:, 1 : 1 + self.n_known] for history in self.histories)
        return constant_columns(tables, self.n_known)

    @cached_property
    def commonest_grid(self) -> Grid:
        """The time axis that most series have."""
        grids = {id(history.grid): history.grid for history in self.leaders}  # hashing is slow
        counts: Counter[Grid] = Counter()
        for identity, count in Counter(id(history.grid) for history in self.leaders).items():
            counts[grids[identity]] += count
        return max(counts, key=lambda grid: (counts[grid], repr(grid)))

    def read_inputs(
        self,
        X: Any,
        is_future: bool,
        lenient: bool = True,
        may_lack_past: bool = False,
        first_step: int | None = None,
    ) -> ExogenousTable:
        """Read a later X. It may lack the attributes and, for a forecast, the past columns.

        Rows before every series' ``first_step`` are passed over.
        """
        assert self.encoding is not None
        of_past = np.full(self.encoding.n_past, is_future or may_lack_past)

        def may_lack() -> Mask:  # it reads every stored row, which a complete X does not need
            return np.r_[self.is_attribute, of_past]

        def reached(step: int, rows: SortedRows) -> Mask:
            lasts: dict[Grid, int] = {}
            for history in self.leaders:
                lasts[history.grid] = min(history.last, lasts.get(history.grid, history.last))
            marks = [rows.locate_times(grid)[0] >= last + step - 1 for grid, last in lasts.items()]
            return np.any(marks, axis=0)

        needed = None if first_step is None else partial(reached, first_step)
        keys, known = self.instances, self.encoding
        return read_exogenous(X, keys, known, may_lack, is_future, lenient, needed=needed)

    def with_attributes(self, rows: Floats, latest: Callable[[], Floats]) -> Floats:
        """Return a series' later rows of X, with its ``latest`` attributes where they have none."""
        lacks = np.isnan(rows)
        lacks[:, self.n_known :] = False
        if lacks.any():
            lacks[:, : self.n_known] &= self.is_attribute
        return np.where(lacks, latest()[: rows.shape[1]], rows) if lacks.any() else rows

    def attributes_of_new(self, key: pd.Index, given: Floats) -> Floats:
        """Return a new instance's latest row of X, with the attributes that it was ``given`` last.

        For one that it lacks, that of its time as an awaited series stands in, or else a usual one.
        """
        assert self.encoding is not None
        row, place = given.copy(), self.awaited.keys.get_indexer(key)[0] if self.awaited else -1
        if self.awaited and place >= 0:
            row = np.where(np.isnan(row), self.awaited.inputs[place], row)
        for column in np.flatnonzero(np.isnan(row[: self.n_known]) & self.is_attribute).tolist():
            row[column] = self._usual_attributes[column]
            warn_of_unknown_attribute(self.encoding.columns[column], key.tolist())
        return row

    @cached_property
    def _usual_attributes(self) -> list[float]:
        assert self.encoding is not None
        columns = np.array([history.latest_inputs() for history in self.leaders]).T
        pairs = zip(columns, self.encoding.categories, strict=True)
        return [usual_attribute(values, labels is not None) for values, labels in pairs]

    def arrays(self, series: int) -> SeriesArrays:
        """Return a series as the models see it."""
        given = self.as_given(series)
        return without_wrong(given, self.findings[series]) if series in self.findings else given

    def as_given(self, series: int) -> SeriesArrays:
        """Return a series with any values that are set aside."""
        history, n_known = self.histories[series], self.n_known
        first, grid = history.first_usable(n_known), history.grid
        rows = history.rows[first - history.first :]
        return SeriesArrays(
            rows[:, 0],
            grid.calendar,
            first,
            rows[:, 1 : 1 + n_known] if n_known else None,
            self.known_encoding,
            grid,
            first - history.start,
            series,
            rows[:, 1 + n_known :] if self.past_encoding else None,
            self.past_encoding,
            self.calendars[series // self.n_columns] if self.calendars else None,
            self._keys_by_level[series] if self.roles.is_pooled else None,
            self.bounds,
            self._may_be_signed and self._is_signed(rows),
        )

    @cached_property
    def _may_be_signed(self) -> bool:
        return self.bounds is not None and not is_auto(self.bounds.floor)

    def _is_signed(self, rows: Floats) -> bool:
        assert self.bounds is not None
        names = self.encoding.columns if self.encoding else ()
        return self.bounds.allows_negative(rows[:, 1:], names)

    def all_arrays(self) -> list[SeriesArrays]:
        return list(map(self.arrays, range(len(self.histories))))

    @cached_property
    def _keys_by_level(self) -> list[dict[Any, Any]]:
        keys = self.keys()
        if self.instances is None:  # a column's name may be a tuple, but is one key
            return [{"variable": key} for key in keys.tolist()]
        names = [level if name is None else name for level, name in enumerate(keys.names)]
        levels = [keys.get_level_values(level).tolist() for level in range(keys.nlevels)]
        return [dict(zip(names, key, strict=True)) for key in zip(*levels, strict=True)]

    def keys(self) -> pd.Index:
        """Return a label per series: its instance, its column, or both."""
        columns = self.container.columns
        if self.instances is None:
            return columns
        if self.n_columns == 1:
            return self.instances
        keys = self.instances.repeat(self.n_columns).to_frame(index=False)
        levels = [keys.iloc[:, level] for level in range(keys.shape[1])]
        return pd.MultiIndex.from_arrays(
            [*levels, np.tile(columns.to_flat_index(), len(self.instances))],
            names=[*self.instances.names, "variable"],
        )

    def key(self, series: int) -> Any:
        instance, column = divmod(series, self.n_columns)
        return series_key(self.instances, self.container.columns, instance, column)

    def name(self, series: int) -> str | None:
        """Return a series' key for a message; the only series needs none."""
        return None if self.is_single else repr(self.key(series))

    def blame(self, series: int, error: Exception) -> Exception:
        """Return the error, naming the series if there are several."""
        return error if self.is_single else name_series(error, self.key(series))

    def numbers(self, instances: Sequence[int]) -> list[int]:
        """Return the numbers of these instances' series."""
        width = self.n_columns
        return [instance * width + column for instance in instances for column in range(width)]

    def select(self, instances: Sequence[int], histories: Sequence[SeriesHistory]) -> "SeriesPanel":
        """Return a panel of some instances, with the given histories and the faults in those."""
        kept = None if self.instances is None else self.instances[list(instances)]
        faults = {
            place: self.faults[old]
            for place, (old, cut) in enumerate(zip(self.numbers(instances), histories, strict=True))
            if old in self.faults and self.faults[old].spoils(cut.start, cut.last + 1)
        }
        calendars = [self.calendars[instance] for instance in instances] if self.calendars else []
        numbered = enumerate(self.numbers(instances))
        return replace(
            self,
            instances=kept,
            histories=list(histories),
            faults=faults,
            calendars=calendars,
            awaited=None,
            is_part=True,
            findings={place: self.findings[old] for place, old in numbered if old in self.findings},
        )

    def alone(self, series: int) -> "SeriesPanel":
        """Return one series as a panel of its own."""
        if self.is_single:
            return self
        columns = self.container.columns[[series % self.n_columns]]
        container = InputContainer("series", columns, self.container.index_names[-1:], columns[0])
        calendars = self.calendars[series // self.n_columns :][:1]
        findings = {0: self.findings[series]} if series in self.findings else {}
        histories = [self.histories[series]]
        panel = SeriesPanel(container, None, histories, self.encoding, {}, self.roles, calendars)
        return replace(panel, bounds=self.bounds, findings=findings)

    def cutoff(self) -> pd.Index:
        """Return the latest stamp, as an index of one."""
        return latest_stamp(self.leaders).rename(self.container.index_names[-1])

    def index(self, positions: Sequence[Integers] | Integers) -> pd.Index:
        """Label some positions of each instance."""
        grids = [history.grid for history in self.leaders]
        return build_index(self.instances, grids, positions, self.container.index_names)

    def to_frames(self) -> tuple[pd.DataFrame, pd.DataFrame | None]:
        """Return y and X as regular, sorted frames."""
        positions, values, exogenous = [], [], []
        for start in range(0, len(self.histories), self.n_columns):
            group = self.histories[start : start + self.n_columns]
            longest = min(group, key=lambda history: history.first)
            block = np.full((len(longest.rows), self.n_columns), np.nan)
            for column, history in enumerate(group):
                block[history.first - longest.first :, column] = history.values
            positions.append(np.arange(longest.first, longest.last + 1))
            values.append(block)
            exogenous.append(longest.rows[:, 1:])
        index = self.index(positions)
        y = pd.DataFrame(np.concatenate(values), index, self.container.columns)
        if self.encoding is None:
            return y, None
        return y, self.encoding.decode(np.concatenate(exogenous), index)


def latest_stamp(histories: Sequence[SeriesHistory]) -> pd.Index:
    """Return the last stamp of any of the histories, as an index of one."""
    latest: dict[int, SeriesHistory] = {}
    for history in histories:
        if history.last > latest.setdefault(id(history.grid), history).last:
            latest[id(history.grid)] = history
    stamps = [past.grid.labels(np.array([past.last])) for past in latest.values()]
    return stamps[0] if len(stamps) == 1 else max(stamps, key=lambda index: index[0])


def grid_spans(stretches: Iterable[tuple[Grid, int, int]]) -> dict[int, tuple[Grid, int, int]]:
    """Join stretches (grid, start, stop) into one for each grid, keyed by the grid's ``id``."""
    spans: dict[int, tuple[Grid, int, int]] = {}  # by identity, since hashing a grid is slow
    for grid, start, stop in stretches:
        _, low, high = spans.get(id(grid), (None, start, stop))
        spans[id(grid)] = grid, min(low, start), max(high, stop)
    return spans


def common_axis(batch: Sequence[SeriesArrays]) -> tuple[pd.Index, list[Integers]]:
    """Return the stamps of all series together, in time order, and each series' places there."""
    spans = grid_spans((past.axis, past.first, past.first + len(past.values)) for past in batch)
    parts = [grid.labels(np.arange(low, high)) for grid, low, high in spans.values()]
    ranks, stamps = parts[0].append(parts[1:]).factorize(sort=True)
    by_grid = dict(zip(spans, np.split(ranks, np.cumsum([len(p) for p in parts])), strict=False))
    return stamps, [
        by_grid[id(series.axis)][series.first - spans[id(series.axis)][1] :][: len(series.values)]
        for series in batch
    ]


def common_clocks(batch: Sequence[SeriesArrays]) -> list[Integers]:
    """Number the stamps of all series together in time order, and return each series' numbers."""
    return common_axis(batch)[1]


def build_index(
    keys: pd.Index | None,
    grids: Sequence[Grid],
    positions: Sequence[Integers] | Integers,
    names: Sequence[Any],
) -> pd.Index:
    """Return an index of ``keys[i]`` with the stamps of ``positions[i]`` on ``grids[i]``."""
    if keys is None:
        return grids[0].labels(positions[0]).rename(names[-1])
    numbers: dict[Grid, int] = {}
    by_identity = {id(grid): grid for grid in grids}  # hashing a grid is slow
    number_of = {i: numbers.setdefault(grid, len(numbers)) for i, grid in by_identity.items()}
    counts = [len(rows) for rows in positions]
    grid_numbers = np.repeat([number_of[id(grid)] for grid in grids], counts)
    flat = positions.ravel() if isinstance(positions, np.ndarray) else np.concatenate(positions)
    codes, parts, taken = np.empty(len(flat), dtype=int), [], 0
    by_grid = np.split(np.argsort(grid_numbers, kind="stable"), np.bincount(grid_numbers).cumsum())
    for grid, rows in zip(numbers, by_grid, strict=False):
        distinct, places = np.unique(flat[rows], return_inverse=True)
        codes[rows] = places + taken
        parts.append(grid.labels(distinct))
        taken += len(distinct)
    times = parts[0]
    if len(parts) > 1:
        ranks, times = parts[0].append(parts[1:]).factorize(sort=True)
        codes = ranks[codes]
    outer = keys if isinstance(keys, pd.MultiIndex) else pd.MultiIndex.from_arrays([keys])
    return pd.MultiIndex(
        levels=[*outer.levels, times],
        codes=[*(np.repeat(level, counts) for level in outer.codes), codes],
        names=list(names),
        verify_integrity=False,
    )


def series_key(instances: pd.Index | None, columns: pd.Index, instance: int, column: int) -> Any:
    """Return one series' label, in plain Python values."""
    name = columns[column : column + 1].tolist()[0]
    if instances is None:
        return name
    key = instances[instance : instance + 1].tolist()[0]
    if len(columns) == 1:
        return key
    return (*key, name) if isinstance(key, tuple) else (key, name)


def name_series(error: Exception, key: Any) -> Exception:
    """Return an error of the same kind that names the series."""
    message = f"series {key!r}: {error}"
    try:
        named = type(error)(message)
    except TypeError:
        named = RuntimeError(message)
    named.__cause__ = error
    return named
