"""sktime's ``save``, written so that no failure can destroy an earlier file."""

import os
import pickle
import shutil
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any, BinaryIO
from uuid import uuid4
from zipfile import ZIP_DEFLATED, ZipFile

from mrf_sktime.saving.estimators import Saveable


class SavesArchive(Saveable):
    """Comes before a sktime class among the bases, and replaces its ``save``."""

    def save(self, path: Any = None, serialization_format: str = "pickle") -> Any:
        """Save to a zip file that ``sktime.base.load`` opens.

        The file is written beside its target and then renamed. So if saving fails or is
        interrupted, an earlier file of that name is whole, and nothing else is left.

        Parameters
        ----------
        path : str or Path, optional
            Any file name; ".zip" is added unless it ends so. Give ``load`` the file as a ``Path``,
            or as text without the ".zip". Without a path, nothing is written.
        serialization_format : {"pickle", "cloudpickle"}, default="pickle"
            "cloudpickle" also takes classes and functions that were defined in a notebook.

        Returns
        -------
        ZipFile or tuple
            The file, open for reading. Without a path, the class and the saved bytes.

        Examples
        --------
        >>> import pathlib, tempfile
        >>> from sktime.base import load
        >>> from mrf_sktime import MultiresolutionForecaster
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     path = pathlib.Path(folder, "sales.v2.zip")
        ...     MultiresolutionForecaster().fit(list(range(30))).save(path).close()
        ...     load(path).predict(1).round()
        array([30.])
        """
        target = None if path is None else _archive_path(path)
        kind, saved = super().save(None, serialization_format)  # type: ignore[misc]
        if target is None:
            return kind, saved
        pickler: Any = pickle
        if serialization_format == "cloudpickle":
            import cloudpickle as pickler  # type: ignore[no-redef]
        with replacing(target) as file, ZipFile(file, "w", ZIP_DEFLATED) as archive:
            archive.writestr("_metadata", pickler.dumps(kind))
            archive.writestr("_obj", saved)
        return ZipFile(target)


def _archive_path(path: Any) -> Path:
    """Return the file to write, or refuse a path before the work of saving is done."""
    if not isinstance(path, str | os.PathLike):
        raise TypeError(f"path={path!r} is no file name; pass text or a pathlib.Path")
    name = os.fspath(path)
    target = Path(name if name.endswith(".zip") else f"{Path(name)}.zip")
    if not target.parent.is_dir():
        raise FileNotFoundError(f"the folder {target.parent} does not exist; create it first")
    if target.is_dir():
        raise IsADirectoryError(f"{target} is a folder; choose another name for the file")
    return target


@contextmanager
def replacing(target: Path) -> Iterator[BinaryIO]:
    """Give a new file, which takes the target's place only once it is whole and on the disk."""
    target = target.resolve()  # a link must go on pointing to the file
    draft = target.with_name(f".{uuid4().hex}.tmp")
    try:
        with draft.open("xb") as file:
            with suppress(OSError):  # there may be no earlier file, or no permissions on this disk
                shutil.copymode(target, draft)
            yield file
            file.flush()
            os.fsync(file.fileno())
        draft.replace(target)
    finally:
        draft.unlink(missing_ok=True)
