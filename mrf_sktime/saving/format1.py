"""The reader of format 1, whose files name internal classes by the paths that they then had.

Each old path is given a stand-in that only holds the old fields. `migrate_format1` turns the
stand-ins into the nodes of format 2. Nothing here follows later changes to the package: those
get migrations of their own. No new object may take one of these paths.
"""

from collections import Counter, namedtuple
from collections.abc import Callable, Mapping
from typing import Any

from sklearn.neural_network import MLPRegressor

from mrf_sktime.saving.tree import TAG, UNCHANGED, Node, Visit, rewrite

# The old module of the public names.
PUBLIC_NAMES = {
    "core.haar": "Requirements requirements",
    "forecasting.automatic": "AutoMultiresolutionForecaster",
    "forecasting.components": "ComponentForecaster",
    "forecasting.emd": "EMDForecaster",
    "forecasting.multiresolution": "MultiresolutionForecaster",
    "forecasting.wavelet": "WaveletForecaster",
    "model_selection.nested": "nested_evaluate",
    "model_selection.result": "Backtest",
    "model_selection.rolling": "rolling_origin",
    "model_selection.selector": "DEModelSelector",
    "plotting.decomposition": "plot_decomposition",
    "plotting.forecast": "plot_forecast plot_reliance",
    "plotting.selection": "plot_convergence plot_errors",
    "regressors.elm": "ELMRegressor",
    "transformers.decompose": "HaarDecomposition WaveletDecomposition emd haar_decompose "
    "imodwt modwt",
    "transformers.series": "HaarMultiresolutionTransformer",
    "transformers.windows": "HaarWindowTransformer make_lag_windows",
}

_COMPONENT_SETTINGS = "learner sp n_jobs verbose"
_RANKING_SETTINGS = f"{_COMPONENT_SETTINGS} scoring ranking_origins steps chosen"

# Each old path with its tag and its fields; "old>new" renames a field. A class without a tag is
# read, but has no node in format 2.
# fmt: off
# These were pickled by position, so all their fields are listed, in order.
TUPLES: dict[str, tuple[str | None, str]] = {
    "core.design.Training": ("training_series", "values observed inputs"),
    "core.emd.Sifting": ("sifting_rule", "s_number max_siftings"),
    "core.filters.Box": (None, "weight width lag"),
    "core.filters.Filter": (None, "name kind scale lag boxes window"),
    "core.filters.FilterBank": (None, "filters"),
    "core.layout.Layout": (
        "layout", "aggregation n_coefficients anchor periods seasonal_window previous_change"),
    "core.profiles.Profile": ("profile", "period values"),
    "core.profiles.Seasonality": ("seasonality", "tail profiles"),
    "core.spikes.Spikes": ("spikes", "found"),
    "core.thresholds.Threshold": ("threshold", "rule limits"),
    "core.thresholds.ThresholdRule": ("threshold_rule", "rule quantile"),
    "model_selection.evolution.Budget": ("search_budget", "popsize max_iter tol"),
    "model_selection.scoring.Tested": ("series_folds", "values folds"),
    "model_selection.search.Trial": ("candidate_result", "aggregation n_coefficients score error"),
    "models.component_models.Units": ("standard_units", "offset unit"),
    "models.components.Candidate": ("decomposition_candidate", "choice decomposer parts"),
    "models.decomposers.HaarLevels": ("haar_levels", "widths threshold"),
    "models.decomposers.Modes": ("empirical_modes", "n_components sifting"),
    "models.decomposers.WaveletLevels": ("wavelet_levels", "wavelet n_levels"),
    "models.decomposers.Whole": ("no_decomposition", "name"),
    "models.exogenous.Effect": ("driver_effect", "inputs centre slopes error"),
    "models.exogenous.Inputs": ("driver_columns", "codes"),
    "models.folds.Folds": ("folds", "starts ends steps scored"),
    "models.regression.Recipe": ("regression_settings", "regressor direct threshold seed"),
    "series.exogenous.Encoding": ("exogenous_encoding", "columns categories"),
    "series.history.History": ("history", "grid first rows"),
    "series.table.Container": ("container", "kind columns index_names series_name"),
}
# These were pickled by attribute. Attributes that are not listed were caches or derived.
OBJECTS: dict[str, tuple[str | None, str]] = {
    "forecasting.fleet.Fleet": ("fitted_panel", "method panel models learned_until"),
    "forecasting.foreign.ForeignLearner": ("sktime_learner", "template"),
    "forecasting.foreign.ForeignModel": ("sktime_model", "template values estimator"),
    "model_selection.search.SearchMethod": (
        "selection_method",
        "base cv steps scoring aggregations bounds budget in_sample seed n_jobs verbose"),
    "model_selection.search.SearchedModel": (
        "selected_model", "best winner trials convergence tested forecasts first"),
    "models.automatic.AutomaticMethod": ("blend_method", "sp log"),
    "models.automatic.Blend": (
        "blend_model", "scale>transform members member_weights end span length periods"),
    "models.component_models.NamedLearner": ("named_learner", "kind seed"),
    "models.component_models.Network": ("network_model", "estimator units"),
    "models.component_models.Statistical": (
        "statsforecast_model", "estimator units seasonality length end"),
    "models.component_models.Straight": ("straight_line_model", "slope"),
    "models.components.DecomposedModel": (
        "decomposed_model", "candidate models spikes ranking periods"),
    "models.components.HaarComponentMethod": (
        "haar_component_method", f"{_COMPONENT_SETTINGS} aggregation threshold"),
    "models.learners.Predictor": ("step_regression", "weights intercept estimator"),
    "models.members.Adjusted": ("seasonally_adjusted_member", "inner seasonality"),
    "models.members.Direct": (
        "direct_member", "bank period values observed level last_step weights"),
    "models.members.Powered": ("box_cox_member", "inner power"),
    "models.members.Recursive": ("recursive_member", "regression"),
    "models.members.SeasonalChange": ("seasonal_change_member", "inner period"),
    "models.members.Trend": ("trend_member", "window slope smoothing"),
    "models.multiresolution.MultiresolutionMethod": (
        "multiresolution_method",
        "recipe>settings aggregation n_coefficients sp anchor log is_pooled"),
    "models.multiresolution.MultiresolutionModel": (
        "multiresolution_model", "scale>transform regression inputs span length"),
    "models.protocol.NaiveModel": ("naive_model", "failure"),
    "models.ranked.EMDMethod": ("emd_method", f"{_RANKING_SETTINGS} n_components sifting keep"),
    "models.ranked.WaveletMethod": (
        "wavelet_method", f"{_RANKING_SETTINGS} wavelets n_levels max_level"),
    "models.regression.Regression": (
        "regression", "layout recipe>settings threshold first later last_step series>training"),
    "models.scale.Scale": (
        "target_transform", "fill_period reference floor effect offset unit spikes"),
    "regressors.autoregressive.NetworkAutoregression": (
        "network_autoregression", "lags differenced bounds regressors"),
    "series.grids.DateGrid": ("date_grid", "anchor offset zone wall_clock unit"),
    "series.grids.IntegerGrid": ("integer_grid", "anchor step"),
    "series.grids.PeriodGrid": ("period_grid", "anchor step freq"),
    "series.panel.Panel": ("panel", "container instances histories encoding faults"),
}
# fmt: on


