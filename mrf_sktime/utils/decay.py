"""Sums whose terms fade with their age, by products of matrices. A recursion is slower."""

from functools import lru_cache

import numpy as np
from scipy.linalg import toeplitz
from scipy.signal import lfilter

from mrf_sktime.utils.arrays import Floats

BLOCK = 16  # steps that one product spans; only the blocks' totals then need a recursion


@lru_cache(maxsize=64)
def _weights(decay: float) -> Floats:
    """Return the weight of each of a block's steps (rows) in the sum at each step (columns)."""
    return np.triu(toeplitz(decay ** np.arange(BLOCK)))


def fading_sums(table: Floats, decay: float) -> Floats:
    """Return ``sum(decay**k * row[t - 1 - k] for k >= 0)`` at each step t of each row."""
    count, weights = table.shape[1], _weights(decay)
    delayed = np.empty((len(table), -(-count // BLOCK) * BLOCK))
    delayed[:, 0], delayed[:, 1:count], delayed[:, count:] = 0, table[:, :-1], 0
    blocks = delayed.reshape(-1, BLOCK)
    totals = (blocks @ weights[:, -1].copy()).reshape(len(table), -1)
    delayed[:, ::BLOCK] += lfilter([0, decay], [1, -(decay**BLOCK)], totals)
    return (blocks @ weights).reshape(len(table), -1)[:, :count]
