"""Step 6: the other cells, as numbers or flags where they are such."""

from dataclasses import dataclass
from decimal import Decimal
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from mrf_sktime.reading.key_columns import composed
from mrf_sktime.reading.raw_table import Cells, RawTable, is_untyped
from mrf_sktime.text.number_text import BLANKS, MARKS, OTHER_MARK, NumberTexts, meaning
from mrf_sktime.text.value_marks import Unmarked, unmarked
from mrf_sktime.utils.arrays import Floats, Mask

FLAGS = {"true": 1.0, "false": 0.0, "wahr": 1.0, "falsch": 0.0, "": np.nan}
EXACT_INTEGERS = 2**53


def read_columns(table: RawTable, names: list[Any], decimal: str | None) -> pd.DataFrame:
    """Return the columns as numbers or flags where they are such, and else as stripped text."""
    frame = table.frame
    declared = [] if table.is_file else [n for n in names if frame[n].dtype == "category"]
    loose = [name for name in names if is_untyped(frame[name]) and name not in declared]
    numbers = {name: NumberColumn.of(table, name, names) for name in loose}
    proven = {n: each.texts.proven_mark() for n, each in numbers.items() if each.texts.are_numbers}
    marks = table.marks | {mark for mark in proven.values() if mark}
    columns = {}
    for name in names:
        column = frame[name].array
        if name in numbers:
            mark = decimal or proven.get(name) or _settled_mark(table, numbers[name].texts, marks)
            column = _read_cells(numbers[name], mark, decimal is not None)
        elif table.lost_rows and table.separator and column.dtype.kind == "f":
            column = _whole_if_possible(np.asarray(column))  # an empty row had made them floats
        columns[name] = column
    return pd.DataFrame(columns, pd.RangeIndex(len(frame)), copy=not table.is_file)


def _settled_mark(table: RawTable, texts: NumberTexts, marks: frozenset[str]) -> str | None:
    """Return the decimal mark of a column that does not prove its own; None if it is open."""
    if not texts.is_doubtful.any():
        return "."
    if table.separator == "," and "," not in texts.first(texts.is_doubtful):
        return None if "," in marks else "."
    return next(iter(marks)) if len(marks) == 1 else texts.implied_mark()


def _read_cells(column: "NumberColumn", mark: str | None, is_given: bool) -> Any:
    cells, texts, is_real = column.cells, column.texts, column.is_real
    is_number, is_missing = texts.is_number | is_real, texts.is_missing & cells.is_text
    if len(cells.distinct) <= 2 * len(FLAGS) and (flags := _as_flags(cells)) is not None:
        column.table.flags.add(column.name)
        return flags
    if 2 * is_number.sum() < (~is_missing).sum():
        cleaned = np.fromiter(composed(cells), object)
        return np.where(cells.distinct == "", np.nan, cleaned)[cells.codes]
    column.refuse_text(~(is_number | is_missing))
    column.refuse_mixed_units()
    values = column.values(mark, is_given)
    values[is_real] = cells.distinct[is_real].astype(float)
    if column.marks is not None:
        values *= column.marks.factors
    column.note_marks(is_missing, values)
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
    is_real: Mask  # the cells that are numbers already
    marks: Unmarked | None

    @classmethod
    def of(cls, table: RawTable, name: Any, beside: list[Any]) -> "NumberColumn":
        cells = table.cells(name)
        is_real, others = ~cells.is_text, cells.distinct[~cells.is_text]
        is_real[is_real] = [isinstance(cell, Real | Decimal | np.bool_) for cell in others]
        marks = unmarked(texts := NumberTexts(cells.texts), bool(is_real.any()))
        return cls(table, name, cells, marks.texts if marks else texts, beside, is_real, marks)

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
            if unit == "%" and (bare := self._bare_numbers(has_unit)).any():
                raise ValueError(
                    f"the column {self.name!r} mixes percentages and plain numbers, with "
                    f"{self._found(has_unit)} and {self._found(bare)}; write them all one way"
                )

    def _bare_numbers(self, has_unit: Mask) -> Mask:
        """Mark the numbers without a unit, other than zero."""
        is_zero = np.any([self.texts.values(mark) == 0 for mark in MARKS], axis=0)
        is_zero |= self.is_real & (self.cells.distinct == 0)
        return (self.texts.is_number | self.is_real) & ~has_unit & ~is_zero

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

    def note_marks(self, is_missing: Mask, values: Floats) -> None:
        """Say which cells were read as missing, unless they plainly are, and which lost a mark."""
        hidden = np.zeros(len(is_missing), dtype=bool)
        hidden[is_missing] = [c.lower() not in BLANKS for c in self.cells.distinct[is_missing]]
        self._note(hidden, "missing")
        if self.marks is not None:
            is_marked, is_halved = self.marks.is_marked & ~is_missing, self.marks.factors < 1
            for chosen in (is_marked & is_halved, is_marked & ~is_halved):
                self._note(chosen, f"{values[self.cells.codes[self.cells.first_row(chosen)]]:g}")

    def _note(self, chosen: Mask, meaning: str) -> None:
        if chosen.any():
            count = np.count_nonzero(chosen[self.cells.codes])
            more = f", and {count - 1:,} more such cells likewise" if count > 1 else ""
            self.table.notes.append(
                f"read {self._found(chosen)} of {self.name!r} as {meaning}{more}"
            )
