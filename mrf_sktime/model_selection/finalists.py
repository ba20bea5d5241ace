"""The last round of the default search: which candidate, if any, clearly beats the default model.

The best of thousands of candidates owes much of its score to chance. So each finalist is charged
for the doubt in its gain, and one that the evolution found is charged more.
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from scipy.special import stdtrit

from mrf_sktime.core.parallel import attempt
from mrf_sktime.core.seasons.periods import Periods
from mrf_sktime.model_selection.judging import Judge, without_candidates_warnings
from mrf_sktime.model_selection.selected import CandidateResult, Params, Searchable
from mrf_sktime.utils.arrays import Floats, Integers

FINAL_FITS = 4  # refits of a finalist; the origins between them keep its weights
PARTS = 8  # of the origins, whose scores tell how steady a gain is
CONFIDENCE = 0.8  # with which a gain must be above zero, by Student's t
# It must also exceed a share of the default's loss, which falls with the number of horizons that
# the origins span: see `_least_share`.
LEAST_GAIN, VARIANT_OPTIMISM, SEARCH_OPTIMISM, MOST_OPTIMISM = 0.002, 0.1, 0.3, 0.9
LEAST_FREEDOM = 0.3  # degrees of freedom; a single horizon would have none
MOST_DIRECT_FITS = 400  # the direct strategy takes part if its backtest needs no more
AUTO = {"aggregation": "auto", "n_coefficients": "auto"}
SCREENING = {"regressor": "linear"}  # it stands in for the ridge, since all origins come at once


class Finalist(NamedTuple):
    """The settings of a finalist, and the layout that the evolution found for it, if any."""

    settings: Params
    layout: Params | None = None


def variants(periods: Periods, is_log: bool, n_direct_fits: int) -> list[Finalist]:
    """Return the default model with the few changes that most often help."""
    changes: list[Params] = [{"n_coefficients": 1}, SCREENING, SCREENING | {"n_coefficients": 1}]
    if len(periods) > 1:
        changes.append({"sp": periods[0]})
    if is_log:
        changes.append({"log": False})
    if n_direct_fits <= MOST_DIRECT_FITS:
        changes += [{"strategy": "direct"}] + [{"strategy": "direct", "log": False}] * is_log
    return [Finalist(AUTO | change) for change in changes]


def evolved(ranked: Sequence[CandidateResult], was_screened: bool) -> list[Finalist]:
    """Return the best of each aggregation, with the ridge; and the best of all as it was scored."""
    best: dict[tuple[int, ...], Finalist] = {}
    for result in ranked:
        if result.error is None:
            best.setdefault(result.aggregation, Finalist(result.settings or {}, result.layout))
    found = list(best.values())
    if not was_screened:
        return found
    return [Finalist(params | {"regressor": None}, layout) for params, layout in found] + found[:1]


def final_round(
    judge: Judge,
    method_of: Callable[[Params], Searchable],
    finalists: Sequence[Finalist],
    is_over: Callable[[], bool],
) -> list[CandidateResult]:
    """Return the results, best first. The default comes first in ``finalists``."""
    parts, horizons = _parts(judge), _horizons(judge)
    charged: list[tuple[float, CandidateResult]] = []
    default = None
    for settings, layout in finalists:
        if len(charged) > 1 and is_over():
            break
        method = method_of((layout or {}) | settings)
        with without_candidates_warnings():
            forecasts = attempt(judge.forecasts, method, count_fits(judge))
        result, _ = judge.judged(judge.blank(method, settings), forecasts)
        loss = np.inf
        if not (result.error or isinstance(forecasts, Exception)):
            size, loss = sum(result.n_coefficients), judge.sign * result.score
            by_part = np.array([judge.score(forecasts, size, rows) for rows in parts])
            if not charged:
                default = abs(loss), by_part
            elif default is not None:
                share = _least_share(horizons, is_searched=layout is not None)
                loss += share * default[0] + _chance_gain(by_part, default[1], horizons)
        charged.append((loss if loss < np.inf else np.inf, result))
    charged.sort(key=lambda pair: (pair[0], np.isnan(pair[1].score)))
    return [result for _, result in charged]


def count_fits(judge: Judge) -> int:
    """Return how often a finalist is refitted on each series."""
    return max(2, FINAL_FITS // len(judge.scored))


def _parts(judge: Judge) -> list[Integers]:
    """Divide the origins into stretches of time, or into series if there are many."""
    by_series = np.split(np.arange(sum(judge.counts)), np.cumsum(judge.counts)[:-1])
    count = max(1, PARTS // len(by_series))
    return [part for rows in by_series for part in np.array_split(rows, count) if len(part)]


def _horizons(judge: Judge) -> float:
    """Count the forecasts that do not overlap; the others tell little more."""
    return sum(
        min(len(folds.ends), 1 + (np.ptp(folds.ends) + 1) / folds.horizon)
        for _, folds in judge.scored
    )


def _least_share(horizons: float, is_searched: bool) -> float:
    """Return the share of the default's loss that a finalist may gain by being picked."""
    doubt = 1 / max(horizons - 1, LEAST_FREEDOM)
    optimism = SEARCH_OPTIMISM * (doubt + doubt**0.5) if is_searched else VARIANT_OPTIMISM * doubt
    return min(LEAST_GAIN + optimism, MOST_OPTIMISM)


def _chance_gain(scores: Floats, default: Floats, horizons: float) -> float:
    """Return the gain over the default that chance may explain, from the scores of their parts."""
    known = np.isfinite(scores) & np.isfinite(default)
    gains = default[known] - scores[known]
    if not len(gains):
        return 0.0
    count = min(len(gains), horizons)
    return float(stdtrit(max(count - 1, LEAST_FREEDOM), CONFIDENCE) * gains.std() / np.sqrt(count))
