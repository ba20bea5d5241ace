"""The public decompositions: pandas in gives pandas out."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from mrf_sktime.core.filters.emd import check_sifting, component_names, count_components, sift_modes
from mrf_sktime.core.filters.haar import DYADIC, check_aggregation, decompose
from mrf_sktime.core.filters.modwt import MAX_LEVELS, forward, inverse, max_level, scaling_filter
from mrf_sktime.core.filters.thresholds import check_threshold
from mrf_sktime.panel.table import read_complete
from mrf_sktime.utils.checks import check_choice, check_integer
from mrf_sktime.utils.limits import check_limit


@dataclass(frozen=True, eq=False)
class HaarDecomposition:
    """The result of `haar_decompose`.

    Attributes
    ----------
    details, smooths : ndarray or DataFrame of shape (time, levels)
        NaN until a level's window is full. Without a threshold, the details and the last smooth
        sum to the series.
    aggregation : tuple of int
        The width of each level.

    Examples
    --------
    >>> from mrf_sktime import haar_decompose
    >>> haar_decompose([1, 3, 5, 7], (2, 4)).smooths[-1].tolist()
    [6.0, 4.0]
    """

    details: Any
    smooths: Any
    aggregation: tuple[int, ...]


def haar_decompose(
    y: Any,
    aggregation: Sequence[int] = DYADIC,
    threshold: str | None = None,
    threshold_quantile: float = 0.05,
) -> HaarDecomposition:
    """Split a series with the causal, redundant Haar transform.

    Smooth j at time t is the mean of the ``aggregation[j]`` values that end at t. Detail j is
    the previous smooth (at first, the series) minus smooth j.

    Parameters
    ----------
    y : Series, array or list
        One series of any length, without missing values. Rows count as equally spaced.
    aggregation : sequence of int, default=(2, 4, 8, 16, 32)
        Increasing widths, from 2 up.
    threshold : {None, "hard", "soft"}, default=None
        "hard" sets small details to zero; "soft" also moves the others towards it. The limits
        come from the whole of ``y``. For causal features, fit `HaarMultiresolutionTransformer`
        on the training part instead.
    threshold_quantile : float, default=0.05
        The quantile of each level's absolute details that counts as small.

    Returns
    -------
    HaarDecomposition
        ``details`` and ``smooths``, as frames for pandas input.

    Examples
    --------
    >>> from mrf_sktime import haar_decompose
    >>> haar_decompose([1, 3, 5, 11], (2, 4)).details
    array([[nan, nan],
           [ 1., nan],
           [ 1., nan],
           [ 3.,  3.]])
    """
    widths = check_aggregation(aggregation)
    rule = check_threshold(threshold, threshold_quantile)
    series = read_complete(y)
    details, smooths = decompose(series.values, widths)
    if rule is not None:
        details = rule.learn([series.values], widths).shrink_details(details)
    return HaarDecomposition(
        series.label(details, [f"detail{width}" for width in widths]),
        series.label(smooths, [f"smooth{width}" for width in widths]),
        widths,
    )


@dataclass(frozen=True, eq=False)
class WaveletDecomposition:
    """The result of `modwt`, and the input of `imodwt`.

    Attributes
    ----------
    details, smooths : ndarray or DataFrame of shape (time, levels)
        The wavelet and the scaling coefficients. With the reflection boundary they have twice
        the rows: the series, then its mirror image.
    wavelet, boundary : str
        The arguments used.
    name : hashable
        The name of the series.

    Examples
    --------
    >>> from mrf_sktime import modwt
    >>> modwt([1, 3, 5, 11], "haar", n_levels=1).details[:, 0].round(9).tolist()
    [-5.0, 1.0, 1.0, 3.0]
    """

    details: Any
    smooths: Any
    wavelet: str
    boundary: str
    name: Any = None


def modwt(
    y: Any, wavelet: str = "la8", n_levels: int | None = None, boundary: str = "periodic"
) -> WaveletDecomposition:
    """Compute the maximal overlap discrete wavelet transform of a series of any length.

    With the scaling filter g, the wavelet filter h and V₀ = y, level j is
    ``W[t] = sum(h[l] * V[t - 2**(j - 1) * l]) / sqrt(2)``, and V likewise with g [1]_. The
    squares of all details and the last smooth sum to those of the series. Indices wrap round,
    so the first coefficients depend on the last values: do not use them as forecasting features.

    Parameters
    ----------
    y : Series, array or list
        One series without missing values.
    wavelet : str, default="la8"
        "haar", "d4" to "d20", "la8" to "la20", "c6" to "c30", "bl14", "bl18", "bl20", or an
        orthogonal wavelet of PyWavelets.
    n_levels : int, optional
        The default is the deepest level whose filter fits in the series, and at least 1.
    boundary : {"periodic", "reflection"}, default="periodic"
        "reflection" transforms the series followed by its mirror image.

    Returns
    -------
    WaveletDecomposition
        ``details`` and ``smooths``, as frames for pandas input.

    References
    ----------
    .. [1] Percival and Walden, "Wavelet Methods for Time Series Analysis", 2000.

    Examples
    --------
    >>> from sktime.datasets import load_airline
    >>> from mrf_sktime import modwt
    >>> modwt(load_airline()).details.columns.tolist()
    ['detail1', 'detail2', 'detail3', 'detail4']
    """
    scaling = scaling_filter(wavelet)
    check_choice("boundary", boundary, ("periodic", "reflection"))
    series = read_complete(y)
    if n_levels is None:
        n_levels = max(1, max_level(len(series.values), len(scaling)))
    check_limit("n_levels", check_integer("n_levels", n_levels), MAX_LEVELS, "use fewer levels")
    if boundary == "reflection":
        index = None if series.index is None else series.index.append(series.index[::-1])
        series = replace(series, values=np.r_[series.values, series.values[::-1]], index=index)
    details, smooths = forward(series.values, scaling, n_levels)
    levels = range(1, n_levels + 1)
    return WaveletDecomposition(
        series.label(details, [f"detail{level}" for level in levels]),
        series.label(smooths, [f"smooth{level}" for level in levels]),
        wavelet,
        boundary,
        series.name,
    )


def imodwt(decomposition: WaveletDecomposition) -> Any:
    """Invert `modwt`, as exactly as the filter's coefficients allow.

    Parameters
    ----------
    decomposition : WaveletDecomposition
        All details and the last smooth are used; they may have been changed.

    Returns
    -------
    Series or ndarray
        The series, with its original length.

    Examples
    --------
    >>> from mrf_sktime import imodwt, modwt
    >>> imodwt(modwt([1, 3, 5, 11, 2], "d4")).round(9).tolist()
    [1.0, 3.0, 5.0, 11.0, 2.0]
    """
    if not isinstance(decomposition, WaveletDecomposition):
        raise TypeError(
            f"decomposition has the type {type(decomposition).__name__}; pass the result of modwt"
        )
    details = np.asarray(decomposition.details, dtype=float)
    smooths = np.asarray(decomposition.smooths, dtype=float)
    if details.ndim != 2 or smooths.ndim != 2 or len(details) != len(smooths):
        raise ValueError(
            f"the details have shape {details.shape} and the smooths {smooths.shape}; "
            "both must be (time, levels)"
        )
    _check_levels(decomposition.details, smooths.shape[1])
    values = inverse(details, smooths[:, -1], scaling_filter(decomposition.wavelet))
    length = len(values) // (2 if decomposition.boundary == "reflection" else 1)
    if isinstance(decomposition.details, pd.DataFrame):
        index = decomposition.details.index[:length]
        return pd.Series(values[:length], index, name=decomposition.name)
    return values[:length]


def _check_levels(details: Any, n_smooths: int) -> None:
    """Refuse details of which one was dropped or moved, since a column's place is its level."""
    count = np.shape(details)[1]
    names = [f"detail{level}" for level in range(1, count + 1)]
    pairs = zip(map(str, getattr(details, "columns", names)), names, strict=True)
    if count < n_smooths or any(had.startswith("detail") and had != name for had, name in pairs):
        raise ValueError(
            "the details lack a level, or are out of order; keep a column for each level from "
            "detail1 to that of the last smooth, and remove a level by setting it to zero"
        )


