"""Running many small jobs through joblib, in batches, with the same result on any backend."""

import os
import pickle
import socket
import time
from collections.abc import Callable, Iterable, Iterator, Sequence, Sized
from contextlib import contextmanager
from functools import partial
from itertools import chain, islice
from typing import Any, Protocol, TypeVar

import joblib
from tqdm import tqdm

from mrf_sktime.saving.columns import StackedList
from mrf_sktime.utils.caller_warnings import (
    HeldWarnings,
    holding_warnings,
    one_warning_per_cause,
    pass_on,
    warn,
)
from mrf_sktime.utils.stacks import gathered, in_runs, picked
from mrf_sktime.utils.threads import COLLECTOR_OFF, recorded_warnings, single_threaded

Item = TypeVar("Item")
Result = TypeVar("Result")
Piece = tuple[list[int], Result | Exception]  # the numbers of some items, and their one outcome

LARGEST_BATCH = 1000  # items; it bounds what is in transit, and what is lost with a worker
BATCHES_PER_WORKER = 12  # enough that no worker idles long while the others finish
START_SECONDS = 2.0  # a new process takes about so long to import the package
PROGRESS_STEPS = 50  # without workers, batches serve only to move a progress bar


def attempt(function: Callable[..., Result], *arguments: Any) -> Result | Exception:
    """Return the function's result or its error, so that one bad item does not end a batch.

    A lack of memory is raised: it is the machine's fault, and must not decide a result.
    """
    try:
        return function(*arguments)
    except MemoryError:
        raise
    except Exception as error:
        return error


def isolating_errors(
    function: Callable[[Sequence[Item]], Iterable[Result]], items: Sequence[Item]
) -> list[Result | Exception]:
    """Run a stack that gives a result for each item. A bad item gets its error instead."""
    outcomes = (outcome for _, outcome in _halved_on_error(function, items))
    return [x for part in outcomes for x in ([part] if isinstance(part, Exception) else part)]


def _halved_on_error(
    function: Callable[[Sequence[Item]], Result], items: Sequence[Item]
) -> list[tuple[int, Result | Exception]]:
    """Run a stack at once or, if that fails, in halves; return each run's size and outcome."""
    outcome = attempt(function, items)
    if len(items) == 1 or not isinstance(outcome, Exception):
        return [(len(items), outcome)]
    half = len(items) // 2
    return _halved_on_error(function, items[:half]) + _halved_on_error(function, items[half:])


def _whole(
    function: Callable[[Sequence[Item]], Result], items: Sequence[Item]
) -> list[tuple[int, Result]]:
    return [(len(items), function(items))]


def _process() -> tuple[str, int]:
    return socket.gethostname(), os.getpid()


class _Parcel(list[Any]):
    """A worker's results, which pickle themselves as columns on the way back.

    joblib and Dask would use cloudpickle, which is slower. It is left to them only where plain
    pickle fails.
    """

    def __reduce__(self) -> tuple[Any, ...]:
        try:
            with COLLECTOR_OFF:
                return _unwrap, (pickle.dumps(StackedList.of(self[:])),)
        except (pickle.PicklingError, AttributeError, TypeError):  # such as a notebook's classes
            return list, (self[:],)


def _unwrap(parcel: bytes) -> Any:
    with COLLECTOR_OFF:
        return pickle.loads(parcel)


class _Batch:
    """A function with its items, to be called without arguments.

    Dask would store arguments on one worker, and lose them if that worker died. A call returns
    the results, and the warnings for the caller to give.
    """

    def __init__(self, function: Callable[[Any], Any], items: Sequence[Any], remote: bool) -> None:
        self.function = function
        self.items = StackedList.of(list(items)) if remote else items
        self.caller = _process() if remote else None

    def __call__(self) -> tuple[list[Any], HeldWarnings]:
        with single_threaded(), holding_warnings() as held:
            if self.caller is None or self.caller == _process():
                return list(self.function(self.items)), held
            with recorded_warnings() as of_other_libraries:
                results = list(self.function(self.items))
            for message, category in of_other_libraries:
                warn(category, message, message)
            return _Parcel(results), held


class Stopwatch:
    """Tells when a job is long enough for workers. A job of several calls keeps one for all."""

    def __init__(self) -> None:
        self.earlier = 0.0  # the seconds of its calls so far; it is expected to last as long again

    def calls_for(self, workers: int, ahead: float) -> bool:
        """Tell whether workers would save more than their start, with so many seconds ``ahead``."""
        return max(ahead, self.earlier) * (1 - 1 / workers) >= START_SECONDS


