"""The public decompositions: pandas in gives pandas out."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from mrf_sktime.core.haar import DYADIC, check_aggregation, decompose
from mrf_sktime.core.thresholds import check_threshold
from mrf_sktime.series.complete import read_complete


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
