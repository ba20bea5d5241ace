"""Turning any index into integers, periods or dates, or saying why it is none of them."""

import datetime
from contextlib import suppress
from typing import Any

import numpy as np
import pandas as pd

from mrf_sktime.text.hints import date_hint
from mrf_sktime.text.zones import in_matching_zone
from mrf_sktime.utils.arrays import Integers
from mrf_sktime.utils.checks import UnreadableError, is_integer

# `fit` takes only what cannot be misread, which is less than `read_series` can work out.
ISO_DATE = r"\d{4}-\d{2}(-\d{2}([T ]\d{2}(:\d{2}(:\d{2}(\.\d+)?)?)? ?(Z|[+-]\d{2}(:?\d{2})?)?)?)?"
OFFSET = r"(Z|[+-]\d{2}(?::?\d{2})?)"
UTC_OFFSET = rf"[T ][\d:.]+ ?{OFFSET}$"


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
    cell, hint = date_hint(texts.unique().tolist(), texts[~readable].iloc[0])
    raise UnreadableError(
        f"{name} has the time stamp {cell!r}, of type str, but text is read only if all of it is "
        f"ISO dates like '2021-04-03'. {hint}"
    )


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
