"""The pooled member: trees for the median, trees for the size of its error, and that one's shape."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
from scipy.stats import laplace

from mrf_sktime.core.origins import Origins
from mrf_sktime.core.quantile_knots import LEARNED_LEVELS, with_tails
from mrf_sktime.core.series_arrays import SeriesArrays, carry_forward, lengths_of
from mrf_sktime.models.pooled.clock import PoolClock
from mrf_sktime.models.pooled.features import FeatureMaker, FeatureSet, Question
from mrf_sktime.models.pooled.line import StartingLine
from mrf_sktime.models.pooled.peers import PeerMeans, choose_groupings
from mrf_sktime.models.pooled.pool_inputs import PoolInput, SharedFactors, find_inputs
from mrf_sktime.models.pooled.pool_windows import Stretches, Windows
from mrf_sktime.models.pooled.row_sampling import draw_question, sample_series, typical_changes
from mrf_sktime.models.pooled.series_attributes import LevelGuess, find_attributes
from mrf_sktime.models.pooled.trees import MOST_LEAVES, BoostedTrees, TrainingTable
from mrf_sktime.saving.tree import saved_as
from mrf_sktime.utils.arrays import Floats, Integers, Mask

LONGEST_WINDOW = 40_000  # ticks that are learned from
LEAST_ROWS, ROWS_PER_VALUE, LEAST_TREES = 20, 5, 25
MEDIAN_TREES = {"objective": "l1"}
SIZE_TREES = {
    "objective": "poisson",
    "poisson_max_delta_step": 0.2,
    "max_delta_step": 2,
    "num_leaves": 24,
}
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


class MemberForecast(NamedTuple):
    """The member's answer, with shape (origins, steps) and before any floor."""

    median: Floats
    size: Floats  # of the error that is expected
    shape: Integers  # the class of that error
    age: Integers  # shape (origins, 1); the number of values that were seen


@saved_as("pooled_member")
@dataclass(frozen=True, eq=False)
class PooledMember:
    """What has been learned from a panel. It forecasts any series with the same kind of step."""

    clock: PoolClock
    holidays: Any  # for the series that have none of their own
    peers: PeerMeans
    guess: LevelGuess
    inputs: tuple[PoolInput, ...]
    factors: SharedFactors
    line: StartingLine
    medians: BoostedTrees
    log_sizes: BoostedTrees
    shapes: Floats  # for each class, the knots of an error over its size
    mean_shifts: Floats  # and the mean of that

    @classmethod
    def learn(
        cls,
        batch: Sequence[SeriesArrays],
        clock: PoolClock,
        holidays: Any,
        effort: Effort,
        seed: int,
    ) -> "PooledMember | None":
        """Learn from series in `pool_order`; None if they hold too little."""
        ticks = clock.first_ticks(batch)
        stop = int((ticks + lengths_of(batch)).max())
        first = max(int(ticks.min()), stop - LONGEST_WINDOW)
        attributes = find_attributes(batch)
        n_sampled = len(sample_series(batch, stop - first))
        inputs = find_inputs(batch[:n_sampled], [one.name for one in attributes if not one.is_key])
        factors = SharedFactors.learn(batch[:n_sampled], inputs, clock)
        batch = list(map(factors.forward, batch))
        groupings = choose_groupings(attributes, batch, stop - first)
        peers = PeerMeans.learn(groupings, batch, ticks, first, stop)
        sizes = peers.sizes(batch, ticks, max(clock.year, 4 * clock.span))
        if not sizes.any():
            return None
        guess, guessed = LevelGuess.learn(attributes, batch, sizes)
        sample = batch[:n_sampled]
        windows = Windows(sample, inputs, stop - first)
        n_rows = min(effort.n_rows, ROWS_PER_VALUE * sum(lengths_of(sample)))
        asked = draw_question(windows, clock, n_rows, np.random.default_rng(seed))
        maker = FeatureMaker(sample, windows, clock, peers, attributes, guessed, holidays)
        found = maker.features(asked)
        actuals = windows.values[asked.seen.row, asked.seen.end + asked.steps - 1]
        changes = typical_changes(windows.values, clock)[asked.seen.row]
        rows = ~np.isnan(actuals) & (found.unit > 0) & (changes > 0)
        if rows.sum() < LEAST_ROWS:
            return None
        fitted = _fit(found, rows, actuals, changes, effort, seed)
        recent = peers.since(stop - 2 * clock.reach)
        return cls(clock, holidays, recent, guess, inputs, factors, *fitted)

    def seeing(self, batch: Sequence[SeriesArrays]) -> "PooledMember":
        """Return the member with what the peers have done since its fit."""
        batch = list(map(self.factors.forward, batch))
        peers = self.peers.continued(batch, self.clock.first_ticks(batch), self.clock.reach)
        return replace(self, peers=peers)

    def forecast(self, origins: Origins, ages: Integers | None = None) -> MemberForecast:
        """Forecast from some origins. With ``ages``, each sees only so many of its last values."""
        batch, rows = list(map(self.factors.forward, origins.batch)), origins.owners[:, None]
        steps, future = origins.steps, origins.future
        behind = np.array(lengths_of(batch))[rows] - origins.ends[:, None]
        windows = Windows(batch, self.inputs, self.clock.reach + int(behind.max()))
        ends = windows.width - behind
        starts = (
            windows.offsets[rows]
            if ages is None
            else np.maximum(windows.offsets[rows], ends - ages[:, None])
        )
        ahead = {}
        for column, table in windows.inputs.items():
            if column.kind != "past":
                given = column.read(future, batch[0].encoding)
                filled = carry_forward(np.c_[table[rows, np.maximum(ends - 1, 0)], given].T).T
                ahead[column] = filled[:, steps], filled[:, steps - 1]
        shape = len(rows), len(steps)
        asked = Question(Stretches(rows, starts, ends), np.broadcast_to(steps, shape), ahead)
        attributes, guessed = self.guess.attributes, self.guess.sizes(batch)
        maker = FeatureMaker(
            batch, windows, self.clock, self.peers, attributes, guessed, self.holidays
        )
        found = maker.features(asked)
        line, features = self.line.start(found)
        median = line + self.medians.predict(features, shape)
        size = np.exp(self.log_sizes.predict(features, shape))
        units = found.unit * self.factors.at(
            None if future is None else future[:, steps - 1], batch[0].encoding
        )
        return MemberForecast(units * median, units * size, _classes(median, size), found.age)


