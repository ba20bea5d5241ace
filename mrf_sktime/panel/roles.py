"""What a forecaster's settings say of the keys and of the columns of X."""

from collections.abc import Iterable
from typing import Any, NamedTuple

from mrf_sktime.saving.tree import saved_as
from mrf_sktime.utils.checks import is_sequence


@saved_as("column_roles")
class ColumnRoles(NamedTuple):
    """The roles that are named. An attribute is not: it shows by being constant."""

    past: tuple[Any, ...] = ()  # the columns that are not known in advance
    holidays_by: Any = None  # the key level or the column that holds each series' calendar code
    is_pooled: bool = False  # whether a pool reads the keys, and forecasts series without values

    @classmethod
    def read(cls, past_covariates: Any, holidays_by: Any, is_pooled: bool = False) -> "ColumnRoles":
        """Check the forecaster's arguments of the same names."""
        if is_sequence(holidays_by) or isinstance(holidays_by, dict | set):
            raise TypeError(
                f"holidays_by has the type {type(holidays_by).__name__}; give the name of one key "
                "level, or of one column of X, that holds codes such as 'DE' or 'US-IL'"
            )
        if hasattr(past_covariates, "columns"):
            raise TypeError(
                "past_covariates is a table; put its columns into X, and give their names here"
            )
        is_many = isinstance(past_covariates, Iterable) and not isinstance(past_covariates, str)
        names = past_covariates if is_many else [] if past_covariates is None else [past_covariates]
        return cls(tuple(dict.fromkeys(names)), holidays_by, is_pooled)


NO_ROLES = ColumnRoles()
