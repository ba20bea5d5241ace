"""From origins to distributions: the network's answer, back on the scale of the observations."""

from collections.abc import Iterator, Sequence
from math import ceil, isnan

import numpy as np

from mrf_sktime.core.bounds import is_running_total
from mrf_sktime.core.quantile_knots import MEDIAN, SCORES, mean_of, with_tails
from mrf_sktime.models.mixer.histories import Histories, MixerOrigin
from mrf_sktime.models.mixer.inputs import StepTable, tabulate_steps
from mrf_sktime.models.mixer.network import MixerNetwork, Mixture
from mrf_sktime.utils.arrays import Floats, Integers
from mrf_sktime.utils.stacks import groups_of, in_runs, picked

# What is handled at once; it bounds memory. A cell is a step of a row.
STEPS_AT_ONCE, VALUES_AT_ONCE, CELLS_AT_ONCE = 256, 250_000, 2048
LEAST_LENGTH = 400  # a shorter row takes about as much room
LARGEST_STRETCH, LEAST_TAIL_SHARE = 4, 0.25


def mix_knots(
    networks: Sequence[MixerNetwork], asked: Sequence[MixerOrigin], steps: Integers
) -> Floats:
    """Return the distribution of some increasing steps, with shape (origins, steps, knots)."""
    knots = np.empty((len(asked), len(steps), len(SCORES)))
    origins = list(map(_at_last_value, asked))
    keys = (
        (network, given.end - origin.end, _is_counter(origin), origin.periods)
        for network, given, origin in zip(networks, asked, origins, strict=True)
    )
    for (network, gap, is_counter, _), numbers in groups_of(keys).items():
        longest = max(LEAST_LENGTH, *(origins[number].length for number in numbers))
        most = max(min(CELLS_AT_ONCE // int(steps[-1] + gap), VALUES_AT_ONCE // longest), 1)
        size = ceil(len(numbers) / ceil(len(numbers) / most))  # no run is left with a few
        run = _counter_knots if is_counter else _knots
        for part in in_runs(numbers, size):
            histories = Histories(picked(origins, part), int(steps[-1]) + gap)
            knots[part] = run(network, histories, steps + gap)
    return knots


def mix_weights(
    network: MixerNetwork, asked: MixerOrigin, steps: Integers, is_mean: bool
) -> dict[str, Floats]:
    """Return each candidate's weight at each step: in the mean of many zeros, else in the median.

    The weight of the fixed blend goes to its members, which are candidates too.
    """
    origin = _at_last_value(asked)
    steps = steps + asked.end - origin.end
    histories = Histories([origin], int(steps[-1]))
    in_mean = is_mean and histories.has_many_zeros[0]
    tables, mixtures = zip(*_mixtures(network, histories, steps), strict=True)
    found = np.concatenate([(mix.mean_weights if in_mean else mix.weights)[0] for mix in mixtures])
    weights = dict(zip(tables[0].candidate_names, found.T, strict=True))
    shares = {
        name: share * ~np.isnan(histories.members[name][0, steps - 1])
        for name, share in origin.blend.member_weights.items()
    }
    per_share = weights.pop("blend") / sum(shares.values())
    members = {name: weights.pop(name) + per_share * share for name, share in shares.items()}
    return members | {name: weight for name, weight in weights.items() if weight.any()}


def _at_last_value(origin: MixerOrigin) -> MixerOrigin:
    """Move an origin back over a gap, so that its forecasts know how old the last value is."""
    values = origin.given
    if not isnan(values.item(-1)):
        return origin
    return origin._replace(end=int(np.flatnonzero(~np.isnan(values))[-1]) + 1)


def _is_counter(origin: MixerOrigin) -> bool:
    may_fall = origin.series.is_signed or origin.blend.transform.effect is not None
    return not may_fall and is_running_total(origin.given)


def _mixtures(
    network: MixerNetwork, histories: Histories, steps: Integers
) -> Iterator[tuple[StepTable, Mixture]]:
    wanted = set(network.candidates)
    for start in range(0, len(steps), STEPS_AT_ONCE):
        table = tabulate_steps(histories, steps[start : start + STEPS_AT_ONCE], wanted)
        reader = network.reading(table.candidate_names, table.input_names)
        table = table.select(reader.candidates, reader.inputs)
        with_mean = histories.has_many_zeros.any()
        mixture = reader.mix(table.inputs, table.records, table.offsets, bool(with_mean))
        yield table, mixture


def _knots(network: MixerNetwork, histories: Histories, steps: Integers) -> Floats:
    """Return knots of shape (rows, steps, knots) in the series' units, without any effect."""
    last, size = histories.last[:, None, None], histories.size[:, None, None]
    # Going back to the units must not leave a rounding error where zero was meant.
    nothing = np.where(histories.has_floor[:, None, None], 1e-12 * last, -np.inf)
    parts, sparse = [], histories.has_many_zeros
    for table, mixture in _mixtures(network, histories, steps):
        offsets = np.concatenate([mixture.mean[..., None], with_tails(mixture.quantiles)], axis=-1)
        values = last + size * (table.centre[..., None] + table.unit[..., None] * offsets)
        values[values <= nothing] = 0
        mean, knots = values[..., 0], values[..., 1:]
        if sparse.any():
            knots[sparse] = _stretched(knots[sparse], mean[sparse])
        parts.append(knots)
    return np.concatenate(parts, axis=1)


def _stretched(knots: Floats, mean: Floats) -> Floats:
    """Stretch the part above the median so that the knots have another mean.

    With many zeros their own mean rests on the far tail, which is learned worst. Where the tail
    matters little, as for solar power at noon, they go only a part of the way.
    """
    current, median = mean_of(knots), knots[..., MEDIAN, None]
    tail = np.maximum(mean_of(np.maximum(knots - median, 0)), LEAST_TAIL_SHARE * current)
    ratio = 1 + (mean - current) / np.where(tail > 0, tail, np.inf)
    ratio = np.clip(ratio, 1 / LARGEST_STRETCH, LARGEST_STRETCH)
    return np.where(knots > median, median + ratio[..., None] * (knots - median), knots)


def _counter_knots(network: MixerNetwork, histories: Histories, steps: Integers) -> Floats:
    """Like `_knots`, but no knot lies below the last value or below that of an earlier step."""
    knots = _knots(network, histories, np.arange(1, steps[-1] + 1))
    knots = np.maximum(knots, histories.last[:, None, None])
    return np.maximum.accumulate(knots, axis=1)[:, steps - 1]
