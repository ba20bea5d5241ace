"""The terms of a driver's effect: lines and hinges of an input, and of its Haar smooths."""

from collections.abc import Iterator, Sequence
from itertools import groupby
from operator import attrgetter
from typing import NamedTuple

import numpy as np

from mrf_sktime.saving.tree import saved_as
from mrf_sktime.utils.arrays import Floats

LINE = 0


@saved_as("driver_term")
class Term(NamedTuple):
    """A function of s, the mean of an input's last ``width`` values.

    It is s itself, or with a ``side`` of 1 or -1 how far s lies above or below the ``knot``. Inputs
    are measured from their reference, and hinges open away from it, so every term is zero there.
    """

    input: int
    width: int = 1
    side: int = LINE
    knot: float = 0.0

    def of(self, smooth: Floats) -> Floats:
        if self.side == LINE:
            return smooth
        return np.maximum(smooth - self.knot if self.side > 0 else self.knot - smooth, 0)


def term_values(terms: Sequence[Term], inputs: Floats) -> Iterator[Floats]:
    """Yield the values of each term. ``inputs`` has shape (inputs, ..., steps).

    Only one input's running sum and one smooth are held at a time, so sorted terms are the fastest.
    """
    for number, of_input in groupby(terms, attrgetter("input")):
        values, sums = inputs[number], None
        for width, of_smooth in groupby(of_input, attrgetter("width")):
            if width > 1 and sums is None:
                sums = np.cumsum(values, axis=-1)
            smooth = values if sums is None or width == 1 else _haar_smooth(sums, width)
            yield from (term.of(smooth) for term in of_smooth)


def _haar_smooth(sums: Floats, width: int) -> Floats:
    """Return the mean of the last ``width`` values from their sums; zeros precede the first."""
    means = sums.copy()
    means[..., width:] -= sums[..., :-width]
    means *= 1 / width
    return means
