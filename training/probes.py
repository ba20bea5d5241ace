"""Fixed series whose inputs are stored with the weights, to notice when the inputs change."""

from functools import cache

import numpy as np

from mrf_sktime.core.series_arrays import SeriesArrays
from mrf_sktime.models.blend.blend_model import BlendMethod
from mrf_sktime.models.mixer.histories import Histories, MixerOrigin
from mrf_sktime.models.mixer.inputs import StepTable, tabulate_steps
from mrf_sktime.utils.arrays import Floats

STEPS = np.array([1, 5, 40])


def _probes() -> list[tuple[Floats, tuple[int, ...]]]:
    """Return series and periods that reach every member, candidate and input between them."""
    time = np.arange(1500)
    noise = (time**2 * 0.6180339887) % 1 - 0.5  # a random generator's stream may change
    load = 50 + 9 * np.sin(time * np.pi / 12) + 5 * (time // 24 % 7 < 5) + time / 200 + 3 * noise
    sales = np.exp(time[:70] / 60 + 0.2 * np.cos(time[:70] * np.pi / 6) + 0.2 * noise[:70])
    demand = np.maximum(np.round(12 * noise[:200] - 3), 0)
    demand[[150, 151, 190]] = np.nan
    return [(load, (24, 168)), (sales, (12,)), (demand, (7,)), (np.cumsum(noise[:300]), ())]


@cache
def probe_tables() -> list[StepTable]:
    """Return each probe's table. Its origin lies two values after its fit."""
    tables = []
    for values, periods in _probes():
        series = SeriesArrays(values)
        origin = MixerOrigin(
            BlendMethod(periods).fit([series.cut(0, len(values) - 2)])[0], series, len(values)
        )
        tables.append(tabulate_steps(Histories([origin], int(STEPS[-1])), STEPS))
    return tables


def column_names() -> tuple[list[str], list[str]]:
    """Return the names of all candidates and inputs; a series with two seasons has them all."""
    table = probe_tables()[0]
    return list(table.candidate_names), list(table.input_names)


def fingerprint(candidates: list[str], inputs: list[str]) -> Floats:
    """Return all that a network with these columns reads from the probes."""
    tables = [table.select(candidates, inputs) for table in probe_tables()]
    return np.concatenate([part.ravel() for t in tables for part in (t.inputs, t.records, t.unit)])
