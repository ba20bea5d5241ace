"""A user's own regressor: checking it, seeding it, reading what it needs, and calling it."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from sklearn.base import clone
from sklearn.linear_model import GammaRegressor, PoissonRegressor, TweedieRegressor
from sklearn.pipeline import Pipeline
from sklearn.utils.validation import has_fit_parameter

from mrf_sktime.core.parallel import attempt
from mrf_sktime.utils.arrays import Floats, Mask
from mrf_sktime.utils.threads import muted

# Each preset, and the class that comes nearest to it.
PRESETS = {
    None: "sklearn.linear_model.Ridge()",
    "linear": "sklearn.linear_model.LinearRegression(fit_intercept=False)",
    "mlp": "sklearn.neural_network.MLPRegressor()",
    "elm": "mrf_sktime.ELMRegressor()",
}
# Where scikit-learn, LightGBM, XGBoost and CatBoost name a loss, and the level of a quantile loss.
LOSS_NAMES = ("loss", "criterion", "objective", "loss_function")
LEVEL_NAMES = ("quantile", "quantile_alpha", "alpha")
POSITIVE_LOSSES = ("poisson", "gamma", "tweedie")


class Rows(NamedTuple):
    """What a regressor is fitted on."""

    x: Floats
    target: Floats
    weights: Floats | None = None
    names: Sequence[str] | None = None

    def first(self, stop: int) -> "Rows":
        """Return the rows before a place, of which the heaviest again weighs one."""
        weights = None if self.weights is None else self.weights[:stop] / self.weights[:stop].max()
        return Rows(self.x[:stop], self.target[:stop], weights, self.names)


def is_preset(regressor: Any) -> bool:
    """Tell whether the regressor is None or one of the names."""
    return regressor is None or (isinstance(regressor, str) and regressor in PRESETS)


def read_regressor(regressor: Any, seed: int) -> Any:
    """Return a preset as it is, or a seeded clone, which later changes do not reach."""
    if is_preset(regressor):
        return regressor
    methods = ("fit", "predict", "get_params")
    if isinstance(regressor, type) or not all(hasattr(regressor, name) for name in methods):
        raise ValueError(
            f"regressor={regressor!r} is unknown; use one of {', '.join(map(repr, PRESETS))}, "
            "or an instance of a scikit-learn regressor such as Ridge()"
        )
    return seeded(clone(regressor), seed)


def seeded(estimator: Any, seed: int) -> Any:
    """Set each ``random_state`` in the estimator that its owner left at None.

    The outermost gets the seed itself. The others get distinct seeds drawn from it, so that the
    members of an ensemble differ.
    """
    unset = [
        name
        for name, value in estimator.get_params().items()
        if name.rpartition("__")[2] == "random_state" and value is None
    ]
    if not unset:
        return estimator
    unset.sort(key=lambda name: (name.count("__"), name))
    drawn = np.random.default_rng(seed).choice(2**31, len(unset) - 1, replace=False)
    return estimator.set_params(**dict(zip(unset, [seed, *drawn.tolist()], strict=True)))


def _parts(regressor: Any) -> list[Any]:
    """Return a regressor and all the estimators inside it."""
    values = regressor.get_params().values()
    return [regressor, *(v for v in values if hasattr(v, "get_params") and not isinstance(v, type))]


def _loss_of(part: Any) -> str:
    params = part.get_params(deep=False)
    return " ".join(str(params.get(name, "")) for name in LOSS_NAMES).lower()


def needs_positive_target(regressor: Any) -> bool:
    """Tell whether it declares a loss or a link that cannot take negative values."""
    return any(
        isinstance(part, PoissonRegressor | GammaRegressor | TweedieRegressor)
        or any(loss in _loss_of(part) for loss in POSITIVE_LOSSES)
        for part in _parts(regressor)
    )


def quantile_of(regressor: Any) -> float:
    """Return the level of its quantile loss; 0.5 if it has another loss."""
    for part in _parts(regressor):
        params, loss = part.get_params(deep=False), _loss_of(part)
        if "quantile" in loss or ("quantile" in params and not loss.strip()):
            levels = (params.get(name) for name in LEVEL_NAMES)
            written = loss.partition("alpha=")[2].strip().partition(";")[0]  # as in CatBoost
            unset = 0.9 if "objective" in params else 0.5  # LightGBM's default, and the others'
            return float(written or next((x for x in levels if isinstance(x, float)), unset))
    return 0.5


def reads_units(regressor: Any) -> bool:
    """Tell whether it may rely on the units of X: through a transformer, or code we do not know."""
    return not all(
        type(part).__module__.startswith("sklearn.") and hasattr(part, "predict")
        for part in _parts(regressor)
    )


def weight_keyword(regressor: Any) -> str | None:
    """Return the argument of ``fit`` that takes the rows' weights, if there is one."""
    if isinstance(regressor, Pipeline):
        name, last = regressor.steps[-1]
        return (keyword := weight_keyword(last)) and f"{name}__{keyword}"
    takes_weights = not is_preset(regressor) and has_fit_parameter(regressor, "sample_weight")
    return "sample_weight" if takes_weights else None


def thinned(weights: Floats) -> Mask:
    """Stand in for weights of at most one: where they are a third, keep every third row."""
    return np.diff(np.ceil(np.cumsum(weights[::-1])), prepend=0)[::-1] > 0


def predict_rows(estimator: Any, x: Floats, names: Sequence[str] | None) -> Floats:
    """Predict each row, from a frame with these columns, or from the array if there are none."""
    predictions = np.ravel(_frame_or_array(estimator.predict, x, names)[0])
    if np.isnan(predictions).any():
        raise ValueError(
            f"the regressor {type(estimator).__name__} predicts NaN; change its parameters, or "
            "use another regressor"
        )
    return predictions


def fit_clone(regressor: Any, rows: Rows) -> tuple[Any, Sequence[str] | None]:
    """Return a fitted clone, and the names of the columns if it took them."""
    weights = {} if rows.weights is None else {str(weight_keyword(regressor)): rows.weights}

    def fitted(table: Any) -> Any:
        estimator = clone(regressor)
        estimator.fit(table, rows.target, **weights)
        return estimator

    return _frame_or_array(fitted, rows.x, rows.names)


def _frame_or_array(
    call: Callable[[Any], Any], x: Floats, names: Sequence[str] | None
) -> tuple[Any, Sequence[str] | None]:
    """Call with a frame or, if that fails, as it does where columns are sliced, with the array."""
    if names is None:
        return call(x), None
    on_frame = attempt(lambda: call(pd.DataFrame(x, columns=list(names), copy=False)))
    if not isinstance(on_frame, Exception):
        return on_frame, names
    with muted("X does not have valid feature names"):
        on_array = attempt(call, x)
    if isinstance(on_array, Exception):
        raise on_frame
    return on_array, None
