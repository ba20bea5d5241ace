"""Error criteria on arrays."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from mrf_sktime.utils.arrays import Floats, Integers


class ScoringInputs(NamedTuple):
    """Forecasts beside what happened, cell by cell, and what some criteria need besides."""

    actuals: Floats
    forecasts: Floats
    naive_errors: Floats | float = np.nan  # for "mase": their mean in each cell's training
    training_means: Floats | float = np.nan  # for "nmse"
    length: int = 0  # for "mrf_aic": the length of the series, and the sum of the counts
    n_weights: int = 0

    @property
    def errors(self) -> Floats:
        return self.actuals - self.forecasts


def _ratio(errors: Any, sizes: Any) -> Floats:
    """Divide, counting an error of zero as zero whatever it is divided by."""
    return np.where(errors == 0, 0, errors / sizes)


def _nmse(s: ScoringInputs) -> Floats:
    return _ratio(np.sum(s.errors**2), np.sum((s.actuals - s.training_means) ** 2))


def _mre(s: ScoringInputs) -> float:
    """Return the mean root error, which is least if errors are small and balanced in sign."""
    root = np.sqrt(s.errors.astype(complex)).mean()
    return abs(root) + abs(1 - 4 * np.angle(root) / np.pi)


CRITERIA: dict[str, Callable[[ScoringInputs], Floats | float]] = {
    "mae": lambda s: np.abs(s.errors).mean(),
    "mse": lambda s: (s.errors**2).mean(),
    "rmse": lambda s: np.sqrt((s.errors**2).mean()),
    "mape": lambda s: _ratio(np.abs(s.errors), np.abs(s.actuals)).mean(),
    "smape": lambda s: _ratio(2 * np.abs(s.errors), np.abs(s.actuals) + np.abs(s.forecasts)).mean(),
    "wape": lambda s: _ratio(np.abs(s.errors).sum(), np.abs(s.actuals).sum()),
    "mase": lambda s: _ratio(np.abs(s.errors), s.naive_errors).mean(),
    "nmse": _nmse,
    "max_error": lambda s: np.abs(s.errors).max(),
    "mrf_aic": lambda s: 2 * s.length * np.log(np.abs(s.errors).mean()) + 2 * (s.n_weights + 1),
    "mre": _mre,
}


def score(name: str, scored: ScoringInputs) -> float:
    """Return a criterion over the cells that have an actual value; NaN if none has."""
    known = ~np.isnan(scored.actuals)
    if not known.any():
        return np.nan
    if not known.all():
        cells = [np.broadcast_to(part, known.shape)[known] for part in scored[:4]]
        scored = ScoringInputs(*cells, scored.length, scored.n_weights)  # type: ignore[call-arg, arg-type]
    with np.errstate(all="ignore"):
        return float(CRITERIA[name](scored))


def training_means(values: Floats, starts: Integers, ends: Integers) -> Floats:
    """Return the mean of the values that are present in each ``start:end``."""
    present = ~np.isnan(values)
    sums = np.concatenate([[0], np.cumsum(np.where(present, values, 0))])
    counts = np.concatenate([[0], np.cumsum(present)])
    starts, ends = np.minimum(starts, len(values)), np.clip(ends, starts, None)
    with np.errstate(invalid="ignore"):
        return (sums.take(ends, mode="clip") - sums[starts]) / (
            counts.take(ends, mode="clip") - counts[starts]
        )


def naive_errors(values: Floats, starts: Integers, ends: Integers, lag: int) -> Floats:
    """Return the mean absolute change over ``lag`` steps within each ``start:end``."""
    return training_means(np.abs(values[lag:] - values[:-lag]), starts, ends - lag)
