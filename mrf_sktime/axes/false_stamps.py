"""Refusing integer stamps that the input itself shows not to be time."""

import datetime
import re

import numpy as np
import pandas as pd

# Dates that are packed into integers, by the number of digits: each layout, the weekday that
# completes it, and how many last digits simply count.
PACKED_LAYOUTS = {
    6: (("%Y%m", "", 2), ("%G%V%u", "1", 2), ("%Y%W%w", "1", 2)),
    7: (("%Y%j", "", 3),),
    8: (("%Y%m%d", "", 2),),
    10: (("%Y%m%d%H", "", 2),),
    12: (("%Y%m%d%H%M", "", 2),),
}
PACKED_YEARS = range(1800, 2200)
# A last index level with one of these names is time, whatever the other levels hold.
TIME_NAMES = r"t|ds|(time|step|period|age|horizon|lag|day|week|month|quarter|year)(s?|points|_.*)"
LEAST_DATES = 8  # fewer, beside more integers, are likelier the names of series, such as launches
PARTS_OF_YEAR = ("week", "month", "quarter")


def refuse_packed_dates(stamps: pd.Index, name: str) -> None:
    """Refuse increasing integers such as 20210131, whose jumps would pass for gaps."""
    first, last = str(stamps[0]), str(stamps[-1])
    if len(first) != len(last) or len(first) < 5 or len(set(np.diff(stamps))) < 2:
        return
    if not (int(first[:4]) in PACKED_YEARS and int(last[:4]) in PACKED_YEARS):
        return
    remedy = _packed_remedy(stamps, first, last)
    if remedy:
        raise ValueError(
            f"{name} has integer stamps such as {first}, which look like dates; "
            f"parse them with {remedy}"
        )


def _packed_remedy(stamps: pd.Index, first: str, last: str) -> str | None:
    """Return the code that parses integers as dates, if they are such and cross a year or month."""
    if len(first) == 5 and first[:4] != last[:4] and np.isin(stamps % 10, (1, 2, 3, 4)).all():
        return 'pd.PeriodIndex([f"{i // 10}Q{i % 10}" for i in index], freq="Q")'
    for layout, ending, n_counted in PACKED_LAYOUTS.get(len(first), ()):
        if first[:-n_counted] != last[:-n_counted]:
            parsed = pd.to_datetime(stamps.astype(str) + ending, format=layout, errors="coerce")
            if not parsed.hasnans:
                added = f' + "{ending}"' if ending else ""
                return f'pd.to_datetime(index.astype(str){added}, format="{layout}")'
    return None


def refuse_key_columns(frame: pd.DataFrame, name: str) -> None:
    """Refuse numbered rows whose series and stamps stand in the columns unique_id and ds."""
    keys = [column for column in ("unique_id", "ds") if column in frame.columns]
    if "ds" in keys and (len(keys) > 1 or "y" in frame.columns) and frame.index.dtype.kind in "iu":
        raise ValueError(
            f"{name} has the columns {keys}, which would be forecast like values; move them to "
            f"the index with set_index({keys})"
        )


def refuse_misplaced_time(index: pd.Index, name: str) -> None:
    """Refuse a last level of integers, if another level holds the dates or the years."""
    if index.nlevels == 1 or index.levels[-1].dtype.kind not in "iu":
        return
    names = [str(level).lower() for level in index.names]
    if names[-1] in PARTS_OF_YEAR and "year" in names:
        raise ValueError(
            f"{name} has the index levels {list(index.names)}, so each year would be a series of "
            "its own; join them into one last level of dates, or name the last level 'step'"
        )
    if re.fullmatch(TIME_NAMES, names[-1]):
        return
    for number, level in enumerate(index.levels[:-1]):
        if _holds_dates(level) and len(level) >= min(LEAST_DATES, len(index.levels[-1])):
            order = [*(other for other in range(index.nlevels) if other != number), number]
            raise ValueError(
                f"{name} has dates in index level {number}, but time must be the last level, which "
                f"holds integers; use reorder_levels({order}). If the integers are the time, name "
                "their level 'step'"
            )


def _holds_dates(level: pd.Index) -> bool:
    first = level[0]
    is_text_date = isinstance(first, str) and re.match(r"(19|20)\d\d-[01]\d-[0-3]\d", first)
    return bool(is_text_date) or isinstance(first, datetime.date | pd.Period)
