"""Related series: what pooling gains on real panels, new items, and what it costs."""

import json
import warnings
from collections.abc import Iterator
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from joblib import Parallel, delayed
from report import Report, forget_layouts, in_fresh_process, interleaved, measured
from scale import HORIZON, make_panel

from mrf_sktime import AutoMultiresolutionForecaster

LEVELS = np.arange(1, 10) / 10
PLAIN = "without holidays and `X`, with intervals"
WINDOWS, NEW_SHARE, FEW = 2, 5, 4
WITH_NEW_ITEMS = ("m5_daily", "rossmann_daily", "stallion_monthly", "walmart_weekly")
# mlforecast's lags and the widths of its means, by the season of the panel.
PEER_FEATURES = {
    24: ([1, 2, 3, 24, 48, 168], [24, 168]),
    7: ([1, 2, 3, 7, 14, 21, 28], [7, 28]),
    52: ([1, 2, 3, 4, 52], [4, 13]),
    12: ([1, 2, 3, 6, 12], [3, 12]),
}


class Window(NamedTuple):
    """A panel that is cut at one stamp. The frames are indexed by (unique_id, ds)."""

    train: pd.Series
    test: pd.Series
    X: pd.DataFrame  # the known, the static and the past columns
    about: dict[str, Any]  # the panel's entry in the manifest


def windows(report: Report) -> Iterator[tuple[str, list[Window]]]:
    """Yield each panel's last windows, with the series that have shown a season before them."""
    folder = report.data / "panels" if report.data else None
    if folder is None or not folder.exists():
        return
    for name, about in json.loads((folder / "manifest.json").read_text()).items():
        table = pd.read_parquet(folder / f"{name}.parquet").set_index(["unique_id", "ds"])
        if about["static"]:
            static = pd.read_parquet(folder / f"{name}.static.parquet").set_index("unique_id")
            table = table.join(static[about["static"]])
        table, found = table.sort_index(), []
        stamps, horizon = table.index.get_level_values("ds"), about["horizon"]
        axis, least = stamps.unique().sort_values(), about["season"] + min(about["season"] + 2, 12)
        for back in range(WINDOWS, 0, -1):
            ahead = axis[len(axis) - back * horizon :][:horizon]
            past = table["y"].where(stamps < ahead[0]).groupby("unique_id")
            is_usable = (past.transform("count") > least) & (past.transform("std") > 0)
            rows = table[is_usable & (stamps <= ahead[-1])]
            is_test = rows.index.get_level_values("ds") >= ahead[0]
            X = rows[about["known"] + about["static"]].join(rows.loc[~is_test, about["past"]])
            found.append(Window(rows["y"][~is_test], rows["y"][is_test], X, about))
        yield name, found


def our_quantiles(window: Window, pooling: str) -> np.ndarray:
    about = window.about
    forecaster = AutoMultiresolutionForecaster(
        holidays=about["country"], past_covariates=about["past"], pooling=pooling, point="median"
    )
    with warnings.catch_warnings(action="ignore"):  # of gaps
        forecaster.fit(window.train, window.X)
        quantiles = forecaster.predict_quantiles(about["horizon"], window.X, LEVELS.tolist())
    return quantiles.reindex(window.test.index).to_numpy()


def peer_points(window: Window, with_static: bool = True, objective: str = "l2") -> np.ndarray:
    """Return the forecast of mlforecast's LightGBM, with 300 trees and one thread."""
    from lightgbm import LGBMRegressor
    from mlforecast import MLForecast
    from mlforecast.lag_transforms import RollingMean
    from mlforecast.target_transforms import LocalStandardScaler

    about, (lags, widths) = window.about, PEER_FEATURES[window.about["season"]]
    static = about["static"] * with_static
    X = window.X[about["known"] + static].apply(
        lambda column: column.astype("category") if column.dtype == object else column
    )
    y = window.train.groupby("unique_id").ffill().dropna()
    dates = {24: ["hour", "dayofweek"], 7: ["dayofweek", "day", "month"], 52: ["dayofyear"]}
    model = MLForecast(
        [LGBMRegressor(n_estimators=300, objective=objective, n_jobs=1, verbose=-1)],
        freq=about["freq"],
        lags=lags,
        lag_transforms={1: [RollingMean(width) for width in widths]},
        date_features=dates.get(about["season"], ["month"]) if with_static else None,
        target_transforms=[LocalStandardScaler()] if with_static else None,
    )
    with warnings.catch_warnings(action="ignore"):  # of series that are shorter than its lags
        model.fit(X.join(y, how="inner").reset_index(), static_features=static, dropna=False)
        future = X.loc[window.test.index, about["known"]].reset_index() if about["known"] else None
        found = model.predict(about["horizon"], X_df=future).set_index(["unique_id", "ds"])
    return found.reindex(window.test.index).to_numpy().clip(0 if y.min() >= 0 else None)