class _IntervalCache:
    """Reads the errors behind the intervals, and keeps nothing: they are learned again."""

    def __setstate__(self, state: Any) -> None:
        pass


class _Network:
    """Becomes scikit-learn's own network as it is read.

    It lies inside a third-party pipeline, where no migration looks.
    """

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        self.__class__ = MLPRegressor


def _stand_in(path: str, fields: str) -> type:
    name = path.rpartition(".")[2]
    if path in TUPLES:
        return namedtuple(name, fields)
    return type(name, (), {})


STAND_INS: dict[str, type] = {
    **{path: _stand_in(path, fields) for path, (_, fields) in (TUPLES | OBJECTS).items()},
    "core.spread.Spread": _IntervalCache,
    "regressors.presets.BudgetedMLP": _Network,
}
# For each stand-in with a tag: that tag, and the new name of each old field.
_NODE_TYPES = {
    STAND_INS[path]: (tag, {field.split(">")[0]: field.split(">")[-1] for field in fields.split()})
    for path, (tag, fields) in (TUPLES | OBJECTS).items()
    if tag is not None
}


def old_paths(public: Mapping[str, Any]) -> dict[str, Any]:
    """Return what each old path stands for, given the package's public objects by name."""
    return STAND_INS | {
        f"{module}.{name}": public[name]
        for module, names in PUBLIC_NAMES.items()
        for name in names.split()
    }


def migrate_format1(state: dict[str, Any], class_name: str) -> dict[str, Any]:
    """Return a public object's state in format 2."""
    renamed = {
        "_fitted_panel" if name == "_fleet" else name: value
        for name, value in state.items()
        if type(value) is not STAND_INS["core.filters.FilterBank"]  # the transformers kept one
    }
    return rewrite(renamed, _to_node)


def _to_node(value: Any, visit: Visit) -> Any:
    if type(value) not in _NODE_TYPES:
        return UNCHANGED
    tag, new_names = _NODE_TYPES[type(value)]
    node = {TAG: tag, **{new: visit(getattr(value, old)) for old, new in new_names.items()}}
    if tag in _RESHAPINGS:
        _RESHAPINGS[tag](node)
    return node


def _name_the_steps(regression: Node) -> None:
    """Give each step's regression the layout and the step that its bank is built from."""
    for step, fitted in {1: regression["first"], **regression["later"]}.items():
        fitted.update(layout=regression["layout"], step=step)


def _recover_the_layout(member: Node) -> None:
    """Replace the direct member's bank, which had no seasonal filters, by its layout."""
    filters = member.pop("bank").filters
    details = Counter(term.scale for term in filters if term.kind == "detail")
    n_smooths = 1 + sum(term.kind == "trend" for term in filters)  # a trend is between two
    member["layout"] = {
        TAG: "layout",
        "aggregation": tuple(details),
        "n_coefficients": (*details.values(), n_smooths),
        "anchor": True,
        "periods": (),
        "seasonal_window": 0,
        "previous_change": any(term.kind == "change" for term in filters),
    }


_RESHAPINGS: dict[str, Callable[[Node], None]] = {
    "regression": _name_the_steps,
    "direct_member": _recover_the_layout,
}
