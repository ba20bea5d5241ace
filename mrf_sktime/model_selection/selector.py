"""The forecaster that selects its own model."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from mrf_sktime.core.filters.haar import check_aggregation
from mrf_sktime.forecasting.attributes import FittedAttribute
from mrf_sktime.forecasting.base import ArrayForecaster
from mrf_sktime.forecasting.decomposition import ComponentForecaster
from mrf_sktime.forecasting.multiresolution import MultiresolutionForecaster
from mrf_sktime.model_selection.evolution import Bounds, SearchBudget
from mrf_sktime.model_selection.result import Backtest
from mrf_sktime.model_selection.scoring import check_scoring, loss_sign, predicted_kind
from mrf_sktime.model_selection.search import (
    CandidateResult,
    SelectedModel,
    SelectionMethod,
    Widths,
    with_choice,
)
from mrf_sktime.model_selection.splits import check_splitter
from mrf_sktime.model_selection.summary import SeriesAxis
from mrf_sktime.models.calendar.calendar_method import plain_model
from mrf_sktime.models.calendar.calendar_model import CalendarModel
from mrf_sktime.models.interface import Model
from mrf_sktime.series.panel import SeriesPanel
from mrf_sktime.utils.arrays import Integers
from mrf_sktime.utils.checks import (
    check_choice,
    check_integer,
    check_number,
    draw_seed,
    is_integer,
    is_sequence,
)

Template = MultiresolutionForecaster | ComponentForecaster
INHERITED_TAGS = ["capability:exogenous", "capability:insample", "capability:non_contiguous_X"]


class DEModelSelector(ArrayForecaster, backtests_on_arrays=True):
    """Choose a model's aggregation and counts by differential evolution on a rolling origin.

    Each aggregation gets its own evolution over the integer counts. Every distinct candidate is
    scored once, on the same origins; linear ones share their features and Gram matrices. A
    candidate that is too large for the series, or fails on any fold, is out. The best is then
    fitted on the whole series, and ``predict`` never selects again. Many series are selected
    for one by one.

    Parameters
    ----------
    forecaster : MultiresolutionForecaster or ComponentForecaster, optional
        Supplies every setting but the two searched. The default is
        ``MultiresolutionForecaster("linear")``. A `ComponentForecaster` has no counts, so each
        aggregation is one candidate, and the settings of the evolution have no effect.
    cv : sktime splitter, optional
        The origins and steps to score. By default the origins lie in the last quarter of the
        series: up to 365, or 24 where each needs a refit. The steps are then the horizon given
        to ``fit``, else one season.
    scoring : str or sktime metric, default="mae"
        Any criterion of `Backtest.score`.
    aggregations : sequence of sequences of int, optional
        The schemes to try. The default is (2, 4) to (2, 4, 8, 16, 32), and one aligned to the
        seasons.
    bounds : pair of int, or sequence of pairs, default=(1, 15)
        The least and greatest count. With a single aggregation it may be a pair per level and
        one for the smooth.
    popsize : int, default=10
        Candidates per generation, per count searched.
    max_iter : int, default=10
        Generations after the first. A space no larger than this budget is searched completely.
    tol : float, default=0.0
        Stop an evolution once its scores' standard deviation is this share of their mean.
    in_sample : bool, default=False
        Fit each candidate once on the whole series and score it there. This favours large models.
    missing : {"fill", "zero", "raise"}, default="fill"
        Fill NaN and absent stamps from earlier values, with a warning, or refuse them. "zero"
        reads absent stamps as zeros, for a table that leaves out the days without sales.
    on_error : {"raise", "naive"}, default="raise"
        Whether one bad series among many stops the fit, or gets the naive forecast.
    n_jobs : int, optional
        Number of joblib workers for the candidates, or for many series.
    random_state : int, RandomState or None, default=None
        Seed of the evolution, and of the forecaster unless it has its own.
    verbose : int, default=0
        Above 0, show a progress bar.

    Attributes
    ----------
    best_params_ : dict
        The chosen ``aggregation`` and any ``n_coefficients``. For many series, this and the next
        six attributes are a Series with one entry each.
    best_forecaster_ : MultiresolutionForecaster or ComponentForecaster
        The best candidate, fitted on all the data.
    best_score_ : float
        Its score. Selection makes it optimistic; `nested_evaluate` gives a fair one.
    best_backtest_ : Backtest
        Its forecasts at the origins scored.
    cv_results_ : DataFrame
        One row per distinct candidate, best first: ``aggregation``, ``n_coefficients``,
        ``score``, and the ``error`` of one that is out.
    convergence_ : list of float
        The best score after each generation.
    sp_ : tuple of int
        The periods used.
    time_axis_ : str
        The time axis that was found, such as "steps of D, open Mon to Sat"; a Series for many.
    failures_ : dict
        The error of each series that got the naive forecast.

    Examples
    --------
    >>> from sktime.datasets import load_airline
    >>> from mrf_sktime import DEModelSelector
    >>> selector = DEModelSelector(aggregations=[(2, 4)], bounds=(1, 3), random_state=0)
    >>> len(selector.fit(load_airline()).cv_results_)
    27
    >>> sorted(selector.best_params_)
    ['aggregation', 'n_coefficients']
    >>> len(selector.predict(fh=12))
    12
    """

    best_params_ = FittedAttribute({})
    best_score_ = FittedAttribute(np.nan)
    convergence_ = FittedAttribute([])

    def __init__(
        self,
        forecaster: Template | None = None,
        *,
        cv: Any = None,
        scoring: Any = "mae",
        aggregations: Any = None,
        bounds: Any = (1, 15),
        popsize: int = 10,
        max_iter: int = 10,
        tol: float = 0.0,
        in_sample: bool = False,
        missing: str = "fill",
        on_error: str = "raise",
        n_jobs: int | None = None,
        random_state: Any = None,
        verbose: int = 0,
    ) -> None:
        self.forecaster = forecaster
        self.cv = cv
        self.scoring = scoring
        self.aggregations = aggregations
        self.bounds = bounds
        self.popsize = popsize
        self.max_iter = max_iter
        self.tol = tol
        self.in_sample = in_sample
        self.missing = missing
        self.on_error = on_error
        self.n_jobs = n_jobs
        self.random_state = random_state
        self.verbose = verbose
        super().__init__()

    def __dynamic_tags__(self) -> None:
        if isinstance(self.forecaster, Template):
            self.clone_tags(self.forecaster, INHERITED_TAGS)

    def _template(self, seed: int) -> Template:
        if self.forecaster is None:
            return MultiresolutionForecaster("linear", missing=self.missing)
        if not isinstance(self.forecaster, Template):
            raise TypeError(
                f"forecaster={self.forecaster!r} has no aggregation to select; pass a "
                "MultiresolutionForecaster, which takes any regressor, or a ComponentForecaster"
            )
        if getattr(self.forecaster, "pooling", None) == "global":
            raise ValueError('the selector chooses for each series; use pooling="local"')
        template = self.forecaster.clone()
        return template.set_params(random_state=seed) if template.random_state is None else template

    def _holidays(self) -> Any:
        return self.forecaster._holidays() if isinstance(self.forecaster, Template) else None

    def _method(self, steps: Integers | None, panel: SeriesPanel) -> SelectionMethod:
        check_scoring(self.scoring)
        if predicted_kind(self.scoring) != "pred":
            raise ValueError(
                f"scoring={self.scoring!r} is probabilistic, but a search scores point forecasts; "
                'use a criterion such as "mae"'
            )
        if self.cv is not None:
            check_splitter(self.cv)
        aggregations, seed = _check_aggregations(self.aggregations), draw_seed(self.random_state)
        return SelectionMethod(
            base=self._template(seed)._method(steps, panel),
            cv=self.cv,
            steps=steps,
            scoring=self.scoring,
            aggregations=aggregations,
            bounds=_check_bounds(self.bounds, aggregations),
            budget=SearchBudget(
                check_integer("popsize", self.popsize),
                check_integer("max_iter", self.max_iter, minimum=0),
                check_number("tol", self.tol, 0),
            ),
            in_sample=check_choice("in_sample", self.in_sample, (False, True)),
            seed=seed,
            n_jobs=self.n_jobs if panel.is_single else 1,
            verbose=bool(self.verbose) and panel.is_single,
        )

    @property
    def cv_results_(self) -> Any:
        """One row per distinct candidate, best first."""

        def table(model: Model, _: int) -> pd.DataFrame:
            sign, trials = loss_sign(self.scoring), model.report().get("cv_results_", [])
            ranked = sorted(
                trials,
                key=lambda t: (np.inf if t.error else sign * t.score, sum(t.n_coefficients)),
            )
            return pd.DataFrame(ranked, columns=CandidateResult._fields)

        return self._per_series(table)

    @property
    def best_forecaster_(self) -> Any:
        """The best candidate, fitted on all the data."""

        def forecaster(model: Model, number: int) -> Template:
            fitted = self._fitted_panel
            search, selected = fitted.method.plain, plain_model(model)
            assert isinstance(search, SelectionMethod)
            params: dict[str, Any] = {}
            if isinstance(selected, SelectedModel):  # else it is the naive forecast
                params, winner = selected.best_params, selected.best
                model = replace(model, plain=winner) if isinstance(model, CalendarModel) else winner
            best = self._template(search.seed).set_params(**params)
            best._fh = self._fh
            chosen = with_choice(search.base, **params) if params else search.base
            method = replace(fitted.method, plain=chosen)
            alone = fitted.select([number], fitted.panel.alone(number))
            return best._adopt(replace(alone, method=method, models=[model], own_methods={}))

        return self._per_series(forecaster)

    @property
    def best_backtest_(self) -> Any:
        """The best candidate's forecasts at the origins scored."""

        def backtest(model: Model, number: int) -> Backtest | None:
            model, series = model.within(self._fitted_panel.panel.arrays(number))
            if not isinstance(model, SelectedModel):
                return None
            index = series.axis.labels(model.first + model.tested.folds.ends - 1).rename("cutoff")
            counts = model.winner.n_coefficients
            name = (MultiresolutionForecaster if counts else ComponentForecaster).__name__
            n_weights = sum(counts) or None
            axes = [SeriesAxis(series.axis, model.first, series.calendar, model.periods)]
            return Backtest(
                name, [model.tested], model.forecasts.copy(), index, n_weights, axes=axes
            )

        return self._per_series(backtest)

    @classmethod
    def get_test_params(cls, parameter_set: str = "default") -> list[dict[str, Any]]:
        """Return the settings that sktime's conformance suite tries."""
        small = {"popsize": 1, "max_iter": 0, "random_state": 0}
        classic = MultiresolutionForecaster.classic((2,), 1)
        return [
            {"aggregations": [(2, 4)], "bounds": (1, 1), **small},
            {
                "forecaster": classic,
                "aggregations": [(2,)],
                "bounds": (1, 2),
                "scoring": "mse",
                **small,
            },
        ]


