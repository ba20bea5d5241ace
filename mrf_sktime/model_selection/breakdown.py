"""The forecasts of backtests as cells, and the groups into which ``summary(by=)`` sorts them."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy.sparse import csr_array

from mrf_sktime.core.forecast import Forecast
from mrf_sktime.core.metrics import naive_errors, training_means
from mrf_sktime.model_selection.scoring import SeriesFolds
from mrf_sktime.planning.groupings import Grouping, read_groupings, totals_of
from mrf_sktime.utils.arrays import Floats, Integers, ratio
from mrf_sktime.utils.checks import is_sequence
from mrf_sktime.utils.seconds import DAY, HOUR, weekday_of

WEEKDAYS = ["Monday", "Tuesday", "Wednesday", "Thursday", "Friday", "Saturday", "Sunday"]
OF_CELLS = ("step", "cutoff", "hour", "weekday", "holiday")


class Cells(NamedTuple):
    """A row for each fold of each series, and a column for each step."""

    actuals: Floats
    forecasts: dict[Any, Forecast]  # by model; the knots are pairs of limits
    steps: Integers
    cutoffs: pd.Index  # by row
    owners: Integers  # each row's series
    scales: Floats  # each row's mean absolute and mean squared naive error, with shape (rows, 2)
    labels: pd.DataFrame  # each series' keys and attributes
    weights: Floats  # by series
    times: Any  # each cell's wall clock in seconds, or its whole stamp; None if it is not known
    holidays: Any = None  # marks cells, if they were asked for

    def groups(self, by: Sequence[Any]) -> tuple[Integers, pd.DataFrame]:
        """Return each cell's group, and a row of labels for each group."""
        codes, parts = np.zeros(self.actuals.shape, dtype=int), pd.DataFrame(index=[0])
        for name in by:
            own, labels = self._coded(name)
            pairs, codes = np.unique(codes * len(labels) + own, return_inverse=True)
            codes, (earlier, new) = codes.reshape(self.actuals.shape), divmod(pairs, len(labels))
            parts = parts.take(earlier).reset_index(drop=True)
            parts[name] = labels[new]
        return codes, parts

    def _coded(self, name: Any) -> tuple[Any, pd.Index]:
        if name in self.labels:
            codes, labels = self.labels[name].factorize(sort=True, use_na_sentinel=False)
            return codes[self.owners, None], labels
        if name == "step":
            return np.arange(len(self.steps)), pd.Index(self.steps)
        if name == "cutoff":
            codes, labels = self.cutoffs.factorize(sort=True)
            return codes[:, None], labels
        if name == "holiday":
            return self.holidays, pd.Index(["ordinary day", "holiday"])
        if name == "hour":
            return self.times % DAY // HOUR, pd.RangeIndex(24)
        return weekday_of(self.times // DAY), pd.Index(WEEKDAYS)

    def summed(self, grouping: Grouping, changes: Iterator[Floats]) -> "Cells":
        """Add up the series that have an actual value, at each cutoff. Limits do not add up.

        ``changes`` yields each row's naive errors in its training data.
        """
        labels, members = totals_of(self.labels, [grouping])
        codes, cutoffs = self.cutoffs.factorize(sort=True)
        totals = members.tocsc().indices[self.owners].astype(int)
        pairs, firsts, rows = np.unique(
            totals * len(cutoffs) + codes, return_index=True, return_inverse=True
        )
        adding = csr_array((np.ones(len(rows)), (rows, np.arange(len(rows)))))
        is_known = ~np.isnan(self.actuals)

        def total(values: Floats) -> Floats:
            return np.where(adding @ is_known > 0, adding @ np.where(is_known, values, 0), np.nan)

        sums = [np.zeros(0)] * len(pairs)
        for row, own in zip(rows.tolist(), changes, strict=True):
            short, long = sorted([sums[row], np.nan_to_num(own)], key=len)
            long[len(long) - len(short) :] += short
            sums[row] = long
        scales = np.array([[np.abs(x).sum(), x @ x, len(x)] for x in sums])
        return Cells(
            total(self.actuals),
            {n: Forecast.of_points(total(f.point), f.scores) for n, f in self.forecasts.items()},
            self.steps,
            self.cutoffs[firsts],
            totals[firsts],
            ratio(scales[:, :2], scales[:, 2:]),
            labels,
            members @ self.weights,
            *(None if part is None else part[firsts] for part in (self.times, self.holidays)),
        )


def naive_scales(tested: SeriesFolds, lag: int) -> Floats:
    """Return the mean absolute and the mean squared naive error of each fold's training data."""
    values, folds = tested
    squares = training_means((values[lag:] - values[:-lag]) ** 2, folds.starts, folds.ends - lag)
    return np.column_stack([naive_errors(values, folds.starts, folds.ends, lag), squares])


def naive_changes(tested: Sequence[SeriesFolds], lag: int) -> Iterator[Floats]:
    """Yield the naive errors in the training data of each fold of each series."""
    for values, folds in tested:
        changes = values[lag:] - values[:-lag]
        for start, end in zip(folds.starts.tolist(), folds.ends.tolist(), strict=True):
            yield changes[start : max(end - lag, 0)]


def read_by(by: Any, keys: pd.DataFrame, labels: pd.DataFrame) -> list[Any]:
    """Check ``by``, and return its names. A key hides a word that is spelt like it."""
    names = [] if by is None else list(by) if is_sequence(by) else [by]
    known = [*labels.columns, *(["series", "level"] if len(keys.columns) else []), *OF_CELLS]
    if unknown := [name for name in names if name not in known]:
        raise ValueError(f"by={unknown[0]!r} is not valid; use one or several of {known}")
    each = (keys.columns if name == "series" and name not in labels else [name] for name in names)
    return list(dict.fromkeys(name for part in each for name in part))


def read_levels(totals: Any, keys: pd.DataFrame, labels: pd.DataFrame) -> list[Grouping]:
    """Return the groupings above the series; by default those of the first keys."""
    if totals is None:
        totals = [keys.columns[:depth].tolist() for depth in range(len(keys.columns))]
    return read_groupings(totals, keys, labels.drop(columns=keys.columns))


def read_weights(
    weights: Any, keys: pd.DataFrame, labels: pd.DataFrame, tested: Sequence[SeriesFolds]
) -> Floats:
    """Check ``weights``, and return one for each series."""
    if weights is None:
        return np.ones(len(tested))
    if isinstance(weights, Mapping | pd.Series):
        given = pd.Series(weights)
        names = list(given.index.names)
        names = names if set(names) <= set(labels) else list(keys.columns[: len(names)])
        if len(names) != given.index.nlevels or not given.index.is_unique:
            raise ValueError(f"weights must be indexed, once each, by some of {list(labels)}")
        found = given.reindex(labels.set_index(names).index)
    elif isinstance(weights, str) and weights in labels:
        found = labels[weights]
    elif isinstance(weights, str) and weights == "size":
        sizes = (training_means(np.abs(v), f.starts, f.ends)[f.ends.argmin()] for v, f in tested)
        found = pd.Series(sizes)
    else:
        raise ValueError(
            'weights must be "size", a Series by key, or the name of a column of X that is '
            "constant within each series"
        )
    numbers = pd.to_numeric(found, errors="coerce").to_numpy(float, na_value=np.nan)
    if (is_bad := ~(np.isfinite(numbers) & (numbers >= 0))).any():
        raise ValueError(
            f"weights has no valid value for {keys.iloc[is_bad.argmax()].to_dict()}; give every "
            "series a number that is not negative"
        )
    return numbers
