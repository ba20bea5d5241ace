"""The argument ``totals``: how series are named, and which of them each total adds up."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy.sparse import csr_array, vstack

from mrf_sktime.panel.series_panel import SeriesPanel
from mrf_sktime.utils.checks import is_sequence

TOTAL = "__total"  # what a summed key reads, as in sktime
VARIABLE = "variable"  # the key of a column of y

Grouping = tuple[Any, ...]


class Totals(NamedTuple):
    """A row for each total."""

    labels: pd.DataFrame  # with `TOTAL` in each column that is summed over
    members: csr_array  # shape (totals, series), with a one for each member


def key_table(keys: pd.Index, unnamed: str = "series") -> pd.DataFrame:
    """Return a column for each level of some keys, each with a name of its own."""
    columns: dict[Any, pd.Index] = {}
    for level, name in enumerate(keys.names):
        if name is None or name in columns:
            name = unnamed if keys.nlevels == 1 else f"{unnamed} {level}"
        columns[name] = keys.get_level_values(level)
    return pd.DataFrame(columns)


def series_keys(instances: pd.Index | None, columns: pd.Index) -> pd.DataFrame:
    """Return a row for each column of each instance. The only series has no key."""
    of_columns = key_table(columns, VARIABLE) if len(columns) > 1 else pd.DataFrame(index=[0])
    if instances is None:
        return of_columns
    return key_table(instances).merge(of_columns, how="cross", suffixes=("", "_"))


def attribute_table(panel: SeriesPanel) -> pd.DataFrame:
    """Return each series' value of the columns of X that are constant within all series."""
    if panel.encoding is None or not panel.is_attribute.any():
        return pd.DataFrame(index=range(len(panel.histories)))
    latest = np.array([history.latest_inputs() for history in panel.histories])
    table = panel.encoding.decode(latest, pd.RangeIndex(len(latest)))
    table = table.iloc[:, np.flatnonzero(panel.is_attribute)]
    whole = [name for name, x in table.items() if x.dtype.kind == "f" and not (x % 1).any()]
    return table.astype(dict.fromkeys(whole, "Int64"))


def series_labels(panel: SeriesPanel) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Return each series' keys, and its attributes that are no keys."""
    keys = series_keys(panel.instances, panel.container.columns)
    return keys, attribute_table(panel).drop(columns=keys.columns, errors="ignore")


def read_groupings(totals: Any, keys: pd.DataFrame, attributes: pd.DataFrame) -> list[Grouping]:
    """Check ``totals``, and return the names that each of its distinct groupings keeps."""
    if isinstance(totals, bool | dict | set):
        raise TypeError(
            f"totals={totals!r} is not valid; list the keys that each kind of total keeps, such as "
            'totals=[[], ["store"]] for the grand total and one for each store'
        )
    if keys.columns.empty:
        raise ValueError("totals needs many series, but y is one; for its total in time use freq=")
    if (keys.astype(object) == TOTAL).any(axis=None):
        raise ValueError(f"y has keys that read {TOTAL!r}; fit on the lowest level alone")
    known, groupings = [*keys.columns, *attributes.columns], []
    # The columns of an instance, such as its sales and its visitors, are never added to each other.
    variables = [VARIABLE] if VARIABLE in keys.columns[1:] else []
    for entry in totals if is_sequence(totals) else [totals]:
        names = list(entry) if is_sequence(entry) else [entry]
        if unknown := [name for name in names if name not in known]:
            raise ValueError(
                f"totals names {unknown[0]!r}, which is neither a key of y nor a column of X that "
                f"is constant within each series; those are {known}"
            )
        if not set(keys.columns) <= {*names, *variables}:  # else it is the series themselves
            groupings.append(tuple(name for name in known if name in [*names, *variables]))
    return list(dict.fromkeys(groupings))


def grouped_labels(
    groupings: Sequence[Grouping], keys: pd.DataFrame, attributes: pd.DataFrame
) -> pd.DataFrame:
    """Return each series' keys, after the attributes that some grouping keeps."""
    used = [name for name in attributes if any(name in grouping for grouping in groupings)]
    return pd.concat([attributes[used], keys], axis=1)


def totals_of(labels: pd.DataFrame, groupings: Sequence[Grouping]) -> Totals:
    """Return the totals of some groupings, for series with a row of ``labels`` each."""
    count, parts, blocks = len(labels), [], []
    for grouping in groupings:
        codes = np.zeros(count, dtype=int)
        if kept := [name for name in labels if name in grouping]:
            codes = labels.groupby(kept, observed=True, dropna=False).ngroup().to_numpy()
        part = labels.iloc[np.unique(codes, return_index=True)[1]].astype(object)
        part[[name for name in labels if name not in grouping]] = TOTAL
        parts.append(part)
        blocks.append(csr_array((np.ones(count), (codes, np.arange(count)))))
    return Totals(pd.concat(parts, ignore_index=True), csr_array(vstack(blocks)))


def with_totals(labels: pd.DataFrame, totals: Totals) -> pd.DataFrame:
    """Return the totals' labels and then the series'. A column that holds `TOTAL` is all text."""
    both = pd.concat([totals.labels, labels.astype(object)], ignore_index=True)
    is_summed = (totals.labels == TOTAL).any()
    return both.astype({name: str if is_summed[name] else labels[name].dtype for name in labels})
