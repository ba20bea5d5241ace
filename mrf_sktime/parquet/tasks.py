"""The job as Dask's tasks: survey the files, teach any pool, forecast whole series, and publish."""

from dataclasses import replace
from typing import Any

import dask
import dask.dataframe as dd
import pandas as pd

from mrf_sktime.core.parallel import attempt
from mrf_sktime.forecasting.labels import limit_names
from mrf_sktime.forecasting.state import FAILED_FIT, FAILED_FORECAST
from mrf_sktime.parquet.partition import FAILURE, PartitionJob, Written
from mrf_sktime.parquet.source import (
    Columns,
    Piece,
    as_frame,
    common_schema,
    list_files,
    read_footer,
    read_piece,
)
from mrf_sktime.parquet.survey import Sealed, Survey, hashed
from mrf_sktime.parquet.target import Target
from mrf_sktime.utils.caller_warnings import pass_on, warn
from mrf_sktime.utils.warning_classes import FallbackWarning

PARTITION_ROWS = 2_000_000  # a worker then needs about 1 GB
PIECE_ROWS = 2 * PARTITION_ROWS  # a file with more is read in parts
POOLED_SERIES, LEAST_POOLED_SERIES = 3000, 20  # more than the first teach a pool little more
SHARED_OUT = 8  # a smaller panel gets up to so many partitions, of a thousand series or more
MOST_NAMED = 10
FAILED = FAILED_FIT, FAILED_FORECAST  # the causes of warnings


def run_job(
    forecaster: Any, source: Any, folder: Any, fh: Any, columns: Columns, shares: list[float]
) -> pd.Series:
    """Do what `forecast_parquet` says, with arguments that have been checked."""
    names = [*columns.names, *limit_names(shares), FAILURE]
    if twice := [name for name in names if names.count(name) > 1]:
        raise ValueError(
            f"the column {twice[0]!r} has two roles, or is one that the forecasts need; give each "
            "role a column of its own, and rename that one"
        )
    (system, paths, folders), target = list_files(source), Target(folder)
    target.check(paths, folders)
    schema, pieces = _read_footers(system, paths, columns)
    survey = Survey.of(pieces, schema, columns)
    job = PartitionJob(forecaster, columns, schema, fh, shares, survey.last, target)
    readings = [Sealed(piece, schema, columns) for piece in pieces]
    if getattr(forecaster, "pooling", None) == "global" and not forecaster._pretrained():
        job = replace(job, forecaster=_taught(job, readings, survey))
    shared = dask.delayed(Sealed(job), traverse=False)
    try:
        partitions = enumerate(_partitions(job, readings, survey))
        tasks = [dask.delayed(_run)(shared, number, rows) for number, rows in partitions]
        return _published(job, dask.compute(*tasks))
    finally:
        target.drop_drafts()


def _read_footers(system: Any, paths: list[str], columns: Columns) -> tuple[Any, list[Piece]]:
    """Return the files' schema and their pieces, or an error that names all that are bad."""
    tasks = [dask.delayed(_footer)(Sealed(system, path, columns, PIECE_ROWS)) for path in paths]
    footers = dask.compute(*tasks)
    errors = {
        path: one for path, one in zip(paths, footers, strict=True) if isinstance(one, Exception)
    }
    if errors:
        (_, first), *others = errors.items()
        if others:
            named = ", ".join(repr(path) for path, _ in others[:MOST_NAMED])
            raise ValueError(f"{first}. Bad too are {len(others):,} more, first {named}") from first
        raise first
    schemas, pieces = zip(*footers, strict=True)
    return common_schema(paths, schemas, columns), [piece for own in pieces for piece in own]


def _footer(task: Sealed) -> Any:
    return attempt(read_footer, *task.arguments)


def _rows(task: Sealed) -> pd.DataFrame:
    piece, schema, columns = task.arguments
    return read_piece(piece, schema, columns.levels)


def _sampled_rows(task: Sealed, largest_hash: Any) -> pd.DataFrame:
    rows = _rows(task)
    return rows[hashed(rows[task.arguments[-1].keys]) <= largest_hash]


def _taught(job: PartitionJob, readings: list[Sealed], survey: Survey) -> Any:
    """Pretrain on whole series that their keys pick, so that their files do not matter."""
    n_series = len(survey.hashes)
    count = max(PARTITION_ROWS * n_series // survey.n_rows, LEAST_POOLED_SERIES)
    largest = survey.hashes[min(count, POOLED_SERIES, n_series) - 1]
    parts = dask.compute(*(dask.delayed(_sampled_rows)(task, largest) for task in readings))
    rows = pd.concat([part for part in parts if len(part)], ignore_index=True)
    y, X, _ = job.tables(rows.sort_values(job.columns.levels, ignore_index=True))
    return job.forecaster.clone().pretrain(y, X)


def _partitions(job: PartitionJob, readings: list[Sealed], survey: Survey) -> list[Any]:
    """Return tasks that each give all the rows of some series."""
    parts = [dask.delayed(_rows)(task) for task in readings]
    if not survey.is_split:
        return parts
    # Left to itself, Dask would change the type of text, and guess the types from one file.
    with dask.config.set({"dataframe.convert-string": False}):
        rows = dd.from_delayed(parts, as_frame(job.schema.empty_table()), verify_meta=False)
        least = min(len(survey.hashes) // 1000, SHARED_OUT)
        count = max(-(-survey.n_rows // PARTITION_ROWS), least)
        return list(rows.shuffle(job.columns.keys, npartitions=count).to_delayed())


def _run(shared: Sealed, number: int, rows: pd.DataFrame) -> Written:
    [job] = shared.arguments
    return job.target.once(number, lambda: job.run(rows.reset_index(drop=True)))


def _published(job: PartitionJob, outcomes: tuple[Written, ...]) -> pd.Series:
    """Replace the old forecasts, unless no series has a sound new one. Return the failures."""
    tables = [outcome.failures for outcome in outcomes if len(outcome.failures)]
    failures = pd.concat(tables or [outcomes[0].failures]).set_index(job.columns.keys)[FAILURE]
    first = f"The first is {failures.index[:1].tolist()[0]!r}: {failures.iloc[0]}" if tables else ""
    if not any(outcome.n_sound for outcome in outcomes):
        raise ValueError(f"every series failed, so the target is left as it was. {first}")
    job.target.publish([outcome.draft for outcome in outcomes])
    if tables:
        message = f"{len(failures):,} series failed; see the column {FAILURE!r}. {first}"
        warn(FallbackWarning, "failed in files", message)
    for outcome in outcomes:
        # A partition's own count of its failures would mislead.
        pass_on({cause: held for cause, held in outcome.warnings.items() if cause not in FAILED})
    return failures.sort_index()
