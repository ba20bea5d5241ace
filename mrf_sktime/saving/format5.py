"""The migration from format 5. Fitted models keep their straight line, and a refit is today's."""

from typing import Any

from mrf_sktime.saving.tree import TAG, UNCHANGED, Visit, rewrite

NEW_FIELDS: dict[str, dict[str, Any]] = {
    "calendar_method": {"learns_curves": True},
    "calendar_view": {"drivers": None},
}


def migrate_format5(state: dict[str, Any], class_name: str) -> dict[str, Any]:
    """Return a public object's state in format 6."""
    return rewrite(state, _migrate_node)


def _migrate_node(value: Any, visit: Visit) -> Any:
    if type(value) is not dict or value.get(TAG) not in NEW_FIELDS:
        return UNCHANGED
    return {name: visit(each) for name, each in value.items()} | NEW_FIELDS[value[TAG]]
