"""Which numbers pandas may parse itself. It is fast, but takes any mark that it is told to.

What it must leave as text is read more carefully afterwards, with the same result.
"""

import csv
from collections.abc import Mapping
from typing import Any

from mrf_sktime.text.number_text import OTHER_MARK, NumberTexts, read_shape
from mrf_sktime.text.text_shapes import shape_of

NO_MARK = "\x01"  # as the decimal mark, it leaves any number with a point or a comma as text
MOST_LINE_SHAPES = 50_000  # checking more would cost what it saves


def number_options(
    body: bytes,
    separator: str,
    decimal: str | None,
    marks: frozenset[str],
    samples: Mapping[int, NumberTexts],
) -> dict[str, Any]:
    """Return arguments for ``read_csv``. The columns' ``samples`` prove the ``marks``."""
    sure = {decimal} if decimal else marks | {"."} if separator == "," else marks
    if len(sure) != 1:
        return {"decimal": NO_MARK, "dtype": {}}
    [mark] = sure
    grouped = {
        number
        for number, sample in samples.items()
        if (decimal or sample.proven_mark()) == mark
        and sample.are_numbers
        and not sample.units
        and any(OTHER_MARK[mark] in text for text in sample.texts)
    }
    texts = _unsafe_columns(body, separator, mark, grouped) if grouped else None
    if texts is None:
        return {"decimal": mark, "dtype": {}}
    return {"decimal": mark, "thousands": OTHER_MARK[mark], "dtype": dict.fromkeys(texts, object)}


def _unsafe_columns(body: bytes, separator: str, mark: str, grouped: set[int]) -> set[int] | None:
    """Return the columns in which a thousands mark must not be skipped; None if that is unknown.

    pandas would read 12,5 as 125. The shapes of all lines show whether any cell is like that.
    """
    lines = set(shape_of(body.decode()).split("\n"))
    if len(lines) > MOST_LINE_SHAPES or any(line.count('"') % 2 for line in lines):
        return None
    rows = csv.reader(lines, delimiter=separator, skipinitialspace=True)
    cells = {pair for row in rows for pair in enumerate(row) if OTHER_MARK[mark] in pair[1]}
    return {n for n, cell in cells if n not in grouped or mark not in read_shape(cell).marks}
