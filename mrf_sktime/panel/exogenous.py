"""Exogenous tables: encoded as numbers, and looked up by stamp."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from itertools import compress
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from mrf_sktime.axes.loose_grid import LooseGrid
from mrf_sktime.axes.stamps import show_some
from mrf_sktime.axes.time_grids import Grid
from mrf_sktime.core.series_arrays import last_known
from mrf_sktime.panel.containers import ARRAYS, as_frame
from mrf_sktime.panel.input_index import read_input_index, timeless_rows
from mrf_sktime.panel.keys import levels_among, partners_of, spelt_like
from mrf_sktime.panel.rows import SortedRows
from mrf_sktime.panel.table import InputTable, describe_row
from mrf_sktime.panel.values import check_magnitude, read_column
from mrf_sktime.saving.tree import saved_as
from mrf_sktime.text.hints import number_hint
from mrf_sktime.text.number_text import NumberTexts
from mrf_sktime.utils.arrays import Floats, Integers, Mask
from mrf_sktime.utils.caller_warnings import warn
from mrf_sktime.utils.checks import UnreadableError
from mrf_sktime.utils.limits import MAX_MAGNITUDE
from mrf_sktime.utils.warning_classes import InputWarning

NUMBER_LIKE = r"\s*-?\d[\d.' ]*[.,][\d.,]*\d\s*"
MOST_PRICE_TIERS = 20  # more distinct texts like $5 are amounts, and no categories


@saved_as("exogenous_encoding")
class ExogenousEncoding(NamedTuple):
    """The columns of X, and for each categorical one the categories met so far."""

    columns: tuple[Any, ...]
    categories: tuple[tuple[Any, ...] | None, ...]
    n_past: int = 0  # so many last columns are not known in advance

    @property
    def known(self) -> "ExogenousEncoding | None":
        return self._part(slice(-self.n_past)) if self.n_past else self

    @property
    def past(self) -> "ExogenousEncoding | None":
        return self._part(slice(len(self.columns) - self.n_past, None))

    def _part(self, which: slice) -> "ExogenousEncoding | None":
        columns = self.columns[which]
        return ExogenousEncoding(columns, self.categories[which]) if columns else None

    def decode(self, values: Floats, index: pd.Index) -> pd.DataFrame:
        """Turn encoded rows back into a frame."""
        frame = pd.DataFrame(values, index, list(self.columns))
        for column, known in zip(self.columns, self.categories, strict=True):
            if known is not None:
                codes = frame[column].fillna(-1).astype(int)
                frame[column] = pd.Categorical.from_codes(codes, list(known))
        return frame


class PlacedRows(NamedTuple):
    """Rows of X, with their increasing positions on one series' grid."""

    positions: Integers | None  # None for a row without a stamp, which holds at all times
    values: Floats

    def spans(self, wanted: Integers) -> Mask:
        """Mark the positions from the first row to the last."""
        if self.positions is None or not len(self.positions):
            return np.full(len(wanted), self.positions is None)
        return (wanted >= self.positions[0]) & (wanted <= self.positions[-1])

    def at(self, wanted: Integers) -> Floats:
        """Return the rows at some positions, with NaN where there is none."""
        if self.positions is None:
            return self.values.repeat(len(wanted), axis=0)
        first = self.positions.searchsorted(wanted[0]) if len(wanted) else 0
        run = slice(first, first + len(wanted))
        if np.array_equal(self.positions[run], wanted) and (wanted[1:] > wanted[:-1]).all():
            return self.values[run].copy()
        found = np.full((len(wanted), self.values.shape[1]), np.nan)
        if len(self.positions):
            rows = np.minimum(np.searchsorted(self.positions, wanted), len(self.positions) - 1)
            present = self.positions[rows] == wanted
            found[present] = self.values[rows[present]]
        return found


