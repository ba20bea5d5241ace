"""What a pool knows of a series without its values, and the level that this lets it expect."""

from collections.abc import Sequence
from itertools import compress
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import lsqr

from mrf_sktime.core.series_arrays import SeriesArrays, constant_columns, last_known
from mrf_sktime.saving.tree import saved_as
from mrf_sktime.utils.arrays import Floats, Integers

LEVEL_PENALTY = 0.5  # a label's effect is shrunk as if so many more series showed none
LEVEL_FOLDS = 5


@saved_as("pool_attribute")
class Attribute(NamedTuple):
    """A key level, or a column of X that is constant within each series."""

    name: Any
    is_key: bool
    labels: tuple[Any, ...]  # those met in training, in order: all numbers, or all text

    @property
    def is_number(self) -> bool:
        return isinstance(self.labels[0], float)

    def values(self, batch: Sequence[SeriesArrays]) -> list[Any]:
        """Return each series' value; None where it has none."""
        if self.is_key:
            return [label_of((series.keys or {}).get(self.name)) for series in batch]
        encoding = batch[0].encoding
        if encoding is None or self.name not in encoding.columns:
            return [None] * len(batch)
        column = encoding.columns.index(self.name)
        tables: list[Any] = [series.exogenous for series in batch]
        found = [last_known(rows[:, column], np.array([len(rows) - 1])).item() for rows in tables]
        if (categories := encoding.categories[column]) is not None:
            return [None if np.isnan(code) else label_of(categories[int(code)]) for code in found]
        return [None if np.isnan(value) else value for value in found]

    def codes(self, batch: Sequence[SeriesArrays]) -> Integers:
        """Return each series' place among the labels, or -1."""
        places = {label: place for place, label in enumerate(self.labels)}
        return np.array([places.get(value, -1) for value in self.values(batch)])

    def ranks(self, batch: Sequence[SeriesArrays]) -> Floats:
        """Return where each series' number lies among the labels, from -1 to 1; 0 for none."""
        values = np.array([v if isinstance(v, float) else np.nan for v in self.values(batch)])
        return np.nan_to_num(np.interp(values, self.labels, np.linspace(-1, 1, len(self.labels))))


def label_of(value: Any) -> str | None:
    """Return a key or a category as text, so that 7 and "7" are one."""
    return None if value is None else str(value)


def find_attributes(batch: Sequence[SeriesArrays]) -> tuple[Attribute, ...]:
    """Return the attributes in which the series differ."""
    candidates = [Attribute(name, True, ()) for name in batch[0].keys or ()]
    if batch[0].encoding is not None:
        columns = batch[0].encoding.columns
        is_constant = constant_columns((series.exogenous for series in batch), len(columns))
        candidates += [Attribute(name, False, ()) for name in compress(columns, is_constant)]
    found = (
        one._replace(labels=tuple(sorted(set(one.values(batch)) - {None}))) for one in candidates
    )
    return tuple(attribute for attribute in found if len(attribute.labels) > 1)


@saved_as("level_guess")
class LevelGuess(NamedTuple):
    """The logarithm of a series' size, as a sum of effects of its attributes."""

    attributes: tuple[Attribute, ...]
    usual: float
    effects: Floats  # for each attribute: one for each label, and then one for a number's rank

    @classmethod
    def learn(
        cls, attributes: tuple[Attribute, ...], batch: Sequence[SeriesArrays], sizes: Floats
    ) -> tuple["LevelGuess", Floats]:
        """Return the guess, and what it would have been for each series had that been new."""
        design, known = _design(attributes, batch), np.flatnonzero(sizes > 0)
        logs = np.log(sizes[known])
        usual, folds = float(np.median(logs)), np.arange(len(batch)) % LEVEL_FOLDS

        def effects(rows: Any) -> Floats:
            return lsqr(design[known[rows]], logs[rows] - usual, damp=LEVEL_PENALTY**0.5)[0]

        unseen = np.zeros(len(batch))
        for fold in range(LEVEL_FOLDS):
            if (others := folds[known] != fold).any():
                unseen[folds == fold] = design[folds == fold] @ effects(others)
        return cls(attributes, usual, effects(slice(None))), np.exp(usual + unseen)

    def sizes(self, batch: Sequence[SeriesArrays]) -> Floats:
        return np.exp(self.usual + _design(self.attributes, batch) @ self.effects)


def _design(attributes: tuple[Attribute, ...], batch: Sequence[SeriesArrays]) -> Any:
    blocks = [sparse.csr_array((len(batch), 1))]  # so that there is a column without any attribute
    for attribute in attributes:
        codes = attribute.codes(batch)
        rows = np.flatnonzero(codes >= 0)
        shape = len(batch), len(attribute.labels)
        blocks.append(sparse.csr_array((np.ones(len(rows)), (rows, codes[rows])), shape))
        if attribute.is_number:
            blocks.append(sparse.csr_array(attribute.ranks(batch)[:, None]))
    return sparse.hstack(blocks, format="csr")
