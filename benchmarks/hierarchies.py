"""Reconciled tables: their errors beside bottom-up and MinT, their intervals, and their cost."""

import json
import warnings
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from joblib import Parallel, delayed
from report import Report, in_fresh_process, measured
from scale import make_panel

import mrf_sktime as mrf
from mrf_sktime.planning.groupings import series_labels, totals_of
from mrf_sktime.planning.hierarchy import Hierarchy
from mrf_sktime.planning.outlook import Outlook
from mrf_sktime.planning.pipelines import Source
from mrf_sktime.planning.total_series import fitted_totals

TOURISM = {"hierarchy": ["State", "Region", "Purpose"], "horizon": 8, "known": [], "country": None}
WINDOWS, FEW_SERIES, WINDOWS_OF_FEW = 10, 10, 40
LEVELS = ["total", "first key", "lowest"]
LARGE_SERIES, LARGE_PATHS = 30_000, 200


class Window(NamedTuple):
    """A panel that is cut at one stamp, with the series that have values on both sides."""

    train: pd.Series
    test: pd.Series
    X: pd.DataFrame | None
    about: dict[str, Any]


def tables(data: Path) -> Iterator[tuple[str, pd.DataFrame, dict[str, Any]]]:
    for name, about in json.loads((data / "panels/manifest.json").read_text()).items():
        if about["hierarchy"]:
            table, static = (data / f"panels/{name}{part}.parquet" for part in ("", ".static"))
            yield name, pd.read_parquet(table).merge(pd.read_parquet(static), on="unique_id"), about
    path = data / "features/hierarchy_tourism_quarterly.csv.gz"
    yield "tourism_quarterly", pd.read_csv(path, parse_dates=["ds"]), TOURISM


