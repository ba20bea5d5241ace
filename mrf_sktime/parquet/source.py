"""The files that a job reads: finding them, giving them one schema, and naming a bad one."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from functools import reduce
from os import PathLike, fspath
from typing import Any, NamedTuple
from urllib.parse import unquote

import fsspec
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq

SUFFIXES = (".parquet", ".parq", ".pq")
NO_VALUE = "__HIVE_DEFAULT_PARTITION__"  # in the name of a folder


class Columns(NamedTuple):
    """The columns of the files, by their roles."""

    keys: list[str]
    time: str
    value: str
    inputs: list[str]

    @property
    def levels(self) -> list[str]:
        """Those of the series' index."""
        return [*self.keys, self.time]

    @property
    def names(self) -> list[str]:
        return [*self.levels, self.value, *self.inputs]


class Piece(NamedTuple):
    """Some row groups of a file, which one task reads."""

    system: Any  # of fsspec
    path: str
    groups: list[int]


def list_files(source: Any) -> tuple[Any, list[str], list[str]]:
    """Return the file system, the files that some paths or patterns hold, and any folders."""
    entries = [source] if isinstance(source, str | PathLike) else list(source)
    system, files, folders = None, set[str](), []
    for entry in entries:
        system, path = fsspec.core.url_to_fs(fspath(entry))
        if system.isdir(path):
            folders.append(path.rstrip("/"))
            found = [name for name in system.find(path) if not is_hidden(name[len(path) :])]
            found = [name for name in found if name.lower().endswith(SUFFIXES)] or found
        else:
            found = (
                [path] if system.isfile(path) else list(filter(system.isfile, system.glob(path)))
            )
        if not found:
            raise FileNotFoundError(f"there is no file in {str(entry)!r}; check the source")
        files.update(found)
    if not files:
        raise ValueError("source is empty; give a folder, a pattern or a list of Parquet files")
    return system, sorted(files), folders


def is_hidden(path: str) -> bool:
    """Tell whether a relative path is one that writers of Parquet keep for their own notes."""
    return any(part.startswith(("_", ".")) for part in path.split("/"))


@contextmanager
def _opened(system: Any, path: str) -> Iterator[Any]:
    """Open a file. Arrow's own errors would not say which one it is."""
    try:
        with system.open(path, "rb") as file:
            yield pq.ParquetFile(file)
    except MemoryError:
        raise
    except (pa.ArrowException, OSError) as error:
        raise ValueError(
            f"{path!r} cannot be read as Parquet: {error}. Restore the file, or leave it out"
        ) from error


def _in_path(path: str) -> dict[str, str | None]:
    """Return the columns that folders such as ``month=2024-01`` hold for a file."""
    pairs = (part.split("=", 1) for part in path.split("/")[:-1] if "=" in part)
    return {unquote(name): None if text == NO_VALUE else unquote(text) for name, text in pairs}


def read_footer(
    system: Any, path: str, columns: Columns, most_rows: int
) -> tuple[Any, list[Piece]]:
    """Return the types of the columns that a file holds, and its pieces."""
    with _opened(system, path) as file:
        schema, about = file.schema_arrow, file.metadata
        sizes = [about.row_group(group).num_rows for group in range(about.num_row_groups)]
    if not sum(sizes):
        return pa.schema([]), []
    if lacking := [name for name in columns.names if name not in {*schema.names, *_in_path(path)}]:
        raise ValueError(
            f"{path!r} lacks the columns {lacking}, and has {schema.names}; name columns that "
            "every file has, or leave it out"
        )
    pieces, n_rows = list[Piece](), 0
    for group, size in enumerate(sizes):
        if not pieces or n_rows + size > most_rows:
            pieces, n_rows = [*pieces, Piece(system, path, [])], 0
        pieces[-1].groups.append(group)
        n_rows += size
    kinds = {name: schema.field(name).type for name in columns.names if name in schema.names}
    return pa.schema({n: getattr(kind, "value_type", kind) for n, kind in kinds.items()}), pieces


def common_schema(paths: Sequence[str], schemas: Sequence[Any], columns: Columns) -> Any:
    """Return types that hold the columns of all files."""

    def widened(so_far: Any, file: tuple[str, Any]) -> Any:
        try:
            return pa.unify_schemas([so_far, file[1]], promote_options="permissive")
        except pa.ArrowException as error:
            raise ValueError(
                f"{file[0]!r} has other types than the files before it: {error}. Write it with "
                "the same types"
            ) from error

    schema = reduce(widened, zip(paths, schemas, strict=True), pa.schema([]))
    kinds = dict(zip(schema.names, schema.types, strict=True))
    for name in set(columns.names) - set(kinds):
        texts = filter(None, (_in_path(path).get(name) for path in paths))
        is_whole = all(text.isdecimal() and text == str(int(text)) for text in texts)
        kinds[name] = pa.int64() if is_whole else pa.string()
    if kinds[columns.time] in (pa.string(), pa.large_string()):
        kinds[columns.time] = pa.timestamp("us")
    return pa.schema({name: kinds[name] for name in columns.names} | {columns.value: pa.float64()})


def read_piece(piece: Piece, schema: Any, index: list[str]) -> pd.DataFrame:
    """Return the schema's columns, without the rows that lack a key or a stamp."""
    with _opened(piece.system, piece.path) as file:
        held = [name for name in schema.names if name in file.schema_arrow.names]
        table = file.read_row_groups(piece.groups, held, use_threads=False)
    for name, text in _in_path(piece.path).items():
        if name in schema.names and name not in held:
            table = table.append_column(name, pa.repeat(pa.scalar(text, pa.string()), len(table)))
    table = pa.table([_converted(table, field, piece.path) for field in schema], schema=schema)
    # In pandas, one missing key would turn all whole numbers into floats.
    for name in index:
        if (is_missing := table[name].is_null(nan_is_null=True).to_numpy()).any():
            table = table.filter(~is_missing)
    return as_frame(table)


def _converted(table: Any, field: Any, path: str) -> Any:
    try:
        return table[field.name].cast(field.type)
    except (pa.ArrowInvalid, pa.ArrowNotImplementedError) as error:
        raise ValueError(
            f"the column {field.name!r} of {path!r} cannot be read as {field.type}: {error}. The "
            "time must be stamps or ISO text, and the value numbers; check which column is which"
        ) from error


def as_frame(table: Any) -> pd.DataFrame:
    """Convert to pandas. Text stays in Arrow's form, which takes far less memory."""
    texts = dict.fromkeys([pa.string(), pa.large_string()], pd.StringDtype("pyarrow"))
    return table.to_pandas(date_as_object=False, ignore_metadata=True, types_mapper=texts.get)
