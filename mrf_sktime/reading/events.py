"""Lists of events, such as sales or tickets: telling them from series, and their totals."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from mrf_sktime.axes.named_periods import period_seconds, stamps_per_period
from mrf_sktime.axes.stamps import show
from mrf_sktime.reading.raw_table import Level, RawTable, some
from mrf_sktime.text.date_text import regularity
from mrf_sktime.utils.limits import MAX_CELLS, MAX_WINDOW, check_limit
from mrf_sktime.utils.names import unused_name
from mrf_sktime.utils.seconds import DAY

COUNT = "count"
TOTALS = 'freq="D" counts them and sums their numbers for each day, and freq="h" for each hour'
EXAMINED_ROWS, LEAST_EVENTS = 5000, 20
REGULAR_SHARE = 0.3  # of the steps; by chance, about a tenth are as long as the median
LONGER = "use a longer freq, or check the stamps for a mistyped year"


def look_like_events(levels: list[Level]) -> bool:
    """Tell whether the first series' stamps fall at any minute, with no usual step."""
    *keys, time = (level._replace(codes=level.codes[:EXAMINED_ROWS]) for level in levels)
    is_first = np.all([key.codes == key.codes[0] for key in keys] or [time.codes >= 0], axis=0)
    stamps = time.labels[np.unique(time.codes[is_first])]
    if not isinstance(stamps, pd.DatetimeIndex) or len(stamps) < LEAST_EVENTS:
        return False
    return bool((stamps.minute % 5).to_numpy().any()) and regularity(stamps) < REGULAR_SHARE


def in_periods(table: RawTable, time: Level, offset: pd.DateOffset) -> Level:
    """Return the periods of the stamps, as pandas' ``resample`` labels them, and all between."""
    stamps = time.labels.to_timestamp() if isinstance(time.labels, pd.PeriodIndex) else time.labels
    if not isinstance(stamps, pd.DatetimeIndex):
        raise ValueError(f"freq needs dates, but {time.name!r} counts steps; leave freq out")
    length = period_seconds(offset)
    count = (stamps[-1].timestamp() - stamps[0].timestamp()) / length
    check_limit("the number of periods", int(count), MAX_WINDOW + len(stamps), LONGER)
    sizes = stamps_per_period(stamps, offset)
    if length >= 2 * DAY and len(days := stamps.normalize().unique()) > 1:
        after = days[-1] + (days[1:] - days[:-1]).min()  # one more step
        if len(stamps_per_period(pd.Index([days[-1], after]), offset)) == 1:
            table.notes.append(f"totalled a last period that rows cover only to {show(days[-1])}")
    return Level(time.name, np.arange(len(sizes)).repeat(sizes)[time.codes], sizes.index)


def with_counts(
    table: RawTable, values: pd.DataFrame, rules: Any, named: bool
) -> tuple[pd.DataFrame, dict[Any, str]]:
    """Return the columns to total, with one that counts the rows, and the rule of each."""
    if isinstance(rules, Mapping):
        rules = {table.column(name, "duplicates"): rule for name, rule in rules.items()}
    else:
        rule = "sum" if rules == "raise" else rules
        rules = {name: rule for name, column in values.items() if column.dtype.kind in "fiub"}
    texts = [
        n for n, column in values.items() if n not in rules and column.dtype.kind not in "fiub"
    ]
    if texts and not named:
        table.notes.append(f"left out {some(texts)}, which cannot be totalled but may be keys")
        values = values.drop(columns=texts)
    count = unused_name(COUNT, table.names)
    return values.assign(**{count: 1}), rules | {count: "sum"}


def with_empty_periods(frame: pd.DataFrame, periods: pd.Index, rules: Mapping) -> pd.DataFrame:
    """Give each series every period from its first to the table's last. An empty sum is zero."""
    index = frame.index
    if index.nlevels == 1:
        whole = periods.rename(index.name)
    else:
        firsts = np.flatnonzero(~index.droplevel(-1).duplicated())
        starts = index.codes[-1][firsts].astype(np.int64)
        counts = len(periods) - starts
        check_limit("the number of totals", counts.sum() * frame.shape[1], MAX_CELLS, LONGER)
        places = np.arange(counts.sum()) - (np.cumsum(counts) - counts - starts).repeat(counts)
        codes = [*(key[firsts].repeat(counts) for key in index.codes[:-1]), places]
        whole = pd.MultiIndex(index.levels, codes, names=index.names, verify_integrity=False)
    rows, columns = index.get_indexer(whole), {}
    for name, column in frame.items():
        is_total = rules.get(name) == "sum" or column.dtype.kind == "b"
        zero = (False if column.dtype.kind == "b" else 0) if is_total else None
        columns[name] = column.array.take(rows, allow_fill=True, fill_value=zero)
    return pd.DataFrame(columns, whole)
