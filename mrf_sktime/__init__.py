"""Multiresolution forecasting for sktime and scikit-learn.

The public API is the names below and `mrf_sktime.datasets`. Every other module is internal.
"""

from mrf_sktime.core.filters.haar import Requirements, requirements
from mrf_sktime.forecasting.automatic import AutoMultiresolutionForecaster
from mrf_sktime.forecasting.decomposition import (
    ComponentForecaster,
    EMDForecaster,
    WaveletForecaster,
)
from mrf_sktime.forecasting.multiresolution import MultiresolutionForecaster
from mrf_sktime.forecasting.training_table import training_table
from mrf_sktime.model_selection.comparison import BacktestComparison
from mrf_sktime.model_selection.daily_splitter import DailySplitter
from mrf_sktime.model_selection.nested import nested_evaluate
from mrf_sktime.model_selection.result import Backtest
from mrf_sktime.model_selection.rolling import rolling_origin
from mrf_sktime.model_selection.selector import DEModelSelector
from mrf_sktime.models.regressors.elm import ELMRegressor
from mrf_sktime.operations.anomaly_report import find_anomalies
from mrf_sktime.operations.imputation import impute
from mrf_sktime.operations.status_report import health_report
from mrf_sktime.parquet.forecast_parquet import forecast_parquet
from mrf_sktime.planning.long_table import forecast_table
from mrf_sktime.plotting.anomaly_plots import plot_anomalies
from mrf_sktime.plotting.backtest_plots import plot_backtest
from mrf_sktime.plotting.decomposition_plots import plot_decomposition
from mrf_sktime.plotting.explanation_plots import plot_explanation
from mrf_sktime.plotting.forecast_plots import plot_forecast
from mrf_sktime.plotting.reliance_plots import plot_reliance
from mrf_sktime.plotting.selection_plots import plot_convergence, plot_errors
from mrf_sktime.reading.read_series import read_series
from mrf_sktime.saving.estimators import _open_or_ask_to_upgrade
from mrf_sktime.saving.format1 import old_paths as _old_paths
from mrf_sktime.saving.old_paths import serve_old_paths as _serve_old_paths
from mrf_sktime.transformers.decompose import (
    HaarDecomposition,
    WaveletDecomposition,
    emd,
    haar_decompose,
    imodwt,
    modwt,
)
from mrf_sktime.transformers.haar_series import HaarMultiresolutionTransformer
from mrf_sktime.transformers.haar_windows import HaarWindowTransformer, make_lag_windows
from mrf_sktime.utils.warning_classes import (
    FallbackWarning,
    InputWarning,
    ModelWarning,
    MultiresolutionWarning,
    ScoreWarning,
)

__version__ = "0.3.0"

__all__ = [
    "AutoMultiresolutionForecaster",
    "Backtest",
    "BacktestComparison",
    "ComponentForecaster",
    "DEModelSelector",
    "DailySplitter",
    "ELMRegressor",
    "EMDForecaster",
    "FallbackWarning",
    "HaarDecomposition",
    "HaarMultiresolutionTransformer",
    "HaarWindowTransformer",
    "InputWarning",
    "ModelWarning",
    "MultiresolutionForecaster",
    "MultiresolutionWarning",
    "Requirements",
    "ScoreWarning",
    "WaveletDecomposition",
    "WaveletForecaster",
    "emd",
    "find_anomalies",
    "forecast_parquet",
    "forecast_table",
    "haar_decompose",
    "health_report",
    "imodwt",
    "impute",
    "make_lag_windows",
    "modwt",
    "nested_evaluate",
    "plot_anomalies",
    "plot_backtest",
    "plot_convergence",
    "plot_decomposition",
    "plot_errors",
    "plot_explanation",
    "plot_forecast",
    "plot_reliance",
    "read_series",
    "requirements",
    "rolling_origin",
    "training_table",
]

_open_or_ask_to_upgrade.__module__ = __name__  # every release looks for the loader here
_serve_old_paths(_old_paths(globals()))
