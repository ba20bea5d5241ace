"""The argument ``search_space``: each parameter as a row of values, which an integer can index."""

from collections.abc import Mapping
from numbers import Real
from typing import Any

import numpy as np
from sklearn.base import clone

from mrf_sktime.forecasting.multiresolution import MultiresolutionForecaster
from mrf_sktime.utils.checks import is_integer, is_sequence

Space = dict[str, list[Any]]

GRID_POINTS, DIGITS = 1001, 4  # of a range; no score can tell finer steps apart
LAYOUT_NAMES = ("aggregation", "n_coefficients")
# These apply round the search, or change no forecast.
FIXED_NAMES = ("holidays", "missing", "on_error", "n_jobs", "verbose")
FORMS = (
    "use a list of choices, a range (low, high) of integers or of floats, a logarithmic range "
    '(low, high, "log"), or a distribution of scipy.stats'
)


def read_space(given: Any, template: Any, keeps_layout: bool) -> Space:
    """Return the values of each parameter, if the forecaster takes them."""
    if given is None:
        return {}
    if not isinstance(given, Mapping):
        raise TypeError(
            f"search_space={given!r} is not valid; use a dict such as "
            '{"strategy": ["recursive", "direct"]}'
        )
    if given and not isinstance(template, MultiresolutionForecaster):
        raise ValueError("search_space needs a MultiresolutionForecaster; else leave it None")
    space = {name: _values_of(name, values) for name, values in given.items()}
    for name, values in space.items():
        if name in FIXED_NAMES:
            raise ValueError(f"{name!r} cannot be searched; set it on the forecaster instead")
        if name in LAYOUT_NAMES and not keeps_layout:
            raise ValueError(
                f"{name!r} is searched through aggregations and bounds; to search it through "
                'search_space instead, set aggregations="keep"'
            )
        if not (name.startswith("regressor__") and "regressor" in space):
            for value in values if len(values) < 10 else (values[0], values[-1]):
                with_params(template, {name: value})._settings()
    return space


def with_params(template: Any, params: dict[str, Any]) -> Any:
    """Return a clone of a forecaster with other parameters, which stay as they are."""
    return template.clone().set_params(**{k: clone(v, safe=False) for k, v in params.items()})


def own_place(values: list[Any], current: Any) -> int:
    """Return the place of the forecaster's own value: the same, the nearest, or else the middle."""
    if all(map(_is_number, [current, *values])):
        return int(np.abs(np.subtract(values, current)).argmin())
    texts = list(map(repr, values))
    return texts.index(repr(current)) if repr(current) in texts else len(values) // 2


def _is_number(value: Any) -> bool:
    return isinstance(value, Real) and not isinstance(value, bool)


def _values_of(name: str, given: Any) -> list[Any]:
    refusal = ValueError(f"search_space[{name!r}] is {given!r}, which is not valid; {FORMS}")
    if hasattr(given, "ppf"):
        levels = (np.arange(GRID_POINTS) + 0.5) / GRID_POINTS
        return _rounded(given.ppf(levels), is_whole=hasattr(given, "pmf"))
    if not is_sequence(given) or not len(given):
        raise refusal
    ends, others = tuple(given[:2]), list(given[2:])
    is_range = isinstance(given, tuple) and len(ends) == 2 and all(map(_is_number, ends))
    if not is_range or any(map(_is_number, others)):
        return given.tolist() if isinstance(given, np.ndarray) else list(given)
    (low, high), is_log = ends, others == ["log"]
    if not (-np.inf < low <= high < np.inf) or (others and not is_log) or (is_log and low <= 0):
        raise refusal
    grid = (np.geomspace if is_log else np.linspace)(low, high, GRID_POINTS)
    return [min(max(x, low), high) for x in _rounded(grid, all(map(is_integer, ends)))]


def _rounded(grid: Any, is_whole: bool) -> list[Any]:
    """Return the distinct values, as integers or with few digits."""
    return sorted({round(x) if is_whole else float(f"{x:.{DIGITS}g}") for x in grid.tolist()})
