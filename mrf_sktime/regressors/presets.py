"""The named regressors, and how a user's own is prepared."""

import warnings
from typing import Any, Self

from sklearn.base import clone
from sklearn.compose import TransformedTargetRegressor
from sklearn.exceptions import ConvergenceWarning
from sklearn.neural_network import MLPRegressor
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

from mrf_sktime.regressors.elm import ELMRegressor

PRESETS = (None, "linear", "mlp", "elm")


class BudgetedMLP(MLPRegressor):
    """A network whose iteration limit is part of the method, so reaching it is no news."""

    def fit(self, X: Any, y: Any) -> Self:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", ConvergenceWarning)
            super().fit(X, y)
        return self


def small_network(n_hidden: int, max_iter: int, seed: int | None) -> Any:
    """Return a one-layer quasi-Newton network on standardised features and target."""
    network = BudgetedMLP(
        hidden_layer_sizes=(n_hidden,),
        activation="tanh",
        solver="lbfgs",
        alpha=3.0,
        max_iter=max_iter,
        random_state=seed,
    )
    return TransformedTargetRegressor(
        make_pipeline(StandardScaler(), network), transformer=StandardScaler(), check_inverse=False
    )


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


def build_regressor(regressor: Any, seed: int) -> Any:
    """Return an unfitted estimator for "mlp", "elm" or a user's regressor."""
    if not isinstance(regressor, str):
        return seeded(clone(regressor), seed)
    return small_network(8, 500, seed) if regressor == "mlp" else ELMRegressor(random_state=seed)


def seeded(estimator: Any, seed: int) -> Any:
    """Set each ``random_state`` in the estimator that its owner left at None."""
    unset = [
        name
        for name, value in estimator.get_params().items()
        if name.rpartition("__")[2] == "random_state" and value is None
    ]
    return estimator.set_params(**dict.fromkeys(unset, seed))
