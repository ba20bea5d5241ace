"""Any number of series with their labels. A single series is a panel of one."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from mrf_sktime.axes.time_grids import Grid
from mrf_sktime.core.series_arrays import SeriesArrays
from mrf_sktime.panel.containers import InputContainer
from mrf_sktime.panel.exogenous import ExogenousEncoding
from mrf_sktime.panel.history import SeriesHistory
from mrf_sktime.saving.columns import StackedList
from mrf_sktime.saving.tree import saved_as
from mrf_sktime.utils.arrays import Integers, Mask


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

    def arrays(self, series: int) -> SeriesArrays:
        return self.histories[series].arrays(self.encoding, series)

    def all_arrays(self) -> list[SeriesArrays]:
        return [past.arrays(self.encoding, n) for n, past in enumerate(self.histories)]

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
        return replace(self, instances=kept, histories=list(histories), faults=faults)

    def alone(self, series: int) -> "SeriesPanel":
        """Return one series as a panel of its own."""
        if self.is_single:
            return self
        columns = self.container.columns[[series % self.n_columns]]
        container = InputContainer("series", columns, self.container.index_names[-1:], columns[0])
        return SeriesPanel(container, None, [self.histories[series]], self.encoding)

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


def common_clocks(batch: Sequence[SeriesArrays]) -> list[Integers]:
    """Number the stamps of all series together in time order, and return each series' numbers."""
    spans = grid_spans((past.axis, past.first, past.first + len(past.values)) for past in batch)
    parts = [grid.labels(np.arange(low, high)) for grid, low, high in spans.values()]
    ranks = parts[0].append(parts[1:]).factorize(sort=True)[0]
    by_grid = dict(zip(spans, np.split(ranks, np.cumsum([len(p) for p in parts])), strict=False))
    return [
        by_grid[id(series.axis)][series.first - spans[id(series.axis)][1] :][: len(series.values)]
        for series in batch
    ]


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
