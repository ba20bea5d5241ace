"""Many alike objects as a few arrays, which are far cheaper to save and to send than they are.

A column stands for a list. It takes objects apart field by field, so the weights of a thousand
models become one array. A value that several objects share is kept whole, so it stays shared.
"""

from collections import Counter
from collections.abc import Hashable, Iterable, Sequence
from itertools import accumulate, pairwise, repeat, starmap
from operator import attrgetter
from typing import Any, NamedTuple, Protocol

import numpy as np

from mrf_sktime.saving.tree import CLASSES, NODE_TYPES, NodeType, saved_as
from mrf_sktime.utils.arrays import Integers
from mrf_sktime.utils.stacks import gathered, groups_of, picked
from mrf_sktime.utils.threads import COLLECTOR_OFF

LEAST_STACKED = 8  # fewer objects cost less as they are
LONGEST_TUPLE = 16  # a longer one is data, not a record with a few fields
NUMBERS = (bool, int, float)


class Column(Protocol):
    """A list in a compact form."""

    def expand(self, count: int) -> Iterable[Any]:
        """Return the items, of which there are ``count``."""


@saved_as("listed_column")
class ListedColumn(NamedTuple):
    """Items that are kept as they are, each once."""

    distinct: list[Any]
    places: Integers | None = None  # of each item among them; None if there is one, or all differ

    def expand(self, count: int) -> Iterable[Any]:
        if self.places is not None:
            return picked(self.distinct, self.places.tolist())
        return repeat(self.distinct[0], count) if len(self.distinct) == 1 else self.distinct


@saved_as("number_column")
class NumberColumn(NamedTuple):
    """Python's numbers, of one type."""

    values: Any

    def expand(self, count: int) -> Iterable[Any]:
        return self.values.tolist()


@saved_as("array_column")
class ArrayColumn(NamedTuple):
    """Arrays, joined along their first axis."""

    values: Any
    lengths: Integers

    def expand(self, count: int) -> Iterable[Any]:
        edges = pairwise(accumulate(self.lengths.tolist(), initial=0))
        return [self.values[start:stop] for start, stop in edges]


@saved_as("record_column")
class RecordColumn(NamedTuple):
    """Tuples, dicts or internal objects with the same fields, and a column for each field."""

    kind: Any  # "tuple", "dict", a saved class's tag, or the class of another named tuple
    fields: dict[Any, Column]

    def expand(self, count: int) -> Iterable[Any]:
        columns = [column.expand(count) for column in self.fields.values()]
        rows = zip(*columns, strict=True) if columns else repeat((), count)
        if self.kind == "tuple":
            return rows
        if self.kind == "dict":
            return [dict(zip(self.fields, row, strict=True)) for row in rows]
        kind: Any = CLASSES.get(self.kind, self.kind)
        fields = _saved_type(kind).fields
        if tuple(fields) == tuple(self.fields):
            return list(starmap(kind, rows))
        names = [fields[saved] for saved in self.fields]
        return [kind(**dict(zip(names, row, strict=True))) for row in rows]


def _saved_type(kind: Any) -> NodeType:
    """Describe a saved class, or any other named tuple, whose class then stands for its tag."""
    return NODE_TYPES.get(kind) or NodeType(kind, {name: name for name in kind._fields})


@saved_as("mixed_column")
class MixedColumn(NamedTuple):
    """Items of several kinds, with a column for each kind."""

    columns: list[Column]
    kinds: Integers  # the number of each item's column

    def expand(self, count: int) -> Iterable[Any]:
        places = [np.flatnonzero(self.kinds == kind).tolist() for kind in range(len(self.columns))]
        pairs = zip(places, self.columns, strict=True)
        return gathered(((rows, column.expand(len(rows))) for rows, column in pairs), count)


def to_column(items: Sequence[Any]) -> Column:
    """Return a column whose `Column.expand` gives equal items."""
    first, types = items[0], set(map(type, items))
    if len(types) == 1 and type(first) in NUMBERS:
        return _numbers(items)
    n_distinct = len(set(map(id, items)))
    if n_distinct == 1 or len(items) < LEAST_STACKED:
        return _listed(items)
    if n_distinct == len(items) and len(types) == 1 and _kind_of(first) is type(first):
        return _records(items)
    counts = Counter(map(id, items))
    kinds = groups_of(
        _kind_of(item) if counts[id(item)] == 1 or type(item) in NUMBERS else None for item in items
    )
    if len(kinds) > 1:
        numbers = np.empty(len(items), dtype=np.min_scalar_type(len(kinds)))
        for number, places in enumerate(kinds.values()):
            numbers[places] = number
        return MixedColumn([to_column(picked(items, rows)) for rows in kinds.values()], numbers)
    if None in kinds:
        return _listed(items)
    if type(first) is np.ndarray:
        return ArrayColumn(np.concatenate(items), np.array(list(map(len, items))))
    return _records(items)


def _kind_of(item: Any) -> Hashable:
    """Return what items must share to be taken apart together; None if it must stay whole."""
    kind: Any = type(item)
    if (
        kind in NODE_TYPES
        or kind in NUMBERS
        or (isinstance(item, tuple) and hasattr(kind, "_fields"))
    ):
        return kind
    if kind is np.ndarray:  # another order in memory would be lost, and might round otherwise
        is_plain = item.ndim and item.flags.c_contiguous and item.dtype.kind in "biuf"
        return (item.dtype, item.shape[1:]) if is_plain else None
    if kind is tuple:
        return len(item) if len(item) <= LONGEST_TUPLE else None
    return tuple(item) if kind is dict else None


def _numbers(items: Sequence[Any]) -> Column:
    if items.count(items[0]) == len(items):
        return ListedColumn([items[0]])
    try:
        return NumberColumn(np.array(items, dtype=type(items[0])))
    except OverflowError:  # an integer beyond 64 bits
        return _listed(items)


def _listed(items: Sequence[Any]) -> ListedColumn:
    distinct = {id(item): item for item in items}
    if len(distinct) in (1, len(items)):
        return ListedColumn(list(distinct.values()))
    numbers = {key: number for number, key in enumerate(distinct)}
    places = np.array([numbers[id(item)] for item in items], np.min_scalar_type(len(distinct)))
    return ListedColumn(list(distinct.values()), places)


def _records(items: Sequence[Any]) -> RecordColumn:
    kind = type(items[0])
    if kind is dict:  # its keys are read first, as a forecast in another thread may add to a cache
        keys = min(map(tuple, items), key=len)
        return RecordColumn("dict", {k: to_column([item[k] for item in items]) for k in keys})
    if kind is tuple:
        return RecordColumn("tuple", dict(enumerate(map(to_column, zip(*items, strict=True)))))
    tag, fields = _saved_type(kind)
    return RecordColumn(
        tag, {key: to_column(list(map(attrgetter(name), items))) for key, name in fields.items()}
    )


@saved_as("stacked_list")
class StackedList(list[Any]):
    """A list that is saved, and sent to a worker, as a column."""

    def __init__(self, column: Column, length: int) -> None:
        with COLLECTOR_OFF:
            super().__init__(column.expand(length))

    @classmethod
    def of(cls, items: list[Any]) -> list[Any]:
        """Return the items in such a list, if they are enough to gain from it."""
        if len(items) < LEAST_STACKED or isinstance(items, cls):
            return items
        return cls(ListedColumn(items), len(items))

    @property
    def column(self) -> Column:
        with COLLECTOR_OFF:
            return to_column(self)

    @property
    def length(self) -> int:
        return len(self)

    def __reduce__(self) -> tuple[Any, ...]:
        return StackedList, (self.column, self.length)
