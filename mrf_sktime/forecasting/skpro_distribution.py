"""A forecast as a distribution of skpro. Only ``predict_proba`` imports this, if skpro is there."""

from typing import Any

import numpy as np
from scipy.special import ndtr
from skpro.distributions.base import BaseDistribution

from mrf_sktime.core.quantile_knots import (
    FINE_SCORES,
    fine_quantiles_at,
    mean_distance_to,
    mean_distance_within,
    moments_of,
)
from mrf_sktime.utils.arrays import Floats, Integers

ROUNDING = 1e-12  # the two sides of a single knot differ by less


class QuantileDistribution(BaseDistribution):
    """Distributions given by their quantiles, and straight between them in normal scores.

    skpro's own quantile distributions are steps or smooth fits, which would not repeat
    ``predict_quantiles``. ``knots`` has shape (rows, columns, `FINE_SCORES`).
    """

    _tags = {
        "capabilities:approx": ["pdfnorm"],
        "capabilities:exact": ["mean", "var", "energy", "pdf", "log_pdf", "pmf", "cdf", "ppf"],
        "distr:measuretype": "mixed",  # equal knots, such as many at zero, are a point mass
        "distr:paramtype": "nonparametric",
        "broadcast_init": "off",
    }

    def __init__(self, knots: Floats, index: Any = None, columns: Any = None) -> None:
        self.knots = knots
        super().__init__(index=index, columns=columns)

    def _subset_params(self, rowidx: Any, colidx: Any, coerce_scalar: bool = False) -> Any:
        """Pick cells for ``loc`` and its like; skpro's own expects no axis after the columns."""
        if coerce_scalar:
            return {"knots": self.knots[rowidx, colidx].ravel()}
        rows, columns = (slice(None) if index is None else index for index in (rowidx, colidx))
        return {"knots": self.knots[rows][:, columns]}

    def _mean(self) -> Floats:
        return moments_of(self.knots)[0]

    def _var(self) -> Floats:
        return moments_of(self.knots)[1]

    def _energy_x(self, x: Floats) -> Floats:
        return _summed_over_columns(mean_distance_to(self.knots, np.asarray(x, dtype=float)))

    def _energy_self(self) -> Floats:
        return _summed_over_columns(mean_distance_within(self.knots))

    def _ends(self, below: Integers) -> tuple[Floats, Floats]:
        """Return each cell's knot at a place, and the next one."""
        pair = np.take_along_axis(self.knots, below[..., None] + np.arange(2), axis=-1)
        return pair[..., 0], pair[..., 1]

    def _ppf(self, p: Floats) -> Floats:
        found = fine_quantiles_at(self.knots, np.nan_to_num(p)[..., None])[..., 0]
        return np.where(np.isnan(p), np.nan, found)

    def _score_and_slope(self, x: Floats, from_below: bool = False) -> tuple[Floats, Floats]:
        """Return the normal score of values, and its derivative; infinite and 0 off the knots."""
        passed = np.less if from_below else np.less_equal
        count = passed(self.knots, np.asarray(x)[..., None]).sum(axis=-1)
        below = np.asarray(np.clip(count - 1, 0, len(FINE_SCORES) - 2))
        low, high = self._ends(below)
        is_within = count == below + 1
        slope = np.diff(FINE_SCORES)[below] / np.where(is_within, high - low, np.inf)
        score = FINE_SCORES[below] + np.where(is_within, x - low, 0) * slope
        score = np.where(is_within, score, np.where(count, np.inf, -np.inf))
        return np.where(np.isnan(x), np.nan, score), slope

    def _cdf(self, x: Floats) -> Floats:
        return ndtr(self._score_and_slope(x)[0])

    def _pmf(self, x: Floats) -> Floats:
        jump = self._cdf(x) - ndtr(self._score_and_slope(x, from_below=True)[0])
        return np.where(jump < ROUNDING, 0, jump)

    def _pdf(self, x: Floats) -> Floats:
        score, slope = self._score_and_slope(x)
        return slope * np.exp(-(score**2) / 2) / np.sqrt(2 * np.pi)

    def _log_pdf(self, x: Floats) -> Floats:
        with np.errstate(divide="ignore"):
            return np.log(self._pdf(x))


def _summed_over_columns(cells: Floats) -> Floats:
    return cells.sum(axis=1) if np.ndim(cells) else cells
