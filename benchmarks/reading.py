"""`read_series` on five million rows, against pandas with every format known."""

import tempfile
import warnings
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from report import Report, interleaved

import mrf_sktime as mrf

ROWS, ITEMS = 5_000_000, 5000


class Export(NamedTuple):
    """A table as a program writes it, and what pandas needs to be told."""

    rows: pd.DataFrame
    layout: str
    options: dict[str, Any]
    keys: list[str] | None = None


def exports() -> dict[str, Export]:
    rng = np.random.default_rng(0)
    amounts = rng.uniform(0, 20_000, ROWS).round(2)
    minutes = pd.DataFrame({"ds": pd.date_range("2020-01-01", periods=ROWS, freq="min")})
    items = pd.MultiIndex.from_product(
        [[f"item {n}" for n in range(ITEMS)], pd.date_range("2020-01-01", periods=ROWS // ITEMS)],
        names=["unique_id", "ds"],
    ).to_frame(index=False)
    minutes["y"] = items["y"] = amounts
    grouped = [f"{amount:,.2f}".translate(str.maketrans(",.", ".,")) for amount in amounts]
    numbered = pd.MultiIndex.from_product(
        [items["ds"].unique(), range(50), range(ITEMS // 50)], names=["ds", "store", "item"]
    ).to_frame(index=False)
    numbered["y"] = amounts.astype(int)
    german = {"sep": ";", "decimal": ","}
    return {
        "one series, ISO stamps": Export(minutes, "%Y-%m-%d %H:%M:%S", {}),
        "one series, 31.12.2021 23:59 and 12,5": Export(minutes, "%d.%m.%Y %H:%M", german),
        "5,000 series, ISO dates": Export(items, "%Y-%m-%d", {}),
        "5,000 series, ISO dates, two integer keys, sorted by date": Export(
            numbered, "%Y-%m-%d", {}, ["store", "item"]
        ),
        "5,000 series, 12/31/2021, shuffled": Export(
            items.sample(frac=1, random_state=0), "%m/%d/%Y", {}
        ),
        "5,000 series, ISO dates and $1,234.50": Export(
            items.assign(y=items["y"].map("${:,.2f}".format)), "%Y-%m-%d", {}
        ),
        "5,000 series, 31.12.2021 and 1.234,50": Export(
            items.assign(y=grouped), "%d.%m.%Y", german | {"thousands": "."}
        ),
    }


def seconds(path: Path, export: Export) -> list[float]:
    def with_pandas() -> None:
        pd.read_csv(path, parse_dates=["ds"], date_format=export.layout, **export.options)

    written = {name: value for name, value in export.options.items() if name != "thousands"}
    export.rows.to_csv(path, index=False, date_format=export.layout, **written)
    return interleaved([lambda: mrf.read_series(path, keys=export.keys), with_pandas], repeats=5)


def reading(report: Report) -> None:
    with tempfile.TemporaryDirectory() as folder, warnings.catch_warnings(action="error"):
        rows = {name: seconds(Path(folder, "a.csv"), each) for name, each in exports().items()}
    table = pd.DataFrame(rows, ["`read_series`, s", "pandas, s"]).T.rename_axis("file")
    table["ratio"] = table.iloc[:, 0] / table.iloc[:, 1]
    report.table("reading", table.map("{:.2f}".format), public=True)


PARTS = (reading,)

if __name__ == "__main__":
    Report(__doc__).run(*PARTS)
