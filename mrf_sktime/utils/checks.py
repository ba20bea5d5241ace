"""Checks of arguments. Each error names the argument, the value received and what would work."""

import copy
from collections.abc import Collection
from importlib import import_module
from numbers import Integral, Real
from types import ModuleType
from typing import Any

import numpy as np


class TooShortError(ValueError):
    """The series is too short for the settings."""


class UnreadableError(TypeError, ValueError):
    """The input holds something that is not a number, or not a time stamp."""


def is_integer(value: Any) -> bool:
    """Tell whether the value is an integer and not a boolean."""
    return isinstance(value, Integral) and not isinstance(value, bool)


def is_auto(value: Any) -> bool:
    """Tell whether the value is "auto"; ``==`` would broadcast over an array."""
    return isinstance(value, str) and value == "auto"


def is_sequence(value: Any) -> bool:
    """Tell whether the value is a list, a tuple, a range or an array."""
    return isinstance(value, list | tuple | range) or getattr(value, "ndim", 0) > 0


def check_choice(name: str, value: Any, options: Collection[Any]) -> Any:
    """Return the value if it is one of the options."""
    plain = value.item() if isinstance(value, np.generic) else value
    if not any(type(plain) is type(option) and plain == option for option in options):
        raise ValueError(f"{name}={value!r} is unknown; use one of {', '.join(map(repr, options))}")
    return plain


def check_integer(name: str, value: Any, minimum: int = 1) -> int:
    """Return the value as an ``int`` if it is a whole number of at least ``minimum``."""
    if not is_integer(value) or value < minimum:
        raise ValueError(f"{name}={value!r} is not valid; use an integer of at least {minimum}")
    return int(value)


def check_number(name: str, value: Any, minimum: float, maximum: float = np.inf) -> float:
    """Return the value as a ``float`` if it lies between the bounds."""
    if isinstance(value, bool) or not isinstance(value, Real | float):
        value_in_range = False
    else:
        value_in_range = minimum <= float(value) <= maximum
    if not value_in_range:
        raise ValueError(f"{name}={value!r} is not valid; use a number from {minimum} to {maximum}")
    return float(value)


def check_positive(name: str, value: Any) -> float:
    """Return the value as a ``float`` if it is a number above zero."""
    if isinstance(value, bool) or not isinstance(value, Real | float) or not float(value) > 0:
        raise ValueError(f"{name}={value!r} is not valid; use a number above 0, or None")
    return float(value)


def check_shares(name: str, shares: Any) -> list[float]:
    """Return one share, or several distinct ones, as a list; each lies between 0 and 1."""
    given = list(shares) if is_sequence(shares) else [shares]
    if not given or not all(isinstance(x, Real) and not isinstance(x, bool) for x in given):
        raise ValueError(f"{name}={shares!r} is not valid; use a share such as 0.8, or a list")
    found = [float(share) for share in given]
    if not all(0 < share < 1 for share in found):
        remedy = "use shares such as 0.8"
        if all(0 < share < 100 and share != 1 for share in found):
            meant = [round(share / 100, 12) if share > 1 else share for share in found]
            remedy = f"for percentages, use {name}={meant if is_sequence(shares) else meant[0]}"
        raise ValueError(f"{name}={shares!r} must lie strictly between 0 and 1; {remedy}")
    if len(set(found)) < len(found):
        raise ValueError(f"{name}={shares!r} has duplicates; give each value once")
    return found


def check_n_jobs(n_jobs: Any) -> int | None:
    """Return ``n_jobs`` if joblib can use it."""
    if n_jobs is not None and (not is_integer(n_jobs) or n_jobs == 0):
        raise ValueError(f"n_jobs={n_jobs!r} is not valid; use None, a count, or -1 for all cores")
    return n_jobs


def draw_seed(random_state: Any) -> int:
    """Turn a ``random_state`` into one integer, leaving it and NumPy's global state untouched."""
    if is_integer(random_state) and 0 <= random_state < 2**32:
        return int(random_state)
    if isinstance(random_state, np.random.RandomState):
        return int(copy.deepcopy(random_state).randint(2**31))
    if random_state is None or isinstance(random_state, np.random.Generator):
        return int(np.random.default_rng(copy.deepcopy(random_state)).integers(2**31))
    raise ValueError(
        f"random_state={random_state!r} is not valid; use None, an integer from 0 to 2**32 - 1, "
        "or a NumPy random generator"
    )


def import_extra(module: str, extra: str, purpose: str) -> ModuleType:
    """Import an optional dependency, or say how to install it."""
    try:
        return import_module(module)
    except ImportError as error:
        package = module.partition(".")[0]
        raise ImportError(
            f'{purpose} needs {package}; install it with pip install "mrf-sktime[{extra}]" '
            f'(in a clone: pip install ".[{extra}]")'
        ) from error
