"""Any regressor, put where it can do well: beside the ridge, in units of about one, and in bounds.

It learns what the ridge leaves. The last rows are held out once, to see how much of its prediction
should count, and whether it does better on the whole target.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple, Self

import numpy as np

from mrf_sktime.core.parallel import attempt
from mrf_sktime.models.regressors.presets import HELD_OUT_SHARE, LEAST_HELD_OUT
from mrf_sktime.models.regressors.users import (
    Rows,
    fit_clone,
    needs_positive_target,
    predict_rows,
    quantile_of,
    reads_units,
)
from mrf_sktime.saving.tree import saved_as
from mrf_sktime.utils.arrays import Floats, standard_gain
from mrf_sktime.utils.threads import muted

# A regressor starts at the first share, at which its noise costs next to nothing. It moves up while
# that lowers the held-out error by so many standard errors.
SHARES, LEAST_EVIDENCE = (0.25, 0.5, 1.0), 1.0
HARM, HARM_EVIDENCE = 1.1, 2.0  # it is left out if even the first share raises that error so far
# Where it cuts the ridge's error to the first of these shares, the ridge may only be in its way. It
# then takes over if it does better alone, and clearly reaches the second.
PROMISING, NON_LINEAR = 0.9, 0.85
TREND_ROOM = 2  # a forecast may leave the known range at so many times the series' slope


@saved_as("table_units")
class TableUnits(NamedTuple):
    """A regressor sees ``(features - centres) / scales`` and ``target / unit + shift``."""

    centres: Floats
    scales: Floats
    unit: float
    shift: float

    @classmethod
    def of(cls, rows: Rows, n_filters: int, scales_inputs: bool, is_positive: bool) -> Self:
        """Learn the units. The columns after the first ``n_filters`` come from X.

        The filters share one scale. They are all changes of one series, and a scale for each would
        blow the faint ones up into noise.
        """
        x, target = rows.x, rows.target
        centres, scales = np.zeros(x.shape[1]), np.ones(x.shape[1])
        scales[:n_filters] = np.sqrt(np.mean(x[:, :n_filters] ** 2)) or 1.0
        for column in range(n_filters, x.shape[1]) if scales_inputs else ():
            if not np.isin(values := x[:, column], (0, 1)).all():  # a flag stays one
                centres[column], scales[column] = values.mean(), values.std() or 1.0
        unit = float(np.sqrt(np.mean(target**2))) or 1.0
        return cls(centres, scales, unit, 1 - float(target.min()) / unit if is_positive else 0.0)

    def features(self, x: Floats) -> Floats:
        return (x - self.centres) / self.scales

    def rows(self, rows: Rows) -> Rows:
        return rows._replace(x=self.features(rows.x), target=rows.target / self.unit + self.shift)


@saved_as("adapted_regressor")
class AdaptedRegressor(NamedTuple):
    """A user's regressor that predicts what a linear fit leaves, and how far it is trusted."""

    estimator: Any
    columns: Sequence[str] | None  # set if it takes a frame with these names
    units: TableUnits
    filter_range: Floats  # the least and the greatest training value, with shape (2, filters)
    target_range: tuple[float, float]
    quantile: float  # the level that its loss aims at; 0.5 for any central one
    usual: float  # what stands in for the rest of its share: that quantile of the target, or zero
    span: float = 0.0  # the range of the series
    slope: float = 0.0  # the size of its trend, per step
    share: float = 1.0  # of its prediction that counts

    @classmethod
    def fit(
        cls, regressor: Any, rows: Rows, linear: Floats, n_filters: int, series: Sequence[Floats]
    ) -> tuple["AdaptedRegressor", bool]:
        """Fit beside the ``linear`` predictions, and tell whether it takes their place instead."""
        remainders = rows._replace(target=rows.target - linear)
        count = int(HELD_OUT_SHARE * len(linear))
        share, is_alone = SHARES[0], False
        if count >= LEAST_HELD_OUT and (
            losses := cls._held_out(regressor, remainders, n_filters, count)
        ):
            share = _earned_share(losses)
            is_central = quantile_of(regressor) == 0.5  # a quantile needs the ridge's path
            if is_central and losses[share].mean() < PROMISING * losses[0].mean():
                whole = cls._held_out(regressor, rows, n_filters, count)
                is_alone = bool(whole) and _takes_over(whole[1], losses[share], losses[0])
        fitted = cls._fit(regressor, rows if is_alone else remainders, n_filters)
        span = max(float(np.ptp(values)) for values in series)
        slope = float(np.mean(list(map(_slope_size, series))))
        return fitted._replace(span=span, slope=slope, share=1.0 if is_alone else share), is_alone

    @classmethod
    def _held_out(
        cls, regressor: Any, rows: Rows, n_filters: int, count: int
    ) -> dict[float, Floats]:
        """Return the losses on the last rows, for each share and for none; nothing if that fails.

        It may fail on fewer rows only, and any real fault will show in the last fit.
        """
        with muted():  # the last fit gives the same warnings
            trial = attempt(cls._fit, regressor, rows.first(-count), n_filters)
            if isinstance(trial, Exception):
                return {}
            predictions = attempt(trial.predict, rows.x[-count:])
        if isinstance(predictions, Exception):
            return {}
        weights = 1 if rows.weights is None else rows.weights[-count:]
        moves, misses = predictions - trial.usual, rows.target[-count:] - trial.usual
        errors = {share: misses - share * moves for share in (0, *SHARES)}
        return {share: weights * e * (trial.quantile - (e < 0)) for share, e in errors.items()}

    @classmethod
    def _fit(cls, regressor: Any, rows: Rows, n_filters: int) -> "AdaptedRegressor":
        def fit_in_units(is_positive: bool) -> tuple[Any, Sequence[str] | None, TableUnits]:
            units = TableUnits.of(rows, n_filters, not reads_units(regressor), is_positive)
            return *fit_clone(regressor, units.rows(rows)), units

        is_positive = needs_positive_target(regressor)
        try:
            with np.errstate(invalid="ignore"):
                fitted: Any = fit_in_units(is_positive)
        except ValueError:  # it may need a positive target without saying so
            if is_positive or isinstance(fitted := attempt(fit_in_units, True), Exception):
                raise
        filters, target, level = rows.x[:, :n_filters], rows.target, quantile_of(regressor)
        usual = np.quantile(target, level) if level != 0.5 else 0.0
        filter_range = np.array([filters.min(axis=0), filters.max(axis=0)])
        target_range = float(target.min()), float(target.max())
        estimator, columns, units = fitted
        return cls(estimator, columns, units, filter_range, target_range, level, float(usual))

    def predict(self, x: Floats) -> Floats:
        """Return what to add to the linear prediction of each row.

        Far from its training rows, a regressor's errors feed on themselves. So it is asked about
        the nearest filters that it knows, and its answer is held within the targets that it knows.
        """
        known, count = x.copy(), self.filter_range.shape[1]
        known[:, :count] = np.clip(x[:, :count], *self.filter_range)
        scaled = predict_rows(self.estimator, self.units.features(known), self.columns)
        predicted = np.clip((scaled - self.units.shift) * self.units.unit, *self.target_range)
        return self.usual + self.share * (predicted - self.usual)

    def room(self, seen: Floats, n_steps: int) -> Floats:
        """Return how far it may take a forecast beyond windows whose range is ``seen``.

        That is what they lack of the series' range, at most by its largest move in each step; and
        any trend.
        """
        largest = max(map(abs, self.target_range)) * n_steps
        return np.clip(self.span - seen, 0, largest) + TREND_ROOM * self.slope * n_steps


def _slope_size(values: Floats) -> float:
    times = np.arange(len(values)) - (len(values) - 1) / 2
    return abs(float(times @ values)) / max(float(times @ times), 1)


def _earned_share(losses: dict[float, Floats]) -> float:
    """Return the share that the held-out losses support."""
    share = SHARES[0]
    is_worse = losses[share].mean() > HARM * losses[0].mean()
    if is_worse and standard_gain(losses[share], losses[0]) > HARM_EVIDENCE:
        return 0.0
    for larger in SHARES[1:]:
        if standard_gain(losses[share], losses[larger]) <= LEAST_EVIDENCE:
            break
        share = larger
    return share


def _takes_over(alone: Floats, beside_ridge: Floats, ridge: Floats) -> bool:
    """Tell from the held-out losses whether the regressor should learn the whole target."""
    is_clear = standard_gain(NON_LINEAR * ridge, alone) > LEAST_EVIDENCE
    return is_clear and bool(alone.mean() < beside_ridge.mean())
