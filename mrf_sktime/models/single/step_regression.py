"""The regression for one step ahead: its settings, its fit, and its predictions."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple, Self

import numpy as np
from sklearn.linear_model import LinearRegression, Ridge

from mrf_sktime.core.filters.bank import FilterBank
from mrf_sktime.core.filters.layout import Layout, bank_of
from mrf_sktime.core.filters.thresholds import Threshold, ThresholdRule
from mrf_sktime.core.linear.design import Design, TrainingSeries
from mrf_sktime.core.linear.least_squares import least_squares
from mrf_sktime.core.linear.robust import robust_ridge
from mrf_sktime.models.regressors.adapted import AdaptedRegressor
from mrf_sktime.models.regressors.presets import (
    NETWORKS,
    RemainderNetwork,
    fit_plain_network,
    predict_network,
)
from mrf_sktime.models.regressors.users import (
    Rows,
    fit_clone,
    predict_rows,
    thinned,
    weight_keyword,
)
from mrf_sktime.saving.tree import saved_as
from mrf_sktime.utils.arrays import Floats
from mrf_sktime.utils.names import unused_name

# Below this many values, the features cannot show a trend and are easily overfitted. The default
# ridge then gets a drift and a stronger penalty, and the blend gets other members.
SHORT_SERIES = 300
PENALTY, SHORT_PENALTY = 10.0, 30.0  # each acts like that many rows that show no effect


@saved_as("regression_settings")
class RegressionSettings(NamedTuple):
    """How to regress, once the features are known."""

    regressor: Any = None  # a preset's name, or a seeded, unfitted estimator
    direct: bool = False
    threshold: ThresholdRule | None = None
    seed: int = 0
    on_remainder: bool = False  # whether the regressor learns only what the robust ridge leaves
    input_names: tuple[str, ...] | None = None  # of the exogenous features, for a user's regressor
    half_life: float | None = None  # in steps, of a training row's weight

    @property
    def is_robust(self) -> bool:
        """Whether the robust ridge is fitted. It ignores spikes, and cannot run away."""
        return self.regressor is None or self.on_remainder

    @property
    def fits_stacks(self) -> bool:
        """Whether the regressions of many series are solved at once."""
        is_own = self.regressor is None or (
            isinstance(self.regressor, str) and is_linear(self.regressor)
        )
        return is_own and self.threshold is None

    def design(
        self,
        layout: Layout,
        training: Sequence[TrainingSeries],
        step: int = 1,
        threshold: Threshold | None = None,
        pooled: bool = True,
    ) -> Design:
        """Return the training rows of one step."""
        bank = bank_of(layout, step)
        return Design(bank, training, layout.anchor, step, threshold, pooled, self.half_life)

    def rows(self, design: Design) -> tuple[Rows, Any]:
        """Return a design as a table for the regressor, and an index of the rows that it gets."""
        x, target = design.table()
        names = feature_names(design.bank, self.input_names or ())
        if self.half_life is None:
            return Rows(x, target, None, names), slice(None)
        weights = design.row_weights()
        if is_linear(self.regressor) or weight_keyword(self.regressor):
            return Rows(x, target, np.concatenate(weights), names), slice(None)
        kept = np.concatenate(list(map(thinned, weights)))
        return Rows(x[kept], target[kept], None, names), kept


def is_network(regressor: Any) -> bool:
    """Tell whether the regressor is "mlp" or "elm"."""
    return isinstance(regressor, str) and regressor in NETWORKS


def is_linear(regressor: Any) -> bool:
    """Tell whether the regressor's fit is known to be a weighted sum of the features."""
    if isinstance(regressor, str):
        return regressor == "linear"
    return regressor is None or type(regressor) in (LinearRegression, Ridge)