def _classes(medians: Floats, sizes: Floats) -> Integers:
    return SHAPE_EDGES.searchsorted(sizes / (sizes + np.abs(medians)))


def _fit(
    found: FeatureSet, rows: Mask, actuals: Floats, changes: Floats, effort: Effort, seed: int
) -> tuple[StartingLine, BoostedTrees, BoostedTrees, Floats, Floats]:
    """Return the line, the trees for the median and for the size, and the errors' shapes and means."""
    origins = np.nonzero(rows)[0]
    units, changes, is_guessed = (
        found.unit[origins, 0],
        changes[origins, 0],
        found.is_guessed[origins, 0],
    )
    largest = np.where(is_guessed, LARGEST_OVER_GUESS, LARGEST_TARGET)
    targets = np.clip(actuals[rows] / units, -largest, largest)
    # So the loss is the absolute error over each series' own changes, as in MASE.
    weights = np.minimum(units / changes, np.quantile(units / changes, HEAVIEST_ROWS))
    weights[is_guessed] = np.median(weights)  # that unit says nothing of the series' changes
    weights /= weights.mean()
    line = StartingLine.learn(found, rows, targets, weights * ~is_guessed)
    start, features = line.start(found)
    table, count = TrainingTable(features, rows, weights, seed), len(targets)
    # Few rows are soon learned by heart.
    n_trees = max(LEAST_TREES, int(effort.n_trees * (count / effort.n_rows) ** 0.5))
    settings = {
        "feature_fraction": 0.4,
        "min_data_in_leaf": int(np.clip(count // 40, 5, 80)),
        "num_leaves": int(np.clip(count // 500, 8, MOST_LEAVES)),
        "extra_trees": True,
    }
    rate = min(16.0 / n_trees, 0.15)
    medians, fitted = table.fit(targets - start[rows], n_trees, MEDIAN_TREES | settings, rate)
    fitted = fitted + start[rows]
    errors = targets - fitted
    limit = max(np.quantile(np.abs(errors), LARGEST_ERRORS), LEAST_SIZE)
    capped = np.clip(np.abs(errors), LEAST_SIZE, limit)
    log_sizes, sizes = table.fit(
        capped, max(n_trees // 4, LEAST_TREES), settings | SIZE_TREES, 0.25
    )
    classes = _classes(fitted, sizes)
    shapes, shifts = zip(
        *(_shape(errors, sizes, weights, classes == n) for n in range(len(SHAPE_EDGES) + 1)),
        strict=True,
    )
    return line, medians, log_sizes, with_tails(np.array(shapes)), np.array(shifts)


def _shape(errors: Floats, sizes: Floats, weights: Floats, rows: Mask) -> tuple[Floats, float]:
    """Return the quantiles of some errors over their size, round their median, and their mean."""
    default = laplace.ppf(LEARNED_LEVELS)
    if not rows.any():
        return default, 0.0
    seen: Any = np.quantile(errors[rows] / sizes[rows], LEARNED_LEVELS)
    trust = rows.sum() / (rows.sum() + ROWS_PER_SHAPE)
    mean = weights[rows] @ errors[rows] / (weights[rows] @ sizes[rows])
    return trust * (seen - seen[len(seen) // 2]) + (1 - trust) * default, float(mean)
