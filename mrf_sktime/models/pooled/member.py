"""The pooled member: what it learns from a panel, and its forecast of any series."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from mrf_sktime.core.origins import Origins
from mrf_sktime.core.series_arrays import SeriesArrays, carry_forward, lengths_of
from mrf_sktime.models.pooled.clock import PoolClock
from mrf_sktime.models.pooled.features import FeatureMaker, Question
from mrf_sktime.models.pooled.peers import PeerMeans, choose_groupings
from mrf_sktime.models.pooled.pool_inputs import PoolInput, SharedFactors, find_inputs
from mrf_sktime.models.pooled.pool_windows import Stretches, Windows
from mrf_sktime.models.pooled.regressions import Effort, PoolRegressions
from mrf_sktime.models.pooled.row_sampling import draw_question, sample_series, typical_changes
from mrf_sktime.models.pooled.series_attributes import LevelGuess, find_attributes
from mrf_sktime.saving.tree import saved_as
from mrf_sktime.utils.arrays import Floats, Integers

LONGEST_WINDOW = 40_000  # ticks that are learned from
LEAST_ROWS, ROWS_PER_VALUE = 20, 5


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
    regressions: PoolRegressions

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
        peers, others = PeerMeans.learn(groupings, batch, ticks, range(first, stop), n_sampled)
        sizes = peers.sizes(batch, ticks, max(clock.year, 4 * clock.span))
        if not sizes.any():
            return None
        guess, guessed = LevelGuess.learn(attributes, batch, sizes)
        sample = batch[:n_sampled]
        windows = Windows(sample, inputs, stop - first)
        n_rows = min(effort.n_rows, ROWS_PER_VALUE * sum(lengths_of(sample)))
        asked = draw_question(windows, clock, n_rows, np.random.default_rng(seed))
        maker = FeatureMaker(sample, windows, clock, peers, attributes, guessed, holidays, others)
        found = maker.features(asked)
        actuals = windows.values[asked.seen.row, asked.seen.end + asked.steps - 1]
        changes = typical_changes(windows.values, clock)[asked.seen.row]
        rows = ~np.isnan(actuals) & (found.unit > 0) & (changes > 0)
        if rows.sum() < LEAST_ROWS:
            return None
        fitted = PoolRegressions.learn(found, rows, actuals, changes, effort, seed)
        recent = peers.since(stop - 2 * clock.reach)
        return cls(clock, holidays, recent, guess, inputs, factors, fitted)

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
        starts = np.maximum(windows.offsets[rows], 0 if ages is None else ends - ages[:, None])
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
        median, size, classes = self.regressions.predict(found)
        units = found.unit * self.factors.at(
            None if future is None else future[:, steps - 1], batch[0].encoding
        )
        return MemberForecast(units * median, units * size, classes, found.age)
