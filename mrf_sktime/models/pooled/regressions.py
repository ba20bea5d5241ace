"""From features to a distribution: a line and trees for the median, and trees for its error."""

from typing import Any, NamedTuple

import numpy as np
from scipy.stats import laplace

from mrf_sktime.core.quantile_knots import LEARNED_LEVELS, with_tails
from mrf_sktime.models.pooled.features import FeatureSet
from mrf_sktime.models.pooled.line import StartingLine
from mrf_sktime.models.pooled.trees import BoostedTrees, TrainingTable
from mrf_sktime.saving.tree import saved_as
from mrf_sktime.utils.arrays import Floats, Integers, Mask

LEAST_TREES, LARGEST_RATE = 25, 0.15
ROWS_PER_LEAF, LEAST_LEAVES = 500, 8
ROWS_IN_LEAF = (5, 80)  # the least that a leaf must hold grows with the table, between these
# Thresholds are drawn at random, because a panel has many rows but few dates to learn from.
ALL_TREES = {"extra_trees": True}
SIZE_TREES = {"objective": "poisson", "poisson_max_delta_step": 0.2, "max_delta_step": 2}
SIZE_RATE, SIZE_LEAVES, TREES_PER_SIZE_TREE = 0.25, 24, 5
LARGEST_TARGET, LARGEST_OVER_GUESS = 200, 8  # in units; a guess may be worlds off
LEAST_SIZE = 1e-9  # of an error, in units
HEAVIEST_ROWS, LARGEST_ERRORS = 0.99, 0.999  # quantiles at which weights and errors are capped
# Errors are classed by their size, over that plus the median. Near 1, they can only be upwards.
SHAPE_EDGES = np.array([0.05, 0.15, 0.3, 0.5, 0.7, 0.9])
ROWS_PER_SHAPE = 50  # with so many, a class's own shape counts as much as Laplace's


class Effort(NamedTuple):
    """How much a fit may cost."""

    n_rows: int
    n_trees: int
    n_leaves: int
    feature_share: float = 0.4  # that each tree sees
    total_rate: float = 16  # the sum of the trees' learning rates


@saved_as("pool_regressions")
class PoolRegressions(NamedTuple):
    """What gives a step's median, and the size and the shape of its error, all in units."""

    line: StartingLine
    medians: BoostedTrees  # they learn what the line leaves
    usual_sizes: Floats  # of an error, where the unit is known and where it is guessed
    log_sizes: BoostedTrees  # over those
    shapes: Floats  # for each class, the knots of an error over its size
    mean_shifts: Floats  # and the mean of that
    unexplained: float  # the share of the line's error in training that the trees have left

    @classmethod
    def learn(
        cls,
        found: FeatureSet,
        rows: Mask,
        actuals: Floats,
        changes: Floats,
        effort: Effort,
        seed: int,
    ) -> "PoolRegressions":
        """Learn from the marked cells. ``changes`` are those of each origin's series."""
        cells = origins, _ = _weighted_cells(found, rows, changes)
        largest = np.where(found.is_guessed[origins, 0], LARGEST_OVER_GUESS, LARGEST_TARGET)
        targets = np.clip(actuals[cells] / found.unit[origins, 0], -largest, largest)
        line = StartingLine.learn(found, cells, targets)
        start, features = line.start(found)
        table, count, rest = (
            TrainingTable(features, cells, seed),
            len(targets),
            targets - start[cells],
        )
        # Few rows are soon learned by heart.
        n_trees = max(LEAST_TREES, int(effort.n_trees * (count / effort.n_rows) ** 0.5))
        n_leaves = min(max(count // ROWS_PER_LEAF, LEAST_LEAVES), effort.n_leaves)
        in_leaf = int(np.clip(count // 40, *ROWS_IN_LEAF))
        settings = ALL_TREES | {
            "min_data_in_leaf": in_leaf,
            "feature_fraction": effort.feature_share,
        }
        rate = min(effort.total_rate / n_trees, LARGEST_RATE)
        medians, fitted = table.fit(rest, n_trees, n_leaves, rate, settings | {"objective": "l1"})
        errors = rest - fitted
        limit = max(np.quantile(np.abs(errors), LARGEST_ERRORS), LEAST_SIZE)
        # The errors of guesses are far larger, and would leak into those of young series.
        capped, is_guessed = (
            np.clip(np.abs(errors), LEAST_SIZE, limit),
            found.is_guessed[origins, 0],
        )
        usual = np.array(
            [capped[at].mean() if at.any() else limit for at in (~is_guessed, is_guessed)]
        )
        log_sizes, sizes = table.fit(
            capped / usual[is_guessed * 1],
            max(n_trees // TREES_PER_SIZE_TREE, LEAST_TREES),
            min(n_leaves, SIZE_LEAVES),
            SIZE_RATE,
            settings | SIZE_TREES,
        )
        sizes = sizes * usual[is_guessed * 1]
        classes = _classes(targets - errors, sizes)
        by_class = (classes == number for number in range(len(SHAPE_EDGES) + 1))
        shapes, shifts = zip(*(_shape(errors[at], sizes[at]) for at in by_class), strict=True)
        before, after = (
            np.minimum(np.abs(one), limit).mean() + LEAST_SIZE for one in (rest, errors)
        )
        knots = with_tails(np.array(shapes))
        return cls(line, medians, usual, log_sizes, knots, np.array(shifts), float(after / before))

    def predict(self, found: FeatureSet) -> tuple[Floats, Floats, Integers]:
        """Return the medians, the sizes of their errors, and the classes of those."""
        line, features = self.line.start(found)
        medians = line + self.medians.predict(features, line.shape)
        sizes = np.exp(self.log_sizes.predict(features, line.shape))
        sizes *= self.usual_sizes[found.is_guessed * 1]
        return medians, sizes, _classes(medians, sizes)


def _weighted_cells(found: FeatureSet, rows: Mask, changes: Floats) -> tuple[Integers, Integers]:
    """Repeat or skip cells, so that the absolute error in units counts as it does in MASE.

    With weights instead, LightGBM would take nearly twice as long.
    """
    origins, steps = np.nonzero(rows)
    weights = found.unit[origins, 0] / changes[origins, 0]
    weights = np.minimum(weights, np.quantile(weights, HEAVIEST_ROWS))
    weights[found.is_guessed[origins, 0]] = np.median(weights)  # that unit says nothing of changes
    drawn = weights.cumsum().searchsorted((np.arange(len(weights)) + 0.5) * weights.mean())
    return origins[drawn], steps[drawn]


def _classes(medians: Floats, sizes: Floats) -> Integers:
    return SHAPE_EDGES.searchsorted(sizes / (sizes + np.abs(medians)))


def _shape(errors: Floats, sizes: Floats) -> tuple[Floats, float]:
    """Return the quantiles of some errors over their size, round their median, and their mean."""
    default = laplace.ppf(LEARNED_LEVELS)
    if not len(errors):
        return default, 0.0
    seen: Any = np.quantile(errors / sizes, LEARNED_LEVELS)
    trust = len(errors) / (len(errors) + ROWS_PER_SHAPE)
    shape = trust * (seen - seen[len(seen) // 2]) + (1 - trust) * default
    return shape, float(errors.sum() / sizes.sum())
