"""The manual's Dask job on up to a million series in Parquet. It needs 4 GB of temporary disk."""

import re
import tempfile
import threading
from pathlib import Path

import dask.dataframe as dd
import pandas as pd
import psutil
from dask.distributed import Client
from report import DOCS, Report, in_fresh_process, timed
from scale import HORIZON, make_panel

SERIES_PER_FILE, SIZES = 5000, (100_000, 1_000_000)


def manual_s_job() -> dict:
    """Run the manual's definitions, so that what is measured is what it shows."""
    blocks = re.findall(r"```python\n(.*?)```", (DOCS / "many-series.md").read_text(), re.S)
    names = {"__name__": "manual"}
    exec(next(code for code in blocks if "def forecast_files" in code), names)
    return names


def write_file(folder: Path, number: int) -> None:
    y = make_panel(SERIES_PER_FILE, seed=number).rename_axis(["shop", "date"])
    shops = [f"shop {number}-{each}" for each in range(SERIES_PER_FILE)]
    rows = y.set_axis(y.index.set_levels(shops, level="shop")).reset_index()
    rows.rename(columns={"y": "sales"}).to_parquet(folder / f"{number}.parquet", index=False)


def run_job(folder: str, n_series: int) -> tuple[float, float]:
    """Return the job's seconds, and the peak MB of the largest process."""
    files = [Path(folder, f"{number}.parquet") for number in range(n_series // SERIES_PER_FILE)]
    job, done, sizes = manual_s_job()["forecast_files"], threading.Event(), [0]
    settings = {"n_workers": 2, "threads_per_worker": 1, "dashboard_address": "127.0.0.1:0"}
    with Client(host="127.0.0.1", **settings), tempfile.TemporaryDirectory() as target:
        job(list(map(str, files[:2])), f"{target}/start")  # the workers import the package
        processes = [psutil.Process(), *psutil.Process().children(recursive=True)]

        def watch() -> None:
            while not done.wait(0.02):
                sizes.append(max(process.memory_info().rss for process in processes))

        watcher = threading.Thread(target=watch)
        watcher.start()
        try:
            seconds, _ = timed(lambda: job(list(map(str, files)), f"{target}/all"))
        finally:
            done.set()
            watcher.join()
        written = dd.read_parquet(f"{target}/all")
        if written["sales"].count().compute() != HORIZON * n_series:
            raise ValueError("some series got no forecast")
    return seconds, max(sizes) / 1e6


def from_parquet(report: Report) -> None:
    rows = {}
    with tempfile.TemporaryDirectory() as folder:
        for number in range(max(SIZES) // SERIES_PER_FILE):
            write_file(Path(folder), number)
        for n_series in SIZES:
            seconds, peak = in_fresh_process("parquet", f"run_job({folder!r}, {n_series})")
            rows[f"{n_series:,} series"] = {
                "seconds": seconds,
                "ms per series": 1000 * seconds / n_series,
                "largest process, MB": peak,
            }
    report.table("parquet", pd.DataFrame(rows).T, public=True)


PARTS = (from_parquet,)

if __name__ == "__main__":
    Report(__doc__).run(*PARTS)
