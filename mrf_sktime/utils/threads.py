"""Settings of the whole process, changed for a while so that overlapping threads do no harm.

The usual way is to save a setting and put it back. If two threads overlap, the second saves what
the first has set, and puts that back for good.
"""

import gc
import re
import threading
import warnings
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, ExitStack, contextmanager, suppress
from functools import cache
from typing import Any

import scipy.linalg  # noqa: F401  (its BLAS must be loaded before the controller looks for it)
from threadpoolctl import ThreadpoolController


class SharedContext:
    """A context that the first of overlapping threads enters, and the last one leaves."""

    def __init__(self, make: Callable[[], AbstractContextManager[Any]]) -> None:
        self._make, self._lock, self._stack, self._users = make, threading.Lock(), ExitStack(), 0
        self.threads: set[int] = set()  # all that have been inside since the first came

    def __enter__(self) -> None:
        with self._lock:
            if not self._users:
                self.threads.clear()
                self._stack.enter_context(self._make())
            self.threads.add(threading.get_ident())
            self._users += 1

    def __exit__(self, *_: object) -> None:
        with self._lock:
            self._users -= 1
            if not self._users:
                self._stack.close()


@cache
def _controller() -> ThreadpoolController:
    return ThreadpoolController().select(user_api="blas")


@contextmanager
def _undoing_overlaps() -> Iterator[None]:
    """Give BLAS its threads back, which overlapping threads would leave at one."""
    libraries = _controller().lib_controllers
    counts = [library.num_threads for library in libraries]
    yield
    if len(_MODEL_WORK.threads) > 1:
        for library, count in zip(libraries, counts, strict=True):
            if library.num_threads != count:
                library.set_num_threads(count)


_MODEL_WORK = SharedContext(_undoing_overlaps)


@contextmanager
def single_threaded() -> Iterator[None]:
    """Limit BLAS to one thread: small problems run faster, and round the same in every worker.

    Some libraries have a limit per thread, so each thread sets its own. All work on models runs
    inside this, so the last thread to finish tidies up after all of them.
    """
    with _MODEL_WORK, _controller().limit(limits=1):
        yield


@contextmanager
def _collector_off() -> Iterator[None]:
    was_enabled = gc.isenabled()
    gc.disable()
    yield
    if was_enabled:
        gc.enable()


# For taking many objects apart, or building them. That would set off full garbage collections,
# which cost more than the work.
COLLECTOR_OFF = SharedContext(_collector_off)


class _OwnMessages:
    """Takes the place of a warning filter's pattern, and matches in one thread only."""

    def __init__(self, start: str) -> None:
        self.start = start
        self.thread: int | None = threading.get_ident()

    def match(self, message: str) -> bool:
        return self.thread == threading.get_ident() and message.startswith(self.start)

    @property
    def pattern(self) -> str:
        """The same as a regular expression; scikit-learn copies filters to its workers by it."""
        return self.start if self.thread == threading.get_ident() else "(?!)"


@contextmanager
def muted(start: str = "", category: type[Warning] = Warning) -> Iterator[None]:
    """Ignore this thread's warnings that begin with some plain words. Other threads keep theirs."""
    messages = _OwnMessages(start)
    entry = ("ignore", messages, category, None, 0)
    filters: Any = warnings.filters
    filters.insert(0, entry)
    try:
        yield
    finally:
        messages.thread = None  # any copy that another library has made is now harmless
        _remove_filter(entry, filters)


def _remove_filter(entry: tuple[Any, ...], first: Any) -> None:
    """Remove a filter from the list that it was put in, and from any that has replaced that."""
    current: Any = warnings.filters
    for filters in (first, current):
        with suppress(ValueError):
            filters.remove(entry)


_RECORDS: dict[int, list[tuple[str, type[Warning]]]] = {}  # by thread


@contextmanager
def _recording() -> Iterator[None]:
    show = warnings.showwarning

    def record(message: Any, category: type[Warning], *others: Any, **named: Any) -> None:
        if (records := _RECORDS.get(threading.get_ident())) is None:
            show(message, category, *others, **named)
        else:
            records.append((str(message), category))

    filters: Any = warnings.filters
    filters.insert(0, always := ("always", re.compile(""), UserWarning, None, 0))
    warnings.showwarning = record
    try:
        yield
    finally:
        warnings.showwarning = show
        _remove_filter(always, filters)


_RECORDING = SharedContext(_recording)


@contextmanager
def recorded_warnings() -> Iterator[list[tuple[str, type[Warning]]]]:
    """Collect this thread's warnings in a list, instead of showing them. It is for workers."""
    records: list[tuple[str, type[Warning]]] = []
    with _RECORDING:
        _RECORDS[threading.get_ident()] = records
        try:
            yield records
        finally:
            _RECORDS.pop(threading.get_ident(), None)
