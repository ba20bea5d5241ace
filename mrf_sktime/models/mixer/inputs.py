"""The mixer's view of each step: its candidates, and the named inputs of the network.

Everything is measured from the blend's forecast, in a unit that is about the error to expect at
that step. Training and forecasting both read their numbers here.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from mrf_sktime.models.mixer.candidates import (
    SEASON_NAMES,
    same_phase,
    similar_stretches,
    simple_forecasts,
)
from mrf_sktime.models.mixer.histories import NOTHING, Histories
from mrf_sktime.models.mixer.past_errors import (
    PastErrors,
    errors_at_phase,
    surprises,
    try_candidates,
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
        offsets = _columns(self.offsets, self.candidate_names, candidates, np.nan)
        records = _columns(self.records, self.candidate_names, candidates, 0.0)
        chosen = _columns(self.inputs, self.input_names, inputs, 0.0)
        return StepTable(self.centre, self.unit, offsets, records, chosen, candidates, inputs)


def _columns(table: Floats, names: Sequence[str], wanted: Sequence[str], absent: float) -> Floats:
    places = {name: place for place, name in enumerate(names)}
    columns = np.array([places.get(name, -1) for name in wanted])
    chosen = table.take(columns, axis=-1)
    chosen[..., columns < 0] = absent
    return chosen


def _side_by_side(figures: dict[str, Floats], shape: tuple[int, ...]) -> Floats:
    """Broadcast each figure to a shape, and stack them along a new last axis."""
    table = np.empty((len(figures), *shape))
    for row, figure in zip(table, figures.values(), strict=True):
        row[...] = figure
    return np.moveaxis(table, 0, -1)


def _bounded(inputs: Floats) -> Floats:
    """Hold inputs within their limits, and let an absent one be zero."""
    inputs = np.clip(inputs, -LARGEST_INPUT, LARGEST_INPUT)
    inputs[np.isnan(inputs)] = 0
    return inputs


def _log_size(sizes: Floats) -> Floats:
    return np.log(sizes + SMALLEST_SIZE)


def tabulate_steps(histories: Histories, steps: Integers) -> StepTable:
    """Return the table for increasing steps. No step's entries depend on the other steps."""
    shape, now = (len(histories), len(steps)), np.zeros((len(histories), 1), dtype=int)
    forecasts = {name: paths[:, steps - 1] for name, paths in histories.members.items()}
    forecasts |= {name: f[:, 0] for name, f in simple_forecasts(histories, now, steps).items()}
    forecasts |= similar_stretches(histories, steps)
    names = list(forecasts)
    values = np.maximum(_side_by_side(forecasts, shape), histories.floor[:, None, None])
    centre = values[..., names.index("blend")]
    errors, traits = try_candidates(histories, steps), describe_series(histories)
    yardsticks = _columns(values, names, YARDSTICKS, np.nan)
    unit = _unit(errors, traits, np.abs(yardsticks - centre[..., None]).mean(axis=-1), steps)

    offsets = (values - centre[..., None]) / unit[..., None]
    past = np.stack([errors.overall, errors.recent, errors.bias], axis=2) / unit[..., None, None]
    past = _columns(past, errors.names, names, np.nan)
    records = np.stack(
        [
            np.arcsinh(offsets),
            _log_size(past[:, :, 0]),
            _log_size(past[:, :, 1]),
            np.arcsinh(past[:, :, 2]),
        ],
        axis=2,
    )
    plain, sizes, marks, signed = _step_figures(histories, steps, errors)
    for own, shared in zip((plain, sizes, marks), traits, strict=True):
        own |= {name: figure[:, None] for name, figure in shared.items()}
    inputs = [
        _side_by_side(plain, shape),
        _log_size(_side_by_side(sizes, shape) / unit[..., None]),
        np.arcsinh((_side_by_side(marks, shape) - centre[..., None]) / unit[..., None]),
        np.arcsinh(_side_by_side(signed, shape) / unit[..., None]),
    ]
    return StepTable(
        centre,
        unit,
        offsets,
        _bounded(records),
        _bounded(np.concatenate(inputs, axis=-1)),
        names,
        [*plain, *sizes, *marks, *signed],
    )


def _unit(errors: PastErrors, traits: Traits, disagreement: Floats, steps: Integers) -> Floats:
    """Return the mean of the blend's and the best yardstick's past error, with its floors."""
    past = _columns(errors.overall, errors.names, YARDSTICKS, np.nan)
    # Between the errors of a stable series, which do not grow, and those of a random walk.
    typical = (past[..., 0] + past.min(axis=-1)) / 2 * (steps / errors.lead) ** 0.25
    change = np.nan_to_num(traits.sizes["change"])[:, None]
    typical = np.where(np.isnan(typical), 1.0, typical)  # gaps have left no error to measure
    return typical + DISAGREEMENT_SHARE * disagreement + CHANGE_SHARE * change + SPREAD_SHARE


def _step_figures(
    histories: Histories, steps: Integers, errors: PastErrors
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
    size_at_phase, bias_at_phase = errors_at_phase(histories, steps)
    sizes = {"error at the phase": size_at_phase}
    marks: dict[str, Floats] = {}
    now = np.zeros((len(histories), 1), dtype=int)
    for number, season in enumerate(SEASON_NAMES[: len(histories.periods)]):
        same = same_phase(histories, now, steps, number)[:, 0]
        ordered, count = np.sort(same, axis=-1), same.shape[-1]
        places = {"lowest": 0, "low": count // 4, "high": -1 - count // 4, "highest": -1}
        marks |= {f"{name} at the {season}'s phase": ordered[..., n] for name, n in places.items()}
        marks |= {f"{n + 1} {season}s ago": same[..., n] for n in (1, 2)}
        sizes[f"change at the {season}'s phase"] = np.abs(np.diff(same[..., :6])).mean(axis=-1)
        is_zero = np.abs(same - histories.zero[:, None, None]) < NOTHING
        plain[f"zeros at the {season}'s phase"] = 2 * is_zero.mean(axis=-1)
    return plain, sizes, marks, {"bias at the phase": bias_at_phase, **surprises(histories)}
