"""The extreme learning machine."""

from typing import Any, Self

import numpy as np
from scipy.special import expit
from sklearn.base import BaseEstimator, RegressorMixin
from sklearn.preprocessing import StandardScaler
from sklearn.utils.validation import check_is_fitted, validate_data

from mrf_sktime.saving.estimators import Saveable
from mrf_sktime.utils.arrays import Floats
from mrf_sktime.utils.checks import check_choice, check_integer, check_number, draw_seed, is_auto
from mrf_sktime.utils.limits import MAX_CELLS, MAX_HIDDEN, check_limit

ACTIVATIONS = {"tanh": np.tanh, "logistic": expit, "relu": lambda x: np.maximum(x, 0)}
PENALTIES = np.logspace(-6, 4, 21)  # from nearly exact to nearly flat, two to a decade
# The spread of a hidden unit's input. Small to large gives nearly linear units and curved ones.
LEAST_GAIN, GREATEST_GAIN = 0.1, 1.5
# Beside a linear fit, only curved units are of use. Each sees few features, since a bend in one or
# two of them is lost in a random sum of dozens.
CURVED_UNITS, CURVED_GAINS, MOST_FEATURES_PER_UNIT = 200, (0.5, 2.5), 3
# A nearly exact read-out goes wild as soon as a recursion leaves the rows that it was fitted on.
CURVED_PENALTIES = PENALTIES[PENALTIES > 0.3]
WIDE = 3  # with so many units for each row, it pays to solve among the rows


class ELMRegressor(Saveable, RegressorMixin, BaseEstimator):
    """Extreme learning machine: a random hidden layer with a ridge read-out.

    The features are standardised, so their units do not matter. Only the read-out is learned.

    Parameters
    ----------
    n_hidden : int, default=100
        Number of hidden units, at most 10,000.
    activation : {"tanh", "logistic", "relu"}, default="tanh"
        Function of the hidden units.
    alpha : float or "auto", default="auto"
        Ridge penalty. "auto" takes the one with the least leave-one-out error.
    random_state : int, RandomState or None, default=None
        Seed of the hidden layer.

    Attributes
    ----------
    alpha_ : float
        The penalty used.
    coef_ : ndarray of shape (n_hidden,)
        Weights of the read-out.
    intercept_ : float
        Constant of the read-out.

    Examples
    --------
    >>> import numpy as np
    >>> from mrf_sktime import ELMRegressor
    >>> X = np.linspace(-3, 3, 200).reshape(-1, 1)
    >>> y = np.sin(X[:, 0])
    >>> ELMRegressor(random_state=0).fit(X, y).score(X, y) > 0.999
    True
    """

    def __init__(
        self,
        n_hidden: int = 100,
        *,
        activation: str = "tanh",
        alpha: float | str = "auto",
        random_state: Any = None,
    ) -> None:
        self.n_hidden = n_hidden
        self.activation = activation
        self.alpha = alpha
        self.random_state = random_state

    def fit(self, X: Any, y: Any) -> Self:
        """Draw the hidden layer and learn the read-out from features ``X`` and target ``y``."""
        n_hidden = check_integer("n_hidden", self.n_hidden)
        check_choice("activation", self.activation, ACTIVATIONS)
        penalties = PENALTIES if is_auto(self.alpha) else [check_number("alpha", self.alpha, 0)]
        X, y = validate_data(self, X, y, dtype=np.float64, y_numeric=True)
        check_limit("n_hidden", n_hidden, MAX_HIDDEN, "use fewer hidden units")
        cells = n_hidden * max(X.shape)
        check_limit("the number of hidden values", cells, MAX_CELLS, "use fewer units or rows")
        self._learn_units(X)
        generator = np.random.default_rng(draw_seed(self.random_state))
        gains = np.geomspace(LEAST_GAIN, GREATEST_GAIN, n_hidden) / np.sqrt(X.shape[1])
        self.hidden_weights_ = generator.normal(size=(X.shape[1], n_hidden)) * gains
        self.hidden_biases_ = generator.uniform(-1, 1, n_hidden)
        return self._learn_read_out(X, y, np.array(penalties))

    def _learn_units(self, X: Floats) -> None:
        scaler = StandardScaler().fit(X)
        self.mean_, self.scale_ = scaler.mean_, scaler.scale_

    def _learn_read_out(self, X: Floats, y: Floats, penalties: Floats) -> Self:
        hidden, y = self._hidden(X), y.astype(float)
        centre = hidden.mean(axis=0)
        self.alpha_, self.coef_ = _best_ridge(hidden - centre, y - y.mean(), penalties)
        self.intercept_ = float(y.mean() - centre @ self.coef_)
        return self

    def predict(self, X: Any) -> Floats:
        """Predict the target for each row of ``X``."""
        check_is_fitted(self)
        return self._read_out(validate_data(self, X, dtype=np.float64, reset=False))

    def _read_out(self, X: Floats) -> Floats:
        return self._hidden(X) @ self.coef_ + self.intercept_

    def _hidden(self, X: Floats) -> Floats:
        inputs = (X - self.mean_) / self.scale_ @ self.hidden_weights_ + self.hidden_biases_
        return ACTIVATIONS[self.activation](inputs)


