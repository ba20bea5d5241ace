"""Finding series by the names that a user gives."""

from difflib import get_close_matches
from typing import Any

import numpy as np
import pandas as pd

from mrf_sktime.utils.checks import is_sequence


def find_series(keys: pd.Index | None, series: Any) -> list[int]:
    """Return the numbers of the named series. A leading part of a name picks all that share it."""
    if keys is None:
        raise ValueError(f"series={series!r} is given, but there is only one series; leave it out")
    is_one = not is_sequence(series) or (isinstance(series, tuple) and keys.nlevels > 1)
    names, numbers = [series] if is_one else list(series), []
    for name in names:
        try:
            numbers += np.atleast_1d(np.arange(len(keys))[keys.get_loc(name)]).tolist()
        except (KeyError, TypeError, pd.errors.InvalidIndexError):
            known = {str(key): key for key in keys.tolist()}
            [close, *_] = get_close_matches(str(name), known, 1) or known
            raise ValueError(
                f"there is no series {name!r}; name one such as series={known[close]!r}"
            ) from None
    if not numbers:
        raise ValueError("series is empty; name at least one, or leave it out")
    return list(dict.fromkeys(numbers))
