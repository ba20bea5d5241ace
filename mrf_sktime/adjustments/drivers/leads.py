"""What inputs that end at the origin foretell, beyond what the series' own past does.

Each lag and Haar smooth of an input is regressed on the series' last values. What remains is news
to any model of the series, so its effect can be added to any forecast. A lag is used only at the
steps where it clearly leads: an input that merely moves with the series changes nothing.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array

from mrf_sktime.core.forecast import Forecast
from mrf_sktime.core.quantile_knots import MEDIAN
from mrf_sktime.core.series_arrays import SeriesArrays
from mrf_sktime.saving.tree import saved_as
from mrf_sktime.utils.arrays import TINY, Floats, Integers, ratio, values_after

MOST_LAGS, LEAST_LAGS, VALUES_PER_LAG = 28, 3, 10
MOST_ROWS, LEAST_SEASONS = 4000, 4
SMOOTH_WIDTHS = (2, 4, 8, 16)
# In standard errors. Hundreds of lags and steps are tried, so chance alone comes near this.
CLEAR_LEAD = 4.0
MOST_PER_STEP = 4
# Of the variance that is explained, the rest stays in the errors: the model has taken it for noise
# in the series, and is as unsure of its own weights.
REMOVED_SHARE = 0.75
LEAST_NEWS = 1e-6  # of a lag's variance; with less, the series' own past holds it all


class _Lags(NamedTuple):
    """The recent past at some ends, each value less its season's mean and the recent mean."""

    own: Floats  # shape (ends, 1 + lags), with a constant first
    inputs: Floats  # shape (ends, columns x (lags + smooths)); NaN where a value is missing
    level: Floats  # the series' recent mean