def fit_curved_elm(x: Floats, target: Floats, weights: Floats, seed: int) -> ELMRegressor:
    """Fit a machine whose hidden layer is drawn to suit what a linear fit leaves.

    ``weights`` is that fit, on the first columns of ``x``. Each unit sees a few features, more
    often those that the fit relies on, or the fit's prediction, or both. It bends at a random row.
    """
    machine = ELMRegressor(CURVED_UNITS, random_state=seed)
    machine.n_features_in_ = n_features = x.shape[1]
    machine._learn_units(x)
    standard = (x - machine.mean_) / machine.scale_
    linear = np.pad(weights, (0, n_features - len(weights))) * machine.scale_
    linear /= (standard @ linear).std() or 1
    chances = np.abs(linear) + (np.abs(linear).mean() / 2 or 1)
    chances[len(weights) :] = chances.max()
    generator, hidden = np.random.default_rng(seed), np.zeros((CURVED_UNITS, n_features))
    for number, unit in enumerate(hidden):
        count = min(n_features, number % (MOST_FEATURES_PER_UNIT + 1))
        seen = generator.choice(n_features, count, replace=False, p=chances / chances.sum())
        unit[seen] = generator.normal(size=count)
        if not count or generator.random() < 0.5:
            unit += linear * generator.normal()
    spreads = (standard @ hidden.T).std(axis=0)
    gains = generator.uniform(*CURVED_GAINS, CURVED_UNITS)
    hidden *= (gains / np.where(spreads > 1e-9, spreads, np.inf))[:, None]
    bends = standard[generator.integers(len(x), size=CURVED_UNITS)]
    machine.hidden_weights_, machine.hidden_biases_ = hidden.T, -(bends * hidden).sum(axis=1)
    return machine._learn_read_out(x, target, CURVED_PENALTIES)


def _best_ridge(x: Floats, y: Floats, penalties: Floats) -> tuple[float, Floats]:
    """Return the penalty with the least leave-one-out error on centred data, and its weights.

    One eigendecomposition of x'x solves ``(x'x + penalty I) w = x'y`` for every penalty. A row's
    leave-one-out error is its error divided by one minus its leverage.
    """
    if x.shape[1] > WIDE * len(x):  # the weights lie in the span of the rows
        basis = np.linalg.qr(x.T)[0]
        penalty, weights = _best_ridge(x @ basis, y, penalties)
        return penalty, basis @ weights
    eigenvalues, directions = np.linalg.eigh(x.T @ x)
    kept = eigenvalues > 1e-13 * max(eigenvalues[-1], 1)
    directions = directions[:, kept]
    scores = x @ directions
    shrinkage = 1 / (eigenvalues[kept, None] + penalties)
    weights = shrinkage * (y @ scores)[:, None]
    leverage = scores**2 @ shrinkage + 1 / len(y)
    errors = (y[:, None] - scores @ weights) / np.maximum(1 - leverage, 1e-12)
    best = np.argmin((errors**2).sum(axis=0))
    return float(penalties[best]), directions @ weights[:, best]