def errors(window: Window, quantiles: np.ndarray) -> pd.DataFrame:
    """Return each series' MASE, scaled quantile loss and coverage of the 80% interval."""
    misses = window.test.to_numpy()[:, None] - quantiles + 0 * LEVELS
    cells = {
        "MASE": np.abs(misses[:, len(LEVELS) // 2]),
        "loss": (np.abs(misses) + (2 * LEVELS - 1) * misses).mean(axis=1),
        "coverage": (misses[:, 0] >= 0) * (misses[:, -1] <= 0) + 0 * misses[:, 0],
    }
    found = pd.DataFrame(cells, window.test.index).groupby("unique_id").mean()
    changes = window.train.groupby("unique_id").diff(window.about["season"]).abs()
    scale = changes.groupby("unique_id").mean().replace(0, np.nan)
    return found.assign(MASE=found["MASE"] / scale, loss=found["loss"] / scale)


def all_errors(window: Window) -> dict[str, pd.DataFrame]:
    forecasts = {pooling: our_quantiles(window, pooling) for pooling in ("local", "global")}
    forecasts |= {loss: peer_points(window, objective=loss) for loss in ("l1", "l2")}
    return {name: errors(window, forecast) for name, forecast in forecasts.items()}


def accuracy(report: Report) -> None:
    rows = {}
    for name, cut in windows(report):
        scored = Parallel(-1)(map(delayed(all_errors), cut))
        mean = {key: pd.concat([one[key] for one in scored]).mean() for key in scored[0]}
        chronos = json.loads((report.data / "panels" / "chronos2_scores.json").read_text())[name]
        theirs = [pd.Series(window["mase"]) for window in chronos["windows"]]
        ours = [
            one["global"]["MASE"][listed.index] for one, listed in zip(scored, theirs, strict=True)
        ]
        mase = mean["global"]["MASE"]
        rows[name] = {
            "MASE": mase,
            'over "local"': mase / mean["local"]["MASE"],
            'quantile loss over "local"': mean["global"]["loss"] / mean["local"]["loss"],
            "MASE over mlforecast's": mase / min(mean["l1"]["MASE"], mean["l2"]["MASE"]),
            "over Chronos-2's": pd.concat(ours).mean() / pd.concat(theirs).mean(),
            "80% coverage": mean["global"]["coverage"],
        }
    if rows:
        table = pd.DataFrame(rows).T.rename_axis("panel")
        table.loc["geometric mean"] = np.exp(np.log(table).mean())
        report.table("pooling", table)


def new_item_sums(window: Window, n_values: int) -> pd.Series:
    """Make every fifth series new. Return our summed error, a simple rule's, and the coverage."""
    by_series, static = window.train.groupby("unique_id"), window.X[window.about["static"]]
    static, levels = (
        static.groupby("unique_id").first(),
        by_series.tail(FEW).groupby("unique_id").mean(),
    )
    new = levels.index[::NEW_SHARE]
    is_kept = ~window.train.index.isin(new, "unique_id") | (by_series.cumcount(False) < n_values)
    quantiles = our_quantiles(window._replace(train=window.train[is_kept]), "global")
    if not n_values:
        groups = static[static.nunique().idxmin()]
        levels = groups.map(levels.drop(new).groupby(groups).median())
    is_scored = window.test.index.isin(new, "unique_id") & window.test.notna()
    actual, quantiles = window.test[is_scored], quantiles[is_scored]
    sums = {
        "ours": (actual - quantiles[:, len(LEVELS) // 2]).abs().sum(skipna=False),
        "rule": actual.sub(levels[new].astype(float), level="unique_id").abs().sum(),
        "inside": actual.between(quantiles[:, 0], quantiles[:, -1]).sum(),
    }
    return pd.Series(sums | {"count": len(actual)})


def new_items(report: Report) -> None:
    rows: dict[str, dict[str, float]] = {}
    for name, cut in windows(report):
        for label, n_values in {"four values": FEW, "none": 0}.items():
            if name in WITH_NEW_ITEMS:
                sums = sum(Parallel(-1)(delayed(new_item_sums)(one, n_values) for one in cut))
                rows.setdefault(name, {})[f"{label}: error"] = sums["ours"] / sums["rule"]
                rows[name][f"{label}: coverage"] = sums["inside"] / sums["count"]
    if rows:
        table = pd.DataFrame(rows).T.rename_axis("panel")
        table.loc["geometric mean"] = np.exp(np.log(table).mean())
        report.table("new items", table)


def ours_on(window: Window, with_effects: bool, pooling: str = "local") -> None:
    """Fit and forecast; unless it is pooled, with intervals."""
    X, holidays = (window.X, window.about["country"]) if with_effects else (None, None)
    forecaster = AutoMultiresolutionForecaster(holidays=holidays, pooling=pooling)
    forecaster.fit(window.train, X).predict(window.about["horizon"], X)
    if pooling == "local":
        forecaster.predict_interval(X=X)


def cost(report: Report) -> None:
    for name, (*_, window) in windows(report):
        if name == "m5_daily":
            jobs = {
                PLAIN: partial(ours_on, window, False),
                "with holidays and `X`, with intervals": partial(ours_on, window, True),
                "with holidays and `X`, pooled": partial(ours_on, window, True, "global"),
                "mlforecast": partial(peer_points, window, with_static=False),
            }
            first_calls = [lambda job=job: (forget_layouts(), job()) for job in jobs.values()]
            with warnings.catch_warnings(action="ignore"):  # of gaps
                seconds = pd.Series(interleaved(first_calls, repeats=5), list(jobs))
            ratios = {"over the first": seconds / seconds[PLAIN]}
            ratios["over mlforecast"] = seconds / seconds["mlforecast"]
            report.table("M5 cost", pd.DataFrame({"seconds": seconds} | ratios))


def one_large(pooling: str, n_series: int) -> tuple[float, ...]:
    y, forecaster = make_panel(n_series), AutoMultiresolutionForecaster(pooling=pooling)
    seconds, _, peak = measured(lambda: forecaster.fit(y).predict(HORIZON))
    return seconds, peak


def large(report: Report) -> None:
    rows = {
        f'"{pooling}"': in_fresh_process("panels", f"one_large({pooling!r}, 100_000)")
        for pooling in ("local", "global")
    }
    table = pd.DataFrame(rows, ["seconds", "peak MB"]).T.rename_axis("pooling")
    report.table("large pool", table, public=True)


PARTS = (accuracy, new_items, cost, large)

if __name__ == "__main__":
    Report(__doc__).run(*PARTS)
