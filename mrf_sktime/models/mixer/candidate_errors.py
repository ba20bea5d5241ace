"""How each candidate did from past origins, at leads up to each step."""

from collections.abc import Container
from typing import NamedTuple

import numpy as np

from mrf_sktime.models.mixer.candidates import simple_forecasts
from mrf_sktime.models.mixer.histories import (
    IGNORED_VALUES,
    LONGEST_LEAD,
    PAST_ORIGINS,
    Histories,
    per_row,
    take_before,
)
from mrf_sktime.utils.arrays import Floats, Integers

# The steps that are tried: all of the first, then a few to each doubling.
LEADS = np.unique(np.r_[1:9, np.rint(np.geomspace(8, LONGEST_LEAD, 36))]).astype(int)
RECENT_DECAY = 0.55  # in the recent errors, each origin counts this share of the one after it
# Up to so many needless steps of rows cost less than a second run of the simple candidates.
SPARE_STEPS = 64
FADING = RECENT_DECAY ** np.arange(-1, PAST_ORIGINS)  # by the number of origins known so far

Forecasts = dict[str, Floats]


class PastErrors(NamedTuple):
    """Errors by candidate, each with shape (candidates, rows, steps) and NaN for none.

    A step's figure pools all leads up to that step, each weighted by its length. So it is mostly
    about leads like its own, and no later step changes it.
    """

    names: list[str]
    overall: Floats  # the mean absolute error
    recent: Floats  # the same, mostly of the latest origins
    bias: Floats  # the mean error of the latest origins, actual minus forecast
    lead: Floats  # the mean lead of the pooled errors, with shape (rows, steps)


def _actuals(histories: Histories, leads: Integers) -> tuple[Floats, Floats]:
    """Return what followed each past origin, and 1 where it is known: (rows, origins, leads)."""
    distance = histories.back[..., None] - leads + 1
    known = (distance > 0) & histories.distinct[..., None]
    return histories.raw.before(distance), known * 1.0 * take_before(histories.observed, distance)


def simple_now_and_before(
    histories: Histories, steps: Integers, wanted: Container[str]
) -> tuple[Forecasts, Forecasts]:
    """Return the simple candidates' steps from the origin, and their leads from the past ones."""
    leads, now = LEADS[steps[-1] >= LEADS], np.zeros((len(histories), 1), dtype=int)
    both = np.union1d(steps, leads)
    if len(histories) * (len(both) - len(leads)) > SPARE_STEPS:
        forecasts = simple_forecasts(histories, now, steps, wanted)
        return {name: paths[:, 0] for name, paths in forecasts.items()}, simple_forecasts(
            histories, histories.back, leads, wanted
        )
    forecasts = simple_forecasts(histories, np.hstack([now, histories.back]), both, wanted)
    of_steps, of_leads = np.searchsorted(both, steps), np.searchsorted(both, leads)
    return (
        {name: _columns(made[:, 0], of_steps) for name, made in forecasts.items()},
        {name: _columns(made[:, 1:], of_leads) for name, made in forecasts.items()},
    )


def _columns(forecast: Floats, places: Integers) -> Floats:
    """Return some steps of a forecast. A level stays one column, which broadcasts."""
    return forecast if forecast.shape[-1] in (1, len(places)) else forecast.take(places, axis=-1)


def try_candidates(histories: Histories, steps: Integers, simple: Forecasts) -> PastErrors:
    """Pool the errors of the members' and the ``simple`` forecasts from the past origins."""
    leads = LEADS[steps[-1] >= LEADS]
    actuals, known = _actuals(histories, leads)
    forecasts = {name: paths[..., leads - 1] for name, paths in histories.past_members.items()}
    forecasts |= simple
    fading = known * FADING[known.cumsum(axis=1).astype(int)]
    # With the origins before the rows, each sum over them adds long runs of adjacent values.
    errors = np.empty((len(forecasts), *actuals.swapaxes(0, 1).shape))
    for row, forecast in zip(errors.swapaxes(1, 2), forecasts.values(), strict=True):
        row[...] = forecast
    floors = histories.floor[:, None].repeat(len(leads), axis=1)
    np.subtract(actuals.swapaxes(0, 1).copy(), np.maximum(errors, floors, out=errors), out=errors)
    evenly, lately = ((weight * leads).swapaxes(0, 1).copy() for weight in (known, fading))
    up_to_step = 1.0 * (leads[:, None] <= steps)

    def pooled(figures: Floats, weights: Floats) -> Floats:
        by_lead = np.einsum("corl,orl->crl", figures, weights).reshape(-1, len(leads))
        return (by_lead @ up_to_step).reshape(len(figures), len(histories), len(steps))

    # Most candidates always have a forecast, and share one count.
    patchy = np.flatnonzero(np.isnan(errors.reshape(len(errors), -1).sum(axis=1)))
    is_given = np.ones((1 + len(patchy), *errors.shape[1:]))
    is_given[1:] = ~np.isnan(errors[patchy])
    errors[patchy] = np.where(is_given[1:], errors[patchy], 0)
    mask = np.zeros(len(errors), dtype=int)
    mask[patchy] = np.arange(1, len(is_given))
    counts, recent_counts = (_or_nan(pooled(is_given, way))[mask] for way in (evenly, lately))
    bias, sizes = pooled(errors, lately) / recent_counts, np.abs(errors, out=errors)
    return PastErrors(
        list(forecasts),
        pooled(sizes, evenly) / counts,
        pooled(sizes, lately) / recent_counts,
        bias,
        pooled(is_given[:1], evenly * leads)[0] / counts[0],
    )


def _or_nan(counts: Floats) -> Floats:
    return np.where(counts > 0, counts, np.nan)


def errors_at_phase(histories: Histories, steps: Integers) -> tuple[Floats, Floats]:
    """Return the blend's mean absolute and mean error at exactly each step, as (rows, steps).

    Only origins whole seasons back count, so both describe the step's own phase of the season.
    """
    period = histories.periods[0] if histories.periods else 1
    actuals, known = _actuals(histories, steps)
    known *= (histories.back % period == 0)[..., None] * (steps <= LONGEST_LEAD)
    forecasts = histories.past_members["blend"].take(steps - 1, axis=-1, mode="clip")
    errors = actuals - np.maximum(forecasts, per_row(histories.floor, actuals))
    weights = known * np.sqrt(FADING)[known.cumsum(axis=1).astype(int)]
    weights = weights / _or_nan(weights.sum(axis=1, keepdims=True))
    return (weights * np.abs(errors)).sum(axis=1), (weights * errors).sum(axis=1)


def surprises(histories: Histories) -> dict[str, Floats]:
    """Return the blend's errors on the last few values, by origin and lead, each (rows, 1)."""
    count = max(IGNORED_VALUES)
    actuals, known = _actuals(histories, np.arange(1, count + 1))
    errors = (actuals - histories.past_members["blend"][..., :count]) * known
    return {
        f"surprise at lead {lead + 1} from {origin + 1} back": errors[:, origin, lead, None]
        for origin in range(count)
        for lead in range(origin + 1)
    }
