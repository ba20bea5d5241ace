"""Exogenous tables: encoded as numbers, and looked up by stamp."""

from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from mrf_sktime.axes.loose_grid import LooseGrid
from mrf_sktime.axes.stamps import show_some
from mrf_sktime.axes.time_grids import Grid
from mrf_sktime.panel.containers import ARRAYS, as_frame
from mrf_sktime.panel.rows import SortedRows, read_rows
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

    positions: Integers
    values: Floats

    def spans(self, wanted: Integers) -> Mask:
        """Mark the positions from the first row to the last."""
        if not len(self.positions):
            return np.zeros(len(wanted), dtype=bool)
        return (wanted >= self.positions[0]) & (wanted <= self.positions[-1])

    def at(self, wanted: Integers) -> Floats:
        """Return the rows at some positions, with NaN where there is none."""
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

    def match(self, instances: pd.Index | None, count: int) -> Integers:
        """Return X's instance for each of y's, or -1. X without series levels serves all."""
        if self.rows.instances is None:
            return np.zeros(count, dtype=int)
        if instances is None or instances.nlevels != self.rows.instances.nlevels:
            raise ValueError(
                f"X has {self.rows.instances.nlevels + 1} index levels, unlike y; "
                "index it like y, or by time alone"
            )
        return self.rows.instances.get_indexer(instances)

    def rows_of(self, instance: int, grid: Grid) -> "PlacedRows":
        """Return those of an instance's stamped rows that are on a grid."""
        if instance < 0:
            return PlacedRows(np.empty(0, dtype=int), self.values[:0])
        positions, on_grid = self.rows.locate(instance, grid)
        kept = np.flatnonzero(on_grid)
        if isinstance(grid, LooseGrid):  # of several rows near one label, the nearest comes first
            distances = grid.nearest(self.rows.stamps(instance))[1]
            kept = kept[np.lexsort([distances[kept], positions[kept]])]
        return PlacedRows(positions[kept], self.values[self.rows.source(instance)][kept])

    def at_stamps(self, instance: int, stamps: pd.Index) -> Floats:
        """Return an instance's rows at exactly these stamps, with NaN where it has none."""
        if instance < 0:
            return np.full((len(stamps), self.values.shape[1]), np.nan)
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


def require_rows(
    rows: Floats, positions: Integers, grid: Grid, encoding: ExogenousEncoding
) -> None:
    """Refuse rows of X that are absent, incomplete or infinite, naming their stamps."""
    if (np.abs(rows) <= MAX_MAGNITUDE).all():
        return
    for column, values in zip(encoding.columns, rows.T, strict=True):
        check_magnitude(values, f"X[{column!r}]", lambda row: grid.label(positions[row]))
    absent = np.isnan(rows)
    lacking = absent.any(axis=1)
    first = absent[lacking.argmax()]
    what = "row" if first.all() else f"value in column {encoding.columns[first.argmax()]!r}"
    raise ValueError(
        f"X is missing its {what} for {show_some(grid.labels(positions[lacking]))}; the row "
        "stamped t explains y at t, so give X a complete row for each of these stamps"
    )


def read_exogenous(
    X: Any, known: ExogenousEncoding | None = None, warn_unseen: bool = False, lenient: bool = False
) -> ExogenousTable:
    """Read X, with the columns and codes of an earlier encoding if there is one.

    With ``lenient``, infinity is left for each series' own check.
    """
    frame, container = as_frame(X, "X")
    named = container.kind not in ARRAYS
    if frame.empty or not frame.columns.is_unique:
        raise ValueError(
            f"X has {len(frame)} rows and the columns {list(frame.columns)}; "
            "it needs at least one row and distinct column names, or pass X=None"
        )
    if known is not None:
        frame = _same_columns(frame, known.columns, named)
    columns, categories, locate = [], [], partial(describe_row, frame.index)
    for number, label in enumerate(frame.columns):
        column = frame.iloc[:, number]
        if known is not None:
            met = known.categories[number]
        else:
            met = () if named and _is_categorical(column) else None
        if met is None:
            name = f"X[{label!r}]"
            columns.append(read_column(column, name, locate))
            if not lenient:
                check_magnitude(columns[-1], name, locate)
        else:
            codes, met = _encode(column, met, warn_unseen)
            columns.append(codes)
        categories.append(met)
    encoding = ExogenousEncoding(tuple(frame.columns), tuple(categories))
    rows = read_rows(frame.index, "X")
    return ExogenousTable(encoding, rows, np.column_stack(columns), container.stamped)


def _same_columns(frame: pd.DataFrame, expected: tuple[Any, ...], named: bool) -> pd.DataFrame:
    if not named and frame.shape[1] == len(expected):
        return frame.set_axis(list(expected), axis=1)
    lost = [column for column in expected if column not in frame.columns]
    added = [column for column in frame.columns if column not in expected]
    if lost or added:
        raise ValueError(
            f"X has other columns than in fit: missing {lost}, new {added}; "
            f"pass the columns {list(expected)}, or fit again"
        )
    return frame[list(expected)]


def _is_categorical(column: pd.Series) -> bool:
    if isinstance(column.dtype, pd.CategoricalDtype):
        return True
    if column.dtype.kind in "fiubmM":
        return False
    texts = pd.Series([cell for cell in column.unique() if isinstance(cell, str)], dtype=str)
    are_amounts = len(texts) > MOST_PRICE_TIERS and NumberTexts(texts.tolist()).is_number.all()
    if are_amounts or (len(texts) and texts.str.fullmatch(NUMBER_LIKE).mean() > 0.5):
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
    column: pd.Series, met: tuple[Any, ...], warn_unseen: bool
) -> tuple[Floats, tuple[Any, ...]]:
    codes, distinct = pd.factorize(column)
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
