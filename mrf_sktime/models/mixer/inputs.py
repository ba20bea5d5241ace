"""The mixer's view of each step: its candidates, and the named inputs of the network.

Everything is measured from the blend's forecast, in a unit that is about the error to expect at
that step. Training and forecasting both read their numbers here.
"""

from collections.abc import Container, Sequence
from typing import NamedTuple

import numpy as np

from mrf_sktime.models.mixer.candidate_errors import (
    PastErrors,
    errors_at_phase,
    simple_now_and_before,
    surprises,
    try_candidates,
)
from mrf_sktime.models.mixer.dated_candidates import past_years
from mrf_sktime.models.mixer.histories import NOTHING, Histories
from mrf_sktime.models.mixer.past_seasons import SEASON_NAMES, same_phase
from mrf_sktime.models.mixer.similar_stretches import similar_stretches
from mrf_sktime.models.mixer.slow_seasons import (
    WITHOUT_LONG,
    WITHOUT_OUTER,
    without_long_season,
    without_outer_season,
)
from mrf_sktime.models.mixer.traits import Traits, describe_series
from mrf_sktime.utils.arrays import Floats, Integers

# The unit rests on these candidates alone, so that adding others leaves all inputs as they are.
YARDSTICKS = ("blend", "adjusted last value", "adjusted mean of 16", "median of 15", "last value")
# Past errors can be zero by luck, and dividing by them would ruin a step. So the unit also holds
# these shares of the yardsticks' disagreement, of the mean change and of the series' spread.
DISAGREEMENT_SHARE, CHANGE_SHARE, SPREAD_SHARE = 0.05, 0.03, 1e-5
LARGEST_INPUT = 8.0
SMALLEST_SIZE = 0.02  # in units; it keeps the logarithm of a size finite
# What the network is told about each candidate.
RECORD = ("offset", "error", "recent error", "bias")


class StepTable(NamedTuple):
    """Candidates and inputs for some steps of a batch. All arrays start with (rows, steps).

    A candidate's offset x stands for ``centre + unit * x``, in the terms of `Histories`.
    """

    centre: Floats
    unit: Floats
    offsets: Floats  # with a last axis for the candidates, and NaN where one has no forecast
    records: Floats  # with last axes (RECORD, candidates)
    inputs: Floats  # with a last axis for the inputs that belong to no candidate
    candidate_names: Sequence[str]
    input_names: Sequence[str]

    def select(self, candidates: Sequence[str], inputs: Sequence[str]) -> "StepTable":
        """Return the named columns, in that order. One that the batch lacks is absent, or zero."""
        if (list(candidates), list(inputs)) == (list(self.candidate_names), list(self.input_names)):
            return self
        offsets, records = (np.moveaxis(table, -1, 0) for table in (self.offsets, self.records))
        return _step_table(
            self.centre,
            self.unit,
            _named(offsets, self.candidate_names, candidates, np.nan),
            np.moveaxis(_named(records, self.candidate_names, candidates, 0.0), -1, 0),
            _named(np.moveaxis(self.inputs, -1, 0), self.input_names, inputs, 0.0),
            candidates,
            inputs,
        )


def _step_table(
    centre: Floats,
    unit: Floats,
    offsets: Floats,
    records: Floats,
    inputs: Floats,
    candidate_names: Sequence[str],
    input_names: Sequence[str],
) -> StepTable:
    """Make a table from arrays that end with (rows, steps).

    They are worked on in that order, which gives NumPy long runs of adjacent values.
    """
    moved = offsets.transpose(1, 2, 0), records.transpose(2, 3, 0, 1), inputs.transpose(1, 2, 0)
    return StepTable(centre, unit, *moved, candidate_names, input_names)


def _named(table: Floats, names: Sequence[str], wanted: Sequence[str], absent: float) -> Floats:
    """Return the entries of the first axis that have some names."""
    places = {name: place for place, name in enumerate(names)}
    rows = np.array([places.get(name, -1) for name in wanted])
    chosen = table[rows]
    chosen[rows < 0] = absent
    return chosen


def _stacked(figures: Sequence[Floats], shape: tuple[int, ...]) -> Floats:
    """Broadcast each figure to a shape, and stack them along a new first axis."""
    table = np.empty((len(figures), *shape))
    for row, figure in zip(table, figures, strict=True):
        row[...] = figure
    return table


def _bounded(inputs: Floats) -> Floats:
    """Hold inputs within their limits, and let an absent one be zero; in place."""
    np.clip(inputs, -LARGEST_INPUT, LARGEST_INPUT, out=inputs)
    inputs[np.isnan(inputs)] = 0
    return inputs


def _log_size(sizes: Floats) -> Floats:
    return np.log(sizes + SMALLEST_SIZE)


def _arcsinh(values: Floats) -> Floats:
    """Return ``np.arcsinh`` within 1e-15, in half the time."""
    return np.copysign(np.log(np.abs(values) + np.sqrt(values * values + 1)), values)