def emd(y: Any, n_components: int | None = None, s_number: int = 4, max_siftings: int = 50) -> Any:
    """Split a series into intrinsic modes by empirical mode decomposition.

    Each mode is sifted by subtracting the mean of two cubic splines, through the maxima and
    through the minima, again and again. Every value depends on the whole series, so decompose
    the training part only when forecasting.

    Splines overshoot where a series has no extrema for long, as on a run of zeros. Such a series
    gets envelopes that cannot overshoot, and its modes are zero on any long flat stretch.

    Parameters
    ----------
    y : Series, array or list
        One series without missing values.
    n_components : int, optional
        Number of components with the residual. The default is ``floor(log2(len(y)))``.
    s_number : int, default=4
        Stop sifting once the number of extrema has been steady for this many passes, with the
        maxima above zero and the minima below. 0 switches this rule off.
    max_siftings : int, default=50
        Stop sifting after this many passes. 0 switches this rule off.

    Returns
    -------
    ndarray or DataFrame of shape (time, components)
        The modes, fastest first, then the residual. They sum to the series.

    Examples
    --------
    >>> from sktime.datasets import load_airline
    >>> from mrf_sktime import emd
    >>> emd(load_airline(), n_components=3).columns.tolist()
    ['mode1', 'mode2', 'residual']
    """
    sifting = check_sifting(s_number, max_siftings)
    series = read_complete(y)
    count = count_components(n_components, len(series.values))
    return series.label(sift_modes(series.values, count, sifting), component_names(count))
