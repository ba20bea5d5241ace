"""Fixed series whose inputs are stored with the weights, to notice when the inputs change."""

from functools import cache

import numpy as np

from mrf_sktime.adjustments.adjusted_method import AdjustedMethod
from mrf_sktime.core.interface import seen_by, unadjusted
from mrf_sktime.core.series_arrays import SeriesArrays
from mrf_sktime.models.mixer.candidates import RAW_MEANS
from mrf_sktime.models.mixer.histories import Histories, MixerOrigin
from mrf_sktime.models.mixer.inputs import StepTable, tabulate_steps
from mrf_sktime.models.mixer.method import MixerMethod, MixerModel
from mrf_sktime.utils.arrays import Floats
from training.draws import grid_from_epoch

STEPS = np.array([1, 5, 40])
# These earned next to no weight, or were replaced. Only saved models' networks still ask for them.
RETIRED = {
    *RAW_MEANS,
    *(f"adjusted mean of {width}" for width in (2, 8, 64)),
    *(f"adjusted drift of {span}" for span in ("two seasons", "all")),
    *(f"mean of {count} long seasons" for count in (2, 4, 8)),
    "mean of 2 seasons",
    "median of 3 long seasons",
    "season profile at the latest level",
    "long season profile at the latest level",
    "long season profile from the last value",
}


class _Current:
    """All candidates but the retired ones."""

    def __contains__(self, name: object) -> bool:
        return name not in RETIRED


def _probes() -> list[tuple[Floats, tuple[int, ...], str | None]]:
    """Return series, periods and frequencies that reach every candidate and input between them."""
    time = np.arange(1500)
    noise = (time**2 * 0.6180339887) % 1 - 0.5  # a random generator's stream may change
    load = 50 + 9 * np.sin(time * np.pi / 12) + 5 * (time // 24 % 7 < 5) + time / 200 + 3 * noise
    visits = 30 + 9 * (time % 7 < 5) + 4 * np.sin(time / 58.1) + 3 * noise
    sales = np.exp(time[:70] / 60 + 0.2 * np.cos(time[:70] * np.pi / 6) + 0.2 * noise[:70])
    demand = np.maximum(np.round(12 * noise[:200] - 3), 0)
    demand[[150, 151, 190]] = np.nan
    return [
        (visits, (7, 364), "D"),
        (visits[:500], (7, 364), "D"),
        (load, (24, 168), "h"),
        (sales, (12,), "MS"),
        (demand, (7,), None),
        (visits[:90] * (time[:90] % 7 != 1), (7,), None),
        (np.cumsum(noise[:300]), (), None),
        (5 + noise[:6], (), "W-MON"),
    ]


def mixer_origins(
    series: SeriesArrays, sp: tuple[int, ...] | None, fitted: int, ends: list[int]
) -> list[MixerOrigin]:
    """Fit so many values as the automatic forecaster does. There are no origins without a mixer."""
    [model] = AdjustedMethod(MixerMethod(sp)).fit([series.cut(0, fitted)])
    if not isinstance(mixer := unadjusted(model), MixerModel):
        return []
    seen = seen_by(mixer, model, series)
    return [mixer.origin(seen, end) for end in ends]


@cache
def probe_tables() -> list[StepTable]:
    """Return each probe's table. Its origin lies two values after its fit."""
    tables = []
    for values, periods, freq in _probes():
        series = SeriesArrays(values, axis=freq and grid_from_epoch(freq))
        origins = mixer_origins(series, periods, len(values) - 2, [len(values)])
        tables.append(tabulate_steps(Histories(origins, int(STEPS[-1])), STEPS, _Current()))
    return tables


def column_names() -> tuple[list[str], list[str]]:
    """Return the names of all candidates and inputs, in the order in which they first come."""
    tables = probe_tables()
    candidates = dict.fromkeys(name for table in tables for name in table.candidate_names)
    inputs = dict.fromkeys(name for table in tables for name in table.input_names)
    return list(candidates), list(inputs)


def fingerprint(candidates: list[str], inputs: list[str]) -> Floats:
    """Return all that a network with these columns reads from the probes."""
    tables = [table.select(candidates, inputs) for table in probe_tables()]
    return np.concatenate([part.ravel() for t in tables for part in (t.inputs, t.records, t.unit)])
