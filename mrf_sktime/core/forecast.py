"""What every model answers: points and, if it has them, the knots of their distributions."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy.special import ndtri

from mrf_sktime.core.quantile_knots import interpolate_knots
from mrf_sktime.utils.arrays import Floats, Integers, Mask

NO_LEVELS = np.empty(0)


class Forecast(NamedTuple):
    """A row for each origin, and a column for each step."""

    point: Floats  # shape (rows, steps); a mean or a median
    knots: Floats  # shape (rows, steps, scores); quantiles, and NaN in a row that has none
    has_knots: Mask  # for each row; one stack can hold naive rows, which have none
    scores: Floats  # the knots' levels, as normal scores

    @classmethod
    def of_points(cls, point: Floats, scores: Floats = NO_LEVELS) -> "Forecast":
        """Return a forecast without knots, but with room for them at any ``scores``."""
        knots = np.full((*point.shape, len(scores)), np.nan)
        return cls(point, knots, np.zeros(len(point), dtype=bool), scores)

    @classmethod
    def of_knots(cls, point: Floats, knots: Floats, scores: Floats) -> "Forecast":
        return cls(point, knots, np.full(len(point), len(scores) > 0), scores)

    @classmethod
    def gathered(cls, parts: Sequence[tuple[Any, "Forecast"]]) -> "Forecast":
        """Return one forecast, from pairs of some of its rows and the forecast of those."""
        shape = sum(len(part.point) for _, part in parts), parts[0][1].point.shape[1]
        whole = cls.of_points(np.empty(shape), max((part.scores for _, part in parts), key=len))
        for rows, part in parts:
            whole.put(rows, part)
        return whole

    @classmethod
    def joined(cls, parts: Sequence["Forecast"]) -> "Forecast":
        """Return forecasts with the same scores, one below the other."""
        points, knots, has_knots, scores = zip(*parts, strict=True)
        return cls(*map(np.concatenate, (points, knots, has_knots)), scores[0])  # type: ignore

    def at_levels(self, levels: Floats) -> "Forecast":
        """Return the forecast whose knots are its quantiles at some levels, or NaN without any."""
        scores = ndtri(levels)
        if not (len(levels) and len(self.scores)):
            return Forecast.of_points(self.point, scores)
        knots = interpolate_knots(self.knots, self.scores, scores)
        return Forecast(self.point, knots, self.has_knots.copy(), scores)

    def at_steps(self, columns: Integers) -> "Forecast":
        """Return a copy of some columns: the same for all rows, or a row of them for each."""
        cells = np.arange(len(self.point))[:, None], columns
        return Forecast(self.point[cells], self.knots[cells], self.has_knots.copy(), self.scores)

    def averaged(self, other: "Forecast", weights: Floats) -> "Forecast":
        """Return the mean with a forecast that has knots, and these weights at each step.

        Where one is 1, this forecast may be NaN.
        """

        def mean(own: Floats, theirs: Floats, share: Floats) -> Floats:
            return np.where(share < 1, (1 - share) * own, 0) + share * theirs

        knots = mean(self.knots, other.knots, weights[..., None])
        return Forecast.of_knots(mean(self.point, other.point, weights), knots, self.scores)

    def take(self, rows: Any) -> "Forecast":
        return Forecast(self.point[rows], self.knots[rows], self.has_knots[rows], self.scores)

    def put(self, rows: Any, part: "Forecast") -> None:
        """Overwrite some rows."""
        self.point[rows], self.has_knots[rows] = part.point, part.has_knots
        if len(part.scores):
            self.knots[rows] = part.knots