@saved_as("step_regression")
@dataclass(eq=False, slots=True)
class StepRegression:
    """The regression for one step ahead: weights, an estimator, or both."""

    layout: Layout
    step: int
    weights: Floats | None
    intercept: float = 0.0
    estimator: Any = None
    remainder: RemainderNetwork | AdaptedRegressor | None = None
    columns: Sequence[str] | None = None  # set if the estimator takes a frame with these names
    bank: FilterBank = field(init=False)

    def __post_init__(self) -> None:
        self.bank = bank_of(self.layout, self.step)

    @classmethod
    def fit(cls, layout: Layout, design: Design, settings: RegressionSettings) -> list[Self]:
        """Fit each regression of one step's design. It has several only if the settings stack."""
        if settings.regressor is None:
            weights, intercepts = _fit_ridge(design)
        elif isinstance(settings.regressor, str) and is_linear(settings.regressor):
            weights, intercepts = least_squares(design), np.zeros(len(design.n_rows))
        else:
            return [cls._fit_estimator(layout, design, settings)]
        pairs = zip(weights, intercepts.tolist(), strict=True)
        return [cls(layout, design.step, row, intercept) for row, intercept in pairs]

    @classmethod
    def _fit_estimator(cls, layout: Layout, design: Design, settings: RegressionSettings) -> Self:
        regressor, step, seed = settings.regressor, design.step, settings.seed
        rows, _ = settings.rows(design)
        if settings.on_remainder:
            [weights], [intercept] = _fit_ridge(design.without_inputs())
            linear = rows.x[:, : len(weights)] @ weights
            if is_network(regressor):
                remainders = rows.target - linear - intercept
                network = RemainderNetwork.fit(regressor, seed, rows.x, remainders, weights)
                return cls(layout, step, weights, float(intercept), network.network, network)
            series, linear = [series.values for series in design.series], linear + intercept
            adapted, is_alone = AdaptedRegressor.fit(regressor, rows, linear, len(weights), series)
            weights, intercept = (0 * weights, 0) if is_alone else (weights, intercept)
            return cls(layout, step, weights, float(intercept), adapted.estimator, adapted)
        if is_network(regressor):
            network = fit_plain_network(regressor, seed, rows.x, rows.target)
            return cls(layout, step, None, estimator=network)
        estimator, columns = fit_clone(regressor, rows)
        if is_linear(regressor):
            return cls(layout, step, estimator.coef_, float(estimator.intercept_), estimator)
        return cls(layout, step, None, estimator=estimator, columns=columns)

    @property
    def adapted(self) -> AdaptedRegressor | None:
        return self.remainder if isinstance(self.remainder, AdaptedRegressor) else None

    @property
    def is_weighted_sum(self) -> bool:
        """Whether the weights alone give the predictions."""
        return self.weights is not None and not self._has_remainder

    @property
    def _has_remainder(self) -> bool:
        return bool(
            self.remainder and (self.remainder.share or (self.adapted and self.adapted.usual))
        )

    def predict(self, features: Floats, settings: RegressionSettings) -> Floats:
        """Predict each row of a table of shape (rows, features), without any remainder."""
        if self.weights is not None:
            return features[:, : len(self.weights)] @ self.weights + self.intercept
        if is_network(settings.regressor):
            return predict_network(self.estimator, features)
        return predict_rows(self.estimator, features, self.columns)

    def predict_remainder(self, features: Floats) -> Floats | float:
        """Return what the regressor beside the ridge adds to `predict`."""
        return self.remainder.predict(features) if self.remainder and self._has_remainder else 0.0

    def as_seen(self, rows: Rows, settings: RegressionSettings) -> Rows:
        """Return training rows in the units and with the target that the regressor was given."""
        if self.remainder is None:
            return rows
        left = rows._replace(target=rows.target - self.predict(rows.x, settings))
        if isinstance(self.remainder, AdaptedRegressor):
            return self.remainder.units.rows(left)
        return left._replace(
            target=np.clip(left.target, -self.remainder.limit, self.remainder.limit)
        )


def _fit_ridge(design: Design) -> tuple[Floats, Floats]:
    """Fit the default regression. The series of a stack must be all short, or all long."""
    lengths = [len(series.values) for series in design.series]
    short = (sum(lengths) if design.pooled else lengths[0]) < SHORT_SERIES
    return robust_ridge(design, SHORT_PENALTY if short else PENALTY, drift=short and design.anchor)


def feature_names(bank: FilterBank, input_names: Sequence[str]) -> list[str]:
    """Return the filters' names, then the inputs'. A name that is taken gets underscores added."""
    names = dict.fromkeys(bank.names)
    for name in input_names:
        names[unused_name(name, names)] = None
    return list(names)
