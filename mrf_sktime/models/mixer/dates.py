"""What the stamps tell the mixer: the size of a step, and where a value lies in its week."""

from collections.abc import Sequence

import numpy as np

from mrf_sktime.core.series_arrays import SeriesArrays
from mrf_sktime.utils.arrays import Floats, Integers
from mrf_sktime.utils.seconds import DAY, MINUTE, weekday_of

WEEKDAYS = {"Monday": 0, "Friday": 4, "Saturday": 5, "Sunday": 6}
LONG_STEP = 80 * DAY  # quarters and years, which grow rather than scatter


class Dates:
    """The stamps of some origins' last values, and of the steps after them.

    Attributes
    ----------
    step : array of shape (rows,)
        The seconds of a step, or NaN for a series without dates.
    times : array of shape (rows, 1 + horizon)
        The wall clock in seconds. It is known only for steps of a day at most.
    per_day : array of shape (rows,)
        The steps of a day, or 0 unless all days have the same whole number.
    """

    def __init__(self, batch: Sequence[SeriesArrays], ends: Sequence[int], horizon: int) -> None:
        self.step = np.array([(one.axis and one.axis.step_seconds) or np.nan for one in batch])
        self.times: Integers = np.zeros((len(batch), 1 + horizon), dtype=int)
        self.per_day: Integers = np.zeros(len(batch), dtype=int)
        for row in np.flatnonzero(self.step <= DAY).tolist():
            series, step = batch[row], self.step.item(row)
            self.times[row] = series.axis.local_times(series.first + ends[row] - 1, 1 + horizon)
            is_regular = series.axis.opening is None and not (step % 1 or DAY % step)
            self.per_day[row] = is_regular and DAY // step

    def inputs(self, steps: Integers) -> dict[str, Floats]:
        """Return figures of shape (rows, steps) or (rows, 1); one that is left out is zero."""
        step = self.step[:, None]
        # Months differ in length, but all fall into one of these octaves, as do all quarters.
        octaves = np.floor(np.log2(np.clip(step, MINUTE, 365 * DAY) / DAY) + 0.25)
        figures: dict[str, Floats] = {
            "has dates": ~np.isnan(step) * 1.0,
            "size of a step": octaves / 4,
            "steps within days": (step < DAY) * 1.0,
            "steps of days": (step == DAY) * 1.0,
            "steps of quarters or more": (step > LONG_STEP) * 1.0,
        }
        if not (is_known := step <= DAY).any():
            return figures
        days, seconds = np.divmod(self.times[:, np.r_[0, steps]], DAY)
        angle, weekdays = seconds * (2 * np.pi / DAY), np.where(is_known, weekday_of(days), -1)
        clock = {name: (weekdays == number) * 1.0 for name, number in WEEKDAYS.items()}
        clock["cosine of the hour"] = (step < DAY) * np.cos(angle)
        clock["sine of the hour"] = (step < DAY) * np.sin(angle)
        for name, table in clock.items():
            figures[f"{name} at the origin"] = table[:, :1]
            figures[f"{name} at the step"] = table[:, 1:]
        return figures | {"on the origin's day": is_known * (days[:, 1:] == days[:, :1]) * 1.0}
