"""The .tsf files of the Monash forecasting archive: a line for each series."""

import re
from typing import Any

import numpy as np
import pandas as pd

from mrf_sktime.reading.raw_table import RawTable
from mrf_sktime.utils.seconds import DAY, HOUR, MINUTE, WEEK

DATA = re.compile(rb"^@data\s*$", re.MULTILINE)
MONTHS = {"yearly": 12, "quarterly": 3, "monthly": 1}
SECONDS = {"weekly": WEEK, "daily": DAY, "hourly": HOUR, "half_hourly": HOUR // 2}
SECONDS |= {"minutely": MINUTE, "hours": HOUR, "minutes": MINUTE, "seconds": 1}
FREQUENCY = re.compile(r"(?:(\d{1,4})_)?(\w+)")  # such as "daily" or "10_minutes"
START = re.compile(r"(\d{4}-\d\d-\d\d) (\d\d)-(\d\d)-(\d\d)")


def is_tsf(data: bytes) -> bool:
    """Tell whether text begins as a .tsf file does."""
    head = data[:20_000]
    return head.startswith((b"#", b"@")) and b"@attribute" in head and bool(DATA.search(head))


def read_tsf(data: bytes) -> RawTable:
    """Return a row for each value, under the attributes of its series and "date" or "step"."""
    head, body = (part.decode(errors="replace") for part in DATA.split(data, maxsplit=1))
    kinds = dict(re.findall(r"^@attribute (\S+) (\S+)", head, re.MULTILINE))
    frequency = "".join(re.findall(r"^@frequency (\S+)", head, re.MULTILINE)[:1])
    start = next((name for name, kind in kinds.items() if kind == "date"), None)
    numbers, labels, values, stamps = [], [], [], []
    for number, line in enumerate(body.split("\n"), head.count("\n") + 1):
        if line.strip() and not line.startswith("#"):
            try:
                *attributes, series = line.strip().split(":")
                own = dict(zip(kinds, attributes, strict=True))
                values.append(np.array(series.replace("?", "nan").split(","), dtype=float))
                steps = np.arange(len(values[-1]))
                stamps.append(_dates(own.pop(start), frequency, steps) if start else steps)
            except ValueError as error:
                raise ValueError(
                    f"row {number} is no series of a .tsf file with the attributes {list(kinds)} "
                    f"({str(error)[:80]}); correct it"
                ) from None
            numbers.append(number)
            labels.append(own)
    if not values:
        raise ValueError("the .tsf file has no series under @data; download it again")
    frame = pd.DataFrame(labels, numbers, dtype=object)
    frame = frame.take(np.arange(len(frame)).repeat(list(map(len, values))))
    frame["date" if start else "step"] = np.concatenate(stamps)
    return RawTable(frame.assign(y=np.concatenate(values)), levels=list(frame), is_file=True)


def _dates(text: str, frequency: str, steps: np.ndarray) -> Any:
    start, step = START.fullmatch(text), FREQUENCY.fullmatch(frequency)
    if start is None or step is None or step[2] not in MONTHS | SECONDS:
        raise ValueError(f"it starts at {text!r} with @frequency {frequency!r}")
    first, steps = np.datetime64(start.expand(r"\1T\2:\3:\4")), steps * int(step[1] or 1)
    if step[2] in SECONDS:
        return first + steps * np.timedelta64(SECONDS[step[2]], "s")
    month = first.astype("datetime64[M]")
    months = month + steps * np.timedelta64(MONTHS[step[2]], "M")
    within, day = first - month, np.timedelta64(1, "D")
    last_days = (months + np.timedelta64(1, "M")).astype("datetime64[D]") - day + within % day
    is_end = first >= last_days[0]
    return last_days if is_end else np.minimum(months + within, last_days)
