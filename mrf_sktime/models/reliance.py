"""How much a fitted regression depends on each of its features."""

from typing import Any

import numpy as np

from mrf_sktime.core.arrays import Floats
from mrf_sktime.core.gaps import carry_forward
from mrf_sktime.core.sample import Sample

MAX_ROWS = 2000


def reliance(model: Any, sample: Sample) -> Floats:
    """Return each feature's share of how far predictions move when one is held at its mean.

    The model has a ``regression`` and a ``scale``. The latest rows of the sample are used.
    """
    regression, n = model.regression, len(sample.values)
    predictor, bank = regression.first, regression.first.bank
    features = bank.apply(model.scale.forward(sample, max(0, n - MAX_ROWS - bank.window), n - 1))
    if regression.threshold is not None:
        features = regression.threshold.shrink_features(features, bank)
    if getattr(model, "inputs", None) is not None and sample.exogenous is not None:
        inputs = model.expand(carry_forward(sample.exogenous)[-len(features) :])
        features = np.hstack([features, inputs])
    predictions, moves = predictor.predict(features), np.zeros(len(bank))
    for column in range(len(bank)):
        held = features.copy()
        held[:, column] = held[:, column].mean()
        moves[column] = np.sqrt(np.mean((predictor.predict(held) - predictions) ** 2))
    return moves / (moves.sum() or 1)
