"""The splitter of a forecast that is made once a day, by the wall clock."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd
from sktime.forecasting.base import ForecastingHorizon
from sktime.split.base import BaseSplitter

from mrf_sktime.utils.arrays import Integers
from mrf_sktime.utils.checks import check_integer, is_sequence

ONE_DAY = pd.Timedelta(days=1)


class DailySplitter(BaseSplitter):
    """State a daily protocol, such as "at 10:00, with data to 08:00, forecast all of tomorrow".

    Times are on the wall clock of the stamps, so a day of 23 or 25 hours is forecast whole.

    Parameters
    ----------
    at : str or datetime.time, default="00:00"
        When the forecast is made. `rolling_origin` takes the ``X_forecasts`` issued by then.
    data_until : str or datetime.time, optional
        The training values are those stamped before this time. So with "08:00", the last hourly
        value is that of 07:00. A time after ``at`` is yesterday's. The default is ``at``.
    days_ahead : int or sequence of int, default=1
        The days to forecast: 1 is tomorrow, and 0 what has no data yet of today.
    n_origins : int, default=28
        The number of forecasts. They are the last ones whose days the series covers.
    window_length : int, optional
        Train on at most so many last values. The default is all.

    Examples
    --------
    >>> import pandas as pd
    >>> from mrf_sktime import DailySplitter
    >>> hours = pd.date_range("2024-03-01", "2024-04-01 23:00", freq="h", tz="Europe/Berlin")
    >>> cv = DailySplitter(at="10:00", data_until="08:00", n_origins=3)
    >>> [(str(hours[train[-1]])[:16], len(test)) for train, test in cv.split(hours)]
    [('2024-03-29 07:00', 24), ('2024-03-30 07:00', 23), ('2024-03-31 07:00', 24)]
    """

    def __init__(
        self,
        at: Any = "00:00",
        data_until: Any = None,
        days_ahead: Any = 1,
        n_origins: int = 28,
        window_length: int | None = None,
    ) -> None:
        self.at = at
        self.data_until = data_until
        self.days_ahead = days_ahead
        self.n_origins = n_origins
        super().__init__()
        self.window_length = window_length  # an older base class sets its own default

    def _times(self) -> tuple[pd.Timedelta, pd.Timedelta]:
        """Return when the forecast is made, and when its data ends, after its day's midnight."""
        at = _time_of_day("at", self.at)
        until = at if self.data_until is None else _time_of_day("data_until", self.data_until)
        return at, until - ONE_DAY * int(until > at)

    def _split(self, y: pd.Index) -> Iterator[tuple[Integers, Integers]]:
        window = len(y) if self.window_length is None else self.window_length
        for _, end, test in self._rounds(y):
            yield np.arange(max(end - check_integer("window_length", window), 0), end), test

    def _rounds(self, y: pd.Index) -> list[tuple[pd.Timestamp, int, Integers]]:
        """Return for each forecast when it is made, its number of values, and its rows."""
        stamps = y.to_timestamp() if isinstance(y, pd.PeriodIndex) else y
        if not isinstance(stamps, pd.DatetimeIndex):
            raise TypeError(
                f"DailySplitter needs dates and times, but y has stamps of type {y.dtype}; index "
                "it by time, or use ExpandingWindowSplitter"
            )
        given = self.days_ahead if is_sequence(self.days_ahead) else [self.days_ahead]
        ahead = sorted({check_integer("days_ahead", day, minimum=0) for day in given} or {1})
        (at, until), count = self._times(), check_integer("n_origins", self.n_origins)
        wall = stamps.tz_localize(None)
        clock, days = np.maximum.accumulate(wall.to_numpy()), wall.normalize()
        # A last day that ends before the usual time is cut off, and is not forecast.
        latest = (wall - days)[-len(wall) // 2 :].max()
        step = pd.Timedelta(np.median(np.diff(clock))) if len(wall) > 1 else ONE_DAY
        day = days[-1] - ONE_DAY * (ahead[-1] + int(wall[-1] - days[-1] < latest))
        rounds: list[tuple[pd.Timestamp, int, Integers]] = []
        while len(rounds) < count:
            # A value of a whole day is known only once that day is over.
            limit = (day + until).normalize() if step >= ONE_DAY else day + until
            if not (end := int(clock.searchsorted(limit.to_datetime64()))):
                break
            is_asked = days[end:].isin([day + ONE_DAY * number for number in ahead])
            if is_asked.any():
                zone = {"ambiguous": True, "nonexistent": "shift_forward"}
                made = (day + at).tz_localize(stamps.tz, **zone)
                rounds.append((made, end, end + np.flatnonzero(is_asked)))
            day -= ONE_DAY
        return rounds[::-1]

    def get_n_splits(self, y: Any = None) -> int:
        """Return the number of forecasts: ``n_origins``, or as many as ``y`` has room for."""
        return self.n_origins if y is None else sum(1 for _ in self.split(y))

    def get_cutoffs(self, y: Any = None) -> Integers:
        """Return the row of each forecast's last training value."""
        return np.array([train[-1] for train, _ in self.split(y)])

    def get_fh(self) -> ForecastingHorizon:
        """Refuse, since the steps depend on the length of each day."""
        raise ValueError(
            "a DailySplitter has other steps on a day of 23 or 25 hours, so it has no single "
            "horizon; backtest with rolling_origin"
        )

    @classmethod
    def get_test_params(cls, parameter_set: str = "default") -> list[dict[str, Any]]:
        """Return the settings that sktime's conformance suite tries."""
        return [{}, {"at": "10:00", "data_until": "08:00", "days_ahead": [1, 2]}]


def _time_of_day(name: str, time: Any) -> pd.Timedelta:
    hours, colon, rest = str(time).partition(":")
    minutes, _, seconds = rest.partition(":")
    parts = [hours, minutes, seconds or "0"]
    if not (colon and all(map(str.isdecimal, parts)) and int(hours) < 24 and int(minutes) < 60):
        raise ValueError(f'{name}={time!r} is no time of day; use one such as "10:00"')
    return pd.Timedelta(hours=int(hours), minutes=int(minutes), seconds=int(parts[2]))
