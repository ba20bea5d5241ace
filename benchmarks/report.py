"""Arguments, timing and tables shared by the benchmarks."""

import argparse
import gc
import os
import platform
import re
import statistics
import subprocess
import sys
import threading
import time
from collections.abc import Callable
from importlib.metadata import version
from pathlib import Path
from typing import Any

import pandas as pd
import psutil
from threadpoolctl import threadpool_limits

DOCS = Path(__file__).parents[1] / "docs"
PAGES = [DOCS / "benchmarks.md", *DOCS.glob("benchmarks/*.md")]
PACKAGES = (
    "numpy scipy pandas scikit-learn sktime statsforecast mlforecast hierarchicalforecast lightgbm "
    "EMD-signal"
)


class Report:
    """Prints each table and, with ``--write``, puts it between its markers in the manual."""

    def __init__(self, description: str | None) -> None:
        parser = argparse.ArgumentParser(description=description)
        parser.add_argument("--data", type=Path, help="folder with manifest.json and its data sets")
        parser.add_argument("--corpus", type=Path, help="the --data of the mixer's training")
        parser.add_argument("--chronos", default="amazon/chronos-2", help="a model or its folder")
        parser.add_argument("--write", action="store_true", help="update the manual's tables")
        parser.add_argument("--only", nargs="+", metavar="PART", help="run only the named parts")
        arguments = parser.parse_args()
        self.data, self.write, self.only = arguments.data, arguments.write, arguments.only
        self.corpus, self.chronos = arguments.corpus, arguments.chronos
        if self.data and not (self.data / "manifest.json").exists():
            parser.error(f"{self.data} has no manifest.json")

    def run(self, *parts: Callable[["Report"], None]) -> None:
        for part in parts:
            if not self.only or part.__name__ in self.only:
                with threadpool_limits(1):
                    part(self)
        self.text("machine", machine())

    def table(self, name: str, table: pd.DataFrame, public: bool = False) -> None:
        """Show a table. Unless it is ``public``, a run without the data leaves the manual's."""
        rows = [[table.index.name or "", *table.columns], ["---", *["---:"] * table.shape[1]]]
        rows += [[label, *map(cell, row)] for label, *row in table.itertuples()]
        text = "\n".join(f"| {' | '.join(map(str, row))} |" for row in rows)
        self.text(name, text, keep=not (public or self.data))

    def text(self, name: str, text: str, keep: bool = False) -> None:
        print(f"\n## {name}\n{text}", flush=True)
        if self.write and not keep:
            block = re.compile(rf"(<!-- {name} -->\n).*?(<!-- end -->)", re.DOTALL)
            pages = [page for page in PAGES for _ in block.finditer(page.read_text())]
            if len(pages) != 1:
                raise ValueError(f"the manual has {len(pages)} markers for {name!r}, not one")
            [page] = pages
            page.write_text(block.sub(lambda m: f"{m[1]}\n{text}\n\n{m[2]}", page.read_text()))


def cell(value: Any) -> str:
    if isinstance(value, str):
        return value
    if pd.isna(value):
        return ""
    return f"{value:,.0f}" if abs(value) >= 100 else f"{value:.{1 if abs(value) >= 10 else 3}f}"


def machine() -> str:
    info = Path("/proc/cpuinfo")
    names = re.findall(r"model name\s*: (.*)", info.read_text()) if info.exists() else []
    memory = psutil.virtual_memory().total / 2**30
    versions = ", ".join(f"{name} {version(name)}" for name in PACKAGES.split())
    return (
        f"{(names or [platform.machine()])[0]}, {os.cpu_count()} cores, {memory:.0f} GiB, "
        f"{platform.system()}, Python {platform.python_version()}; {versions}."
    )


def timed(job: Callable[[], Any], repeats: int = 1) -> tuple[float, Any]:
    """Return the median wall time in seconds, and the last result."""
    seconds = []
    for _ in range(repeats):
        start = time.perf_counter()
        result = job()
        seconds.append(time.perf_counter() - start)
    return statistics.median(seconds), result


def forget_layouts() -> None:
    """Empty the package's caches, as if it had never met a series like the next one.

    Only the mixer's weights stay, since they are read once in a process for any series.
    """
    for name, module in list(sys.modules.items()):
        if name.startswith("mrf_sktime.") and not name.endswith((".network", ".threads")):
            for each in vars(module).values():
                if hasattr(each, "cache_clear") and each.__module__ == name:
                    each.cache_clear()


def first_and_warm(job: Callable[[], Any], repeats: int = 1) -> tuple[float, float]:
    """Return the median seconds of a job with empty caches, and of the same job right after."""
    rounds = []
    for _ in range(repeats):
        forget_layouts()
        rounds.append((timed(job)[0], timed(job)[0]))
    first, warm = map(statistics.median, zip(*rounds, strict=True))
    return first, warm


def interleaved(jobs: list[Callable[[], Any]], repeats: int) -> list[float]:
    """Time jobs in turn, so that a change in the machine's speed hits them all."""

    def alone(job: Callable[[], Any]) -> float:
        gc.collect()  # no job pays for the garbage of the one before
        return timed(job)[0]

    rounds = [list(map(alone, jobs)) for _ in range(repeats)]
    return [statistics.median(seconds) for seconds in zip(*rounds, strict=True)]


def measured(job: Callable[[], Any]) -> tuple[float, float, float]:
    """Return a job's seconds, and the process's resident MB before it and at its peak."""
    process, done = psutil.Process(), threading.Event()
    sizes = [process.memory_info().rss]

    def watch() -> None:
        while not done.wait(0.005):
            sizes.append(process.memory_info().rss)

    watcher = threading.Thread(target=watch)
    watcher.start()
    try:
        seconds, _ = timed(job)
    finally:
        done.set()
        watcher.join()
    return seconds, sizes[0] / 1e6, max(sizes) / 1e6


def in_fresh_process(module: str, call: str) -> list[float]:
    """Evaluate a call that returns numbers, where no earlier job has left memory behind."""
    code = f"import {module}; print(*{module}.{call})"
    run = subprocess.run(
        [sys.executable, "-c", code], cwd=Path(__file__).parent, stdout=subprocess.PIPE, check=True
    )
    return [float(word) for word in run.stdout.split()]
