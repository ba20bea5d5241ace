"""The version of the saved state, and the way from older versions to this one."""

from collections.abc import Callable
from typing import Any

State = dict[str, Any]

FORMAT_VERSION = 1
VERSION_KEY = "_format_version"
# Entry v turns a state of version v into one of version v + 1.
MIGRATIONS: dict[int, Callable[[State], State]] = {}


class Versioned:
    """Stamps the pickled state with its format version, and migrates it on loading."""

    def __getstate__(self) -> State:
        return {**self.__dict__, VERSION_KEY: FORMAT_VERSION}

    def __setstate__(self, state: State) -> None:
        state = dict(state)
        version = state.pop(VERSION_KEY)
        if version > FORMAT_VERSION:
            raise ValueError(
                f"this model was saved in format {version}, but this release of mrf-sktime reads "
                f"formats up to {FORMAT_VERSION}; upgrade mrf-sktime to open it"
            )
        for older in range(version, FORMAT_VERSION):
            state = MIGRATIONS[older](state)
        self.__dict__.update(state)
