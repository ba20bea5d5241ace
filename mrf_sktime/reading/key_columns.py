"""Step 5: the names of the series."""

import unicodedata
from typing import Any

import numpy as np
import pandas as pd

from mrf_sktime.panel.keys import bare_spelling
from mrf_sktime.reading.raw_table import Cells, Level, RawTable, recoded

SHOWN_TWINS = 3


def read_keys(table: RawTable, names: list[Any], time: Level) -> list[Level]:
    """Return the levels of the keys. Two spellings of one name are joined, or else named."""
    levels = [_read_key(table, name) for name in names]
    for number, level in enumerate(levels):
        others = [*levels[:number], *levels[number + 1 :], time]
        levels[number] = _with_one_spelling(table, level, others)
    return levels


def _read_key(table: RawTable, name: Any) -> Level:
    """In a file, names are integers if that loses nothing; 007 keeps them all text."""
    cells = table.cells(name)
    if (is_empty := cells.distinct == "").any():
        raise ValueError(
            f"{table.where(cells.first_row(is_empty))} has nothing in the key column {name!r}; "
            "fill in the name of its series, or delete the row"
        )
    names = composed(cells)
    if table.is_file or cells.is_text.any():
        names = [str(int(c) if isinstance(c, float) and c.is_integer() else c) for c in names]
    if table.is_file and all(c.isdecimal() and len(c) < 19 and c == str(int(c)) for c in names):
        names = list(map(int, names))
    ranks, labels = pd.Index(names, tupleize_cols=False).factorize(sort=True)
    return Level(name, recoded(cells.codes, ranks), labels)


def composed(cells: Cells) -> list[Any]:
    """Return the distinct cells, with each accent joined to its letter as one character."""
    return [unicodedata.normalize("NFC", c) if isinstance(c, str) else c for c in cells.distinct]


def _with_one_spelling(table: RawTable, level: Level, others: list[Level]) -> Level:
    """Join a file's names that differ only in spaces or case, unless they share a stamp."""
    labels = level.labels.tolist()
    groups, distinct = pd.factorize(np.fromiter(map(bare_spelling, labels), object))
    if len(distinct) == len(labels):
        return level
    sizes = np.bincount(groups)
    rows = np.flatnonzero(sizes[groups][level.codes] > 1)
    found = pd.DataFrame(np.array([each.codes[rows] for each in (level, *others)]).T)
    found = found.drop_duplicates()
    found[0] = groups[found[0]]
    is_joined = (sizes > 1) & table.is_file
    is_joined[found[0][found.duplicated()]] = False
    # The commonest spelling stands for its group.
    order = np.lexsort([-np.bincount(level.codes, minlength=len(labels)), groups])
    leaders = order[np.cumsum(sizes) - sizes]
    for chosen, words in (
        (is_joined, "joined the spellings {} of {!r} into the first"),
        (~is_joined & (sizes > 1), "kept apart {} of {!r}, which differ only in spaces or case"),
    ):
        twins = [order[groups[order] == group] for group in np.flatnonzero(chosen)[:SHOWN_TWINS]]
        shown = ", ".join(str([labels[place] for place in places[:3]]) for places in twins)
        table.notes += [words.format(shown, level.name)] if twins else []
    targets = np.where(is_joined[groups], leaders[groups], np.arange(len(labels)))
    kept, ranks = np.unique(targets, return_inverse=True)
    return Level(level.name, ranks[level.codes], level.labels[kept])
