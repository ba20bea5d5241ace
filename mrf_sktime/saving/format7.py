"""The migration from format 7. It held no columns, and a plain list still opens as it is."""

from typing import Any


def migrate_format7(state: dict[str, Any], class_name: str) -> dict[str, Any]:
    """Return a public object's state in format 8."""
    return state
