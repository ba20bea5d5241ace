"""How a public object is pickled: its format version, its parameters and a tree of plain data."""

from typing import Any, Self

from mrf_sktime.saving.migrations import MIGRATIONS, State
from mrf_sktime.saving.tree import from_tree, to_tree
from mrf_sktime.utils.threads import COLLECTOR_OFF

FORMAT_VERSION = 9
VERSION_KEY = "_format_version"


class Saveable:
    """The base of the public classes that have fitted state.

    The saved state is the object's attributes as a tree, beside the format version.
    """

    def __reduce__(self) -> tuple[Any, ...]:
        return _VersionedConstructor(), (type(self),), self.__getstate__()

    def __getstate__(self) -> State:
        return {VERSION_KEY: FORMAT_VERSION, **to_tree(vars(self))}

    def __setstate__(self, state: State) -> None:
        state = dict(state)
        version = state.pop(VERSION_KEY, 1)  # in format 1, only forecasters stated their version
        _refuse_newer(version)
        for older in range(version, FORMAT_VERSION):
            state = MIGRATIONS[older](state, _public_name(type(self)))
        with COLLECTOR_OFF:
            vars(self).update(from_tree(state))

    def __copy__(self) -> Self:
        """Share the attributes; through `__reduce__`, a shallow copy would rebuild them all."""
        other = object.__new__(type(self))
        vars(other).update(vars(self))
        return other


class _VersionedConstructor:
    """Makes an empty object, and is pickled as a call of the loader.

    That call comes first in the file. So a newer format is refused before pickle looks for any
    class or module that the file names.
    """

    def __call__(self, kind: type) -> Any:
        return object.__new__(kind)

    def __reduce__(self) -> tuple[Any, ...]:
        return _open_or_ask_to_upgrade, (FORMAT_VERSION,)


def _open_or_ask_to_upgrade(version: int) -> _VersionedConstructor:
    """The one loader that files name. Its name and its argument must never change.

    The release of format 1 lacks it, and pickle's error there shows nothing but this name.
    """
    _refuse_newer(version)
    return _VersionedConstructor()


def _refuse_newer(version: int) -> None:
    if version > FORMAT_VERSION:
        raise ValueError(
            f"this model was saved in format {version}, but this release of mrf-sktime reads "
            f"formats up to {FORMAT_VERSION}; upgrade mrf-sktime to open it"
        )


def _public_name(kind: type) -> str:
    """Return the name of a public class, or of the one that a user's class inherits from."""
    return next(base.__name__ for base in kind.__mro__ if base.__module__.startswith("mrf_sktime."))
