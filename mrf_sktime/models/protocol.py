"""What every forecasting method offers. Estimators, backtests and intervals use only this."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from mrf_sktime.core.arrays import Floats, Integers
from mrf_sktime.core.gaps import carry_forward
from mrf_sktime.core.sample import Sample

MIN_VALUES = 8  # below this, automatic settings give the naive forecast


class Model(ABC):
    """Fitted parameters. A model keeps no window, so it can forecast from any later origin."""

    periods: tuple[int, ...] = ()
    log: bool = False
    warm_up: int = 1  # values needed before the first in-sample prediction

    @abstractmethod
    def forecast(
        self, sample: Sample, ends: Integers, horizon: int, future: Floats | None = None
    ) -> Floats:
        """Forecast ``horizon`` steps from ``sample.values[:end]`` for each end.

        ``future`` holds the exogenous rows of those steps, with shape (ends, horizon, columns).
        """


class Method(ABC):
    """Checked settings, from which models are fitted."""

    is_pooled = False  # whether all series must be fitted together
    is_slow = False  # whether a fit costs much more than a millisecond per thousand values
    n_origins = 200  # past origins from which intervals are learned

    @abstractmethod
    def fit(self, sample: Sample) -> Model:
        """Fit one series."""

    def refusal(self, sample: Sample) -> Exception | None:
        """Return the error that would keep a series out of a pool, if there is one."""
        return None

    def fit_together(self, samples: Sequence[Sample]) -> list[Model]:
        """Fit several series."""
        return [self.fit(sample) for sample in samples]

    def forecast_together(
        self,
        models: Sequence[Model],
        samples: Sequence[Sample],
        horizon: int,
        futures: Sequence[Floats | None],
    ) -> Floats:
        """Forecast several series, each from its last value."""
        return np.concatenate(
            [
                model.forecast(sample, np.array([len(sample.values)]), horizon, future)
                for model, sample, future in zip(models, samples, futures, strict=True)
            ]
        )

    def settled(self, model: Model) -> "Method":
        """Return a method that repeats the model's choices instead of searching again."""
        return self


@dataclass(eq=False)
class NaiveModel(Model):
    """Repeats the last value. It stands in where nothing better can be fitted."""

    failure: str | None = None  # the error that it replaces; None for too short a series

    def forecast(
        self, sample: Sample, ends: Integers, horizon: int, future: Floats | None = None
    ) -> Floats:
        last = sample.values[ends - 1]
        if np.isnan(last).any():
            last = carry_forward(sample.values)[ends - 1]
        return np.repeat(last[:, None], horizon, axis=1)


def count_observed(values: Floats) -> int:
    """Count the values that are not missing."""
    return len(values) - int(np.count_nonzero(np.isnan(values)))
