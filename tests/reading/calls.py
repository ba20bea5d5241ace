"""Reading some lines, and what was said about them."""

import io
import warnings

import pandas as pd
from numpy.testing import assert_allclose

from mrf_sktime import read_series


def told(source, **arguments):
    """Return the table of some lines or bytes, and its one warning or ""."""
    if isinstance(source, list):
        source = "\n".join(source).encode()
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        table = read_series(
            io.BytesIO(source) if isinstance(source, bytes) else source, **arguments
        )
    assert len(caught) <= 1, [str(each.message) for each in caught]
    return table, "".join(str(each.message) for each in caught)


def joined(*cells, separator=","):
    return separator.join(map(str, cells))


def assert_holds(table, stamps, values):
    """The table's last column has these values at these stamps."""
    found = table.index.get_level_values(-1)
    assert list(found) == list(pd.DatetimeIndex(stamps) if found.dtype.kind == "M" else stamps)
    assert_allclose(table.iloc[:, -1].astype(float), values)