@dataclass(eq=False)
class ExogenousTable:
    """X as floats, with categories as codes."""

    encoding: ExogenousEncoding
    rows: SortedRows
    values: Floats
    stamped: bool
    is_timeless: bool = False  # it has one row for each instance, and no stamps

    def match(self, instances: pd.Index | None, count: int) -> Integers:
        """Return X's instance for each of y's, or -1. X may have any of y's key levels, or none."""
        own = self.rows.instances
        if own is None:
            return np.zeros(count, dtype=int)
        levels = None if instances is None else levels_among(own, instances)
        if levels is None:
            theirs = [] if instances is None else list(instances.names)
            raise ValueError(
                f"X has the key levels {list(own.names)}, unlike y, which has {theirs}; index it "
                "like y, by time alone, or by some of y's levels under the same names"
            )
        return partners_of(instances, own, levels)

    def keys_like(self, instances: pd.Index) -> pd.Index | None:
        """Return X's own instances, spelt like y's; None unless it has all their levels."""
        own = self.rows.instances
        is_whole = own is not None and self.stamped and own.nlevels == instances.nlevels
        return spelt_like(own, instances) if is_whole else None

    def latest_row(self, instance: int) -> Floats:
        """Return an instance's last value of each column, with NaN where it has none."""
        if instance < 0:
            return np.full(self.values.shape[1], np.nan)
        rows = self.values[self.rows.source(instance)]
        return last_known(rows, np.array([len(rows) - 1]))[0]

    def fill_attributes(self) -> None:
        """Give an instance that lacks an attribute the usual value of the others."""
        rows, known = self.rows, self.encoding.known
        if rows.instances is None or known is None:
            return
        order, starts = slice(None) if rows.order is None else rows.order, rows.bounds[:-1]
        for column, categories in enumerate(known.categories):
            if not np.isnan(values := self.values[order, column]).any():
                continue
            lowest, highest = np.fmin.reduceat(values, starts), np.fmax.reduceat(values, starts)
            lacking = np.flatnonzero(np.isnan(lowest))
            if 0 < len(lacking) < len(rows) and not (lowest < highest).any():
                usual = usual_attribute(lowest, categories is not None)
                for instance in lacking.tolist():
                    self.values[rows.source(instance), column] = usual
                warn_of_unknown_attribute(known.columns[column], rows.instances[lacking].tolist())

    def rows_of(self, instance: int, grid: Grid) -> "PlacedRows":
        """Return those of an instance's stamped rows that are on a grid."""
        if instance < 0:
            return PlacedRows(np.empty(0, dtype=int), self.values[:0])
        if self.is_timeless:
            return PlacedRows(None, self.values[instance : instance + 1])
        positions, on_grid = self.rows.locate(instance, grid)
        if grid.is_exact and on_grid.all():
            return PlacedRows(positions, self.values[self.rows.source(instance)])
        kept = np.flatnonzero(on_grid)
        self._warn_if_finer(instance, grid, positions)
        if isinstance(grid, LooseGrid):  # of several rows near one label, the nearest comes first
            distances = grid.nearest(self.rows.stamps(instance))[1]
            kept = kept[np.lexsort([distances[kept], positions[kept]])]
        return PlacedRows(positions[kept], self.values[self.rows.source(instance)][kept])

    def _warn_if_finer(self, instance: int, grid: Grid, positions: Integers) -> None:
        """Warn if most steps hold several rows that differ, of which only one is read."""
        closed, rows = self.rows.closed(instance, grid), self.values[self.rows.source(instance)]
        if closed is not None:
            positions, rows = positions[~closed], rows[~closed]
        is_within = np.diff(positions) == 0
        differs = np.abs(np.diff(rows, axis=0)[is_within]) > 0
        if 3 * is_within.sum() > len(positions) and differs.any():
            message = (
                f"X is finer than y: X[{self.encoding.columns[differs.any(axis=0).argmax()]!r}] "
                f"changes between the stamps of y, which has steps of {grid.spacing}, and only the "
                "rows at those stamps are read; resample X to that step, with the mean or the sum"
            )
            warn(InputWarning, "finer X", message)

    def at_stamps(self, instance: int, stamps: pd.Index) -> Floats:
        """Return an instance's rows at exactly these stamps, with NaN where it has none."""
        if instance < 0 or self.is_timeless:
            return np.tile(self.latest_row(instance), (len(stamps), 1))
        rows = PlacedRows(self.rows.stamp_codes(instance), self.values[self.rows.source(instance)])
        return rows.at(self.rows.times.get_indexer(stamps))

    def beside(self, table: InputTable) -> Floats:
        """Return rows without stamps as one for each row of y, in its original order."""
        counts, wanted = np.diff(self.rows.bounds), np.diff(table.rows.bounds)
        if self.rows.instances is None and counts[0] == wanted.sum():
            return self.values
        in_order = len(counts) == len(wanted) and table.rows.order is None
        # Two 3-D arrays start together, so X may go on into the future.
        goes_on = not table.container.stamped and counts[0] > wanted.max()
        if self.rows.instances is not None and in_order and (goes_on or (counts == wanted).all()):
            starts = zip(self.rows.bounds, wanted, strict=False)
            return np.concatenate([self.values[start : start + n] for start, n in starts])
        raise ValueError(
            f"X has {len(self.values)} rows without stamps, but y has {len(table.values)}; "
            "give one row per value, in the same order, or index X by time"
        )


