"""The pooled member's share in a forecast, and what the calendar and each input add to it."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from mrf_sktime.adjustments.drivers.what_if import column_amounts, reference_row
from mrf_sktime.core.holiday_dates import HolidayCalendar
from mrf_sktime.core.interface import Model
from mrf_sktime.core.origins import Origins
from mrf_sktime.forecasting.state import FittedPanel
from mrf_sktime.models.pooled.pool import Pool
from mrf_sktime.utils.arrays import Floats, Integers

NO_HOLIDAYS = HolidayCalendar.of_names([])


def pooled_weights(fitted: FittedPanel, model: Model, number: int, steps: Integers) -> Floats:
    """Return the member's weight beside one series' model, at some steps with usual inputs."""
    if fitted.pools is None:
        return np.zeros(len(steps))
    series = fitted.panel.arrays(number)
    usual = np.tile(reference_row(series), (1, steps[-1], 1)) if fitted.panel.n_known else None
    return fitted.pools.forecast([model], Origins.after([series], steps, [usual]))[1][0]


def pooled_parts(
    fitted: FittedPanel, steps: Integers, futures: Sequence[Floats | None]
) -> tuple[Floats, Floats]:
    """Return the member's weights, and its parts: the calendar's, and then each known input's."""
    assert fitted.pools is not None
    models, origins = fitted.acting_models, Origins.after(fitted.panel.all_arrays(), steps, futures)
    weights = fitted.pools.forecast(models, origins)[1]
    parts = np.zeros((*weights.shape, 1 + fitted.panel.n_known))
    for pool, rows, served, asked in fitted.pools.parts(models, origins):
        parts[rows] = _parts(pool, served, asked)
    return weights, parts


def _parts(pool: Pool, models: Sequence[Model], origins: Origins) -> Floats:
    is_mean, member = pool.gives_means(models, origins), pool.member
    ordinary = origins._replace(batch=[one._replace(holidays=None) for one in origins.batch])
    has_holidays = member.holidays or any(one.holidays for one in origins.batch)
    without_days = replace(member, holidays=NO_HOLIDAYS) if has_holidays else member

    def with_inputs(future: Floats | None) -> Floats:
        return pool.points(without_days.forecast(ordinary._replace(future=future)), is_mean)

    calendar = pool.points(member.forecast(origins), is_mean) - with_inputs(origins.future)
    if origins.future is None:
        return calendar[..., None]
    # A young series has met too few rows to show its usual ones, so a flag's is the pool's.
    references = np.array([reference_row(one) for one in origins.batch])
    references = np.where(np.isnan(references), origins.future[:, origins.steps[0] - 1], references)
    for one in member.inputs:
        if one.kind == "flag":
            references[:, origins.batch[0].encoding.columns.index(one.name)] = one.usual
    amounts = column_amounts(with_inputs, origins.future, references[:, None])
    return np.concatenate([calendar[..., None], amounts], axis=-1)
