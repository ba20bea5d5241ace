"""Sums whose terms fade with their age, by products of matrices. A recursion is slower."""

from functools import lru_cache, partial

import numpy as np
from scipy.linalg import toeplitz
from scipy.signal import lfilter

from mrf_sktime.utils.arrays import Floats

BLOCK = 16  # steps that one product spans; only the blocks' totals then need a recursion
DENSE_STEPS = 96  # up to so many are one block


@lru_cache(maxsize=64)
def _weights(decay: float) -> Floats:
    """Return the weight of each step in the sum at each other one."""
    return toeplitz(decay ** np.arange(DENSE_STEPS))


def fading_sums(table: Floats, decay: float) -> Floats:
    """Return ``sum(decay**k * row[t - 1 - k] for k >= 0)`` at each step t of each row."""
    count, weights = table.shape[1], np.triu(_weights(decay)[:BLOCK, :BLOCK])
    delayed = np.empty((len(table), -(-count // BLOCK) * BLOCK))
    delayed[:, 0], delayed[:, 1:count], delayed[:, count:] = 0, table[:, :-1], 0
    blocks = delayed.reshape(-1, BLOCK)
    totals = (blocks @ weights[:, -1].copy()).reshape(len(table), -1)
    delayed[:, ::BLOCK] += lfilter([0, decay], [1, -(decay**BLOCK)], totals)
    return (blocks @ weights).reshape(len(table), -1)[:, :count]


def two_sided_sums(table: Floats, decay: float) -> Floats:
    """Add to each step the one k steps away, times ``decay**k``. The shape is (rows, steps, n)."""
    n_rows, count, width = table.shape
    if count <= DENSE_STEPS:
        return _weights(decay)[:count, :count] @ table
    size, n_blocks = 2 * BLOCK, -(-count // (2 * BLOCK))
    weights, padded = _weights(decay)[:size, :size], np.empty((n_rows, n_blocks * size, width))
    padded[:, :count], padded[:, count:] = table, 0
    blocks = padded.reshape(n_rows, n_blocks, size, width)
    # What lies beyond a block acts like one more term in its first step, or in its last.
    at_ends = weights[[-1, 0]] @ blocks
    carry = partial(lfilter, [0, decay], [1, -(decay**size)], axis=1)
    blocks[:, :, 0] += carry(at_ends[:, :, 0])
    blocks[:, ::-1, -1] += carry(at_ends[:, ::-1, 1])
    return (weights @ blocks).reshape(padded.shape)[:, :count]
