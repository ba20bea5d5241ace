"""Turning any index into integers, periods or dates, or saying why it is none of them."""

import datetime
import re
from contextlib import suppress
from typing import Any

import numpy as np
import pandas as pd

from mrf_sktime.series.zones import in_matching_zone
from mrf_sktime.utils.arrays import Integers
from mrf_sktime.utils.checks import UnreadableError, is_integer

ISO_DATE = r"\d{4}-\d{2}(-\d{2}([T ]\d{2}(:\d{2}(:\d{2}(\.\d+)?)?)? ?(Z|[+-]\d{2}(:?\d{2})?)?)?)?"
OFFSET = r"(Z|[+-]\d{2}(?::?\d{2})?)"
UTC_OFFSET = rf"[T ][\d:.]+ ?{OFFSET}$"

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
TIME_NAMES = ("time", "t", "step", "ds", "timepoints", "period", "age", "horizon", "lag")
PARTS_OF_YEAR = ("week", "month", "quarter")


def read_stamps(index: pd.Index, name: str) -> pd.Index:
    """Return the stamps as a DatetimeIndex, a PeriodIndex or an index of int64."""
    if index.hasnans:
        raise ValueError(
            f"{name} has no time stamp in row {int(index.isna().argmax())}; "
            f"drop such rows with {name}[{name}.index.notna()]"
        )
    if isinstance(index, pd.DatetimeIndex | pd.PeriodIndex | pd.RangeIndex):
        return index
    if isinstance(index, pd.CategoricalIndex):
        return read_stamps(index.astype(index.categories.dtype), name)
    if index.dtype.kind in "iu" or (index.dtype.kind == "f" and np.all(index.to_numpy() % 1 == 0)):
        return index.astype("int64")
    cells = index.astype(object).tolist()
    if all(isinstance(cell, str) for cell in cells):
        return _parse_text(pd.Series(cells, dtype=str).str.strip(), name)
    if all(isinstance(cell, datetime.date | np.datetime64) for cell in cells):
        zones = {str(getattr(cell, "tzinfo", None)) for cell in cells}
        if len(zones) == 1:
            return pd.to_datetime(cells)
        if "None" not in zones:
            local = pd.to_datetime([cell.replace(tzinfo=None) for cell in cells])
            return in_matching_zone(pd.to_datetime(cells, utc=True), local)
    if all(map(is_integer, cells)):
        return pd.Index(cells, dtype="int64")
    if all(isinstance(cell, pd.Period) for cell in cells):
        return pd.PeriodIndex(cells)
    raise UnreadableError(
        f"{name} has the time stamp {cells[0]!r}, of type {type(cells[0]).__name__}; stamps must "
        "all be dates, all periods or all integers. Convert them, or number the rows with "
        "reset_index(drop=True)"
    )


def _parse_text(texts: pd.Series, name: str) -> pd.Index:
    if texts.str.fullmatch(r"-?\d+").all():
        return pd.Index(texts.astype("int64").to_numpy())
    readable = texts.str.fullmatch(ISO_DATE)
    if readable.all():
        offsets = texts.str.extract(UTC_OFFSET)[0]
        readable = offsets.isna() == offsets.isna().iloc[0]
    if readable.all():
        changes = offsets.nunique() > 1  # as at a clock change
        parsed = pd.to_datetime(texts, format="ISO8601", utc=changes, errors="coerce")
        readable = parsed.notna()
        if readable.all() and changes:
            local = pd.to_datetime(
                texts.str.replace(f" ?{OFFSET}$", "", regex=True), format="ISO8601"
            )
            return in_matching_zone(pd.DatetimeIndex(parsed.array), pd.DatetimeIndex(local.array))
        if readable.all():
            return pd.DatetimeIndex(parsed.array)
    raise UnreadableError(
        f"{name} has the time stamp {texts[~readable].iloc[0]!r}, of type str, which is not an ISO "
        "date like the others or like '2021-04-03', so its meaning is not certain. Parse the index "
        'first, for example with pd.to_datetime(index, format="%d/%m/%Y")'
    )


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


def refuse_misplaced_time(frame: pd.DataFrame, name: str) -> None:
    """Refuse a table whose integer stamps are plainly not time, since that stands elsewhere."""
    index = frame.index
    if (index.levels[-1] if isinstance(index, pd.MultiIndex) else index).dtype.kind not in "iu":
        return
    keys = [column for column in ("unique_id", "ds") if column in frame.columns]
    if "ds" in keys and (len(keys) > 1 or "y" in frame.columns):
        raise ValueError(
            f"{name} has the columns {keys}, which would be forecast like values; move them to "
            f"the index with set_index({keys})"
        )
    names = [str(level).lower() for level in index.names]
    if index.nlevels == 1 or names[-1] in TIME_NAMES:
        return
    if names[-1] in PARTS_OF_YEAR and "year" in names:
        raise ValueError(
            f"{name} has the index levels {list(index.names)}, so each year would be a series of "
            "its own; join them into one last level of dates, or name the last level 'step'"
        )
    for number, level in enumerate(index.levels[:-1]):
        if _holds_dates(level):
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


def wall_seconds(stamps: pd.Index) -> Integers:
    """Return dates, or the starts of periods, as whole seconds since 1970 on their own clock."""
    if isinstance(stamps, pd.PeriodIndex):
        return stamps.asfreq("s", how="start").asi8
    plain = stamps if stamps.tz is None else stamps.tz_localize(None)
    return plain.to_numpy().astype("datetime64[s]").astype(np.int64)


def in_nanoseconds(index: pd.Index) -> pd.Index:
    """Return dates in the one unit that sktime's own arithmetic reads rightly on pandas 2."""
    if isinstance(index, pd.MultiIndex):
        return index.set_levels(in_nanoseconds(index.levels[-1]), level=-1)
    if isinstance(index, pd.DatetimeIndex):
        with suppress(pd.errors.OutOfBoundsDatetime):
            return index.as_unit("ns")
    return index


def show(stamp: Any) -> str:
    """Format a stamp for a message."""
    if isinstance(stamp, pd.Timestamp) and stamp.tz is None and stamp == stamp.normalize():
        return str(stamp.date())
    return str(stamp)


def show_some(stamps: pd.Index) -> str:
    """Format the first few stamps, and count the rest."""
    more = f" and {len(stamps) - 3:,} more" if len(stamps) > 3 else ""
    return ", ".join(map(show, stamps[:3])) + more
