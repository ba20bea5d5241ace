"""Compressed files and archives, unpacked to the one file that they hold."""

import bz2
import gzip
import io
import lzma
import re
import tarfile
import zipfile
from collections.abc import Callable
from typing import Any

from mrf_sktime.reading.raw_table import some
from mrf_sktime.utils.checks import import_extra

ZIP = b"PK\x03\x04"
# A file is known by its first bytes, since exports often have the wrong ending.
STREAMS: dict[bytes, Callable[[Any], Any]] = {
    rb"\x1f\x8b": gzip.open,
    rb"BZh[1-9]1AY": bz2.open,
    rb"\xfd7zXZ": lzma.open,
    rb"\x28\xb5\x2f\xfd": lambda file: import_extra(
        "pyarrow", "arrow", "reading zstd"
    ).input_stream(file, compression="zstd"),
}
TAR = re.compile(rb".{257}ustar", re.DOTALL)
ASIDE = re.compile(r"(^|/)(__MACOSX|\._|\.DS_Store|readme|licen[cs]e|metadata)", re.IGNORECASE)
SHORTEST_LINE = 10  # bytes; a shorter one costs as much memory, and counts as much
MOST_LAYERS, PIECE = 4, 1 << 24
SMALL_FILE, SMALL_FILE_HOLDS, MOST_GROWTH = 1_000_000, 30_000_000, 1000  # bytes, and a factor


class RefusedArchiveError(ValueError):
    """The archive is sound, but cannot be read as it is."""


def most_bytes(packed: bytes) -> int:
    """Return how much a file may unpack to. A tiny one must not exhaust the memory."""
    return SMALL_FILE_HOLDS if len(packed) < SMALL_FILE else MOST_GROWTH * len(packed)


def unpacked(data: bytes, member: Any) -> tuple[bytes, Any, list[str]]:
    """Return the innermost file, ``member`` unless that has picked it, and what was left out."""
    limit, notes = most_bytes(data), []
    try:
        for _ in range(MOST_LAYERS):
            if opens := next((o for start, o in STREAMS.items() if re.match(start, data)), None):
                data = _read(opens(io.BytesIO(data)), limit)
            elif files := _files_of(data, limit):
                name = _only_file(list(files), member)
                data, member = _read(files.pop(name)(), limit), None if name == member else member
                notes += [f"read {name!r}, and left out {some(list(files))}"] if files else []
            else:
                break
    except (RefusedArchiveError, ImportError):
        raise
    except Exception as error:  # each format has errors of its own
        raise ValueError(f"the file cannot be unpacked ({error}); export it again") from None
    return data, member, notes


def _files_of(data: bytes, limit: int) -> dict[str, Callable[[], Any]]:
    """Return an opener for each file of an archive. A workbook is one too, but stays whole."""
    if TAR.match(data):
        tar = tarfile.TarFile(fileobj=io.BytesIO(data))
        return {m.name: lambda m=m: tar.extractfile(m) for m in tar if m.isfile()}  # type: ignore[misc]
    if not data.startswith(ZIP):
        return {}
    archive = zipfile.ZipFile(io.BytesIO(data))
    if {"[Content_Types].xml", "mimetype"} & set(archive.namelist()):
        _check_size(sum(member.file_size for member in archive.infolist()), limit)
        return {}
    names = [member.filename for member in archive.infolist() if not member.is_dir()]
    return {name: lambda name=name: archive.open(name) for name in names}  # type: ignore[misc]


def _only_file(names: list[str], wanted: Any) -> str:
    if wanted in names:
        return wanted
    tables = [name for name in names if not ASIDE.search(name)] or names
    if len(tables) > 1:
        raise RefusedArchiveError(
            f"the archive holds the files {some(tables)}; choose one, as with sheet={tables[0]!r}"
        )
    return tables[0]


def _read(file: Any, limit: int) -> bytes:
    pieces, size = [], 0
    while piece := file.read(PIECE):
        pieces.append(piece)
        _check_size(size := size + max(len(piece), SHORTEST_LINE * piece.count(b"\n")), limit)
    return b"".join(pieces)


def _check_size(size: int, limit: int) -> None:
    if size > limit:
        raise RefusedArchiveError(
            f"the file unpacks to more than the limit for its size, {limit // SMALL_FILE:,} MB or "
            f"{limit // SHORTEST_LINE:,} lines; unpack it first, or save it as CSV"
        )
