"""The shapes of many texts, in which every digit is a 9.

A million dates or amounts have only a few shapes, so the slow work is done once for each.
"""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from mrf_sktime.utils.arrays import Integers

Texts = Sequence[str] | np.ndarray
SEPARATOR = "\x1f"  # joins texts, so that one call can treat them all
TO_NINES = bytes.maketrans(b"012345678", b"999999999")


def join_texts(texts: Texts) -> str:
    """Return the texts as one, from which splitting at `SEPARATOR` gives as many again."""
    joined = SEPARATOR.join(texts)
    if joined.count(SEPARATOR) >= len(texts) > 0:
        return SEPARATOR.join(text.replace(SEPARATOR, " ") for text in texts)
    return joined


def shape_of(text: str) -> str:
    """Return the text with a 9 for each digit."""
    return text.encode(errors="replace").translate(TO_NINES).decode()


def shapes_of(joined: str) -> tuple[Integers, list[str]]:
    """Return the number of each joined text's shape, and the distinct shapes."""
    shapes, count = shape_of(joined), joined.count(SEPARATOR) + 1
    first = shapes.partition(SEPARATOR)[0]
    if shapes.count(SEPARATOR + first) == count - 1 and len(shapes) + 1 == count * (len(first) + 1):
        return np.zeros(count, dtype=int), [first]
    codes, distinct = pd.factorize(np.array(shapes.split(SEPARATOR), dtype=object))
    return codes, distinct.tolist()
