"""How long a pandas offset is, and the seasons that such a step suggests."""

from math import lcm

import pandas as pd
from pandas import offsets

from mrf_sktime.utils.seconds import DAY, HOUR, WEEK

# The steps in a year are rounded down, so it is a little longer than 365.25 days: an average month
# of 30.44 days must count twelve times, and not eleven.
YEAR = 365.45 * DAY
MAX_CYCLES = 7  # a step that does not divide a cycle must come back to its start within this many
MONTHLY = (
    *(offsets.MonthBegin, offsets.MonthEnd, offsets.BMonthBegin, offsets.BMonthEnd),
    *(offsets.CBMonthBegin, offsets.CBMonthEnd, offsets.WeekOfMonth, offsets.LastWeekOfMonth),
)
QUARTERLY = (
    *(offsets.QuarterBegin, offsets.QuarterEnd, offsets.BQuarterBegin, offsets.BQuarterEnd),
    offsets.FY5253Quarter,
)


def fixed_duration(offset: pd.DateOffset) -> pd.Timedelta | None:
    """Return the length of a step on the clock, if all steps are equally long."""
    if isinstance(offset, offsets.Day | offsets.Week):
        return pd.Timedelta(days=offset.n * (7 if isinstance(offset, offsets.Week) else 1))
    return pd.Timedelta(offset) if isinstance(offset, offsets.Tick) else None


def calendar_periods(offset: pd.DateOffset) -> tuple[int, ...]:
    """Return the steps per day, week or year, for the two cycles nearest the step's length."""
    duration = fixed_duration(offset)
    if duration is not None:
        seconds = duration.total_seconds()
        if seconds % 1:
            return ()
        if seconds < DAY:
            cycles = (HOUR, DAY) if seconds < 60 else (DAY, WEEK)
            periods = [_steps_until_repeat(cycle, int(seconds)) for cycle in cycles]
        else:
            periods = [_steps_until_repeat(WEEK, int(seconds)), int(YEAR / seconds)]
    elif isinstance(offset, offsets.BusinessDay) and offset.n == 1:
        days = int(offset.calendar.weekmask.sum()) if offset.calendar is not None else 5
        periods = [days, 52 * days]
    elif isinstance(offset, offsets.SemiMonthBegin | offsets.SemiMonthEnd):
        periods = [_steps_until_repeat(24, offset.n)]
    else:
        months = 1 if isinstance(offset, MONTHLY) else 3 if isinstance(offset, QUARTERLY) else 0
        months = months or offset.kwds.get("months", 0)
        periods = [_steps_until_repeat(12, months * offset.n)] if months else []
    return tuple(sorted({period for period in periods if period > 1}))


def _steps_until_repeat(cycle: int, step: int) -> int:
    """Return the steps until a stamp is back at its place in a cycle; 1 if that takes long."""
    common = lcm(cycle, step)
    return common // step if common <= MAX_CYCLES * cycle else 1