def _check_aggregations(aggregations: Any) -> tuple[Widths, ...] | None:
    if aggregations is None:
        return None
    if not is_sequence(aggregations) or not len(aggregations):
        raise ValueError(
            f"aggregations={aggregations!r} is not valid; use a list such as [(2, 4), (2, 4, 8)]"
        )
    schemes = [aggregations] if is_integer(aggregations[0]) else aggregations
    return tuple(dict.fromkeys(map(check_aggregation, schemes)))


def _check_bounds(bounds: Any, aggregations: tuple[Widths, ...] | None) -> Bounds:
    per_level = is_sequence(bounds) and len(bounds) > 0 and is_sequence(bounds[0])
    pairs = bounds if per_level else [bounds]
    for pair in pairs:
        is_pair = is_sequence(pair) and len(pair) == 2 and all(map(is_integer, pair))
        if not is_pair or not 1 <= pair[0] <= pair[1]:
            raise ValueError(
                f"bounds={bounds!r} is not valid; use integers (least, greatest) from 1 up, "
                "or such a pair per level"
            )
    if per_level and [len(widths) + 1 for widths in aggregations or ()] != [len(pairs)]:
        raise ValueError(
            f"bounds has {len(pairs)} pairs, which needs a single aggregation of {len(pairs) - 1} "
            f"widths, but aggregations={aggregations}; give a pair per level and one for the "
            "smooth, or one pair for all"
        )
    return tuple((int(low), int(high)) for low, high in pairs)
