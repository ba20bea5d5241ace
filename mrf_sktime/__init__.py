"""Multiresolution forecasting for sktime and scikit-learn.

The public API is the names below and `mrf_sktime.datasets`. Every other module is internal.
"""

from mrf_sktime.core.haar import Requirements, requirements
from mrf_sktime.forecasting.automatic import AutoMultiresolutionForecaster
from mrf_sktime.forecasting.components import ComponentForecaster
from mrf_sktime.forecasting.emd import EMDForecaster
from mrf_sktime.forecasting.multiresolution import MultiresolutionForecaster
from mrf_sktime.forecasting.wavelet import WaveletForecaster
from mrf_sktime.model_selection.nested import nested_evaluate
from mrf_sktime.model_selection.result import Backtest
from mrf_sktime.model_selection.rolling import rolling_origin
from mrf_sktime.model_selection.selector import DEModelSelector
from mrf_sktime.plotting.decomposition import plot_decomposition
from mrf_sktime.plotting.forecast import plot_forecast, plot_reliance
from mrf_sktime.plotting.selection import plot_convergence, plot_errors
from mrf_sktime.regressors.elm import ELMRegressor
from mrf_sktime.transformers.decompose import (
    HaarDecomposition,
    WaveletDecomposition,
    emd,
    haar_decompose,
    imodwt,
    modwt,
)
from mrf_sktime.transformers.series import HaarMultiresolutionTransformer
from mrf_sktime.transformers.windows import HaarWindowTransformer, make_lag_windows

__version__ = "0.1.0"

__all__ = [
    "AutoMultiresolutionForecaster",
    "Backtest",
    "ComponentForecaster",
    "DEModelSelector",
    "ELMRegressor",
    "EMDForecaster",
    "HaarDecomposition",
    "HaarMultiresolutionTransformer",
    "HaarWindowTransformer",
    "MultiresolutionForecaster",
    "Requirements",
    "WaveletDecomposition",
    "WaveletForecaster",
    "emd",
    "haar_decompose",
    "imodwt",
    "make_lag_windows",
    "modwt",
    "nested_evaluate",
    "plot_convergence",
    "plot_decomposition",
    "plot_errors",
    "plot_forecast",
    "plot_reliance",
    "requirements",
    "rolling_origin",
]
