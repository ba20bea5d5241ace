"""Names for added columns, which must not hide those that the user gave."""

from collections.abc import Container
from typing import Any


def unused_name(name: Any, taken: Container[Any]) -> Any:
    """Return the name, with underscores added until it is not taken."""
    while name in taken:
        name = f"{name}_"
    return name
