"""Differential evolution over integers, in which no candidate is scored twice."""

from collections.abc import Callable, Sequence
from itertools import product
from math import prod
from typing import NamedTuple

import numpy as np
from scipy.optimize import differential_evolution

from mrf_sktime.saving.tree import saved_as
from mrf_sktime.utils.arrays import Floats

Genes = tuple[int, ...]
Bounds = tuple[tuple[int, int], ...]  # the least and the greatest value of each gene

LEAST_POPULATION = 5  # SciPy never uses fewer
LARGEST_LOSS = 1e150  # SciPy takes the variance of the losses, which must not overflow


@saved_as("search_budget")
class SearchBudget(NamedTuple):
    """How long a search may go on."""

    popsize: int
    max_iter: int
    tol: float

    def candidates(self, n_genes: int) -> int:
        """Return how many candidates an evolution over this many genes may try."""
        return max(LEAST_POPULATION, self.popsize * n_genes) * (self.max_iter + 1)


def evolve(
    losses_of: Callable[[Sequence[Genes]], Sequence[float]],
    bounds: Bounds,
    first: Genes,
    budget: SearchBudget,
    seed: int,
) -> None:
    """Minimise a loss, which is infinite for a failure, beginning with the ``first`` candidate.

    ``losses_of`` receives each generation's new candidates. A space that the budget would cover
    is completed in a last generation, so its optimum is certain.
    """
    losses: dict[Genes, float] = {}

    def generation(candidates: list[Genes]) -> Floats:
        new = [genes for genes in dict.fromkeys(candidates) if genes not in losses]
        losses.update(zip(new, losses_of(new), strict=True))
        return np.clip([losses[genes] for genes in candidates], -LARGEST_LOSS, LARGEST_LOSS)

    if not bounds:  # the only candidate has no genes
        generation([()])
        return
    differential_evolution(
        lambda population: generation(list(map(tuple, np.rint(population.T).astype(int).tolist()))),
        bounds,
        maxiter=budget.max_iter,
        popsize=budget.popsize,
        tol=budget.tol,
        seed=seed,
        x0=first,
        integrality=[True] * len(bounds),
        vectorized=True,
        updating="deferred",
        polish=False,
    )
    ranges = [range(low, high + 1) for low, high in bounds]
    if len(losses) < prod(map(len, ranges)) <= budget.candidates(len(bounds)):
        generation(list(product(*ranges)))
