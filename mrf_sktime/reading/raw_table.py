"""A table as it was found, before any cell is interpreted."""

import unicodedata
from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from difflib import get_close_matches
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from mrf_sktime.utils.arrays import Integers, Mask

SAMPLE = 200  # cells, from which the kind of a column is told
EDGE = 500  # columns
SHOWN_CHARACTERS = 60
FREE_CELLS, MOST_EMPTY = 5_000_000, 3  # beyond the first, so many cells for each byte or value


class Cells(NamedTuple):
    """A column as its distinct cells, in the order of their first rows. An empty one is ""."""

    codes: Integers  # for each row, its place among the distinct cells
    distinct: np.ndarray
    is_text: Mask  # for each distinct cell

    @classmethod
    def of(cls, column: pd.Series) -> "Cells":
        if column.dtype == "category":
            return cls._of_categories(column.array)
        codes, found = pd.factorize(column.to_numpy() if column.dtype == object else column)
        if column.dtype.kind in "iuf" and codes.min() >= 0:
            return cls(codes, np.asarray(found, dtype=object), np.zeros(len(found), dtype=bool))
        cells = found.tolist() + [""] * bool(codes.min() < 0)
        if pd.api.types.infer_dtype(found) == "string":  # the common case, without a slow loop
            is_text, cells = np.ones(len(cells), dtype=bool), list(map(str.strip, cells))
        else:
            is_text = np.array([isinstance(cell, str) for cell in cells], dtype=bool)
            cells = [cell.strip() if isinstance(cell, str) else cell for cell in cells]
        codes = codes % len(cells) if len(cells) > len(found) else codes
        return cls(codes, np.fromiter(cells, object, len(cells)), is_text)

    @classmethod
    def _of_categories(cls, column: pd.Categorical) -> "Cells":
        used = pd.unique(column.codes)
        cells = cls.of(pd.Series(pd.Categorical.from_codes(used, dtype=column.dtype), dtype=object))
        places = np.zeros(len(column.categories) + 1, dtype=int)  # the last is for empty cells
        places[used] = cells.codes
        return cells._replace(codes=recoded(column.codes, places))

    def take(self, rows: Mask) -> "Cells":
        codes, used = pd.factorize(self.codes[rows])
        return Cells(codes, self.distinct[used], self.is_text[used])

    @property
    def texts(self) -> Any:
        """The distinct cells, with "" for any that is no text."""
        return np.where(self.is_text, self.distinct, "")

    def first_row(self, chosen: Mask) -> int:
        """Return the first row that holds one of the chosen distinct cells."""
        return int(chosen[self.codes].argmax())


class Level(NamedTuple):
    """One level of the index."""

    name: Any
    codes: Integers  # for each row, its place among the labels
    labels: pd.Index  # distinct and sorted

    def take(self, rows: Mask) -> "Level":
        used, codes = np.unique(self.codes[rows], return_inverse=True)
        return Level(self.name, codes, self.labels[used])


@dataclass(eq=False)
class RawTable:
    """Named columns of cells, and what is known of where they came from."""

    frame: pd.DataFrame  # its index gives each row the number that the user sees
    notes: list[str] = field(default_factory=list)  # what was left out or guessed
    unnamed: list[str] = field(default_factory=list)  # the names that were made up
    surplus: list[str] = field(default_factory=list)  # those of them that lie beyond the header
    marks: frozenset[str] = frozenset()  # the decimal marks that the first rows prove
    is_file: bool = False  # whether it is text or a workbook, whose columns have no dtypes
    separator: str | None = None
    levels: list[Any] = field(default_factory=list)  # the columns that were the index
    flags: set[Any] = field(default_factory=set)  # the columns of TRUE and FALSE
    in_1904: bool = False  # whether serial days count from that year
    lost_rows: bool = False
    _cells: dict[Any, Cells] = field(default_factory=dict)
    _samples: dict[Any, list[Any]] = field(default_factory=dict)

    @property
    def names(self) -> list[Any]:
        return list(self.frame.columns)

    def cells(self, name: Any) -> Cells:
        if name not in self._cells:
            self._cells[name] = Cells.of(self.frame[name])
        return self._cells[name]

    def sample(self, name: Any) -> list[Any]:
        """Return some filled cells from all over a column."""
        if name not in self._samples:
            column = self.frame[name]
            some_rows = column.iloc[:: max(1, len(column) // SAMPLE)]
            self._samples[name] = _first_filled(some_rows) or _first_filled(column)
        return self._samples[name]

    def keep(self, rows: Mask) -> None:
        if not rows.all():
            self.frame, self.lost_rows, self._samples = self.frame[rows], True, {}
            self._cells = {name: cells.take(rows) for name, cells in self._cells.items()}

    def with_frame(self, frame: pd.DataFrame, cells: dict[Any, Cells]) -> "RawTable":
        return replace(
            self, frame=frame, unnamed=[], surplus=[], levels=[], _cells=cells, _samples={}
        )

    def where(self, row: int) -> str:
        return f"row {self.frame.index[row]}"

    def column(self, wanted: Any, argument: str) -> Any:
        """Return the column that an argument names, whatever its case and its spaces."""
        if wanted in self.names:
            return wanted
        found = [name for name in self.names if plain_name(name) == plain_name(wanted)]
        if len(found) == 1:
            return found[0]
        close = get_close_matches(str(wanted), list(map(str, self.names)), 1)
        raise ValueError(
            f"{argument} names {wanted!r}, but the columns are {some(self.names)}; "
            + (f"did you mean {close[0]!r}?" if close else "name one of those")
        )


def near_the_edges(names: list[Any]) -> list[Any]:
    """Return the columns in which the time is sought; it stands amid no thousand series."""
    return names if len(names) <= 2 * EDGE else names[:EDGE] + names[-EDGE:]


def recoded(codes: Integers, new: Integers) -> Integers:
    """Return ``new[codes]`` in as few bytes as hold it, since millions of rows may follow."""
    return new.astype(np.min_scalar_type(-int(new.max(initial=0)) - 2))[codes]


def _first_filled(column: pd.Series) -> list[Any]:
    return [cell for cell in Cells.of(column).distinct[: 2 * SAMPLE] if cell != ""]


def check_cells(count: int, size: int) -> None:
    """Refuse a table whose rectangle would be far larger than the ``size`` of what fills it."""
    if count > FREE_CELLS + MOST_EMPTY * size:
        raise ValueError(
            f"the table spans {count:,} cells, nearly all of them empty; delete what lies far "
            "outside it, and its empty rows"
        )


def plain_name(name: Any) -> str:
    """Return a name in the form in which names are compared."""
    return unicodedata.normalize("NFKC", str(name)).strip().casefold()


def is_untyped(column: pd.Series) -> bool:
    """Tell whether a column's cells may be text, as opposed to numbers or dates by their dtype."""
    return column.dtype.kind not in "fiubmM" and not isinstance(column.dtype, pd.PeriodDtype)


def some(names: list[Any], count: int = 12) -> str:
    """Format the first of many names, and count the rest."""
    return f"{names[:count]}" + (f" and {len(names) - count:,} more" if len(names) > count else "")


def quote_row(cells: Iterable[Any]) -> str:
    """Format the filled cells of a row for a message."""
    text = ", ".join(str(cell).strip() for cell in cells if not pd.isna(cell) and str(cell).strip())
    return repr(text if len(text) <= SHOWN_CHARACTERS else f"{text[:SHOWN_CHARACTERS]}...")
