"""Tasks as the rows that the network learns from, kept on disk in shards."""

import warnings
import zlib
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from mrf_sktime.models.mixer.histories import ZEROS_COUNTED, Histories
from mrf_sktime.models.mixer.inputs import tabulate_steps
from training.probes import column_names, mixer_origins
from training.tasks import Task, draw_task

FITS_PER_SHARD = 500
LARGEST = 3e4  # in units; half precision holds no more
SQUARED_CHANGES = 512  # the errors of a mean are measured by the changes in this many last values


class Rows(NamedTuple):
    """One row for each step of each origin. Values are offsets from the blend, in units."""

    inputs: NDArray
    records: NDArray
    offsets: NDArray
    actual: NDArray
    floor: NDArray
    unit: NDArray  # in the series' root mean squared changes
    zeros: NDArray  # their share among the recent values
    volume: NDArray  # the size of the past changes, over that in the whole series
    step: NDArray
    task: NDArray  # numbers the origins within a shard
    source: NDArray  # a checksum of its name


def join(parts: list[Rows]) -> Rows:
    """Put rows one after another."""
    return Rows(*map(np.concatenate, zip(*parts, strict=True)))


def rows_of(task: Task) -> Rows | None:
    """Fit as the automatic forecaster does, and tabulate the steps; None if it mixes nothing."""
    steps, ends = task.steps, np.array(task.ends)
    if not (origins := mixer_origins(task.series, task.sp, task.ends[0], task.ends)):
        return None
    series = origins[0].series
    if series.first != task.series.first or any(np.isnan(one.given[-1]) for one in origins):
        return None  # its first value, or the one before an origin, has been set aside
    histories = Histories(origins, int(steps[-1]))
    candidates, inputs = column_names()
    table = tabulate_steps(histories, steps, set(candidates)).select(candidates, inputs)
    future = series.values[ends[:, None] + steps - 1]
    actual = (future - histories.last[:, None]) / histories.divisor[:, None]
    changes = np.diff(histories.raw.values[:, -SQUARED_CHANGES:])
    counts = np.minimum(histories.lengths, SQUARED_CHANGES)[:, None] - 1
    change = np.sqrt((changes**2).sum(axis=1, keepdims=True) / counts) + 1e-3
    usual_change = np.sqrt(np.mean(np.nan_to_num(np.diff(task.whole)) ** 2)) or np.inf
    zeros = np.array([[np.mean(series.values[:end][-ZEROS_COUNTED:] == 0)] for end in task.ends])
    kept = ~np.isnan(future) & (histories.size > 0)[:, None]

    def column(figures: NDArray | int, kind: type) -> NDArray:
        return np.broadcast_to(figures, kept.shape)[kept].astype(kind)

    def in_units(values: NDArray) -> NDArray:
        return column(np.clip((values - table.centre) / table.unit, -LARGEST, LARGEST), np.float32)

    return Rows(
        table.inputs[kept].astype(np.float16),
        table.records[kept].astype(np.float16),
        np.clip(table.offsets[kept], -LARGEST, LARGEST).astype(np.float16),
        in_units(actual),
        in_units(histories.floor[:, None]),
        column(table.unit / change, np.float32),
        column(zeros, np.float32),
        column(change * histories.size[:, None] / usual_change, np.float32),
        column(steps, np.int32),
        column(np.arange(len(ends))[:, None], np.int32),
        column(zlib.crc32(task.source.encode()), np.uint32),
    )


def shard_path(folder: Path, kind: str, number: int) -> Path:
    """Return where a shard is kept."""
    return folder / f"{kind} {number}.npz"


def write_shard(folder: Path, data: Path, seed: int, kind: str, number: int) -> None:
    """Draw a shard's tasks and write their rows. The seed, kind and number settle its contents."""
    rng = np.random.default_rng([seed, zlib.crc32(kind.encode()), number])
    parts: list[Rows] = []
    origins = 0
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)  # spoilt series are meant to be odd
        while len(parts) < FITS_PER_SHARD:
            task = draw_task(rng, kind, data)
            if task and (rows := rows_of(task)) and len(rows.actual):
                parts.append(rows._replace(task=rows.task + origins))
                origins += len(task.ends)
    path = shard_path(folder, kind, number)
    unfinished = path.with_suffix(".part")
    with unfinished.open("wb") as file:
        np.savez(file, **join(parts)._asdict())
    unfinished.replace(path)


def read_shards(paths: list[Path]) -> Rows:
    """Read shards, and number their origins through."""
    columns = {}
    for name in Rows._fields:  # one at a time, so that only one is ever held twice
        parts, origins = [], 0
        for path in paths:
            with np.load(path) as file:
                parts.append(file[name] + origins if name == "task" else file[name])
            origins = parts[-1].max() + 1 if name == "task" else 0
        columns[name] = np.concatenate(parts)
    return Rows(**columns)
