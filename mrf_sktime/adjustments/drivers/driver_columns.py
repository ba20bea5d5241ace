"""The columns of X as inputs: a number is one, and each category is a flag of its own."""

from collections.abc import Container, Sequence
from typing import Any, NamedTuple

import numpy as np

from mrf_sktime.core.series_arrays import COMMON_ZEROS, SeriesArrays, carry_forward
from mrf_sktime.saving.tree import saved_as
from mrf_sktime.utils.arrays import Floats, Integers, median, ratio
from mrf_sktime.utils.limits import MAX_CATEGORY_CELLS, MAX_CELLS, MAX_FEATURES, check_limit


@saved_as("driver_columns")
class DriverColumns(NamedTuple):
    """For each exogenous column, None if it is a number, else the codes seen in training."""

    codes: tuple[Floats | None, ...]

    @classmethod
    def learn(cls, batch: Sequence[SeriesArrays], skipped: Container[int] = ()) -> "DriverColumns":
        """Note the categories of each column, in the order in which they first occur.

        A ``skipped`` column is noted without any, and so has no inputs.
        """
        tables = [series.exogenous for series in batch if series.exogenous is not None]
        codes: list[Floats | None] = []
        for column, categories in enumerate(batch[0].encoding.categories):
            if column in skipped:
                codes.append(np.empty(0))
            elif categories is not None:
                met = np.concatenate([table[:, column] for table in tables])
                codes.append(_distinct(met))
            else:
                codes.append(None)
        width = sum(1 if seen is None else len(seen) for seen in codes)
        check_limit("the number of columns and categories in X", width, MAX_FEATURES, "group some")
        n_categories = sum(len(seen) for seen in codes if seen is not None)
        remedy = "group some categories, or use less history"
        what = "the number of rows times categories in X"
        check_limit(what, n_categories * max(map(len, tables)), MAX_CATEGORY_CELLS, remedy)
        check_limit("the number of cells in X", width * sum(map(len, tables)), MAX_CELLS, remedy)
        return cls(tuple(codes))

    @property
    def counts(self) -> list[int]:
        """The number of each column's inputs."""
        return [1 if seen is None else len(seen) for seen in self.codes]

    @property
    def sources(self) -> Integers:
        """For each input, the number of its column."""
        return np.arange(len(self.codes)).repeat(self.counts)

    def names(self, encoding: Any) -> tuple[str, ...]:
        """Name the columns of `expand` as in X, and a category's as "column_category"."""
        names: list[str] = []
        triples = zip(encoding.columns, encoding.categories, self.codes, strict=True)
        for column, categories, seen in triples:
            labels = [column] if seen is None else [f"{column}_{categories[int(c)]}" for c in seen]
            names += map(str, labels)
        return tuple(names)

    def expand(self, rows: Floats) -> Floats:
        """Give each category its own column, along the last axis."""
        # In memory an input's values lie together, so that each pass over them is a long run.
        table, place = np.empty((sum(self.counts), *rows.shape[:-1])), 0
        for column, seen in enumerate(self.codes):
            values = rows[..., column]
            part = values[None] if seen is None else np.equal.outer(seen, values)
            table[place : place + len(part)] = part
            place += len(part)
        return table.transpose(*range(1, table.ndim), 0)

    def filled(self, rows: Any) -> Floats:
        """Expand a series' rows, with each missing value taken from the last one before it.

        Where there is none before it, the column's mean stands in.
        """
        if not np.isnan(rows).any():
            return self.expand(rows)
        table = self.expand(carry_forward(rows))
        if (missing := np.isnan(table)).any():
            means = ratio(np.nansum(table, axis=0), (~missing).sum(axis=0), 0)
            table = np.where(missing, means, table)
        return table


def _distinct(codes: Floats) -> Floats:
    """Return the codes in the order in which they first occur."""
    if (codes == codes[:1]).all():  # an attribute, which needs no sorting
        return codes[:1].copy()
    known = codes[~np.isnan(codes)]
    return known[np.sort(np.unique(known, return_index=True)[1])]


def widened(seen: Floats, reach: float) -> Floats:
    """Return the lowest and the highest inputs, moved apart by so many times their range."""
    return seen + reach * np.outer([-1, 1], seen[1] - seen[0])


def reference_value(values: Floats) -> float:
    """Return the value that an input's effect is measured from: zero if common, else the median."""
    known = values[~np.isnan(values)]
    if not len(known):
        return np.nan
    return 0.0 if np.count_nonzero(known == 0) >= COMMON_ZEROS * len(known) else median(known)