def tabulate_steps(histories: Histories, steps: Integers, wanted: Container[str]) -> StepTable:
    """Return the table for increasing steps, with at least the ``wanted`` candidates that it has.

    Those must include the `YARDSTICKS`. No step's entries depend on the other steps.
    """
    shape, years = (len(histories), len(steps)), past_years(histories, steps, wanted)
    simple, earlier = simple_now_and_before(histories, steps, wanted)
    forecasts = {name: paths[:, steps - 1] for name, paths in histories.members.items()}
    forecasts |= simple | similar_stretches(histories, steps) | years.forecasts
    doubts = {}
    if len(histories.periods) > 1 and WITHOUT_LONG in wanted:
        forecasts[WITHOUT_LONG] = without_long_season(histories, steps)
    if histories.has_outer_season.any() and WITHOUT_OUTER in wanted:
        forecasts[WITHOUT_OUTER], doubt = without_outer_season(histories, steps)
        doubts["doubt about the outer season"] = doubt
    names = list(forecasts)
    values = np.maximum(_stacked(list(forecasts.values()), shape), histories.floor[:, None])
    centre = values[names.index("blend")]
    errors, traits = try_candidates(histories, steps, earlier), describe_series(histories)
    disagreement = np.abs(_named(values, names, YARDSTICKS, np.nan) - centre).mean(axis=0)
    unit = _unit(errors, traits, disagreement, steps)

    offsets, tried = (values - centre) / unit, [names.index(name) for name in errors.names]
    records = np.zeros((len(RECORD), *offsets.shape))
    records[0] = _arcsinh(offsets)
    records[1, tried] = _log_size(errors.overall / unit)
    records[2, tried] = _log_size(errors.recent / unit)
    records[3, tried] = _arcsinh(errors.bias / unit)
    kinds = _step_figures(histories, steps, errors, years.departures, doubts)
    for by_name, shared in zip(kinds, traits, strict=False):
        by_name |= {name: figure[:, None] for name, figure in shared.items()}
    inputs = _stacked([figure for kind in kinds for figure in kind.values()], shape)
    _, sizes, marks, signed = np.split(inputs, np.cumsum(list(map(len, kinds[:-1]))))
    sizes[:] = _log_size(sizes / unit)
    marks[:] = _arcsinh((marks - centre) / unit)
    signed[:] = _arcsinh(signed / unit)
    input_names = [name for kind in kinds for name in kind]
    return _step_table(
        centre, unit, offsets, _bounded(records), _bounded(inputs), names, input_names
    )


def _unit(errors: PastErrors, traits: Traits, disagreement: Floats, steps: Integers) -> Floats:
    """Return the mean of the blend's and the best yardstick's past error, with its floors."""
    past = _named(errors.overall, errors.names, YARDSTICKS, np.nan)
    # Between the errors of a stable series, which do not grow, and those of a random walk.
    typical = (past[0] + past.min(axis=0)) / 2 * (steps / errors.lead) ** 0.25
    change = np.nan_to_num(traits.sizes["change"])[:, None]
    typical = np.where(np.isnan(typical), 1.0, typical)  # gaps have left no error to measure
    return typical + DISAGREEMENT_SHARE * disagreement + CHANGE_SHARE * change + SPREAD_SHARE


def _step_figures(
    histories: Histories,
    steps: Integers,
    errors: PastErrors,
    departures: dict[str, Floats],
    doubts: dict[str, Floats],
) -> tuple[dict[str, Floats], ...]:
    """Return the figures that differ by step: plain ones, sizes, marks and signed errors."""
    period = histories.periods[0] if histories.periods else 1
    phase = 2 * np.pi * steps / period
    plain = {
        "step": np.log(steps) / 2 - 1,
        "first steps": 2 / steps,
        "step in seasons": np.log(steps / period) / 2,
        "step in lengths": np.log(steps / histories.lengths[:, None]) / 2 + 2,
        "step beyond the tried leads": np.log(steps / errors.lead),
        "cosine of the phase": np.cos(phase),
        "sine of the phase": np.sin(phase),
        **{
            f"has {name}": ~np.isnan(histories.members[name][:, steps - 1]) * 1.0
            for name in ("seasonal change", "direct", "trend")
        },
    }
    plain |= histories.dates.inputs(steps)
    size_at_phase, bias_at_phase = errors_at_phase(histories, steps)
    sizes = {"error at the phase": size_at_phase, **doubts}
    marks: dict[str, Floats] = {}
    now = np.zeros((len(histories), 1), dtype=int)
    for number, season in enumerate(SEASON_NAMES[: len(histories.periods)]):
        same = same_phase(histories, now, (steps - 1) % histories.periods[number], number)[:, 0]
        ordered, count = np.sort(same, axis=-1), same.shape[-1]
        places = {"lowest": 0, "low": count // 4, "high": -1 - count // 4, "highest": -1}
        marks |= {f"{name} at the {season}'s phase": ordered[..., n] for name, n in places.items()}
        marks |= {f"{n + 1} {season}s ago": same[..., n] for n in (1, 2)}
        sizes[f"change at the {season}'s phase"] = np.abs(np.diff(same[..., :6])).mean(axis=-1)
        is_zero = np.abs(same - histories.zero[:, None, None]) < NOTHING
        plain[f"zeros at the {season}'s phase"] = 2 * is_zero.mean(axis=-1)
    signed = {"bias at the phase": bias_at_phase, **surprises(histories)}
    for name, table in departures.items():
        signed |= {f"departure of the {name} {n + 1} years ago": table[..., n] for n in range(3)}
    return plain, sizes, marks, signed
