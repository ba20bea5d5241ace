"""Internal objects as a tree of plain data, so that no saved file names their classes.

An object becomes a node: a dict with a stable tag under `TAG`, and an entry per field. Lists,
tuples and dicts are searched for such objects. All else, such as arrays and third-party
estimators, stays as it is. An object that is shared becomes a node that is shared.
"""

import inspect
from collections.abc import Callable
from operator import is_
from typing import Any, NamedTuple, TypeVar

import numpy as np

Node = dict[str, Any]
Class = TypeVar("Class", bound=type)
Visit = Callable[[Any], Any]

TAG = "@tag"
UNCHANGED = object()
LEAVES = frozenset({type(None), bool, int, float, str, np.ndarray})  # most values; none is searched


class NodeType(NamedTuple):
    """How the objects of one class are saved."""

    tag: str
    fields: dict[str, str]  # the attribute under each saved name, in the constructor's order


# Both are filled by `saved_as`, when the package is imported.
NODE_TYPES: dict[type, NodeType] = {}
CLASSES: dict[str, type] = {}


def saved_as(tag: str, **saved_names: str) -> Callable[[Class], Class]:
    """Let a class be saved under a tag. It may then move, or change its name, freely.

    The fields are the constructor's parameters, and each must be readable as an attribute. The
    tag and the fields are part of the format. Whatever the constructor derives is not saved. A
    field that is renamed keeps its place in files through ``new_name="saved_name"``.
    """

    def register(kind: Class) -> Class:
        names = inspect.signature(kind).parameters
        NODE_TYPES[kind] = NodeType(tag, {saved_names.get(name, name): name for name in names})
        CLASSES[tag] = kind
        return kind

    return register


def to_tree(root: Any) -> Any:
    """Replace each internal object by its node."""

    def to_node(value: Any, visit: Visit) -> Any:
        if type(value) not in NODE_TYPES:
            return UNCHANGED
        tag, fields = NODE_TYPES[type(value)]
        return {TAG: tag, **{saved: visit(getattr(value, name)) for saved, name in fields.items()}}

    return rewrite(root, to_node)


def from_tree(root: Any) -> Any:
    """Replace each node by the object that it describes."""

    def to_object(value: Any, visit: Visit) -> Any:
        if type(value) is not dict or TAG not in value:
            return UNCHANGED
        kind = CLASSES[value[TAG]]
        fields = NODE_TYPES[kind].fields
        return kind(**{fields[saved]: visit(part) for saved, part in value.items() if saved != TAG})

    return rewrite(root, to_object)


def rewrite(root: Any, convert: Callable[[Any, Visit], Any]) -> Any:
    """Return the data with some values replaced. The original is left as it is.

    ``convert(value, visit)`` is called once for each distinct value that is no leaf. It returns
    `UNCHANGED` or a replacement, and calls ``visit`` on the parts that it keeps.
    """
    results: dict[int, Any] = {}
    originals = []  # kept alive, so that no other value gets the id of one

    def visit(value: Any) -> Any:
        if type(value) in LEAVES:
            return value
        key = id(value)
        if key not in results:
            originals.append(value)
            results[key] = value  # this ends the search of a list that holds itself
            result = convert(value, visit)
            results[key] = _visit_items(value, visit) if result is UNCHANGED else result
        return results[key]

    try:
        return visit(root)
    finally:  # `visit` refers to itself, so only the garbage collector would free these
        results.clear()
        originals.clear()


def _visit_items(value: Any, visit: Visit) -> Any:
    """Return a container with its items visited; the same container if none has changed."""
    if type(value) not in (list, tuple, dict):
        return value
    # A copy, because a forecast in another thread may add to a cache meanwhile.
    items = value.copy() if type(value) is dict else value
    before = items.values() if type(value) is dict else items
    after = list(map(visit, before))
    if all(map(is_, before, after)):
        return value
    return dict(zip(items, after, strict=True)) if type(value) is dict else type(value)(after)
