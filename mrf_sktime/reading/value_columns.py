"""Turning cells into the names of series, into numbers, or into flags."""

import unicodedata
from dataclasses import dataclass
from decimal import Decimal
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from mrf_sktime.reading.raw_table import Cells, RawTable, is_untyped
from mrf_sktime.text.number_text import BLANKS, MARKS, OTHER_MARK, NumberTexts, meaning
from mrf_sktime.utils.arrays import Floats, Integers, Mask

FLAGS = {"true": 1.0, "false": 0.0, "wahr": 1.0, "falsch": 0.0, "": np.nan}
EXACT_INTEGERS = 2**53


def read_key(table: RawTable, name: Any) -> tuple[Integers, pd.Index]:
    """Return each row's place among the sorted names of a key column, and those names.

    In a file they are integers if that loses nothing; 007 keeps them all text.
    """
    cells = table.cells(name)
    if (is_empty := cells.distinct == "").any():
        raise ValueError(
            f"{table.where(cells.first_row(is_empty))} has nothing in the key column {name!r}; "
            "fill in the name of its series, or delete the row"
        )
    names = _composed(cells)
    if table.is_file or cells.is_text.any():
        names = [str(int(c) if isinstance(c, float) and c.is_integer() else c) for c in names]
    if table.is_file and all(c.isdecimal() and len(c) < 19 and c == str(int(c)) for c in names):
        names = list(map(int, names))
    ranks, level = pd.Index(names, tupleize_cols=False).factorize(sort=True)
    return ranks[cells.codes], level


def _composed(cells: Cells) -> list[Any]:
    """Return the distinct cells, with each accent joined to its letter as one character."""
    return [unicodedata.normalize("NFC", c) if isinstance(c, str) else c for c in cells.distinct]


def read_columns(table: RawTable, names: list[Any], decimal: str | None) -> pd.DataFrame:
    """Return the columns as numbers or flags where they are such, and else as stripped text."""
    frame = table.frame
    numbers = {n: NumberTexts(table.cells(n).texts) for n in names if is_untyped(frame[n])}
    proven = {name: texts.proven_mark() for name, texts in numbers.items() if texts.are_numbers}
    marks = table.marks | {mark for mark in proven.values() if mark}
    columns = {}
    for name in names:
        column = frame[name].array
        if name in numbers:
            mark = decimal or proven.get(name) or _settled_mark(table, numbers[name], marks)
            found = NumberColumn(table, name, table.cells(name), numbers[name], names)
            column = _read_cells(found, mark, decimal is not None)
        elif table.lost_rows and table.separator and column.dtype.kind == "f":
            column = _whole_if_possible(np.asarray(column))  # an empty row had made them floats
        columns[name] = column
    return pd.DataFrame(columns, pd.RangeIndex(len(frame)))


def _settled_mark(table: RawTable, texts: NumberTexts, marks: frozenset[str]) -> str | None:
    """Return the decimal mark of a column that does not prove its own; None if it is open."""
    if not texts.is_doubtful.any():
        return "."
    if table.separator == "," and "," not in texts.first(texts.is_doubtful):
        return None if "," in marks else "."
    return next(iter(marks)) if len(marks) == 1 else texts.implied_mark()


def _read_cells(column: "NumberColumn", mark: str | None, is_given: bool) -> Any:
    cells, texts = column.cells, column.texts
    others = np.flatnonzero(~cells.is_text)
    is_real = np.zeros(len(cells.distinct), dtype=bool)
    is_real[others] = [isinstance(c, Real | Decimal | np.bool_) for c in cells.distinct[others]]
    is_number, is_missing = texts.is_number | is_real, texts.is_missing & cells.is_text
    if len(cells.distinct) <= 2 * len(FLAGS) and (flags := _as_flags(cells)) is not None:
        return flags
    if 2 * is_number.sum() < (~is_missing).sum():
        cleaned = np.fromiter(_composed(cells), object)
        return np.where(cells.distinct == "", np.nan, cleaned)[cells.codes]
    column.refuse_text(~(is_number | is_missing))
    column.refuse_mixed_units()
    values = column.values(mark, is_given)
    values[is_real] = cells.distinct[is_real].astype(float)
    column.note_placeholders(is_missing)
    return _whole_if_possible(values)[cells.codes]


