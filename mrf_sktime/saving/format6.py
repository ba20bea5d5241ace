"""The migration from format 6. Its backtests knew neither their time axes nor any quantiles."""

from typing import Any


def migrate_format6(state: dict[str, Any], class_name: str) -> dict[str, Any]:
    """Return a public object's state in format 7."""
    return state | {"_axes": None, "_quantiles": None} if class_name == "Backtest" else state
