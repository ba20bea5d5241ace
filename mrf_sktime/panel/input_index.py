"""The index of X, which may hold any of y's key levels, in any order, with or without time."""

import numpy as np
import pandas as pd

from mrf_sktime.panel.rows import SortedRows, read_rows


def read_input_index(index: pd.Index, keys: pd.Index | None) -> tuple[SortedRows, bool]:
    """Return the rows of X beside series with some ``keys``, and whether they have no time."""
    if _holds_only_keys(index, keys):
        return timeless_rows(index), True
    return read_rows(_time_last(index, keys), "X"), False


def _holds_only_keys(index: pd.Index, keys: pd.Index | None) -> bool:
    """Tell whether an index has no time level. Without names, only text can show that."""
    if keys is None:
        return False
    if all(name is not None and name in keys.names for name in index.names):
        return True
    if index.nlevels != keys.nlevels or index.get_level_values(-1).inferred_type != "string":
        return False
    return bool(index.isin(keys).any())


def timeless_rows(keys: pd.Index | None) -> SortedRows:
    """Return one row for each key, or one for all series."""
    if keys is not None and not keys.is_unique:
        raise ValueError(
            f"X has no time level, but several rows for {keys[keys.duplicated()].tolist()[0]!r}; "
            "keep one row for each key, or add the time to its index"
        )
    count = 1 if keys is None else len(keys)
    return SortedRows("X", keys, list(range(count + 1)), pd.Index([0]), np.zeros(count, int), None)


def _time_last(index: pd.Index, keys: pd.Index | None) -> pd.Index:
    """Move the one level that is named like none of the keys behind the others."""
    is_key = [keys is not None and n is not None and n in keys.names for n in index.names]
    if is_key.count(False) != 1 or not is_key[-1]:
        return index
    return index.reorder_levels(np.argsort(np.logical_not(is_key), kind="stable").tolist())
