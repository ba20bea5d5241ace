"""Several possible futures of X, such as a weather ensemble, which share the sample paths."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import pandas as pd

LEVEL = "scenario"


def read_scenarios(X: Any, index_names: Any) -> list[Any] | None:
    """Return each scenario's table, or None if X is one table."""
    tables = (pd.DataFrame, pd.Series)
    if isinstance(X, tables) and LEVEL in X.index.names and LEVEL not in index_names:
        return [
            part.droplevel(LEVEL) for _, part in X.groupby(level=LEVEL, sort=False, observed=True)
        ]
    parts = list(X.values()) if isinstance(X, Mapping) else X
    are_tables = isinstance(parts, list | tuple) and all(getattr(x, "ndim", 0) for x in parts)
    # A list of 1-D arrays is one table, with a row for each.
    is_many = are_tables and all(isinstance(part, tables) or part.ndim > 1 for part in parts)
    return list(parts) if is_many and len(parts) else None


def paths_of_scenarios(
    sample: Callable[[Any, int, int], pd.DataFrame], scenarios: list[Any], n_paths: int, seed: int
) -> pd.DataFrame:
    """Let the scenarios take turns. ``sample`` is given one, a number of paths and a seed."""
    count = len(scenarios)
    if n_paths < count:
        raise ValueError(
            f"X holds {count} scenarios, but n_paths={n_paths}; give each at least one"
        )
    parts: list[tuple[Any, pd.DataFrame]] = []
    for number, X in enumerate(scenarios):
        own = np.arange(number, n_paths, count)
        part = sample(X, len(own), seed + number)
        if parts and not part.index.equals(parts[0][1].index):
            raise ValueError(
                "the scenarios in X plan different series; give them all the same rows"
            )
        parts.append((own, part))
    first = parts[0][1]
    paths = np.empty((len(first), first.shape[1] // len(parts[0][0]), n_paths))
    for own, part in parts:
        paths[..., own] = part.to_numpy().reshape(len(first), -1, len(own))
    columns = pd.RangeIndex(n_paths, name="path")
    if first.columns.nlevels > 1:
        columns = pd.MultiIndex.from_product([first.columns.unique(0), columns])
    return pd.DataFrame(paths.reshape(len(first), -1), first.index, columns)
