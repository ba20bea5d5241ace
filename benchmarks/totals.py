"""Totals: the intervals that sample paths give them, and their cost."""

import warnings
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
from joblib import Parallel, delayed
from report import Report, in_fresh_process, measured, timed
from scale import make_panel
from tasks import Task, main_sets

import mrf_sktime as mrf

OURS = {"automatic": mrf.AutoMultiresolutionForecaster, "single": mrf.MultiresolutionForecaster}
LIMITS = [0.1, 0.9]
# The file, the horizon, the steps before the first origin, and those between origins.
PANELS = {
    "online retail": ("intermittent_online_retail_daily", 28, 120, 8),
    "water": ("weather_water_daily", 14, 200, 9),
    "spare parts": ("intermittent_raf_monthly", 12, 35, 6),
}
STOCKED = {name: PANELS[name] for name in ("online retail", "spare parts")}
SERVICE_LEVELS = (0.8, 0.9, 0.95, 0.99)


def covers(paths: np.ndarray, actual: np.ndarray) -> float:
    """Return the share of values inside the 80% interval of the paths on the last axis."""
    lower, upper = np.quantile(paths, LIMITS, axis=-1)
    return float(np.mean((lower <= actual) & (actual <= upper)))


def percentages(table: pd.DataFrame) -> pd.DataFrame:
    return table.map("{:.1%}".format)


def horizon_total(kind: type, task: Task) -> list[float]:
    paths = kind().fit(task.train).sample_paths(len(task.test), random_state=0).to_numpy()
    independent = np.random.default_rng(0).permuted(paths, axis=1)
    return [covers(each.sum(axis=0), task.test.sum()) for each in (paths, independent)]


def totals(report: Report) -> None:
    rows = {}
    for name, tasks in main_sets(report.data).items():
        found = {
            label: np.mean(Parallel(-1)(delayed(horizon_total)(kind, t) for t in tasks), axis=0)
            for label, kind in OURS.items()
        }
        rows[name] = {label: shares[0] for label, shares in found.items()}
        rows[name]["automatic, steps independent"] = found["automatic"][1]
    table = pd.DataFrame(rows).T.rename_axis("data set")
    table.loc["mean"] = table.mean()
    report.table("totals", percentages(table))


def feature_file(report: Report, name: str) -> Path | None:
    path = report.data / "features" / f"{name}.csv.gz" if report.data else None
    return path if path and path.exists() else None


def panel_total(kind: type, wide: pd.DataFrame, horizon: int, end: int) -> dict[str, float]:
    with warnings.catch_warnings(action="ignore"):  # of gaps
        paths = kind().fit(wide[:end]).sample_paths(horizon, random_state=0).to_numpy()
    actual = wide[end : end + horizon].to_numpy()
    paths = paths.reshape(*actual.shape, -1) * ~np.isnan(actual)[..., None]
    actual = np.nan_to_num(actual)  # a total leaves out what was not measured
    sums = {
        "all series, whole horizon": (0, 1),
        "all series, each step": 1,
        "each series, whole horizon": 0,
    }
    return {name: covers(paths.sum(axes), actual.sum(axes)) for name, axes in sums.items()}


def panels(report: Report) -> None:
    rows = {}
    for name, (file, horizon, first, spacing) in PANELS.items():
        if (path := feature_file(report, file)) is None:
            return
        wide = mrf.read_series(path, columns="y")["y"].unstack(0).astype(float)
        ends = range(len(wide) - horizon, first, -spacing)
        for label, kind in OURS.items():
            found = Parallel(-1)(delayed(panel_total)(kind, wide, horizon, end) for end in ends)
            rows[f"{name}, {label} ({len(ends)} origins)"] = pd.DataFrame(found).mean()
    report.table("panel totals", percentages(pd.DataFrame(rows).T.rename_axis("total of")))


def stock_held(kind: type, wide: pd.DataFrame, spans: np.ndarray, end: int) -> dict[str, float]:
    """Return the share of items whose order-up-to level met the demand of their span of steps."""
    within = np.arange(spans.max())[:, None] < spans
    with warnings.catch_warnings(action="ignore"):  # of gaps
        paths = kind().fit(wide[:end]).sample_paths(len(within), random_state=0).to_numpy()
    demands = (paths.reshape(*within.shape, -1) * within[..., None]).sum(axis=0)
    actual = (wide[end : end + len(within)] * within).sum().to_numpy()
    return {f"{x:.0%}": np.mean(actual <= np.quantile(demands, x, axis=1)) for x in SERVICE_LEVELS}


def service(report: Report) -> None:
    rows = {}
    for name, (file, longest, first, spacing) in STOCKED.items():
        if (path := feature_file(report, file)) is None:
            return
        table = mrf.read_series(path)
        wide = table["y"].unstack(0).astype(float)
        spans = np.resize([14, 21, 28], wide.shape[1])
        if "lead_time" in table:
            spans = table["lead_time"].groupby(level=0).first().to_numpy(int) + 1
        wide, spans = wide.loc[:, spans <= longest], spans[spans <= longest]
        ends = range(len(wide) - longest, first, -spacing)
        for label, kind in OURS.items():
            found = Parallel(-1)(delayed(stock_held)(kind, wide, spans, end) for end in ends)
            rows[f"{name}, {label} ({len(ends)} origins)"] = pd.DataFrame(found).mean()
    report.table("service levels", percentages(pd.DataFrame(rows).T.rename_axis("asked for")))


def draw(label: str) -> tuple[float, ...]:
    y = make_panel(1000)
    fitting, forecaster = timed(lambda: OURS[label]().fit(y))
    return fitting, *measured(partial(forecaster.sample_paths, 28, random_state=0))


def cost(report: Report) -> None:
    columns = ["fit, s", "`sample_paths`, s", "MB before", "peak MB"]
    rows = {label: in_fresh_process("totals", f"draw({label!r})") for label in OURS}
    table = pd.DataFrame(rows, columns).T.rename_axis("forecaster")
    report.table("path cost", table, public=True)


PARTS = (totals, panels, service, cost)

if __name__ == "__main__":
    Report(__doc__).run(*PARTS)
