"""The forecaster that selects its own model."""

from collections.abc import Callable
from typing import Any, Self

import joblib
import numpy as np
from sktime.forecasting.base import ForecastingHorizon

from mrf_sktime.core.bounds import Bounds as ForecastBounds
from mrf_sktime.core.filters.haar import check_aggregation
from mrf_sktime.forecasting.base import ArrayForecaster
from mrf_sktime.forecasting.decomposition import ComponentForecaster
from mrf_sktime.forecasting.multiresolution import MultiresolutionForecaster
from mrf_sktime.model_selection.evolution import Bounds, SearchBudget
from mrf_sktime.model_selection.scoring import check_scoring, predicted_kind
from mrf_sktime.model_selection.search_report import (
    Report,
    best_backtest,
    best_forecaster,
    read_reports,
    results_table,
)
from mrf_sktime.model_selection.search_run import keeping_the_best
from mrf_sktime.model_selection.search_space import read_space
from mrf_sktime.model_selection.selected import Widths
from mrf_sktime.model_selection.selection_method import SelectionMethod
from mrf_sktime.model_selection.splits import check_splitter
from mrf_sktime.panel.roles import NO_ROLES, ColumnRoles
from mrf_sktime.panel.series_panel import SeriesPanel
from mrf_sktime.panel.table import InputTable
from mrf_sktime.utils.arrays import Integers
from mrf_sktime.utils.checks import (
    check_choice,
    check_integer,
    check_number,
    check_positive,
    draw_seed,
    is_integer,
    is_sequence,
)

Template = MultiresolutionForecaster | ComponentForecaster
INHERITED_TAGS = ["capability:exogenous", "capability:insample", "capability:non_contiguous_X"]


