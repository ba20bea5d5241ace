"""Matching the keys of two tables: their levels by name, and 7 with "7"."""

import re
import unicodedata
from contextlib import suppress
from typing import Any

import numpy as np
import pandas as pd

from mrf_sktime.utils.arrays import Integers
from mrf_sktime.utils.caller_warnings import warn
from mrf_sktime.utils.warning_classes import InputWarning

IDLE_SPACE = re.compile(r"(?<!\d) | (?!\d)|[\u00ad\u200b-\u200f\u2060\ufeff]")


def levels_among(given: pd.Index, known: pd.Index) -> list[int] | None:
    """Return the known level that each given one is; None if that cannot be told.

    Levels are found by name. If both have as many, the others pair up in their order.
    """
    names = list(known.names)
    found = [names.index(n) if n is not None and names.count(n) == 1 else -1 for n in given.names]
    if -1 not in found:
        return found if len(set(found)) == len(found) else None
    if given.nlevels != known.nlevels:
        return None
    others = (level for level in range(known.nlevels) if level not in found)
    return [next(others) if level < 0 else level for level in found]


def spelt_like(given: pd.Index, known: pd.Index) -> pd.Index:
    """Return keys that have all the known levels, in the order and with the types of those."""
    levels = levels_among(given, known) or range(given.nlevels)
    parts = [
        _typed_like(given.get_level_values(int(source)), known.get_level_values(level))
        for level, source in enumerate(np.argsort(levels))
    ]
    if known.nlevels == 1:
        return parts[0].rename(known.name)
    return pd.MultiIndex.from_arrays(parts, names=known.names)


def partners_of(known: pd.Index, given: pd.Index, levels: list[int]) -> Integers:
    """Return for each known key the place of the given one that it shares those levels with."""
    parts = [known.get_level_values(level) for level in levels]
    wanted = pd.MultiIndex.from_arrays(parts) if len(parts) > 1 else parts[0]
    return given.get_indexer(spelt_like(wanted, given))


def _typed_like(given: pd.Index, known: pd.Index) -> pd.Index:
    """Return one level's keys as text, or as numbers, if the known ones are."""
    kinds = [_kind(level) for level in (given, known)]
    if kinds[0] == kinds[1] or "other" in kinds:
        return given
    spellings = {_as_number(key): key for key in known.unique().tolist()}
    convert = _as_number if kinds[1] == "number" else lambda key: str(_as_number(key))
    distinct = given.unique().tolist()
    typed = [
        key if key in known else spellings.get(_as_number(key), convert(key)) for key in distinct
    ]
    if len(set(typed)) < len(typed):  # such as "07" beside "7", which are two series
        return given
    return pd.Index(typed)[pd.Index(distinct).get_indexer(given)]


def _kind(level: pd.Index) -> str:
    kind = (level.categories if isinstance(level, pd.CategoricalIndex) else level).inferred_type
    if kind in ("integer", "floating"):
        return "number"
    return "text" if kind in ("string", "mixed-integer") else "other"


def _as_number(key: Any) -> Any:
    """Return the whole number that a key spells, or else the key."""
    with suppress(TypeError, ValueError, OverflowError):
        if isinstance(key, str) or int(key) == key:
            return int(key)
    return key


def bare_spelling(key: Any) -> Any:
    """Return a key without its letter case and its spaces, except those between digits."""
    if isinstance(key, tuple):
        return tuple(map(bare_spelling, key))
    if not isinstance(key, str):
        return key
    return IDLE_SPACE.sub("", " ".join(unicodedata.normalize("NFKC", key).split())).casefold()


def warn_of_respelling(new: pd.Index, absent: pd.Index) -> None:
    """Warn of a new key that differs only in spaces or case from a known one that is absent."""
    known = {bare_spelling(key): key for key in absent.tolist()}
    for key in new.tolist() if known else ():
        if (twin := known.get(bare_spelling(key))) is not None:
            message = (
                f"y has the new series {key!r}, which differs from {twin!r} only in spaces or "
                "letter case; if they are one, forget the new one and update with the old spelling"
            )
            warn(InputWarning, "twin keys", message)
            return


def warn_of_twins(keys: pd.Index, name: str) -> None:
    """Warn of a key that occurs both as a number and as text."""
    for level in map(keys.unique, range(keys.nlevels)):
        if level.inferred_type.startswith("mixed"):
            texts = {key for key in level if isinstance(key, str)}
            twins = [key for key in level if not isinstance(key, str) and str(key) in texts]
            if twins:
                message = (
                    f"{name} has the key {twins[0]} as a number and {str(twins[0])!r} as text, "
                    "which are two series; if they are one, convert the level with astype(str)"
                )
                warn(InputWarning, "twin keys", message)