def map_items(
    function: Callable[[Item], Result],
    items: Sequence[Item],
    n_jobs: int | None = None,
    progress: str | None = None,
    batches_per_worker: int = BATCHES_PER_WORKER,
    stopwatch: Stopwatch | None = None,
) -> list[Result]:
    """Apply a function to each item, in order. ``progress`` labels a progress bar."""
    workers = 1 if len(items) < 2 else joblib.effective_n_jobs(n_jobs)
    wanted = workers * batches_per_worker if workers > 1 else PROGRESS_STEPS if progress else 1
    size = max(1, min(LARGEST_BATCH, -(-len(items) // wanted)))
    if len(items) >= workers * batches_per_worker:  # with fewer, one alone might be most of the job
        stopwatch = stopwatch or Stopwatch()
    parts = in_runs(list(items), size)
    return _run_batches(partial(map, function), parts, n_jobs, progress, stopwatch)


def map_stacks(
    function: Callable[[Sequence[Item]], Iterable[Result]],
    items: Sequence[Item],
    stacks: list[list[int]] | None,
    n_jobs: int | None = None,
    progress: str | None = None,
) -> list[Result]:
    """Apply a function to the items of each stack, and return all results in the items' order.

    A stack is a list of the items' numbers. Without any, each item is a stack of its own.
    """
    if stacks is None:
        return map_items(partial(_alone, function), items, n_jobs, progress)
    parts = [picked(items, stack) for stack in stacks]
    results = _run_batches(function, parts, n_jobs, progress, Stopwatch())
    return gathered([(list(chain.from_iterable(stacks)), results)], len(items))


def map_pieces(
    function: Callable[[Sequence[Item]], Result],
    items: Sequence[Item],
    stacks: list[list[int]] | None,
    n_jobs: int | None = None,
    progress: str | None = None,
    isolates_errors: bool = False,
) -> list[Piece[Result]]:
    """Like `map_stacks`, for a function that gives one result for a whole stack.

    With ``isolates_errors``, a stack that fails is halved, until each bad item is a piece.
    """
    run: Any = partial(_halved_on_error if isolates_errors else _whole, function)
    if stacks is None:
        order, outcomes = range(len(items)), map_stacks(run, items, None, n_jobs, progress)
    else:
        order = chain.from_iterable(stacks)  # type: ignore[assignment]
        parts = [picked(items, stack) for stack in stacks]
        outcomes = _run_batches(run, parts, n_jobs, progress, Stopwatch())
    numbers = iter(order)
    return [(list(islice(numbers, size)), outcome) for size, outcome in outcomes]


def _alone(function: Callable[[Sequence[Item]], Iterable[Result]], item: Item) -> Result:
    [result] = function([item])
    return result


def _run_batches(
    function: Callable[[Sequence[Item]], Iterable[Result]],
    parts: Sequence[Sequence[Item]],
    n_jobs: int | None,
    progress: str | None,
    stopwatch: Stopwatch | None,
) -> list[Result]:
    """Run each part. With a ``stopwatch``, the caller does so until workers are worth starting."""
    workers = 1 if len(parts) < 2 else joblib.effective_n_jobs(n_jobs)
    if workers == 1:
        return _collect((_Batch(function, part, False)() for part in parts), parts, progress)
    backend, _ = joblib.parallel.get_active_backend()
    streams = progress and getattr(backend, "supports_return_generator", False)
    # Threads and a cluster are there already.
    watch = stopwatch if isinstance(backend, joblib.parallel.LokyBackend) else None

    def outcomes() -> Iterator[Any]:
        done, last, spent = 0, 0.0, 0.0
        while watch and done < len(parts):
            if len(parts) - done > 1 and watch.calls_for(workers, last * (len(parts) - done)):
                break
            started = time.perf_counter()
            outcome = _Batch(function, parts[done], False)()
            last, done = time.perf_counter() - started, done + 1
            spent += last
            yield outcome
        if watch:
            watch.earlier += spent + last * (len(parts) - done)
        if done < len(parts):
            mode = "generator" if streams else "list"
            parallel = joblib.Parallel(n_jobs, batch_size=1, max_nbytes=None, return_as=mode)
            yield from parallel(joblib.delayed(_Batch(function, p, True))() for p in parts[done:])

    with single_threaded():
        return _collect(outcomes(), parts, progress)


class Advance(Protocol):
    """Moves a progress bar on, and may put a note beside it."""

    def __call__(self, count: int, note: str | None = None) -> None: ...


@contextmanager
def progress_bar(label: str | None, total: int) -> Iterator[Advance]:
    """Give a function that advances a bar; without a label, nothing is shown or started."""
    if label is None:
        yield lambda count, note=None: None
        return
    with tqdm(total=total, desc=label) as bar:

        def advance(count: int, note: str | None = None) -> None:
            if note not in (None, bar.postfix):
                bar.set_postfix_str(note)
            bar.update(count)

        yield advance
        bar.total = bar.n


def _collect(outcomes: Iterable[Any], parts: Sequence[Sized], progress: str | None) -> list[Any]:
    results: list[Any] = []
    with one_warning_per_cause(), progress_bar(progress, sum(map(len, parts))) as advance:
        for (found, held), part in zip(outcomes, parts, strict=True):
            results += found
            pass_on(held)
            advance(len(part))
    return results
