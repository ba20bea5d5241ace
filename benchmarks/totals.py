"""Totals: the intervals that sample paths give them, their cost, and reconciled hierarchies."""

import warnings
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
from joblib import Parallel, delayed
from report import Report, in_fresh_process, measured, timed
from scale import make_panel
from sktime.forecasting.reconcile import ReconcilerForecaster
from sktime.transformations.hierarchical.aggregate import Aggregator
from tasks import Task, main_sets

import mrf_sktime as mrf

OURS = {"automatic": mrf.AutoMultiresolutionForecaster, "single": mrf.MultiresolutionForecaster}
LIMITS = [0.1, 0.9]
# The file, the horizon, the days before the first origin, and those between origins.
PANELS = {
    "online retail": ("intermittent_online_retail_daily", 28, 120, 8),
    "water": ("weather_water_daily", 14, 200, 9),
}
TOURISM, TOURISM_HORIZON, TOURISM_ORIGINS = "hierarchy_tourism_quarterly", 8, 8
LEVELS = ["Australia", "8 states", "76 regions", "304 regions by purpose"]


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
        "all series, each day": 1,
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


def draw(label: str) -> tuple[float, ...]:
    y = make_panel(1000)
    fitting, forecaster = timed(lambda: OURS[label]().fit(y))
    return fitting, *measured(partial(forecaster.sample_paths, 28, random_state=0))


def cost(report: Report) -> None:
    columns = ["fit, s", "`sample_paths`, s", "MB before", "peak MB"]
    rows = {label: in_fresh_process("totals", f"draw({label!r})") for label in OURS}
    table = pd.DataFrame(rows, columns).T.rename_axis("forecaster")
    report.table("path cost", table, public=True)


def level_errors(method: str | None, y: pd.DataFrame, end: pd.Period) -> pd.DataFrame:
    """Return each level's sum of absolute errors, and of actual values."""
    whole = Aggregator(flatten_single_levels=False).fit_transform(y)
    forecaster = mrf.AutoMultiresolutionForecaster()
    known = y.index.get_level_values(-1) <= end
    steps = range(1, TOURISM_HORIZON + 1)
    if method is None:
        forecast = forecaster.fit(whole[whole.index.get_level_values(-1) <= end]).predict(steps)
    else:
        reconciler = ReconcilerForecaster(forecaster, method, return_totals=False)
        with warnings.catch_warnings(action="ignore"):  # sktime warns of its own totals
            bottom = reconciler.fit(y[known]).predict(steps)
        forecast = Aggregator(flatten_single_levels=False).fit_transform(bottom)
    actual = whole.loc[forecast.index, "y"]
    depths = (forecast.index.droplevel(-1).to_frame() != "__total").sum(axis=1).to_numpy()
    sums = pd.DataFrame({"error": (actual - forecast["y"]).abs(), "actual": actual})
    return sums.groupby(depths).sum()


def hierarchy(report: Report) -> None:
    if (path := feature_file(report, TOURISM)) is None:
        return
    y = mrf.read_series(path, keys=["State", "Region", "Purpose"], columns="y")
    y.index = y.index.set_levels(y.index.levels[-1].to_period("Q"), level=-1)
    ends = y.index.levels[-1][-TOURISM_HORIZON - 1 :: -2][:TOURISM_ORIGINS]
    rows = {}
    for method in (None, "bu", "ols", "wls_str", "wls_var", "mint_shrink"):
        sums = sum(Parallel(-1)(delayed(level_errors)(method, y, end) for end in ends))
        rows[f'"{method}"' if method else "not reconciled"] = sums["error"] / sums["actual"]
    table = pd.DataFrame(rows).T.set_axis(LEVELS, axis=1).rename_axis("method")
    report.table("hierarchy", table.map("{:.2%}".format))


PARTS = (totals, panels, cost, hierarchy)

if __name__ == "__main__":
    Report(__doc__).run(*PARTS)
