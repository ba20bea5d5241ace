"""A nightly job: false alarms of the checks, anomalies, health, imputation, and hot hours."""

import time
import warnings
from collections.abc import Iterator
from typing import Any, NamedTuple

import drivers
import numpy as np
import pandas as pd
import panels
from joblib import Parallel, delayed
from report import Report
from scale import make_panel
from tasks import main_sets

import mrf_sktime as mrf
from mrf_sktime.core.screening import screen
from mrf_sktime.panel.table import read_table

Auto = mrf.AutoMultiresolutionForecaster
# By name: the file in the corpus, which of its series, and the calendar where stamps have dates.
HOURLY = {
    "Tokyo's load": ("tokyo_load_hourly", 0, "JP"),
    "France's load": ("france_load_hourly", 0, "FR"),
    "Monash Freeway": ("monash_freeway_hourly", 0, None),
    "internet traffic": ("isp_traffic_hourly", 1, None),
    "Fremont's bikes": ("fremont_bikes_hourly", 0, "US"),
    "a small bank's calls": ("israel_bank_calls_30min", 0, "IL"),
    "emergency arrivals": ("wales_emergency_hourly", 0, None),
}
N_WINDOWS, N_DAYS, N_ENDS, HISTORY = 4, 28, 40, 2500


class Hourly(NamedTuple):
    """A series of hours, with what its forecaster is told."""

    y: pd.Series
    X: pd.DataFrame | None = None
    holidays: str | None = None
    day: int = 24

    def fit(self, y: pd.Series) -> Any:
        sp = "auto" if self.day == 24 else [self.day, 5 * self.day]
        return Auto(sp, holidays=self.holidays).fit(y, self.X)


def victoria(report: Report) -> pd.DataFrame:
    table = pd.read_csv(report.data / "vic_elec_hourly.csv.gz")
    return table.set_axis(pd.date_range(table["ds"][0], periods=len(table), freq="h"))


def hourly_sets(report: Report) -> Iterator[tuple[str, Hourly]]:
    table = victoria(report)
    yield "Victoria's load", Hourly(table["y"], table[["temperature"]], "AU-VIC")
    calls = pd.read_csv(report.data / "bank_calls.csv.gz")["y"].to_numpy()
    for name, (file, number, code) in HOURLY.items():
        if name == "a small bank's calls":
            yield "a large bank's calls", Hourly(pd.Series(calls.reshape(-1, 2).sum(1)), day=14)
        found = np.load(next(report.corpus.glob(f"*/{file}.npz")))
        values = np.split(found["values"], np.cumsum(found["lengths"]))[number].astype(float)
        start = str(found["starts"][number]) or "2020-01-06"
        y = pd.Series(values, pd.date_range(start, periods=len(values), freq=str(found["freq"])))
        yield name, Hourly(y.resample("h").sum(min_count=1), None, code)


def by_set(report: Report, job: Any, only: str = "") -> pd.DataFrame:
    sets = {name: one for name, one in hourly_sets(report) if only in name}
    rows = Parallel(-1)(delayed(drivers._quietly)(job, one) for one in sets.values())
    return pd.DataFrame(rows, list(sets))


