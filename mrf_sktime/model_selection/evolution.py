"""Differential evolution over integer counts, in which no candidate is scored twice."""

from collections.abc import Callable, Sequence
from itertools import product
from math import prod
from typing import NamedTuple

import numpy as np
from scipy.optimize import differential_evolution

from mrf_sktime.saving.tree import saved_as
from mrf_sktime.utils.arrays import Floats

Counts = tuple[int, ...]
Bounds = tuple[tuple[int, int], ...]  # the least and the greatest value of each count

LEAST_POPULATION = 5  # SciPy never uses fewer
LARGEST_LOSS = 1e150  # SciPy takes the variance of the losses, which must not overflow


@saved_as("search_budget")
class SearchBudget(NamedTuple):
    """How long a search may go on."""

    popsize: int
    max_iter: int
    tol: float

    def candidates(self, n_counts: int) -> int:
        """Return how many candidates an evolution over this many counts may try."""
        return max(LEAST_POPULATION, self.popsize * n_counts) * (self.max_iter + 1)


def evolve(
    losses_of: Callable[[Sequence[Counts]], Sequence[float]],
    bounds: Bounds,
    budget: SearchBudget,
    seed: int,
    advance: Callable[[int], object],
) -> list[float]:
    """Minimise a loss, which is infinite for a failure, and return the best one per generation.

    ``losses_of`` receives each generation's new candidates. A space that the budget would cover
    is completed in a last generation, so its optimum is certain.
    """
    losses: dict[Counts, float] = {}
    history: list[float] = []

    def generation(candidates: list[Counts]) -> Floats:
        new = [counts for counts in dict.fromkeys(candidates) if counts not in losses]
        losses.update(zip(new, losses_of(new), strict=True))
        history.append(min([*history[-1:], *(losses[counts] for counts in new)]))
        advance(1)
        return np.clip([losses[counts] for counts in candidates], -LARGEST_LOSS, LARGEST_LOSS)

    if not bounds:  # the only candidate has no counts
        generation([()])
        return history
    differential_evolution(
        lambda population: generation(list(map(tuple, np.rint(population.T).astype(int).tolist()))),
        bounds,
        maxiter=budget.max_iter,
        popsize=budget.popsize,
        tol=budget.tol,
        seed=seed,
        x0=[low for low, _ in bounds],  # the smallest model is the likeliest to fit the series
        integrality=[True] * len(bounds),
        vectorized=True,
        updating="deferred",
        polish=False,
    )
    ranges = [range(low, high + 1) for low, high in bounds]
    if len(losses) < prod(map(len, ranges)) <= budget.candidates(len(bounds)):
        generation(list(product(*ranges)))
    return history