def _as_flags(cells: Cells) -> Any:
    words = [str(cell).lower() for cell in cells.distinct]
    if not all(word in FLAGS for word in words):
        return None
    values = np.array([FLAGS[word] for word in words])
    return (values if "" in words else values.astype(bool))[cells.codes]


def _whole_if_possible(values: Floats) -> Any:
    is_whole = (np.abs(values) < EXACT_INTEGERS).all() and (values % 1 == 0).all()
    return values.astype(np.int64) if is_whole else values


@dataclass(eq=False)
class NumberColumn:
    """A column that may hold numbers, and the checks of its text if it does."""

    table: RawTable
    name: Any
    cells: Cells
    texts: NumberTexts
    beside: list[Any]  # all the columns of values

    def _found(self, chosen: Mask) -> str:
        row = self.cells.first_row(chosen)
        return f"{self.cells.distinct[self.cells.codes[row]]!r} in {self.table.where(row)}"

    def refuse_text(self, is_wrong: Mask) -> None:
        if is_wrong.any():
            others = [name for name in self.beside if name != self.name]
            skip = f"; if it is not needed, pass columns={others}" if others else ""
            raise ValueError(
                f"the column {self.name!r} holds numbers, but {self._found(is_wrong)} is none; "
                f"correct that cell, or empty it. If the column names series, add it to keys{skip}"
            )

    def refuse_mixed_units(self) -> None:
        units = self.texts.units
        if len(units) > 1:
            one, other = list(units.values())[:2]
            raise ValueError(
                f"the column {self.name!r} mixes units, with {self._found(one)} and "
                f"{self._found(other)}; convert them to one"
            )
        for unit, has_unit in units.items():
            if has_unit.sum() < (self.texts.is_number & ~has_unit).sum() and unit.isalpha():
                self.refuse_text(has_unit)  # such as "3 k" or "12 approx"
            if unit == "%" and (self.texts.is_number & ~has_unit & ~self._is_zero()).any():
                self.refuse_text(has_unit)

    def _is_zero(self) -> Mask:
        return np.any([self.texts.values(mark) == 0 for mark in MARKS], axis=0)

    def values(self, mark: str | None, is_given: bool) -> Floats:
        """Return the distinct texts as numbers, if one decimal mark is sure and fits them all."""
        texts = self.texts
        if mark is None:
            text = texts.first(texts.is_doubtful)
            choices = [f'decimal="{mark}" for {meaning(text, mark)}' for mark in MARKS]
            raise ValueError(
                f"the numbers in {self.name!r} are ambiguous: none shows whether {text!r} has "
                f"decimals or thousands. Pass {choices[0]}, or {choices[1]}"
            )
        if (misfits := texts.is_number & ~texts.fits(mark)).any():
            other = OTHER_MARK[mark]
            needs_mark = texts.is_number & ~texts.fits(other)
            if is_given and not needs_mark.any():
                raise ValueError(
                    f"the column {self.name!r} has {self._found(misfits)}, which is no number with "
                    f'decimal="{mark}"; pass decimal="{other}"'
                )
            beside = self._found(needs_mark if needs_mark.any() else texts.is_doubtful)
            raise ValueError(
                f"the column {self.name!r} mixes decimal marks, with {beside} and "
                f"{self._found(misfits)}; write them all with one"
            )
        return texts.values(mark)

    def note_placeholders(self, is_missing: Mask) -> None:
        """Say which cells were read as missing, unless they plainly are."""
        hidden = np.zeros(len(is_missing), dtype=bool)
        hidden[is_missing] = [c.lower() not in BLANKS for c in self.cells.distinct[is_missing]]
        if hidden.any():
            count = np.count_nonzero(hidden[self.cells.codes])
            more = f" and {count - 1:,} more such cells" if count > 1 else ""
            self.table.notes.append(f"read {self._found(hidden)}{more} of {self.name!r} as missing")
