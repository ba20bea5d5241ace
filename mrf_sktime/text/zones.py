"""What stamps without a named time zone show of one: changing offsets, or a doubled hour."""

import re
from collections.abc import Iterator
from contextlib import suppress
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError

import numpy as np
import pandas as pd

from mrf_sktime.utils.arrays import Integers

OFFSET = re.compile(r"([+-])(\d\d):?(\d\d)?$")
# One zone for each offset and set of dates at which clocks change, or did so lately.
CHANGING_ZONES = """
    Europe/Berlin Europe/London Europe/Helsinki Europe/Moscow Europe/Istanbul Europe/Chisinau
    Atlantic/Azores America/New_York America/Chicago America/Denver America/Los_Angeles
    America/Anchorage America/Adak America/Halifax America/St_Johns America/Nuuk America/Havana
    America/Mexico_City America/Mazatlan America/Sao_Paulo America/Cuiaba America/Santiago
    America/Asuncion America/Montevideo Australia/Sydney Australia/Adelaide Australia/Lord_Howe
    Pacific/Auckland Pacific/Fiji Africa/Cairo Africa/Casablanca Africa/Windhoek Asia/Jerusalem
    Asia/Beirut Asia/Amman Asia/Tehran
"""


def _zones() -> Iterator[ZoneInfo]:
    for name in CHANGING_ZONES.split():
        with suppress(ZoneInfoNotFoundError):
            yield ZoneInfo(name)


def in_matching_zone(instants: pd.DatetimeIndex, local: pd.DatetimeIndex) -> pd.DatetimeIndex:
    """Return instants in a zone whose clock shows the local times at them; in UTC if none does."""
    for zone in _zones():
        for rows in (slice(1), slice(None)):  # the first stamp rules out most zones
            if not (instants[rows].tz_convert(zone).tz_localize(None) == local[rows]).all():
                break
        else:
            return instants.tz_convert(zone)
    return instants


def minutes_east(text: str) -> int:
    """Return the offset from UTC with which a text ends; 0 without one."""
    found = OFFSET.search(text)
    return int(f"{found[1]}1") * (60 * int(found[2]) + int(found[3] or 0)) if found else 0


def with_offsets(instants: np.ndarray, minutes: Integers) -> pd.DatetimeIndex:
    """Return instants with their one offset from UTC, or in a zone with the same changes."""
    stamps, known = pd.DatetimeIndex(instants, tz="UTC"), ~np.isnat(instants)
    offsets = minutes[known]
    if len(offsets) and np.ptp(offsets):
        local = pd.DatetimeIndex(instants[known] + offsets.astype("timedelta64[m]"))
        return stamps.tz_convert(in_matching_zone(stamps[known], local).tz)
    return stamps.tz_convert(60 * int(offsets[0])) if offsets.any() else stamps


def zone_with_day(day: pd.Timestamp, hours: int, likeliest: str) -> ZoneInfo | None:
    """Return a zone in which a day has so many hours, or None."""
    edges = pd.DatetimeIndex([day, day + pd.Timedelta(days=1)])
    for zone in sorted(_zones(), key=lambda zone: zone.key != likeliest):
        start, end = edges.tz_localize(zone, ambiguous=[True, True], nonexistent="shift_forward")
        if end - start == pd.Timedelta(hours=hours):
            return zone
    return None


def is_doubled_hour(repeated: pd.Index, stamps: pd.Index) -> bool:
    """Tell whether a clock change explains the ``repeated`` ones among some stamps."""
    if not isinstance(stamps, pd.DatetimeIndex) or stamps.tz is not None or not repeated.is_unique:
        return False
    if len(stamps) > 1 and np.diff(stamps).min() > pd.Timedelta(hours=1):
        return False
    # An hour may be stamped with its end.
    readings = (repeated, repeated - pd.Timedelta(seconds=1))
    return any(
        times.tz_localize(zone, ambiguous="NaT", nonexistent="shift_forward").isna().all()
        for zone in _zones()
        for times in readings
    )
