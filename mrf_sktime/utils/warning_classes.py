"""The classes of this library's warnings."""


class MultiresolutionWarning(UserWarning):
    """The base of all warnings of this library.

    Examples
    --------
    >>> import warnings
    >>> from mrf_sktime import MultiresolutionForecaster, MultiresolutionWarning
    >>> with warnings.catch_warnings(action="ignore", category=MultiresolutionWarning):
    ...     forecaster = MultiresolutionForecaster().fit([1, None, 3])
    """


class InputWarning(MultiresolutionWarning):
    """Some input was filled in, set aside or ignored: a gap, a spike, an unknown category.

    Examples
    --------
    >>> import warnings
    >>> from mrf_sktime import InputWarning, MultiresolutionForecaster
    >>> with warnings.catch_warnings(action="error", category=InputWarning):
    ...     MultiresolutionForecaster().fit([1, None, 3] * 9)  # doctest: +IGNORE_EXCEPTION_DETAIL
    Traceback (most recent call last):
    InputWarning: y has 9 missing values
    """


class FallbackWarning(MultiresolutionWarning):
    """A series got the naive forecast, because it is too short or has failed.

    Examples
    --------
    >>> import warnings
    >>> from mrf_sktime import FallbackWarning, MultiresolutionForecaster
    >>> with warnings.catch_warnings(action="ignore", category=FallbackWarning):
    ...     MultiresolutionForecaster().fit([1, 2, 3]).predict(2)
    array([3., 3.])
    """


class ModelWarning(MultiresolutionWarning):
    """A model is doubtful: it diverges, its regressor does harm, or its search was cut short.

    Examples
    --------
    >>> import warnings
    >>> from mrf_sktime import ModelWarning, MultiresolutionForecaster
    >>> forecaster = MultiresolutionForecaster(log=True).fit(list(range(50, 80)))
    >>> with warnings.catch_warnings(record=True, action="always") as caught:
    ...     forecast = forecaster.update([0], update_params=False).predict(1)
    >>> caught[0].category is ModelWarning
    True
    """


class ScoreWarning(MultiresolutionWarning):
    """A score may mislead: it is infinite, or scaled otherwise than one might expect.

    Examples
    --------
    >>> import warnings
    >>> from sktime.datasets import load_airline
    >>> from sktime.split import ExpandingGreedySplitter
    >>> from mrf_sktime import MultiresolutionForecaster, ScoreWarning, rolling_origin
    >>> y, cv = load_airline(), ExpandingGreedySplitter(test_size=12, folds=1)
    >>> with warnings.catch_warnings(action="ignore", category=ScoreWarning):
    ...     rolling_origin(MultiresolutionForecaster(), cv, y).score("mase") < 1  # against lag 1
    True
    """
