"""A user's own regressor: checking it, seeding it, and naming its columns."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from sklearn.base import clone

from mrf_sktime.core.parallel import attempt
from mrf_sktime.regressors.presets import NETWORKS
from mrf_sktime.utils.arrays import Floats

PRESETS = (None, "linear", *NETWORKS)


def read_regressor(regressor: Any, seed: int) -> Any:
    """Return a preset as it is, or a seeded clone, which later changes do not reach."""
    if regressor is None or (isinstance(regressor, str) and regressor in PRESETS):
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


def with_names(x: Floats, names: Sequence[str] | None) -> Any:
    """Return a table as a frame with these columns, or as it is if there are none."""
    return x if names is None else pd.DataFrame(x, columns=list(names), copy=False)


def fit_clone(
    regressor: Any, x: Floats, target: Floats, names: Sequence[str] | None
) -> tuple[Any, Sequence[str] | None]:
    """Return a fitted clone, and the names of the columns if it was given them.

    A regressor that fails on a frame, as one that slices it like an array does, gets the array.
    """
    if names is None:
        return _fit_and_try(regressor, x, target, None), None
    on_frame = attempt(_fit_and_try, regressor, x, target, names)
    if not isinstance(on_frame, Exception):
        return on_frame, names
    on_array = attempt(_fit_and_try, regressor, x, target, None)
    if isinstance(on_array, Exception):
        raise on_frame
    return on_array, None


def _fit_and_try(regressor: Any, x: Floats, target: Floats, names: Sequence[str] | None) -> Any:
    estimator = clone(regressor)
    estimator.fit(with_names(x, names), target)
    if names is not None:  # it may be only ``predict`` that needs an array
        estimator.predict(with_names(x[:1], names))
    return estimator
