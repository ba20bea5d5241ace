"""The named networks "mlp" and "elm": as published, or on what a linear fit leaves."""

from typing import Any, NamedTuple

import numpy as np
from sklearn import config_context
from sklearn.compose import TransformedTargetRegressor
from sklearn.dummy import DummyRegressor
from sklearn.exceptions import ConvergenceWarning
from sklearn.neural_network import MLPRegressor
from sklearn.pipeline import Pipeline
from sklearn.preprocessing import StandardScaler

from mrf_sktime.models.regressors.elm import ELMRegressor, fit_curved_elm
from mrf_sktime.saving.tree import saved_as
from mrf_sktime.utils.arrays import Floats, median, standard_gain
from mrf_sktime.utils.threads import muted

NETWORKS = ("mlp", "elm")
MLP_UNITS, MLP_ITERATIONS = 8, 500  # small enough to be refitted for each candidate of a search
NETWORK_PENALTY = 3.0  # far above scikit-learn's default, as a recursion compounds any overfit

REMAINDER_ITERATIONS = 100  # the linear part is known, and longer training only fits noise
LARGEST_REMAINDER = 8  # in median remainders; an outlier is clipped there, and so is a prediction
# A network is first fitted without the last rows, and must lower their error by so many standard
# errors. Otherwise it is noise, which a recursion would compound.
HELD_OUT_SHARE, LEAST_HELD_OUT, LEAST_EVIDENCE = 0.25, 10, 2.0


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
    # The iteration limit is part of the method, and no fault.
    with muted(category=ConvergenceWarning), config_context(transform_output="default"):
        return scaled.fit(x, target)


def predict_network(network: Any, x: Floats) -> Floats:
    """Predict with arrays throughout, whatever output the user has set scikit-learn to."""
    if type(network) is ELMRegressor:  # checking one row costs ten times its prediction
        return network._read_out(x)
    with config_context(transform_output="default"):
        return np.ravel(network.predict(x))


def _is_constant(target: Floats) -> bool:
    """Tell whether a network could not scale the target, and would only add noise."""
    return bool(np.ptp(target) <= 1e-12 * np.abs(target).max())


def fit_plain_network(kind: str, seed: int, x: Floats, target: Floats) -> Any:
    """Fit "mlp" or "elm" to the whole target, as published."""
    if _is_constant(target):
        return DummyRegressor().fit(x, target)
    if kind == "mlp":
        return fit_network(x, target, MLP_UNITS, MLP_ITERATIONS, seed)
    return ELMRegressor(random_state=seed).fit(x, target)


@saved_as("remainder_network")
class RemainderNetwork(NamedTuple):
    """A network that predicts what a linear fit leaves, and how far it is trusted."""

    network: Any
    share: float  # of its prediction that is added: none, a half or all
    limit: float  # no prediction is larger than this

    @classmethod
    def fit(
        cls, kind: str, seed: int, x: Floats, remainders: Floats, weights: Floats
    ) -> "RemainderNetwork":
        """Fit "mlp" or "elm" to the remainders of the linear fit with these weights."""
        limit = LARGEST_REMAINDER * median(np.abs(remainders))
        target = np.clip(remainders, -limit, limit)

        def fitted(n_rows: int) -> Any:
            if _is_constant(target[:n_rows]):
                return DummyRegressor().fit(x[:n_rows], target[:n_rows])
            if kind == "mlp":
                rows = x[:n_rows], target[:n_rows]
                return fit_network(*rows, MLP_UNITS, REMAINDER_ITERATIONS, seed)
            return fit_curved_elm(x[:n_rows], target[:n_rows], weights, seed)

        n_held_out = int(HELD_OUT_SHARE * len(x))
        if n_held_out < LEAST_HELD_OUT:
            return cls(fitted(len(x)), 0.0, limit)
        trial = cls(fitted(len(x) - n_held_out), 1.0, limit)
        share = _earned_share(remainders[-n_held_out:], trial.predict(x[-n_held_out:]))
        return cls(fitted(len(x)) if share else trial.network, share, limit)

    def predict(self, x: Floats) -> Floats:
        """Return what to add to the linear prediction of each row."""
        return self.share * np.clip(predict_network(self.network, x), -self.limit, self.limit)


def _earned_share(remainders: Floats, predictions: Floats) -> float:
    """Return 0 unless half of each prediction clearly helps; then the better of 0.5 and 1."""
    half, whole = (np.abs(remainders - share * predictions) for share in (0.5, 1))
    if standard_gain(np.abs(remainders), half) <= LEAST_EVIDENCE:
        return 0.0
    return 1.0 if whole.mean() < half.mean() else 0.5
