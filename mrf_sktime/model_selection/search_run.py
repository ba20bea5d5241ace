"""The run of a search's evolutions: its results so far, its time, its workers and its progress."""

import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from functools import partial
from itertools import chain

import joblib
import numpy as np

from mrf_sktime.core.parallel import Advance, Stopwatch, map_items
from mrf_sktime.model_selection.evolution import Genes, SearchBudget, evolve
from mrf_sktime.model_selection.judging import CandidateScorer, Outcome
from mrf_sktime.model_selection.selected import CandidateResult
from mrf_sktime.utils.caller_warnings import warn
from mrf_sktime.utils.stacks import in_runs
from mrf_sktime.utils.warning_classes import ModelWarning

# Refits differ widely in time, so the workers get many of them at once, unless time is limited.
REFITS_PER_WORKER = 16

# The interruptions of the selector's own fit, for all its series. In a backtest it is None, so that
# Ctrl-C ends that, and does not silently spoil one of its origins.
_INTERRUPTIONS: ContextVar[list[KeyboardInterrupt] | None] = ContextVar("stops", default=None)


@contextmanager
def keeping_the_best() -> Iterator[None]:
    """Let Ctrl-C end the searches inside, each with its best candidate so far."""
    caught: list[KeyboardInterrupt] = []
    token = _INTERRUPTIONS.set(caught)
    try:
        yield
    finally:
        _INTERRUPTIONS.reset(token)
    if caught:
        warn(
            ModelWarning,
            "interrupted search",
            "the search was interrupted, and keeps the best candidate so far; see cv_results_",
        )


class _TimeIsUp(Exception):
    """It ends an evolution from inside SciPy."""


class SearchRun:
    """Gathers the results of all evolutions, and stops them when their time is up."""

    def __init__(self, sign: int, max_time: float | None, advance: Advance) -> None:
        self.sign, self.advance, self.max_time = sign, advance, max_time or np.inf
        self.trials: list[CandidateResult] = []
        self._stopwatch = Stopwatch()
        self.failure: Outcome | None = None  # of the smallest candidate that failed
        self._start, self._histories, self._best = time.monotonic(), list[list[float]](), np.inf

    def is_over(self, share: float = 1.0) -> bool:
        """Tell whether a share of the time has passed, or the user has interrupted."""
        return bool(_INTERRUPTIONS.get()) or time.monotonic() - self._start > share * self.max_time

    def may_stop(self, share: float) -> bool:
        """Tell whether that is so, and there is a candidate to keep."""
        return self._best < np.inf and self.is_over(share)

    @contextmanager
    def interruptible(self) -> Iterator[None]:
        """Take Ctrl-C as the end of the time, once there is a candidate to keep."""
        try:
            yield
        except KeyboardInterrupt as interruption:
            caught = _INTERRUPTIONS.get()
            if caught is None or caught or self._best == np.inf:
                raise
            caught.append(interruption)

    def evolve(
        self, scorer: CandidateScorer, first: Genes, budget: SearchBudget, seed: int, until: float
    ) -> None:
        """Run one evolution, until it ends or that share of the time has passed."""
        self._histories.append([])
        with suppress(_TimeIsUp):
            evolve(partial(self._losses, scorer, until), scorer.family.bounds, first, budget, seed)

    def _losses(self, scorer: CandidateScorer, until: float, new: Sequence[Genes]) -> list[float]:
        """Score a generation's new candidates."""
        history, losses = self._histories[-1], list[float]()
        history.append(history[-1] if history else np.inf)
        # Two stacks at least, so that workers can share even a small generation.
        stacks = in_runs(list(new), min(scorer.at_once, (len(new) + 1) // 2))
        workers = joblib.effective_n_jobs(scorer.n_jobs)
        # A worker builds the shared features anew for each batch, so it gets only one.
        batches = 1 if scorer.shared or self.max_time < np.inf else REFITS_PER_WORKER
        size = 1 if workers == 1 else None if scorer.shared else workers * batches
        for wave in in_runs(stacks, size):
            if self.may_stop(until):
                self.advance(1)
                raise _TimeIsUp
            scored = map_items(
                scorer, wave, scorer.n_jobs, batches_per_worker=batches, stopwatch=self._stopwatch
            )
            losses += map(self._noted, chain.from_iterable(scored))
            history[-1] = min(history[-1], *losses)
            self.advance(0, f"best {self.sign * self._best:.5g}")
        self.advance(1)
        return losses

    def _noted(self, outcome: Outcome) -> float:
        """Keep an outcome, and return its loss."""
        result, size = outcome.result, sum(outcome.result.n_coefficients)
        self.trials.append(result)
        if outcome.error and not (self.failure and sum(self.failure.result.n_coefficients) <= size):
            self.failure = outcome
        loss = np.inf if result.error else self.sign * result.score
        self._best = min(self._best, loss)
        return loss

    @property
    def convergence(self) -> list[float]:
        """The best score after each generation, over all evolutions."""
        histories = list(filter(None, self._histories))
        return [
            self.sign * min(scores[min(generation, len(scores) - 1)] for scores in histories)
            for generation in range(max(map(len, histories), default=0))
        ]
