"""What stamps without a named time zone show of one: changing offsets, or a doubled hour."""

from collections.abc import Iterator
from contextlib import suppress
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError

import numpy as np
import pandas as pd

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