def usual_attribute(values: Floats, is_category: bool) -> float:
    """Return the commonest category, or the middle number, of some series' values."""
    known = np.sort(values[~np.isnan(values)])
    if not len(known):
        return np.nan
    return float(np.bincount(known.astype(int)).argmax() if is_category else known[len(known) // 2])


def warn_of_unknown_attribute(column: Any, keys: list[Any]) -> None:
    """Say that some series got the usual value of an attribute."""
    message = (
        f"X[{column!r}] is constant within each series, but missing for some, which get the usual "
        "value of the others; give them one of their own"
    )
    warn(InputWarning, ("unknown attribute", column), message, map(repr, keys))


def require_rows(
    rows: Floats, positions: Integers, grid: Grid, encoding: ExogenousEncoding
) -> None:
    """Refuse rows of X that are infinite or lack a known column, naming their stamps."""
    if (np.abs(rows) <= MAX_MAGNITUDE).all():
        return
    for column, values in zip(encoding.columns, rows.T, strict=True):
        check_magnitude(values, f"X[{column!r}]", lambda row: grid.label(positions[row]))
    absent = np.isnan(rows[:, : rows.shape[1] - encoding.n_past])
    if not (lacking := absent.any(axis=1)).any():
        return
    first = absent[lacking.argmax()]
    what = "row" if first.all() else f"value in column {encoding.columns[first.argmax()]!r}"
    raise ValueError(
        f"X is missing its {what} for {show_some(grid.labels(positions[lacking]))}; the row "
        "stamped t explains y at t, so give X a complete row for each of these stamps"
    )


def read_exogenous(
    X: Any,
    keys: pd.Index | None,
    known: ExogenousEncoding | None = None,
    may_lack: Callable[[], Mask] | None = None,
    is_future: bool = False,
    lenient: bool = False,
    past: tuple[Any, ...] = (),
    needed: Callable[[SortedRows], Mask] | None = None,
) -> ExogenousTable:
    """Read X for series with some ``keys``. The ``past`` columns are moved behind the others.

    With an earlier encoding, it gets those columns and codes, and NaN in the ones that it
    ``may_lack``; so X may then be None. With ``lenient``, infinity is left for each series' check.
    If only some of its times are ``needed``, the other rows are not read.
    """
    if X is None:
        assert known is not None
        blank = np.full((1, len(known.columns)), np.nan)
        return ExogenousTable(known, timeless_rows(None), blank, True, True)
    frame, container = as_frame(X, "X")
    named = container.kind not in ARRAYS
    if frame.empty or not frame.columns.is_unique:
        raise ValueError(
            f"X has {len(frame)} rows and the columns {list(frame.columns)}; "
            "it needs at least one row and distinct column names, or pass X=None"
        )
    rows, is_timeless = read_input_index(frame.index, keys if container.stamped else None)
    if needed is not None and container.stamped and not is_timeless:
        kept, rows = rows.only_at(needed(rows))
        frame = frame.iloc[kept]
    if known is None:
        frame, n_past = _past_last(frame, past), len(past)
    else:
        frame, n_past = _same_columns(frame, known.columns, may_lack, named), known.n_past
        if is_future and n_past:  # what stands there is never read, and so never refused
            frame = frame.iloc[:, :-n_past].reindex(columns=frame.columns)
    columns, categories, locate = [], [], partial(describe_row, frame.index)
    for number, label in enumerate(frame.columns):
        column, met = frame.iloc[:, number], known.categories[number] if known else None
        is_open = known is None and named and column.dtype.kind not in "fiubmM"
        found = pd.factorize(column) if is_open or met is not None else None
        if is_open and _is_categorical(column, found, rows):
            met = ()
        if met is None:
            name = f"X[{label!r}]"
            columns.append(read_column(column, name, locate))
            if not lenient:
                check_magnitude(columns[-1], name, locate)
        else:
            codes, met = _encode(column, found, met, is_future)
            columns.append(codes)
        categories.append(met)
    encoding = ExogenousEncoding(tuple(frame.columns), tuple(categories), n_past)
    return ExogenousTable(encoding, rows, np.array(columns).T, container.stamped, is_timeless)


def _past_last(frame: pd.DataFrame, past: tuple[Any, ...]) -> pd.DataFrame:
    if lost := [name for name in past if name not in frame.columns]:
        raise ValueError(
            f"past_covariates names {lost}, but X has the columns {list(frame.columns)}; "
            "name some of those"
        )
    return frame[[*(name for name in frame.columns if name not in past), *past]] if past else frame


def _same_columns(
    frame: pd.DataFrame, expected: tuple[Any, ...], may_lack: Callable[[], Mask] | None, named: bool
) -> pd.DataFrame:
    if set(frame.columns) == set(expected):
        return frame.reindex(columns=list(expected))
    needed = list(compress(expected, ~may_lack()) if may_lack else expected)
    if not named:
        for columns in (expected, needed):
            if frame.shape[1] == len(columns):
                frame = frame.set_axis(list(columns), axis=1)
    lost = [column for column in needed if column not in frame.columns]
    added = [column for column in frame.columns if column not in expected]
    if lost or added:
        raise ValueError(
            f"X has other columns than in fit: missing {lost}, new {added}; "
            f"pass the columns {needed or list(expected)}, or fit again"
        )
    return frame.reindex(columns=list(expected))


def _names_series(codes: Integers, texts: pd.Series, rows: SortedRows) -> bool:
    """Tell whether a column holds one run of digits for each series, such as a store's number."""
    if rows.instances is None or not texts.str.isdigit().all():
        return False
    codes = codes[slice(None) if rows.order is None else rows.order]
    return bool(np.isin(np.flatnonzero(np.diff(codes)) + 1, rows.bounds).all())


def _is_categorical(column: pd.Series, factorized: Any, rows: SortedRows) -> bool:
    if isinstance(column.dtype, pd.CategoricalDtype):
        return True
    codes, distinct = factorized
    texts = pd.Series([cell for cell in distinct if isinstance(cell, str)], dtype=str)
    are_amounts = len(texts) > MOST_PRICE_TIERS and NumberTexts(texts.tolist()).is_number.all()
    are_decimals = len(texts) and texts.str.fullmatch(NUMBER_LIKE).mean() > 0.5
    if are_decimals or (are_amounts and not _names_series(codes, texts, rows)):
        cell = texts.iloc[0]
        is_plain = pd.to_numeric(texts, errors="coerce").notna()
        remedy = "If they are, convert them with pd.to_numeric"
        if not is_plain.all():
            cell = texts[~is_plain].iloc[0]
            remedy = number_hint(cell, texts.tolist(), "X")
        raise UnreadableError(
            f"X[{column.name!r}] holds text such as {cell!r}, of type str, in a column that looks "
            f'like numbers. {remedy}. If they are categories, say so with astype("category")'
        )
    return len(texts) > 0


def _encode(
    column: pd.Series, factorized: Any, met: tuple[Any, ...], warn_unseen: bool
) -> tuple[Floats, tuple[Any, ...]]:
    codes, distinct = factorized
    numbers = {category: number for number, category in enumerate(met)}
    unseen = [category for category in distinct if category not in numbers]
    if unseen and warn_unseen:
        where = describe_row(column.index, int((codes == list(distinct).index(unseen[0])).argmax()))
        message = (
            f"X[{column.name!r}] has the category {unseen[0]!r}, which the fit never saw, first at "
            f"{where}; it is treated as an average one"
        )
        warn(InputWarning, ("new category", column.name), message)
    numbers.update({category: len(met) + number for number, category in enumerate(unseen)})
    return np.array([*(numbers[category] for category in distinct), np.nan])[codes], tuple(numbers)
