"""The base of the forecasters that decompose a series and forecast each component."""

from typing import Any

import numpy as np
import pandas as pd

from mrf_sktime.core.arrays import Integers
from mrf_sktime.core.checks import check_choice, check_integer, draw_seed
from mrf_sktime.core.periods import check_periods
from mrf_sktime.forecasting.base import ArrayForecaster, Fitted
from mrf_sktime.forecasting.foreign import read_learner
from mrf_sktime.models.components import DecomposedModel
from mrf_sktime.models.protocol import Model
from mrf_sktime.models.ranking import SCORINGS
from mrf_sktime.series.panel import Panel

# With a dozen origins, chance often puts a decomposition that does not help first.
FROZEN_ORIGINS, REFIT_ORIGINS = 48, 8


class DecomposingForecaster(ArrayForecaster):
    """Holds what does not depend on the decomposition."""

    _tags = {"capability:exogenous": False, "capability:insample": False}

    component_models_ = Fitted({})

    def __init__(
        self,
        component_forecaster: Any,
        sp: Any,
        missing: str,
        on_error: str,
        n_jobs: int | None,
        random_state: Any,
        verbose: int,
    ) -> None:
        self.component_forecaster = component_forecaster
        self.sp = sp
        self.missing = missing
        self.on_error = on_error
        self.n_jobs = n_jobs
        self.random_state = random_state
        self.verbose = verbose
        super().__init__()

    def _shared_settings(self, panel: Panel) -> dict[str, Any]:
        sp = check_periods(self.sp)
        return {
            "learner": read_learner(self.component_forecaster, sp, draw_seed(self.random_state)),
            "sp": sp,
            "n_jobs": self.n_jobs if panel.is_single else 1,
            "verbose": bool(self.verbose) and panel.is_single,
        }

    @property
    def components_(self) -> Any:
        """The components of the stored series."""

        def table(model: Model, number: int) -> pd.DataFrame:
            sample = self._fleet.panel.sample(number)
            index = sample.labels(len(sample.values))
            if not isinstance(model, DecomposedModel):
                return pd.DataFrame({"series": sample.values.copy()}, index)
            components = model.components(sample, len(index))
            padded = {
                name: np.r_[np.full(len(index) - len(values), np.nan), values]
                for name, (values, _) in components.items()
                # Dropped modes are shown, but the levels of other candidates are not.
                if name in model.models or not name.startswith(("detail", "smooth"))
            }
            return pd.DataFrame(padded, index)

        return self._per_series(table)


class RankingForecaster(DecomposingForecaster):
    """Adds the ranking of candidate decompositions."""

    scoring: str
    n_origins: int | None

    def _ranking_settings(self, steps: Integers | None, panel: Panel) -> dict[str, Any]:
        count = self.n_origins
        if count is None:
            count = FROZEN_ORIGINS if isinstance(self.component_forecaster, str) else REFIT_ORIGINS
        return {
            "scoring": check_choice("scoring", self.scoring, SCORINGS),
            "ranking_origins": check_integer("n_origins", count),
            "steps": steps,
            **self._shared_settings(panel),
        }

    @property
    def ranking_(self) -> Any:
        """One row per candidate, best first."""
        return self._per_series(lambda model, _: pd.DataFrame(getattr(model, "ranking", [])))
