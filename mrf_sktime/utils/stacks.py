"""Stacks: series that are worked on together, as the rows of one array."""

from collections import defaultdict
from collections.abc import Callable, Hashable, Iterable, Iterator, Sequence
from math import isqrt
from typing import Any, TypeVar

import numpy as np

from mrf_sktime.utils.arrays import Floats, Integers

Item = TypeVar("Item")
Key = TypeVar("Key", bound=Hashable)

STACK_VALUES = 150_000  # enough to hide the cost of NumPy's calls, and few enough for the cache

# glibc hands a freed block back to the system unless it has seen a larger one, and fetching the
# pages again costs as much as a stack's arithmetic. So it is shown one, which is never touched. Any
# large array has the same effect, but a fresh worker has not met one yet.
np.empty(30_000_000, dtype=np.uint8)


def groups_of(keys: Iterable[Key]) -> dict[Key, list[int]]:
    """Return the places at which each key occurs."""
    groups = defaultdict(list)
    for number, key in enumerate(keys):
        groups[key].append(number)
    return groups


def picked(items: Sequence[Item], numbers: Iterable[int]) -> list[Item]:
    """Return the items at some places."""
    return [items[number] for number in numbers]


def in_runs(items: list[Item], size: int | None) -> list[list[Item]]:
    """Cut a list into runs of a size. None leaves it whole."""
    size = size or max(len(items), 1)
    return [items[start : start + size] for start in range(0, len(items), size)]


def gathered(parts: Iterable[tuple[Sequence[int], Iterable[Item]]], count: int) -> list[Item]:
    """Return results in their first order, from pairs of their places and themselves."""
    results: list[Any] = [None] * count
    for numbers, part in parts:
        for number, result in zip(numbers, part, strict=True):
            results[number] = result
    return results


def by_group(
    keys: Iterable[Key], run: Callable[..., Iterable[Item]], *columns: Sequence[Any]
) -> list[Item]:
    """Call ``run(key, *columns)`` on the entries of each key, and return a result per entry."""
    parts = (
        (numbers, run(key, *(picked(column, numbers) for column in columns)))
        for key, numbers in groups_of(keys).items()
    )
    return gathered(parts, len(columns[0]))


def by_runs(
    runs: Iterable[list[int]], run: Callable[..., Iterable[Item]], *columns: Sequence[Any]
) -> list[Item]:
    """Call ``run(*columns)`` on the entries at each run of places; return a result per entry."""
    parts = ((numbers, run(*(picked(column, numbers) for column in columns))) for numbers in runs)
    return gathered(parts, len(columns[0]))


def runs_by_length(
    lengths: Sequence[int], values: float, most: float = np.inf
) -> Iterator[list[int]]:
    """Yield the numbers of series with similar lengths, shortest first.

    A run holds at most ``most`` series. Padded to its longest, it holds at most so many ``values``,
    unless it is a single series.
    """
    run: list[int] = []
    for number in sorted(range(len(lengths)), key=lengths.__getitem__):
        if run and (len(run) >= most or (len(run) + 1) * lengths[number] > values):
            yield run
            run = []
        run.append(number)
    if run:
        yield run


def stacks_of(lengths: Sequence[int]) -> list[list[int]]:
    """Divide series into stacks, which are also the smallest pieces of work for a worker.

    Rounding may depend on a series' stack, so the stacks depend on the lengths alone, and never on
    the number of workers. A small panel gets small stacks, so that workers can still share it.
    """
    return list(runs_by_length(lengths, STACK_VALUES, most=isqrt(25 * len(lengths))))


def in_stacks(
    run: Callable[..., Iterable[Item]], lengths: Sequence[int], *columns: Sequence[Any]
) -> list[Item]:
    """Call ``run(*columns)`` on series of similar lengths, and return a result for each series."""
    return by_runs(runs_by_length(lengths, STACK_VALUES), run, *columns)


def right_aligned(arrays: Sequence[Floats], width: int = 0) -> Floats:
    """Return arrays as rows that end together. A shorter one repeats its first value in front."""
    width = max(width, *map(len, arrays))
    if sum(map(len, arrays)) == width * len(arrays):
        return np.concatenate(arrays).reshape(len(arrays), width)
    table = np.empty((len(arrays), width))
    for row, values in zip(table, arrays, strict=True):
        if padding := width - len(values):
            row[:padding] = values[0]
        row[padding:] = values
    return table


def _joined(arrays: Sequence[Floats]) -> tuple[Floats, Integers]:
    """Return arrays end to end, and where each begins."""
    return np.concatenate(arrays), np.cumsum([0, *map(len, arrays[:-1])])


def extremes(arrays: Sequence[Floats]) -> tuple[Floats, Floats]:
    """Return each array's least and greatest value; NaN for one that has a gap."""
    values, starts = _joined(arrays)
    return np.minimum.reduceat(values, starts), np.maximum.reduceat(values, starts)


def observed_counts(arrays: Sequence[Floats]) -> list[int]:
    """Count the values of each array that are not missing."""
    values, starts = _joined(arrays)
    if not (missing := np.isnan(values)).any():
        return list(map(len, arrays))
    return np.add.reduceat(~missing, starts).tolist()