@saved_as("leading_inputs")
@dataclass(frozen=True, eq=False)
class Leads:
    """The lags that lead, and their effect on each of the first steps."""

    n_lags: int
    profiles: Floats  # shape (phases, 1 + columns); the means of the series and of its inputs
    chosen: Integers  # places among the inputs' lags
    expected: Floats  # the weights that give those from the series' own lags
    limits: Floats  # the greatest news that each has brought
    slopes: Floats  # shape (chosen, steps)
    remaining: Floats  # for each step, the share of an error's size that is left

    @classmethod
    def learn(cls, series: SeriesArrays, periods: tuple[int, ...]) -> "Leads | None":
        """Learn from a series without its other effects; None if nothing leads."""
        series = series.cut(max(len(series.values) - MOST_ROWS, 0), len(series.values))
        count, table = len(series.values), _table(series)
        if (n_lags := min(count // VALUES_PER_LAG, MOST_LAGS)) < LEAST_LAGS:
            return None
        period = max((p for p in periods if LEAST_SEASONS * p <= count), default=1)
        in_phase = (series.first + np.arange(count)) % period
        sums, counts = np.zeros((2, period, table.shape[1]))
        np.add.at(sums, in_phase, np.nan_to_num(table))
        np.add.at(counts, in_phase, ~np.isnan(table))
        profiles, ends = ratio(sums, counts), np.arange(n_lags, count)
        own, inputs, level = _lags(series, profiles, n_lags, ends)
        targets = values_after(table[:, 0] - profiles[in_phase, 0], ends, n_lags) - level[:, None]
        both = np.hstack([inputs, targets])
        weights = np.linalg.lstsq(own.T @ own, own.T @ np.nan_to_num(both), rcond=1e-10)[0]
        news, errors = np.hsplit(np.nan_to_num(both - own @ weights), [inputs.shape[1]])
        news[:, (news**2).sum(axis=0) <= LEAST_NEWS * np.nansum(inputs**2, axis=0)] = 0
        news, squares = np.ascontiguousarray(news), np.einsum("rf,rf->f", news, news)
        by_step = enumerate(errors.T, start=1)
        slopes = np.array([_slopes(news, squares, error, step) for step, error in by_step]).T
        if not len(chosen := np.flatnonzero(slopes.any(axis=1))):
            return None
        left = np.abs(errors - news @ slopes).sum(axis=0)
        explained = 1 - np.minimum(ratio(left, np.abs(errors).sum(axis=0), 1), 1) ** 2
        remaining = np.sqrt(1 - REMOVED_SHARE * explained)
        limits = np.abs(news[:, chosen]).max(axis=0)
        return cls(n_lags, profiles, chosen, weights[:, chosen], limits, slopes[chosen], remaining)

    def amounts(self, series: SeriesArrays, ends: Integers, steps: Integers) -> Floats:
        """Return what each input adds after some ends, with shape (ends, steps, columns)."""
        own, inputs, _ = _lags(series, self.profiles, self.n_lags, ends)
        news = np.nan_to_num(inputs[:, self.chosen] - own @ self.expected)
        slopes = self.slopes[:, np.minimum(steps, self.n_lags) - 1] * (steps <= self.n_lags)
        n_columns = self.profiles.shape[1] - 1
        of_column = self.chosen[:, None] // (inputs.shape[1] // n_columns) == np.arange(n_columns)
        return np.einsum("ef,fs,fc->esc", news.clip(-self.limits, self.limits), slopes, of_column)

    def moved(self, forecast: Forecast, amounts: Floats, steps: Integers) -> Forecast:
        """Return a forecast with the `amounts`, and with knots that are as much narrower."""
        shift, knots = amounts.sum(axis=-1), forecast.knots
        if len(forecast.scores):
            remaining = np.append(self.remaining, 1)[np.minimum(steps - 1, self.n_lags), None]
            median = knots[..., MEDIAN, None]
            knots = median + shift[..., None] + remaining * (knots - median)
        return forecast._replace(point=forecast.point + shift, knots=knots)


def _table(series: SeriesArrays) -> Floats:
    """Return the series beside its past inputs. Categories have no order, and are left out."""
    assert series.past is not None
    is_number = [labels is None for labels in series.past_encoding.categories]
    return np.c_[series.values, np.where(is_number, series.past, np.nan)]


def _lags(series: SeriesArrays, profiles: Floats, n_lags: int, ends: Integers) -> _Lags:
    places = ends[:, None] - 1 - np.arange(n_lags)
    recent = (
        _table(series)[np.maximum(places, 0)] - profiles[(series.first + places) % len(profiles)]
    )
    recent[places < 0] = np.nan
    means = ratio(np.nansum(recent, axis=1), (~np.isnan(recent)).sum(axis=1), 0)
    recent -= means[:, None]
    inputs = recent[..., 1:].swapaxes(1, 2)
    smooths = [
        inputs[..., :width].mean(-1, keepdims=True) for width in SMOOTH_WIDTHS if width < n_lags
    ]
    own = np.c_[np.ones(len(ends)), np.nan_to_num(recent[..., 0])]
    return _Lags(own, np.concatenate([inputs, *smooths], -1).reshape(len(ends), -1), means[:, 0])


def _slopes(news: Floats, squares: Floats, errors: Floats, step: int) -> Floats:
    """Take in the clearest lag, one at a time. A slope is shrunk by its chance of being noise."""
    slopes, chosen, trusts, rest = np.zeros(news.shape[1]), list[int](), [], errors
    # Neighbouring errors overlap, so the standard error comes from sums over whole blocks.
    blocks = np.arange(0, len(errors), min(2 * step, max(len(errors) // 30, 1)))
    edges, rows = np.append(blocks, len(errors)), np.arange(len(errors))
    for _ in range(MOST_PER_STEP):
        sums = csr_array((rest, rows, edges)) @ news
        scores = np.abs(sums.sum(axis=0)) / (sums.std(axis=0) * len(blocks) ** 0.5 + TINY)
        scores[chosen] = 0
        if scores.max() < CLEAR_LEAD:
            break
        gains = sums.sum(axis=0) ** 2 / (squares + TINY)
        chosen.append(best := int((gains * (scores >= CLEAR_LEAD)).argmax()))
        trusts.append(1 - (0.75 * CLEAR_LEAD / scores[best]) ** 2)
        fitted = np.linalg.lstsq(news[:, chosen], errors, rcond=None)[0]
        rest, slopes[chosen] = errors - news[:, chosen] @ fitted, fitted * trusts
    return slopes
