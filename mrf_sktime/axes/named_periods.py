"""The argument ``freq``, which names the period of totals."""

from typing import Any

import pandas as pd
from pandas.tseries.frequencies import to_offset

from mrf_sktime.utils.seconds import DAY

ALIASES = {"hour": "h", "day": "D", "week": "W", "month": "MS", "quarter": "QS", "year": "YS"}
ALIASES |= {"H": "h", "M": "ME", "Q": "QE", "Y": "YE"}  # pandas keeps these only for periods


def read_freq(freq: Any) -> pd.DateOffset:
    """Check ``freq``. Several days or weeks together are refused, having no fixed start."""
    try:
        offset = to_offset(ALIASES.get(freq, freq))
    except (TypeError, ValueError):
        offset = None
    is_part_of_day = isinstance(offset, pd.offsets.Tick) and 0 < offset.nanos <= DAY * 1e9
    if offset is None or not (offset.n == 1 or (is_part_of_day and not DAY * 1e9 % offset.nanos)):
        raise ValueError(
            f'freq={freq!r} is not valid; use one period of the calendar, such as "D", "W", '
            '"W-SAT", "MS" or "QS", or a part of a day, such as "4h"'
        )
    return offset


def period_seconds(offset: pd.DateOffset) -> float:
    """Return the length of one such period, which for months is only about that of the others."""
    first = pd.Timestamp("2001-01-01") + offset
    return ((first + offset) - first).total_seconds()


def stamps_per_period(stamps: pd.Index, offset: pd.DateOffset) -> pd.Series:
    """Count some dates in each period from their first to their last, as ``resample`` labels it."""
    return pd.Series(0, stamps).resample(offset).size()
