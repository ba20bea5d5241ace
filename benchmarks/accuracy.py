"""Accuracy, time and intervals of our forecasters beside their peers."""

import warnings

import pandas as pd
from contenders import COVERAGES, compete, geometric_mean
from matplotlib.figure import Figure
from report import DOCS, Report
from tasks import Task, competitions, main_sets, whole_m4

from mrf_sktime import AutoMultiresolutionForecaster

OURS, PEERS = ["automatic", "single"], ["MSTL", "MFLES", "LightGBM", "seasonal naive"]
REGRESSORS = ["mlp", "elm"]  # in the single model


def main_tasks(report: Report) -> None:
    sets, with_intervals = main_sets(report.data), (*OURS, "MSTL")
    own = (*OURS, *(f"{name}, sp auto" for name in OURS))
    figures = compete(sets, [*own, *REGRESSORS, *PEERS], with_intervals, repeated=own)
    mase = figures["mase"][OURS + REGRESSORS + PEERS].copy()
    mase["automatic / best peer"] = mase["automatic"] / mase[PEERS].min(axis=1)
    mase.loc["**geometric mean**"] = geometric_mean(mase)
    report.table("accuracy", mase)

    seasonal = [name for name, tasks in sets.items() if tasks[0].sp != [1]]
    dated = [
        name for name, tasks in sets.items() if isinstance(tasks[0].train.index, pd.DatetimeIndex)
    ]
    times = geometric_mean(figures["ms"].loc[seasonal])
    summary = {
        "MASE, all sets": geometric_mean(figures["mase"]),
        "MASE, dated sets": geometric_mean(figures["mase"].loc[dated]),
        "ms per task": times,
        "times faster than MSTL": times["MSTL"] / times,
        "ms, warm": geometric_mean(figures["warm ms"].loc[seasonal]),
    }
    report.table("time", pd.DataFrame(summary))

    together = geometric_mean((figures["ms"] + figures["quantile ms"]).loc[seasonal])
    warm = figures["warm ms"] + figures["warm quantile ms"]
    quantiles = {
        "quantile loss": geometric_mean(figures["quantile loss"]),
        "ms with nine quantiles": together,
        "over ms without": together / times,
        "times faster than MSTL": together["MSTL"] / together,
        "the same, warm": together["MSTL"] / geometric_mean(warm.loc[seasonal]),
    }
    report.table("quantiles", pd.DataFrame(quantiles).loc[list(with_intervals)])

    intervals = {}
    for level in COVERAGES:
        intervals[f"{level}% coverage"] = figures[f"cover{level}"].mean()
        intervals[f"{level}% least set"] = figures[f"cover{level}"].min()
        intervals[f"{level}% score"] = geometric_mean(figures[f"score{level}"])
    report.table("intervals", pd.DataFrame(intervals).loc[list(with_intervals)])
    if report.write and report.data:
        draw(times, summary["MASE, all sets"])


def draw(times: pd.Series, errors: pd.Series) -> None:
    figure = Figure(figsize=(7, 4), layout="constrained")
    ax = figure.subplots()
    for name in OURS + PEERS:
        point = times[name], errors[name]
        ax.plot(
            *point, "o" if name in OURS else "s", color="#0072B2" if name in OURS else "#D55E00"
        )
        label = f"mrf-sktime, {name}" if name in OURS else name
        ax.annotate(label, point, xytext=(7, -3), textcoords="offset points")
    ax.set(xscale="log", xlabel="milliseconds to fit and predict", ylabel="MASE (lower is better)")
    ax.set_xlim(right=4 * times.max())
    ax.xaxis.set_major_formatter("{x:g}")
    ax.spines[["top", "right"]].set_visible(False)
    ax.grid(alpha=0.2)
    figure.savefig(DOCS / "images" / "accuracy_time.png", dpi=110)


def slow_peer(report: Report) -> None:
    sample = {name: [tasks[0], tasks[-1]] for name, tasks in main_sets(report.data).items()}
    figures = compete(sample, [*OURS, "MSTL", "AutoTBATS"])
    table = figures["mase"].copy()
    table.loc["**geometric mean**"] = geometric_mean(table)
    table.loc["ms per task"] = geometric_mean(figures["ms"])
    report.table("tbats", table)


def m4(report: Report) -> None:
    if report.data and (sets := whole_m4(report.data)):
        mase = compete(sets, [*OURS, "MSTL", "seasonal naive"])["mase"]
        report.table("m4", mase.rename(columns={"seasonal naive": "naive at lag 24 or 52"}))


def short_series(report: Report) -> None:
    figures = compete(competitions(), [*OURS, "AutoETS", "AutoTheta"])
    report.table("short", figures["mase"], public=True)


def members(report: Report) -> None:
    """Show the forecasts that get the most weight, in percent."""
    short = {name: tasks[::5] for name, tasks in competitions().items()}
    columns = {}
    for title, sets in (("main tasks", main_sets(report.data)), ("M3 and Tourism", short)):
        means = [pd.DataFrame(map(weights_of, tasks)).fillna(0).mean() for tasks in sets.values()]
        columns[title] = pd.DataFrame(means).fillna(0).mean()
    table = pd.DataFrame(columns).fillna(0)
    table = table.loc[table.mean(axis=1).nlargest(12).index]
    table.loc["all others"] = 1 - table.sum()
    report.table("members", table.map("{:.0%}".format).rename_axis("forecast"))


def weights_of(task: Task) -> dict[str, float]:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # of series that are too short for a model
        return AutoMultiresolutionForecaster(task.sp).fit(task.train).member_weights_


PARTS = (main_tasks, slow_peer, m4, short_series, members)

if __name__ == "__main__":
    Report(__doc__).run(*PARTS)
