"""The paper's experiment: select on the year before last of ENTSO-E, evaluate on the last."""

import pandas as pd
from report import Report, timed
from sktime.forecasting.naive import NaiveForecaster
from speed import AGGREGATION, CLASSIC, last_origins
from tasks import long_series

from mrf_sktime import (
    AutoMultiresolutionForecaster,
    DEModelSelector,
    MultiresolutionForecaster,
    nested_evaluate,
    rolling_origin,
)


def experiment(report: Report) -> None:
    if not report.data:
        return
    y = long_series(report.data)
    outer, sparse = last_origins(y), last_origins(y, step=15)
    before = y.iloc[: outer.initial_window]
    linear = DEModelSelector(CLASSIC, cv=last_origins(before), random_state=0)
    mlp = DEModelSelector(
        MultiresolutionForecaster.classic(AGGREGATION, 1, "mlp"),
        cv=last_origins(before, step=64),
        aggregations=[(2, 4, 8), (2, 4, 7, 14)],
        bounds=(1, 8),
        popsize=2,
        max_iter=2,
        random_state=0,
    )
    jobs = {
        "seasonal naive": lambda: rolling_origin(NaiveForecaster(sp=7), outer, y),
        "classic, fixed counts": lambda: rolling_origin(CLASSIC, outer, y),
        'classic "linear", selected': lambda: nested_evaluate(linear, outer, y, select_every=None),
        'classic "mlp", selected': lambda: nested_evaluate(
            mlp, sparse, y, n_jobs=-1, select_every=None
        ),
        "single, defaults": lambda: rolling_origin(MultiresolutionForecaster(), outer, y),
        "automatic": lambda: rolling_origin(AutoMultiresolutionForecaster(), outer, y),
    }
    rows = {}
    for name, job in jobs.items():
        seconds, result = timed(job)
        errors, choices = result.errors.abs(), result.choices
        is_dense = len(errors) == 365
        rows[name] = {
            "MAE, 365 origins": errors.mean(axis=None) if is_dense else None,
            "MAE, every 15th": errors.iloc[:: 15 if is_dense else 1].mean(axis=None),
            "seconds": seconds,
            "choice": "" if choices is None else "{}, {}".format(*choices.iloc[0, :2]),
        }
    report.table("paper", pd.DataFrame(rows).T)


PARTS = (experiment,)

if __name__ == "__main__":
    report = Report(__doc__)
    if not (report.data and (report.data / "entsoe.csv").exists()):
        raise SystemExit(
            "paper.py needs the ENTSO-E series: pass --data DIR, a folder with manifest.json and "
            "entsoe.csv (columns ds,y), as in docs/benchmarks.md. "
            "mrf_sktime.datasets.fetch_entsoe() downloads the series."
        )
    report.run(*PARTS)
