"""Data sets that are downloaded once and cached."""

import hashlib
import io
import os
import tempfile
from http.client import HTTPException
from pathlib import Path
from urllib.request import urlopen

import pandas as pd

__all__ = ["fetch_entsoe"]

_HOME_VARIABLE = "MRF_SKTIME_DATA"
_ENTSOE_URL = (
    "https://raw.githubusercontent.com/Quirinms/MRFPY/"
    "e7ee05141103395c867b6c31ead13e2d3093d65d/MRFPY/examples/entsoe.csv"
)
_ENTSOE_SHA256 = "3ee83b597ba3eb3d47cf2f77bd93d062c5a25fab6a479b7153ad8b799c7632cd"
_TIMEOUT_SECONDS = 30
_LARGEST_DOWNLOAD = 10_000_000


def fetch_entsoe(data_home: str | os.PathLike[str] | None = None) -> pd.Series:
    """Return the daily electricity load of the mrf paper, 2006 to 2015.

    The data is ENTSO-E's, as published by Stier, Gehlert and Thrun in the GPL-3 repository
    Quirinms/MRFPY. It is downloaded once from a fixed commit, and checked against its SHA-256.

    Parameters
    ----------
    data_home : path, optional
        Folder of the cached ``entsoe.csv``. The default is the environment variable
        ``MRF_SKTIME_DATA``, else ``~/.cache/mrf_sktime``.

    Returns
    -------
    Series
        3,652 values on a daily index.

    Raises
    ------
    OSError
        If there is no sound copy and none can be downloaded. It says where to put the file.

    Examples
    --------
    >>> from mrf_sktime.datasets import fetch_entsoe
    >>> len(fetch_entsoe())
    3652
    """
    home = data_home or os.environ.get(_HOME_VARIABLE) or "~/.cache/mrf_sktime"
    content = _fetch(_ENTSOE_URL, _ENTSOE_SHA256, Path(home).expanduser() / "entsoe.csv")
    table = pd.read_csv(io.BytesIO(content), index_col="time", parse_dates=True)
    return table["value"].asfreq("D").rename("load")


def _fetch(url: str, sha256: str, path: Path) -> bytes:
    """Return the cached file if it is sound, else download and cache it."""
    if path.is_file() and hashlib.sha256(content := path.read_bytes()).hexdigest() == sha256:
        return content
    state = f"{path} is corrupt" if path.exists() else f"{path.name} is not cached"
    remedy = (
        f"Get the file from {url} (SHA-256 {sha256}) and put it at {path}, "
        f"or set {_HOME_VARIABLE} to a folder that holds it"
    )
    try:
        with urlopen(url, timeout=_TIMEOUT_SECONDS) as response:
            content = response.read(_LARGEST_DOWNLOAD)
    except (OSError, HTTPException) as error:
        raise OSError(f"{state}, and the download failed ({error}). {remedy}") from error
    if hashlib.sha256(content).hexdigest() != sha256:
        raise OSError(f"{state}, and the download has the wrong checksum. {remedy}")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        # A rename is atomic, so no reader ever sees half a file.
        with tempfile.TemporaryDirectory(dir=path.parent) as scratch:
            partial = Path(scratch, path.name)
            partial.write_bytes(content)
            partial.replace(path)
    except OSError as error:
        raise OSError(f"{path} cannot be written ({error}). {remedy}") from error
    return content