class DEModelSelector(ArrayForecaster, backtests_on_arrays=True):
    """Choose a model by differential evolution on a rolling origin.

    Each aggregation gets its own evolution, over the integer counts and any ``search_space``.
    Every distinct candidate is scored once, on the same origins; linear ones share their features
    and Gram matrices. A candidate that is too large for the series, fails on any fold, or diverges
    is out. The best is then fitted on the whole series, and ``predict`` never selects again.
    Ctrl-C ends the search, which keeps its best so far.

    Without ``forecaster`` and ``aggregations``, a last round follows. The best of each aggregation
    meets ``MultiresolutionForecaster()`` and a few variants of it, and that default is left only
    for a clear gain. With a ``classic`` forecaster, the search is the published one.

    Parameters
    ----------
    forecaster : MultiresolutionForecaster or ComponentForecaster, optional
        Supplies every setting that is not searched. The default is ``MultiresolutionForecaster()``,
        or with a list of ``aggregations`` its regressor "linear". A `ComponentForecaster` has no
        counts, so each aggregation is one candidate, and the evolution's settings have no effect.
    cv : sktime splitter, optional
        The origins and steps to score. By default the origins lie in the last quarter of the
        series: up to 365, or 24 where each needs a refit. The steps are then the horizon given
        to ``fit``, else one season.
    scoring : str or sktime metric, default="mae"
        Any criterion of `Backtest.score`; "mase" has the lag 1. A function of (y_true, y_pred) for
        which more is better, such as ``r2_score``, is recognised and maximised.
    aggregations : sequence of sequences of int, or "keep", optional
        The schemes to try. The default is (2, 4) to (2, 4, 8, 16, 32), and one aligned to the
        seasons. "keep" leaves the forecaster's own widths and counts, for ``search_space`` alone.
    bounds : pair of int, or sequence of pairs, default=(1, 15)
        The least and greatest count. With a single aggregation it may be a pair per level and
        one for the smooth.
    search_space : dict, optional
        Other parameters of the forecaster, by their names in its ``set_params``. Each has a list
        of choices, a range ``(low, high)`` of integers or of floats, a logarithmic range
        ``(low, high, "log")``, or a distribution of ``scipy.stats``.
    n_best : int, default=1
        Forecast with the mean of so many of the best candidates, which is often more accurate.
    scope : {"auto", "series", "panel"}, default="auto"
        Choose for each of many series, or once for all. "auto" does the latter only for a global
        model. A panel is scored like `Backtest.score`, so "mase" suits series of unequal size.
    popsize : int, default=10
        Candidates per generation, per count or parameter searched.
    max_iter : int, default=10
        Generations after the first. A space no larger than this budget is searched completely.
    max_time : float, optional
        Seconds for the whole search, shared between its series and aggregations. Running
        candidates and the last fit are finished. A search that it cuts short is not repeatable.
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
        Above 0, show a progress bar, with the best score if there is one search.

    Attributes
    ----------
    best_params_ : dict
        The winner's ``aggregation``, any ``n_coefficients``, and its values in ``search_space``.
        After a last round, only ``best_forecaster_`` has all its settings. For many series with
        their own choices, this and the next five attributes are a Series with one entry each.
    best_forecaster_ : MultiresolutionForecaster or ComponentForecaster
        The best candidate alone, fitted on all the data.
    best_score_ : float
        Its score. Selection makes it optimistic; `nested_evaluate` gives a fair one.
    best_backtest_ : Backtest
        Its forecasts at the origins scored.
    cv_results_ : DataFrame
        One row per distinct candidate, best first: ``aggregation``, ``n_coefficients``,
        ``score``, and the ``error`` of one that is out. If more than those was searched, there
        are also the names in ``search_space``, and all its ``params``. Finalists come first.
    convergence_ : list of float
        The best score after each generation.
    sp_ : tuple of int
        The periods used; a Series for many.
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
    >>> from sklearn.linear_model import Ridge
    >>> from mrf_sktime import MultiresolutionForecaster
    >>> space = {"regressor__alpha": (1e-4, 10, "log"), "log": [True, False]}
    >>> ridge = MultiresolutionForecaster(Ridge())
    >>> tuned = DEModelSelector(ridge, aggregations="keep", search_space=space, max_iter=1)
    >>> sorted(tuned.fit(load_airline()).best_params_)
    ['log', 'regressor__alpha']
    """

    def __init__(
        self,
        forecaster: Template | None = None,
        *,
        cv: Any = None,
        scoring: Any = "mae",
        aggregations: Any = None,
        bounds: Any = (1, 15),
        search_space: Any = None,
        n_best: int = 1,
        scope: str = "auto",
        popsize: int = 10,
        max_iter: int = 10,
        max_time: float | None = None,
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
        self.search_space = search_space
        self.n_best = n_best
        self.scope = scope
        self.popsize = popsize
        self.max_iter = max_iter
        self.max_time = max_time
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
        if isinstance(self.search_space, dict) and "regressor" in self.search_space:
            self.set_tags(**{"capability:non_contiguous_X": False})

    def set_params(self, **params: Any) -> Self:
        """Set parameters, and those of a given forecaster as ``forecaster__name``."""
        nested = [name for name in params if name.startswith("forecaster__")]
        if nested and params.get("forecaster", self.forecaster) is None:
            raise ValueError(
                f"forecaster=None has no parameters such as {nested[0]!r}; pass "
                "forecaster=MultiresolutionForecaster() instead, and set them on that"
            )
        return super().set_params(**params)

    def _template(self, seed: int, is_default: bool = False) -> Template:
        if self.forecaster is None:
            regressor = None if is_default else "linear"
            own_seed = seed if self.search_space else None  # only a searched regressor needs one
            return MultiresolutionForecaster(regressor, missing=self.missing, random_state=own_seed)
        if not isinstance(self.forecaster, Template):
            raise TypeError(
                f"forecaster={self.forecaster!r} has no aggregation to select; pass a "
                "MultiresolutionForecaster, which takes any regressor, or a ComponentForecaster"
            )
        template = self.forecaster.clone()
        return template.set_params(random_state=seed) if template.random_state is None else template

    def _holidays(self) -> Any:
        return self.forecaster._holidays() if isinstance(self.forecaster, Template) else None

    def _roles(self) -> ColumnRoles:
        return self.forecaster._roles() if isinstance(self.forecaster, Template) else NO_ROLES

    def _bounds(self) -> ForecastBounds:
        is_given = isinstance(self.forecaster, Template)
        return self.forecaster._bounds() if is_given else ForecastBounds()  # type: ignore[union-attr]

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
        has_final = self.forecaster is None and not aggregations
        template = self._template(seed, has_final)
        base = template._method(steps, panel)
        space = read_space(self.search_space, template, keeps_layout=aggregations == ())
        if aggregations == () and not space:
            raise ValueError('aggregations="keep" leaves nothing to search; give a search_space')
        is_pooled = self._chooses_once(
            base.traits.is_pooled or "global" in space.get("pooling", ())
        )
        n_searches = 1 if is_pooled else len(panel.histories)
        max_time = None if self.max_time is None else check_positive("max_time", self.max_time)
        at_once = min(joblib.effective_n_jobs(self.n_jobs), n_searches)
        return SelectionMethod(
            base=base,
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
            n_jobs=self.n_jobs if panel.is_single or is_pooled else 1,
            verbose=bool(self.verbose) and (panel.is_single or is_pooled),
            template=template,
            space=space,
            has_final=has_final,
            n_best=check_integer("n_best", self.n_best),
            max_time=max_time and max_time * at_once / n_searches,
            is_pooled=is_pooled,
            n_columns=panel.n_columns,
        )

    def _chooses_once(self, is_global: bool) -> bool:
        scope = check_choice("scope", self.scope, ("auto", "series", "panel"))
        if is_global and (scope == "series" or self.in_sample):
            raise ValueError(
                "a global model is chosen once for all series, and scored out of sample; leave "
                'scope and in_sample at their defaults, or use pooling="local"'
            )
        return is_global or scope == "panel"

    def _fit(self, y: InputTable, X: Any, fh: ForecastingHorizon | None) -> Self:
        with keeping_the_best():
            return super()._fit(y, X, fh)

    def _update(self, y: InputTable, X: Any = None, update_params: bool = True) -> Self:
        with keeping_the_best():
            return super()._update(y, X, update_params)

    def _per_search(self, describe: Callable[[Report], Any]) -> Any:
        """Return one value if there was one search, and else a Series with one for each series."""
        self.check_is_fitted()
        reports = read_reports(self._fitted_panel)
        if len(reports) == 1 and (
            reports[0].search.is_pooled or self._fitted_panel.panel.is_single
        ):
            return describe(reports[0])
        values = {n: value for run in reports for value in [describe(run)] for n in run.numbers}
        return self._per_series(lambda _, number: values[number])

    @property
    def best_params_(self) -> Any:
        """The winner's value of everything that was searched."""
        return self._per_search(
            lambda run: run.search.best_params(run.model.winner) if run.model else {}
        )

    @property
    def best_score_(self) -> Any:
        """The winner's score."""
        return self._per_search(lambda run: run.model.winner.score if run.model else np.nan)

    @property
    def convergence_(self) -> Any:
        """The best score after each generation."""
        return self._per_search(lambda run: list(run.model.convergence) if run.model else [])

    @property
    def cv_results_(self) -> Any:
        """One row per distinct candidate, best first."""
        return self._per_search(results_table)

    @property
    def best_forecaster_(self) -> Any:
        """The best candidate, fitted on all the data."""

        def forecaster(report: Report) -> Template:
            template = report.search.template
            if template is None:
                template = self._template(report.search.seed)
            return best_forecaster(report, template, self._fh)

        return self._per_search(forecaster)

    @property
    def best_backtest_(self) -> Any:
        """The best candidate's forecasts at the origins scored."""
        return self._per_search(best_backtest)

    @classmethod
    def get_test_params(cls, parameter_set: str = "default") -> list[dict[str, Any]]:
        """Return the settings that sktime's conformance suite tries."""
        small = {"popsize": 1, "max_iter": 0, "random_state": 0}
        classic = MultiresolutionForecaster.classic((2,), 1)
        return [
            {"aggregations": [(2, 4)], "bounds": (1, 1), "in_sample": True, **small},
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
    if isinstance(aggregations, str) and aggregations == "keep":
        return ()
    if not is_sequence(aggregations) or not len(aggregations):
        raise ValueError(
            f"aggregations={aggregations!r} is not valid; use a list such as [(2, 4), (2, 4, 8)], "
            'or "keep"'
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