def windows(table: pd.DataFrame, about: dict[str, Any]) -> Iterator[Window]:
    """Yield the last windows that follow two fifths of the stamps; more of them for few series."""
    keys, horizon = about["hierarchy"], about["horizon"]
    count = WINDOWS if table["unique_id"].nunique() > FEW_SERIES else WINDOWS_OF_FEW
    table = table.set_index([*keys, "ds"]).sort_index()
    y, stamps = table["y"].astype(float), table.index.get_level_values("ds")
    axis = stamps.unique().sort_values()
    for back in range(1, min(count, int(0.6 * len(axis)) // horizon) + 1):
        ahead = axis[-back * horizon :][:horizon]
        is_past, is_test = stamps < ahead[0], stamps.isin(ahead)
        before, after = (y.where(x).groupby(keys).transform("count") for x in (is_past, is_test))
        is_kept = (before > 0) & (after == horizon)
        X = table.loc[is_kept & (is_past | is_test), about["known"]] if about["known"] else None
        yield Window(y[is_kept & is_past], y[is_kept & is_test], X, about)


def with_mint(forecaster: Any, window: Window, groupings: list[list[str]]) -> np.ndarray:
    """Return hierarchicalforecast's MinT of the same base forecasts, within the same limits."""
    from hierarchicalforecast.methods import MinTrace

    source = Source.read(forecaster, window.about["horizon"], window.X)
    outlook = Outlook(source, source, shares_stamps=True)
    members = totals_of(series_labels(outlook.panel)[0], list(map(tuple, groupings))).members
    count, alone = members.shape[1], Hierarchy(outlook, members[:0])
    totals, fh, X = fitted_totals(outlook, members, np.arange(count))
    base = np.vstack([totals.predict(fh, X).to_numpy().reshape(-1, len(fh)), alone.means])
    parts = [one.predict_residuals().squeeze().unstack() for one in (totals, forecaster)]
    errors = np.vstack([part.reindex(columns=parts[0].columns) for part in parts])
    S = np.vstack([members.toarray(), np.eye(count)])
    found = MinTrace("mint_shrink").fit_predict(S, base, errors, np.zeros_like(errors))["mean"]
    return found[-count:].clip(*alone.limits).ravel()


def scores(window: Window) -> pd.Series:
    """Return the mean squared errors of each method and level, and the shares that are covered."""
    keys, horizon = window.about["hierarchy"], window.about["horizon"]
    groupings = [[], keys[:1]][: len(keys)]
    forecaster = mrf.AutoMultiresolutionForecaster(point="mean", holidays=window.about["country"])
    with warnings.catch_warnings(action="ignore"):  # of gaps
        forecaster.fit(window.train, window.X)
        table = mrf.forecast_table(
            forecaster, horizon, window.X, coverage=0.8, totals=groupings, random_state=0
        )
        ahead = window.test.index.unique("ds").sort_values()
        plain = forecaster.predict(ahead, window.X)
        paths = forecaster.sample_paths(X=window.X, random_state=0)
        peer = with_mint(forecaster, window, groupings)
    depths = (table[keys] != "__total").sum(axis=1)
    own = table.loc[depths == len(keys), "forecast"].to_numpy()
    lowest = pd.DataFrame({"actual": window.test, "bottom-up": plain}).loc[plain.index]
    lowest, found = lowest.assign(ours=own, MinT=peer), {}
    for name, kept in [*zip(LEVELS, groupings, strict=False), (LEVELS[-1], keys)]:
        sums = lowest.groupby([*kept, "ds"], sort=kept != keys).sum()
        rows = table[depths == len(kept)]
        actual = sums.pop("actual").to_numpy()
        found |= {(method, name): ((sums[method] - actual) ** 2).mean() for method in sums}
        found["covered", name] = ((rows["lower"] <= actual) & (actual <= rows["upper"])).mean()
        np.testing.assert_allclose(rows["forecast"], sums["ours"], rtol=1e-9)
    was_negative = (window.train < 0).groupby(keys).any().reindex(plain.index.droplevel(-1))
    lows = table.loc[depths == len(keys), ["forecast", "lower"]]
    assert (lows[~was_negative.to_numpy()] >= 0).all(axis=None)
    limits = paths.groupby(keys).sum().quantile([0.1, 0.9], axis=1)
    actual = window.test.groupby(keys).sum()
    found["covered", "one series' horizon"] = actual.between(*limits.to_numpy()).mean()
    return pd.Series(found)


def accuracy(report: Report) -> None:
    if report.data is None:
        return
    errors, covered = {}, {}
    for name, table, about in tables(report.data):
        found = pd.DataFrame(Parallel(-1)(map(delayed(scores), windows(table, about))))
        means, label = found.mean(), f"{name} ({len(found)})"
        ours, peer = (np.sqrt(means[method] / means["bottom-up"]) for method in ("ours", "MinT"))
        errors[label] = {**ours, "all": np.exp(np.log(ours).mean())}
        errors[label]["all, MinT"], covered[label] = np.exp(np.log(peer).mean()), means["covered"]
    table = pd.DataFrame(errors).T[[*LEVELS, "all", "all, MinT"]].rename_axis("panel (windows)")
    table.loc["geometric mean"] = np.exp(np.log(table).mean())
    report.table("reconciled errors", table)
    shares = pd.DataFrame(covered).T[[*LEVELS, "one series' horizon"]]
    shares.index.name = table.index.name
    shares.loc["mean"] = shares.mean()
    report.table("reconciled coverage", shares.map("{:.0%}".format, na_action="ignore"))


def large(with_totals: bool) -> tuple[float, ...]:
    y = make_panel(LARGE_SERIES)
    number, stamps = y.index.codes[0].astype(int), y.index.get_level_values(-1)
    keys = {"region": number // 6000, "store": number // 600, "item": number % 600, "date": stamps}
    y.index = pd.MultiIndex.from_arrays(list(keys.values()), names=list(keys))
    del number, stamps, keys
    forecaster = mrf.AutoMultiresolutionForecaster().fit(y)
    asked = {"fh": 28, "n_paths": LARGE_PATHS, "random_state": 0}
    totals = [[], ["region"], ["store"], ["item"]]
    table = partial(mrf.forecast_table, forecaster, coverage=0.8, totals=totals)
    return measured(partial(table if with_totals else forecaster.sample_paths, **asked))


def cost(report: Report) -> None:
    names = {"`sample_paths`": False, "`forecast_table` with totals": True}
    run = partial(in_fresh_process, "hierarchies")
    found = Parallel(2, "threading")(delayed(run)(f"large({flag})") for flag in names.values())
    table = pd.DataFrame(found, list(names), ["seconds", "MB before", "peak MB"])
    report.table("reconciled cost", table.rename_axis("call"), public=True)


PARTS = (accuracy, cost)

if __name__ == "__main__":
    Report(__doc__).run(*PARTS)
