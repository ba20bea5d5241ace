"""The named regressors, and how a user's own is prepared."""

import warnings
from typing import Any

import numpy as np
from sklearn.base import clone
from sklearn.compose import TransformedTargetRegressor
from sklearn.dummy import DummyRegressor
from sklearn.exceptions import ConvergenceWarning
from sklearn.neural_network import MLPRegressor
from sklearn.pipeline import Pipeline
from sklearn.preprocessing import StandardScaler

from mrf_sktime.regressors.elm import ELMRegressor
from mrf_sktime.utils.arrays import Floats

PRESETS = (None, "linear", "mlp", "elm")
MLP_UNITS, MLP_ITERATIONS = 8, 500  # small enough to be refitted for each candidate of a search
NETWORK_PENALTY = 3.0  # far above scikit-learn's default, as a recursion compounds any overfit


def fit_network(x: Floats, target: Floats, n_hidden: int, max_iter: int, seed: int) -> Any:
    """Fit a one-layer quasi-Newton network on standardised features and target."""
    network = MLPRegressor(
        hidden_layer_sizes=(n_hidden,),
        activation="tanh",
        solver="lbfgs",
        alpha=NETWORK_PENALTY,
        max_iter=max_iter,
        random_state=seed,
    )
    # Users reach the steps by these names, through ``regressor_``.
    pipeline = Pipeline([("standardscaler", StandardScaler()), ("budgetedmlp", network)])
    scaled = TransformedTargetRegressor(pipeline, transformer=StandardScaler(), check_inverse=False)
    with warnings.catch_warnings():  # the iteration limit is part of the method, and no fault
        warnings.simplefilter("ignore", ConvergenceWarning)
        return scaled.fit(x, target)


def check_regressor(regressor: Any) -> None:
    """Refuse what is neither a preset nor an instance of a regressor."""
    if regressor is None or (isinstance(regressor, str) and regressor in PRESETS):
        return
    methods = ("fit", "predict", "get_params")
    if isinstance(regressor, type) or not all(hasattr(regressor, name) for name in methods):
        raise ValueError(
            f"regressor={regressor!r} is unknown; use one of {', '.join(map(repr, PRESETS))}, "
            "or an instance of a scikit-learn regressor such as Ridge()"
        )


def fit_regressor(regressor: Any, seed: int, x: Floats, target: Floats) -> Any:
    """Return a fitted estimator for "mlp", "elm" or a user's regressor, which is cloned."""
    if not isinstance(regressor, str):
        estimator = seeded(clone(regressor), seed)
    elif np.ptp(target) <= 1e-12 * np.abs(target).max():
        estimator = DummyRegressor()  # a preset cannot scale a constant, and would add noise
    elif regressor == "mlp":
        return fit_network(x, target, MLP_UNITS, MLP_ITERATIONS, seed)
    else:
        estimator = ELMRegressor(random_state=seed)
    estimator.fit(x, target)
    return estimator


def seeded(estimator: Any, seed: int) -> Any:
    """Set each ``random_state`` in the estimator that its owner left at None."""
    unset = [
        name
        for name, value in estimator.get_params().items()
        if name.rpartition("__")[2] == "random_state" and value is None
    ]
    return estimator.set_params(**dict.fromkeys(unset, seed))
