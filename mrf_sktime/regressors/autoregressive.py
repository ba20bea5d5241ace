"""Small autoregressive networks for one component of a series."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from mrf_sktime.core.arrays import Floats, Mask, pad_start, windows_before
from mrf_sktime.regressors.elm import ELMRegressor
from mrf_sktime.regressors.presets import small_network

MAX_ORDER = 40
N_NETWORKS, NETWORK_ITERATIONS = 5, 60
MARGIN = 0.5  # a prediction may leave the training range by this share of it


def choose_lags(values: Floats, period: int) -> list[int]:
    """Return the lags of the linear autoregression with the least AIC, and the season's."""
    n, centred = len(values), values - values.mean()
    longest = max(1, min(MAX_ORDER, n // 5))
    ends = np.arange(longest, n)
    table = np.column_stack([windows_before(centred, ends, longest)[:, ::-1], centred[ends]])
    # One QR gives every order's residual sum of squares, as tail sums of its last column.
    squares = np.asarray(np.linalg.qr(table, mode="r"))[:, -1] ** 2
    residuals = np.cumsum(squares[::-1])[::-1][1:] + 1e-10 * squares.sum() + 1e-300
    order = 1 + int(np.argmin(len(ends) * np.log(residuals) + 2 * np.arange(len(residuals))))
    seasonal = [period - 1, period, period + 1] if 1 < period < n / 3 else []
    return sorted({*range(1, order + 1), *seasonal})


class NetworkAutoregression:
    """Predicts a component from its own lags with "elm" or with "nnetar", a mean of networks.

    A component that wanders is modelled in changes. Predictions are held near the range of what
    is modelled, so the recursion cannot run away, yet negative values and trends are no problem.

    Attributes
    ----------
    lags : list of int
        The lags used.
    differenced : bool
        Whether changes are modelled.
    regressors : list
        The fitted networks.
    """

    def __init__(
        self,
        kind: str,
        values: Floats,
        observed: Mask | None,
        period: int,
        wanders: bool,
        seed: int,
    ) -> None:
        self.differenced = wanders
        modelled = self._modelled(values)
        self.lags = choose_lags(modelled, period)
        ends = np.arange(self.lags[-1], len(modelled))
        if observed is not None and observed[-len(ends) :].sum() > 1:
            ends = ends[observed[-len(ends) :]]
        x, target = self._lagged(windows_before(modelled, ends, self.lags[-1])), modelled[ends]
        margin = MARGIN * np.ptp(modelled)
        self.bounds = modelled.min() - margin, modelled.max() + margin
        seeds = np.random.default_rng(seed).integers(2**31, size=N_NETWORKS).tolist()
        self.regressors: list[Any] = [ELMRegressor(random_state=seed)]
        if kind == "nnetar":
            n_hidden = min(8, (len(self.lags) + 2) // 2)
            self.regressors = [small_network(n_hidden, NETWORK_ITERATIONS, each) for each in seeds]
        for regressor in self.regressors:
            regressor.fit(x, target)

    def _modelled(self, values: Floats) -> Floats:
        return np.diff(values) if self.differenced else values

    def _lagged(self, windows: Floats) -> Floats:
        return windows[:, [-lag for lag in self.lags]]

    def forecast(self, series: Sequence[Floats], horizon: int) -> Floats:
        """Return the next values of each series."""
        size = self.lags[-1]
        paths = np.empty((len(series), size + horizon))
        for path, values in zip(paths, series, strict=True):
            path[:size] = self._modelled(pad_start(values, size + 1 - len(values))[-size - 1 :])[
                -size:
            ]
        for step in range(size, size + horizon):
            x = self._lagged(paths[:, :step])
            mean = np.mean([regressor.predict(x) for regressor in self.regressors], axis=0)
            paths[:, step] = np.clip(mean, *self.bounds)
        if not self.differenced:
            return paths[:, size:]
        return np.array([values[-1:] for values in series]) + paths[:, size:].cumsum(axis=1)
