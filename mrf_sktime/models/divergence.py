"""What happens to a forecast that runs away."""

import warnings

import numpy as np

from mrf_sktime.core.arrays import Floats

# A forecast may stray this many times the series' range, and as much again per series length.
REACH = 4.0


def contain(paths: Floats, last: Floats, span: Floats, length: Floats | int, clip: bool) -> Floats:
    """Hold paths within a plausible distance of their last values or, without ``clip``, warn."""
    growth = 1 + np.arange(paths.shape[-1]) / np.reshape(length, (-1, 1))
    reach = (REACH * span + 1e-9 * np.abs(last))[:, None] * growth
    if (np.abs(paths - last[:, None]) <= reach).all():
        return paths
    if clip:
        return np.fmax(np.fmin(paths, last[:, None] + reach), last[:, None] - reach)
    warnings.warn(
        "the forecast diverges: the fitted recursion is unstable and explodes far beyond the "
        'range of the data. Use fewer coefficients, strategy="direct" or regressor=None',
        stacklevel=2,
    )
    return paths
