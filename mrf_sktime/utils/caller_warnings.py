"""Giving warnings: one for each cause in a call, at the caller's line, with the series' names."""

import sys
import warnings
from collections.abc import Callable, Hashable, Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any, NamedTuple

# A call may pass through these on its way from the user's line to this library.
PASSED_THROUGH = frozenset({"mrf_sktime", "sktime", "skbase", "sklearn", "joblib", "contextlib"})


class HeldWarning(NamedTuple):
    """The first message for a cause, and all series that share the cause."""

    category: type[Warning]
    message: str
    series: dict[int | str, None]  # in order: numbers in a panel, or names once they are known


HeldWarnings = dict[Hashable, HeldWarning]  # by cause

_HELD: ContextVar[HeldWarnings | None] = ContextVar("held warnings", default=None)


def warn(
    category: type[Warning], cause: Hashable, message: str, series: Iterable[int | str] = ()
) -> None:
    """Give a warning, or hold it if the call gathers them. ``series`` are those it is about."""
    held = _HELD.get()
    if held is None:
        _show(category, message, [name for name in series if isinstance(name, str)])
    else:
        first = held.setdefault(cause, HeldWarning(category, message, {}))
        first.series.update(dict.fromkeys(series))


def pass_on(held: HeldWarnings) -> None:
    """Give warnings that were held elsewhere, such as on a worker."""
    for cause, (category, message, series) in held.items():
        warn(category, cause, message, series)


@contextmanager
def holding_warnings() -> Iterator[HeldWarnings]:
    """Keep this thread's warnings of the library in a dict, instead of giving them."""
    held: HeldWarnings = {}
    token = _HELD.set(held)
    try:
        yield held
    finally:
        _HELD.reset(token)


@contextmanager
def one_warning_per_cause(name_of: Callable[[int], str | None] | None = None) -> Iterator[None]:
    """Give the warnings at the end, or leave them to a call round this one.

    ``name_of`` turns the number of a series into its name, or into None if it needs none.
    """
    try:
        with holding_warnings() as held:
            yield
    finally:
        for cause, (category, message, series) in held.items():
            names = (name_of(s) if name_of and not isinstance(s, str) else s for s in series)
            warn(category, cause, message, [name for name in names if name is not None])


def _show(category: type[Warning], message: str, names: list[str]) -> None:
    if names:
        others = f", and for {len(names) - 1:,} more" if len(names) > 1 else ""
        message = f"{message} (for series {names[0]}{others})"
    frame: Any = sys._getframe()
    level = 1
    while frame.f_back and frame.f_globals.get("__name__", "").partition(".")[0] in PASSED_THROUGH:
        frame, level = frame.f_back, level + 1
    warnings.warn(message, category, stacklevel=level)
