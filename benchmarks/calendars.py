"""What a calendar of holidays gains and costs, and what the local clock gains."""

import warnings
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from contenders import geometric_mean
from holidays import country_holidays
from report import Report, interleaved
from tasks import read_series

from mrf_sktime import AutoMultiresolutionForecaster, MultiresolutionForecaster

MAX_DAYS, MAX_HOURS, WINDOWS = 2200, 9000, 26
UNRELATED = "IL"  # its holidays follow the Hebrew calendar, so they share no dates with the others
Window = tuple[pd.Series, pd.Series]  # the training values, and those that follow


def last_windows(y: pd.Series, horizon: int, count: int) -> list[Window]:
    ends = len(y) - horizon * np.arange(count, 0, -1)
    return [(y[:end][-MAX_HOURS:], y[end : end + horizon]) for end in ends]


def holiday_tasks(folder: Path) -> Iterator[tuple[str, list[Window], str]]:
    """Yield each series' name, windows and calendar."""
    for name, rows in pd.read_csv(folder / "features/holidays_daily.csv.gz").groupby("unique_id"):
        y = rows["y"].set_axis(pd.date_range(rows["ds"].iloc[0], periods=len(rows)))
        code = "-".join(rows[["country", "subdiv"]].iloc[0].dropna())
        yield name, last_windows(y[-MAX_DAYS:], 14, min(WINDOWS, len(y) // 28)), code
    hourly = read_series(folder / "vic_elec_hourly.csv.gz", "h")[0]
    yield "vic_elec_hourly", last_windows(hourly, 168, WINDOWS), "AU-VIC"


def is_holiday(stamps: pd.DatetimeIndex, code: str) -> np.ndarray:
    country, _, region = code.partition("-")
    listed = country_holidays(country, region or None, years=stamps.year.unique().tolist())
    return stamps.normalize().isin(pd.to_datetime(list(listed)))


def errors(windows: list[Window], forecaster: Any, flag: str | None = None) -> pd.DataFrame:
    """Return the absolute error at each known value, and whether the 80% interval held it."""
    parts = []
    for train, test in windows:
        stamps = train.index.append(test.index)
        X = pd.DataFrame({"holiday": is_holiday(stamps, flag)}, stamps) if flag else None
        error = (forecaster.fit(train, X).predict(len(test), X) - test).abs()
        low, high = forecaster.predict_interval(X=X, coverage=0.8).to_numpy().T
        scores = pd.DataFrame({"error": error, "covered": test.between(low, high)})
        parts.append(scores[test.notna()])
    return pd.concat(parts)


def holidays(report: Report) -> None:
    if not report.data or not (report.data / "features/holidays_daily.csv.gz").exists():
        return
    warnings.filterwarnings("ignore", "y has .* missing values")
    tasks, rows = list(holiday_tasks(report.data)), {}
    for number, (name, windows, code) in enumerate(tasks):
        run, auto = partial(errors, windows), AutoMultiresolutionForecaster
        plain, informed = run(auto()), run(auto(holidays=code))
        on_holidays = is_holiday(plain.index, code)
        on_all, on_some = plain["error"].mean(), plain["error"][on_holidays].mean()
        single = [run(MultiresolutionForecaster(holidays=h))["error"].mean() for h in (code, None)]
        rows[f"{name}, {code}"] = {
            "all days": informed["error"].mean() / on_all,
            "holidays": informed["error"][on_holidays].mean() / on_some,
            "a flag in `X`": run(auto(), code)["error"].mean() / on_all,
            "single": single[0] / single[1],
            "calendar of the row above": run(auto(holidays=tasks[number - 1][2]))["error"].mean()
            / on_all,
            "unrelated calendar": run(auto(holidays=UNRELATED))["error"].mean() / on_all,
            "80% coverage on holidays": 100 * informed["covered"][on_holidays].mean(),
        }
    table = pd.DataFrame(rows).T
    table.loc["geometric mean"] = table.agg(geometric_mean)
    report.table("holidays", table)


def holiday_time(report: Report) -> None:
    if not report.data or not (report.data / "features/holidays_daily.csv.gz").exists():
        return
    warnings.filterwarnings("ignore", "y has .* missing values")
    rows = {}
    for title, kind in (
        ("automatic", AutoMultiresolutionForecaster),
        ("single", MultiresolutionForecaster),
    ):
        seconds = np.array(
            [
                interleaved(
                    [partial(kind(holidays=h).fit, windows[-1][0]) for h in (None, code)], 25
                )
                for _, windows, code in holiday_tasks(report.data)
            ]
        )
        ratios = pd.Series(seconds[:, 1] / seconds[:, 0])
        rows[title] = {
            "ms without": geometric_mean(pd.Series(1000 * seconds[:, 0])),
            "ms with": geometric_mean(pd.Series(1000 * seconds[:, 1])),
            "ratio": geometric_mean(ratios),
            "largest ratio": ratios.max(),
        }
    report.table("holiday time", pd.DataFrame(rows).T)


def clock(report: Report) -> None:
    if not report.data:
        return
    fixed = read_series(report.data / "vic_elec_hourly.csv.gz", "h")[0].tz_localize("Etc/GMT-10")
    local = fixed.tz_convert("Australia/Melbourne")
    offsets = local.index.tz_localize(None) - fixed.index.tz_localize(None)
    rows = {}
    for change in np.flatnonzero(offsets[1:] != offsets[:-1]):
        rows[str(local.index[change].date())] = {
            title: errors(last_windows(y[: change + 168], 168, 1), AutoMultiresolutionForecaster())[
                "error"
            ].mean()
            for title, y in (("a fixed offset", fixed), ("the local zone", local))
        }
    report.table("clock", pd.DataFrame(rows))


PARTS = (holidays, holiday_time, clock)

if __name__ == "__main__":
    Report(__doc__).run(*PARTS)
