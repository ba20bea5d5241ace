"""`forecast_parquet` on two Dask workers, up to a million series. It needs 4 GB of disk."""

import os
import tempfile
import threading
from contextlib import suppress
from pathlib import Path

import dask.dataframe as dd
import pandas as pd
import psutil
from dask.distributed import Client
from report import Report, in_fresh_process, timed
from scale import HORIZON, INPUTS, make_panel, with_inputs

from mrf_sktime import AutoMultiresolutionForecaster, MultiresolutionForecaster, forecast_parquet

SERIES_PER_FILE = 5000
COLUMNS = {"keys": "shop", "time": "ds", "value": "y"}
SINGLE, BY_MONTH, BEST = "single", "single, files by month", "automatic, pooled, holidays, `X`"
JOBS = ((SINGLE, 100_000), (SINGLE, 1_000_000), (BY_MONTH, 100_000), (BEST, 200_000))


def write_files(folder: str, name: str, n_series: int) -> None:
    for number in range(n_series // SERIES_PER_FILE):
        table = (with_inputs if name == BEST else make_panel)(SERIES_PER_FILE, seed=number)
        shops = [f"shop {number}-{each}" for each in range(SERIES_PER_FILE)]
        rows = table.set_axis(table.index.set_levels(shops, level=0).rename(["shop", "ds"]))
        rows = rows.reset_index()
        if name == BY_MONTH:
            rows.assign(month=rows["ds"].dt.year * 100 + rows["ds"].dt.month).to_parquet(
                folder, index=False, partition_cols=["month"]
            )
        else:
            rows.to_parquet(f"{folder}/{number}.parquet", index=False)


def run_job(source: str, name: str, n_series: int) -> tuple[float, float, int]:
    """Return the job's seconds, the peak MB of the largest process, and the workers lost."""
    forecaster, settings = MultiresolutionForecaster(on_error="naive"), COLUMNS
    if name == BEST:
        forecaster = AutoMultiresolutionForecaster(
            holidays="US", pooling="global", on_error="naive"
        )
        settings = COLUMNS | {"inputs": INPUTS, "coverage": 0.8}
    done, sizes, lost = threading.Event(), [0], []
    cluster = {"n_workers": 2, "threads_per_worker": 1, "dashboard_address": "127.0.0.1:0"}
    with Client(host="127.0.0.1", **cluster) as client, tempfile.TemporaryDirectory() as target:
        doomed = psutil.Process(min(client.run(os.getpid).values()))

        def watch() -> None:
            while not done.wait(0.1):
                with suppress(psutil.NoSuchProcess):
                    processes = [psutil.Process(), *psutil.Process().children(recursive=True)]
                    sizes.append(max(process.memory_info().rss for process in processes))
                n_written = len(list(Path(target).glob("*/*.*")))
                if name == BEST and not lost and n_written > n_series / SERIES_PER_FILE / 3:
                    doomed.kill()
                    lost.append(doomed)

        watcher = threading.Thread(target=watch)
        watcher.start()
        try:
            seconds, failures = timed(
                lambda: forecast_parquet(forecaster, source, target, HORIZON, **settings)
            )
        finally:
            done.set()
            watcher.join()
        if len(failures) or dd.read_parquet(target)["y"].count().compute() != HORIZON * n_series:
            raise ValueError("some series got no forecast, or several")
    return seconds, max(sizes) / 1e6, len(lost)


def from_parquet(report: Report) -> None:
    rows = {}
    for name, n_series in JOBS:
        with tempfile.TemporaryDirectory() as folder:
            write_files(folder, name, n_series)
            call = f"run_job({folder!r}, {name!r}, {n_series})"
            seconds, peak, n_lost = in_fresh_process("parquet", call)
        rows[f"{name}, {n_series:,} series"] = {
            "seconds": seconds,
            "ms per series": 1000 * seconds / n_series,
            "largest process, MB": peak,
            "workers lost": f"{n_lost:.0f}",
        }
    report.table("parquet", pd.DataFrame(rows).T, public=True)


PARTS = (from_parquet,)

if __name__ == "__main__":
    Report(__doc__).run(*PARTS)