def with_faults(y: pd.Series, day: int, rng: np.random.Generator) -> tuple[pd.Series, list[Any]]:
    """Return four weeks with ten doubled values, three half-day dips by 40%, and a stuck day."""
    doubled = np.arange(10) * (len(y) // 24) + rng.integers(0, day // 2, 10)
    starts = len(y) // 2 + np.arange(3) * len(y) // 9 + rng.integers(day, size=3)
    dips = (starts[:, None] + np.arange(day // 2)).ravel()
    stuck = len(y) - 2 * day - rng.integers(day) + np.arange(day)
    values = y.to_numpy(float).copy()
    values[doubled] *= 2
    values[dips] *= 0.6
    values[stuck] = values[stuck[0]]
    return pd.Series(values, y.index), [doubled, dips, stuck]


def found_shares(one: Hourly) -> pd.Series:
    rng, rows = np.random.default_rng(0), []
    count = N_DAYS * one.day if one.day == 24 else 20 * one.day
    earliest = max(0.55 * len(one.y), min(len(one.y) - 100, count + 800))
    for end in np.linspace(len(one.y), earliest, N_WINDOWS).astype(int):
        y = one.y.iloc[max(0, end - count - HISTORY) : end]
        past, new = y.iloc[:-count], y.iloc[-count:]
        (spoilt, faults), forecaster, row = with_faults(new, one.day, rng), one.fit(past), {}
        clean = mrf.find_anomalies(forecaster, new, one.X)["is_anomaly"]
        row["untouched"] = clean.mean()
        for where, found in [
            ("", mrf.find_anomalies(forecaster, spoilt, one.X)),
            (", in the history", mrf.find_anomalies(one.fit(pd.concat([past, spoilt])))),
        ]:
            flags = found["is_anomaly"].to_numpy()[-count:]
            row["beside faults" + where] = np.delete(flags, np.concatenate(faults)).mean()
            names = (name + where for name in ("doubled", "dip", "stuck"))
            row |= {name: flags[places].mean() for name, places in zip(names, faults, strict=True)}
        rows.append(row)
    return 100 * pd.DataFrame(rows).mean()


def anomalies(report: Report) -> None:
    if report.data and report.corpus:
        table = by_set(report, found_shares).map("{:.1f}".format)
        is_past = table.columns.str.endswith("history")
        report.table("anomalies", table.loc[:, ~is_past])
        past = table.loc[:, is_past].rename(columns=lambda name: name.partition(",")[0])
        report.table("anomalies in the history", past)


def drift_shares(one: Hourly) -> pd.Series:
    rng, rows = np.random.default_rng(0), []
    for end in np.linspace(4000, len(one.y) - 1, N_ENDS).astype(int):
        y = one.y.iloc[max(0, end - 5000) : end]
        dropped = y.iloc[-72:] * np.where(np.arange(72) < rng.integers(12), 1, 0.85)
        states = (one.fit(y[:-72]).update(new, one.X, False) for new in (y[-72:], dropped))
        rows.append([mrf.health_report(state, 24)["drift"].item() for state in states])
    return pd.Series(100 * np.mean(rows, axis=0), ["untouched", "after a drop of 15%"])


def health(report: Report) -> None:
    if report.data and report.corpus:
        report.table("health", by_set(report, drift_shares, "load").map("{:.1f}".format))


def imputation_ratio(one: Hourly) -> pd.Series:
    y, week, sums = one.y.iloc[-9000:], (7 if one.day == 24 else 5) * one.day, np.zeros(2)
    for shift in range(3):
        starts = np.arange(200 + 150 * shift, len(y) - 260, 500) + 7 * shift
        gaps = (starts[:, None] + np.arange(3 * one.day)).ravel()
        filled = mrf.impute(one.fit(y.mask(np.isin(np.arange(len(y)), gaps))))
        errors = pd.concat([filled - y, (y.shift(week) + y.shift(-week)) / 2 - y], axis=1)
        sums += errors.iloc[gaps].dropna().abs().sum().to_numpy()
    return pd.Series({"error over that of the weeks round it": sums[0] / sums[1]})


def imputation(report: Report) -> None:
    if report.data and report.corpus:
        report.table("imputation", by_set(report, imputation_ratio))


def hot_hours(report: Report) -> None:
    if not report.data:
        return
    table, rows = victoria(report), {}
    for name, cv in {
        "at 10:00, for tomorrow": mrf.DailySplitter("10:00", "08:00", n_origins=730),
        "at midnight, for the day": mrf.DailySplitter(days_ahead=0, n_origins=730),
    }.items():
        settings = {"n_jobs": -1, "refit_every": 28, "coverage": 0.8}
        result = mrf.rolling_origin(
            Auto(holidays="AU-VIC"), cv, table["y"], table[["temperature"]], **settings
        ).to_frame()
        inside = result["actual"].between(result["lower"], result["upper"]).to_numpy()
        heat, is_holiday = table.loc[result["stamp"], ["temperature", "holiday"]].to_numpy(float).T
        groups = {
            "all hours": heat > -np.inf,
            "the hottest 5%": heat > np.quantile(heat, 0.95),
            "above 35 °C": heat > 35,
            "holidays": is_holiday > 0,
        }
        rows[name] = {group: 100 * inside[marked].mean() for group, marked in groups.items()}
    report.table("hot hours", pd.DataFrame(rows).T)


def _stored(y: Any, X: Any = None, past: Any = None) -> list[Any]:
    with warnings.catch_warnings(action="ignore"):
        return Auto(past_covariates=past)._panel(read_table(y), X).all_arrays()


def alarms(report: Report) -> None:
    """Count the series in which the checks find anything, and time them beside a fit."""
    if not report.data:
        return
    tasks = [task for found in main_sets(report.data).values() for task in found]
    windows = [w for name in drivers.SETS for w in drivers.windows_of(report.data, name)]
    groups = {
        "the ten data sets": [one for task in tasks for one in _stored(task.train)],
        "the six with drivers": [one for w in windows for one in _stored(w.train, w.X)],
        **{
            name: _stored(w.train, w.X, w.about["past"]) for name, (*_, w) in panels.windows(report)
        },
    }
    rows = {
        name: {"series": f"{len(batch):,}", "named": str(sum(map(bool, screen(batch))))}
        for name, batch in groups.items()
    }
    report.table("false alarms", pd.DataFrame(rows).T)
    y, table, shares = make_panel(3000), victoria(report), {}
    for name, data in {
        "3,000 days": (y,),
        "Victoria": (table["y"], table[["temperature"]]),
    }.items():
        batch, seconds = _stored(*data), []
        for job in (lambda: screen(batch), lambda: mrf.MultiresolutionForecaster().fit(*data)) * 3:  # noqa: B023
            start = time.perf_counter()
            job()
            seconds.append(time.perf_counter() - start)
        shares[name] = f"{min(seconds[::2]) / min(seconds[1::2]):.1%}"
    report.text(
        "cost of the checks",
        f"The checks take {shares['3,000 days']} of the single model's fit on 3,000 daily series, "
        f"and {shares['Victoria']} on three years of Victoria's hours with their temperature.",
    )


PARTS = (alarms, anomalies, health, imputation, hot_hours)

if __name__ == "__main__":
    Report(__doc__).run(*PARTS)
