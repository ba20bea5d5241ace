"""The automatic forecaster on held-out sources, on many zeros, and beside published scores."""

import json
import warnings
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from contenders import compete, geometric_mean
from joblib import Parallel, delayed
from report import Report
from statsforecast import models
from tasks import Task, competitions, cut, read_series, whole_m4

from mrf_sktime import AutoMultiresolutionForecaster
from mrf_sktime.core.dispatch import forecast_models
from mrf_sktime.core.origins import Origins

# By the first letter of a frequency: its name, its horizon, and any far one.
FREQUENCIES = {
    "m": ("minutes", 60),
    "1": ("quarter hours", 96),
    "h": ("hourly", 48, 720),
    "D": ("daily", 14, 480),
    "W": ("weekly", 13),
    "M": ("monthly", 12),
}
TASKS_PER_SOURCE, FAR_TASKS_PER_SOURCE, MANY_ZEROS = 60, 20, 0.2
PUBLISHED_NAMES = {
    "TiRex": "tirex",
    "Chronos-2": "chronos-2",
    "Chronos-Bolt": "chronos_bolt_base",
    "PatchTST": "patchtst",
    "AutoARIMA": "auto_arima",
    "AutoETS": "auto_ets",
    "seasonal naive": "seasonal_naive",
}


def validation_tasks(path: Path) -> Iterator[tuple[str, Task]]:
    """Yield a source's tasks, each with the name of its group."""
    with np.load(path) as file:
        values, sp = file["values"].astype(float), file["sp"].tolist()
        series = np.split(values, np.cumsum(file["lengths"])[:-1])
        name, *horizons = FREQUENCIES[str(file["freq"])[0]]
    is_sparse = np.mean(values == 0) > MANY_ZEROS
    for horizon, count in zip(horizons, (TASKS_PER_SOURCE, FAR_TASKS_PER_SOURCE), strict=False):
        group = f"{name}, {horizon} steps{', many zeros' * bool(is_sparse)}"
        some = [each for each in series if len(each) >= 3 * horizon]
        some = some[:: len(some) // count + 1]
        for y in some:
            for task in cut(pd.Series(y), horizon, sp, count // len(some)):
                if task.scale > 0 and not np.isnan(task.test).all():
                    yield group, task


def without_mixer(model: Any) -> Any:
    return replace(model, inner=model.inner.blend) if model.adjustment else model.blend


def against_the_blend(task: Task) -> dict[str, float]:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # of gaps
        forecaster = AutoMultiresolutionForecaster(task.sp).fit(task.train, fh=len(task.test))
    fitted, steps = forecaster._fitted_panel, np.arange(1, len(task.test) + 1)
    low, median, high = forecaster.predict_quantiles(alpha=[0.1, 0.5, 0.9]).to_numpy().T
    forecasts = {
        "fixed blend": forecast_models(
            [without_mixer(fitted.models[0])], Origins.after(fitted.panel.all_arrays(), steps)
        ).point[0],
        "automatic": forecaster.predict().to_numpy(),
        "its median": median,
    }
    known = ~np.isnan(task.test)
    row = {name: np.abs(task.test - f)[known].mean() / task.scale for name, f in forecasts.items()}
    return row | {"80% coverage": 100 * ((low <= task.test) & (task.test <= high))[known].mean()}


def validation(report: Report) -> None:
    if not report.corpus:
        return
    paths = sorted((report.corpus / "validation").glob("*.npz"))
    found = [(group, path.stem, task) for path in paths for group, task in validation_tasks(path)]
    groups, sources, tasks = map(list, zip(*found, strict=True))
    rows = pd.DataFrame(Parallel(-1)(delayed(against_the_blend)(task) for task in tasks))
    by_group = rows.groupby([pd.Series(groups), pd.Series(sources)]).mean().groupby(level=0)
    table = by_group.agg(geometric_mean).drop(columns="80% coverage")
    table.insert(0, "sources", by_group.size().astype(str))
    table["automatic / blend"] = table["automatic"] / table["fixed blend"]
    table["80% coverage"] = by_group["80% coverage"].mean()
    report.table("validation", table, public=True)


def intermittent(report: Report) -> None:
    peers = {"ADIDA": models.ADIDA(), "IMAPA": models.IMAPA(), "TSB": models.TSB(0.1, 0.1)}
    columns = {}
    for name, file, freq, horizon in (
        ("RAF", "raf_monthly", "MS", 12),
        ("online retail", "online_retail_daily", "D", 28),
    ):
        path = report.data and report.data / f"features/intermittent_{file}.csv.gz"
        if not (path and path.exists()):
            return
        wide = pd.concat(read_series(path, freq), axis=1, ignore_index=True)
        wide = wide.loc[:, wide[:-horizon].std() > 0]
        past, test = wide[:-horizon], wide[-horizon:].to_numpy()
        forecasts = {}
        for title, point in (("automatic", "auto"), ('automatic, `point="mean"`', "mean")):
            with warnings.catch_warnings():
                warnings.simplefilter("ignore")  # of a few huge orders
                forecaster = AutoMultiresolutionForecaster(point=point).fit(past)
            forecasts[title] = forecaster.predict(horizon).to_numpy()
        for peer, model in peers.items():
            paths = [model.forecast(y.to_numpy(), horizon)["mean"] for _, y in past.items()]
            forecasts[peer] = np.transpose(paths)
        scales = (past.diff() ** 2).mean().to_numpy()
        columns[f"{name}, RMSSE"] = {
            model: np.sqrt(((f - test) ** 2).mean(axis=0) / scales).mean()
            for model, f in forecasts.items()
        }
        columns[f"{name}, total"] = {
            model: f"{f.sum() / test.sum() - 1:+.1%}" for model, f in forecasts.items()
        }
    report.table("intermittent", pd.DataFrame(columns))


def published(report: Report) -> None:
    if not report.data or not (path := report.data / "published_scores.json").exists():
        return
    scores = json.loads(path.read_text())["tasks"]
    sets = whole_m4(report.data) | competitions()
    keys = {name: f"chronos/{name.lower().replace(' ', '_')}" for name in sets} | {
        "M4 hourly": "gift/m4_hourly/H/short",
        "M4 weekly": "gift/m4_weekly/W/short",
    }
    sets = {name: tasks for name, tasks in sets.items() if keys[name] in scores}
    table = compete(sets, ["automatic"])["mase"]
    by_model = [{k.lower(): v for k, v in scores[keys[name]]["mase"].items()} for name in sets]
    for title, model in PUBLISHED_NAMES.items():
        table[title] = [each.get(model, np.nan) for each in by_model]
    # The published seasonal naive repeats at the lag of MASE, which is 1 for M4 Weekly.
    at_lag = {name: [t._replace(sp=[t.lag]) for t in tasks] for name, tasks in sets.items()}
    table["our seasonal naive"] = compete(at_lag, ["seasonal naive"])["mase", "seasonal naive"]
    report.table("published", table)


PARTS = (validation, intermittent, published)

if __name__ == "__main__":
    Report(__doc__).run(*PARTS)
