"""The folder that a job writes. Its forecasts are replaced only once all new ones are there."""

import hmac
import pickle
import re
from collections.abc import Callable, Sequence
from contextlib import suppress
from functools import partial
from os import fspath
from os.path import realpath
from secrets import token_bytes
from typing import Any
from uuid import uuid4

import fsspec
import pyarrow.parquet as pq
from fsspec.implementations.local import LocalFileSystem

from mrf_sktime.parquet.source import is_hidden

PART = re.compile(r"part\.\d+\.parquet")  # Dask's own names
DONE, DRAFTS = "_SUCCESS", "_drafts"


class Target:
    """A folder that holds nothing but forecasts. Readers of Parquet pass over its drafts."""

    def __init__(self, folder: Any) -> None:
        self.system, path = fsspec.core.url_to_fs(fspath(folder))
        self.path, self.run, self._key = path.rstrip("/"), uuid4().hex, token_bytes()

    def _names(self) -> list[str]:
        paths = self.system.ls(self.path, detail=False) if self.system.exists(self.path) else []
        return [path.rstrip("/").rpartition("/")[2] for path in paths]

    def check(self, files: Sequence[str], folders: Sequence[str]) -> None:
        """Refuse a folder that holds other data, or that a later run would read as its source."""
        resolved: Any = realpath if isinstance(self.system, LocalFileSystem) else str
        own = f"{resolved(self.path)}/"
        if any(resolved(path).startswith(own) for path in files) or any(
            own.startswith(f"{resolved(path)}/") for path in folders
        ):
            raise ValueError(
                f"the target {self.path!r} and the source lie within each other; give the "
                "forecasts a folder of their own"
            )
        if others := [n for n in self._names() if not (PART.fullmatch(n) or is_hidden(n))]:
            raise ValueError(
                f"the target {self.path!r} is not empty, and {others[0]!r} is no earlier forecast; "
                "give the forecasts a folder of their own"
            )

    def _draft(self, write: Callable[[Any], None]) -> str:
        """Write a file under a name of its own, so that a task may run twice. Return its path."""
        self.system.makedirs(f"{self.path}/{DRAFTS}", exist_ok=True)
        with self.system.open(path := f"{self.path}/{DRAFTS}/{uuid4().hex}", "wb") as file:
            write(file)
        return path

    def write_draft(self, table: Any) -> str:
        """Write a partition's forecasts, and return their path."""
        return self._draft(partial(pq.write_table, table))

    def once(self, partition: int, work: Callable[[], Any]) -> Any:
        """Return the result of a partition's work, which this run may have done already.

        Dask repeats every task whose result lay on a lost worker, and so half of a long job.
        """
        if self.system.exists(path := f"{self.path}/{DRAFTS}/{self.run}.{partition}"):
            signature, _, data = self.system.cat_file(path).partition(b"\n")
            if hmac.compare_digest(signature, self._signature(data)):
                return pickle.loads(data)
        data = pickle.dumps(result := work())
        signed = self._signature(data) + b"\n" + data
        self.system.mv(self._draft(lambda file: file.write(signed)), path)
        return result

    def _signature(self, data: bytes) -> bytes:
        """Others may write to the folder, and opening their pickle would run their code."""
        return hmac.new(self._key, data, "sha256").hexdigest().encode()

    def publish(self, drafts: Sequence[str]) -> None:
        """Put drafts in place of the old forecasts, so that the folder never holds both."""
        self.system.invalidate_cache()
        if lost := [path for path in drafts if not self.system.exists(path)]:
            raise FileNotFoundError(
                f"a worker has written {lost[0]!r}, but it is not there; use a target that all "
                "machines share, and run one job on it at a time"
            )
        names = self._names()
        for name in [DONE] * (DONE in names) + list(filter(PART.fullmatch, names)):
            self.system.rm_file(f"{self.path}/{name}")
        for number, path in enumerate(drafts):
            self.system.mv(path, f"{self.path}/part.{number}.parquet")
        self.system.touch(f"{self.path}/{DONE}")

    def drop_drafts(self) -> None:
        with suppress(OSError):  # there may be none, or a cancelled task may still be writing
            self.system.rm(f"{self.path}/{DRAFTS}", recursive=True)
