"""Haar features of a series, for sktime and for scikit-learn pipelines on indexed data."""

from typing import Any, Self

import numpy as np
import pandas as pd
from sklearn.utils import InputTags, Tags, TargetTags, TransformerTags
from sktime.transformations.base import BaseTransformer

from mrf_sktime.core.arrays import Floats, pad_start
from mrf_sktime.core.checks import check_choice, check_integer
from mrf_sktime.core.filters import FilterBank
from mrf_sktime.core.gaps import fill_gaps
from mrf_sktime.core.haar import DYADIC, check_aggregation, check_counts, haar_filters
from mrf_sktime.core.limits import MAX_CELLS, MAX_WINDOW, check_limit
from mrf_sktime.core.thresholds import Threshold, check_threshold
from mrf_sktime.series.history import History
from mrf_sktime.series.intake import build_panel, extend_panel
from mrf_sktime.series.panel import Panel
from mrf_sktime.series.table import UNSTAMPED, Table, read_table
from mrf_sktime.transformers.context import Placed, in_context


class HaarMultiresolutionTransformer(BaseTransformer):
    """Turn a series into a table of lagged Haar coefficients.

    Row t uses values up to t - ``lag``. The transformer remembers the series that it was fitted
    on, so a continuation gives the same rows as the whole. It recognises a continuation by its
    index: an array that does not begin with the fitted values counts as a new series, with a
    warning, and so do known stamps with other values.

    Parameters
    ----------
    aggregation : sequence of int, default=(2, 4, 8, 16, 32)
        Increasing widths of the levels.
    n_coefficients : int or sequence of int, default=2
        Lags per level: one count for all, or one per level and one for the smooth.
    lag : int, default=1
        Steps between a row and the newest value that it uses. 0 includes the row's own value,
        which leaks if the series is also the target.
    warm_up : {"edge", "nan"}, default="edge"
        For features that reach before the series: repeat the first value, or give NaN.
        With "edge", the first ``lag`` rows, which have no past, are zeros.
    threshold : {None, "hard", "soft"}, default=None
        Rule that removes small details. Its limits are learned in ``fit``.
    threshold_quantile : float, default=0.05
        The quantile of each level's absolute details that counts as small.
    missing : {"fill", "raise"}, default="fill"
        Fill NaN and absent stamps with the last value, with a warning, or refuse them.

    Attributes
    ----------
    aggregation_, n_coefficients_ : tuple of int
        The widths and counts used.

    Examples
    --------
    >>> import pandas as pd
    >>> from mrf_sktime import HaarMultiresolutionTransformer
    >>> y = pd.Series([1.0, 3, 5, 11, 13])
    >>> transformer = HaarMultiresolutionTransformer((2, 4), n_coefficients=1).fit(y[:3])
    >>> transformer.transform(y[3:])
       detail2_lag1  detail4_lag1  smooth4_lag1
    3           1.0           1.5           2.5
    4           3.0           3.0           5.0
    """

    _tags = {
        "authors": "mrf-sktime developers",
        "maintainers": "mrf-sktime developers",
        "X_inner_mtype": ["pd.DataFrame", "pd-multiindex", "pd_multiindex_hier"],
        "fit_is_empty": False,
        "transform-returns-same-time-index": True,
        "skip-inverse-transform": True,
        "capability:missing_values": True,
        "capability:categorical_in_X": False,
    }

    _panel: Panel
    _bank: FilterBank
    _thresholds: list[Threshold | None]

    def __init__(
        self,
        aggregation: Any = DYADIC,
        *,
        n_coefficients: Any = 2,
        lag: int = 1,
        warm_up: str = "edge",
        threshold: str | None = None,
        threshold_quantile: float = 0.05,
        missing: str = "fill",
    ) -> None:
        self.aggregation = aggregation
        self.n_coefficients = n_coefficients
        self.lag = lag
        self.warm_up = warm_up
        self.threshold = threshold
        self.threshold_quantile = threshold_quantile
        self.missing = missing
        super().__init__()

    def reset(self) -> Self:
        """Forget the fit, but not the context that scikit-learn's Pipeline sets round it."""
        context = {k: v for k, v in vars(self).items() if k == "_parent_callback_ctx"}
        super().reset()
        self.__dict__.update(context)
        return self

    def __sklearn_tags__(self) -> Tags:
        return Tags(
            estimator_type=None,
            target_tags=TargetTags(required=False),
            transformer_tags=TransformerTags(),
            input_tags=InputTags(allow_nan=True),
        )

    def __sklearn_is_fitted__(self) -> bool:
        return bool(self.is_fitted)

    def _check_X_y(self, X: Any = None, y: Any = None, **_: Any) -> tuple[Table, None, None, None]:
        """Replace sktime's checks, which refuse messy input obscurely."""
        return read_table(X, "X"), None, None, None

    def _fit(self, X: Table, y: Any = None) -> Self:
        self.aggregation_ = check_aggregation(self.aggregation)
        self.n_coefficients_ = check_counts(self.n_coefficients, self.aggregation_)
        check_limit("lag", check_integer("lag", self.lag, minimum=0), MAX_WINDOW, "lower it")
        check_choice("warm_up", self.warm_up, ("edge", "nan"))
        check_choice("missing", self.missing, ("fill", "raise"))
        self._bank = FilterBank(haar_filters(self.aggregation_, self.n_coefficients_))
        self._remember(build_panel(X, missing=self.missing), learn=True)
        return self

    def _remember(self, panel: Panel, learn: bool) -> None:
        kept = [] if learn else self._thresholds
        self._thresholds = kept + [self._learn(h) for h in panel.histories[len(kept) :]]
        self._panel = panel

    def _learn(self, history: History) -> Threshold | None:
        rule = check_threshold(self.threshold, self.threshold_quantile)
        return rule and rule.learn([fill_gaps(history.values)], self.aggregation_)

    def update(self, X: Any, y: Any = None, update_params: bool = True) -> Self:
        """Add ``X`` to the history and, with ``update_params``, learn the thresholds again."""
        self.check_is_fitted()
        panel = extend_panel(self._panel, read_table(X, "X"), missing=self.missing)
        self._remember(panel, learn=update_params)
        return self

    def fit_transform(self, X: Any, y: Any = None) -> Any:
        """Fit on the series ``X`` and return its features."""
        return self.fit(X)._features(read_table(X, "X"), quiet=True)

    def transform(self, X: Any, y: Any = None) -> Any:
        """Return one row of features for each row of ``X``, in the same order."""
        self.check_is_fitted()
        return self._features(read_table(X, "X"), quiet=False)

    def _features(self, table: Table, quiet: bool) -> Any:
        size, columns = len(self._bank), table.container.columns
        check_limit(
            "the number of cells in the features",
            table.values.size * size,
            MAX_CELLS,
            "transform less",
        )
        features = np.empty((len(table.values), len(columns) * size))
        for placed in in_context(self._panel, table, self.missing, quiet):
            own = slice(placed.column * size, (placed.column + 1) * size)
            features[table.rows.source(placed.instance), own] = self._rows(placed)
        if table.container.kind in UNSTAMPED:
            return features
        frame = pd.DataFrame(features, table.index, self._names(columns))
        return frame if table.container.kind == "series" else table.container.restore(frame)

    def _rows(self, placed: Placed) -> Floats:
        bank, threshold = self._bank, self._thresholds[placed.fitted]
        values = fill_gaps(placed.history.values)
        origins = placed.positions - placed.history.first - self.lag
        clipped = np.clip(origins, 0, len(values) - 1)
        start = int(clipped[0]) - bank.window + 1
        needed = pad_start(values[max(start, 0) : clipped[-1] + 1], -start)
        rows = bank.apply(needed)[clipped - clipped[0]]
        if threshold is not None:
            rows = threshold.shrink_features(rows, bank)
        if self.warm_up == "nan":
            rows[origins[:, None] + 1 < [each.window for each in bank.filters]] = np.nan
        else:
            rows[origins < 0] = 0
        return rows

    def _names(self, columns: pd.Index) -> list[str]:
        names = [f"{each.kind}{each.scale}_lag{each.lag + self.lag}" for each in self._bank.filters]
        return names if len(columns) == 1 else [f"{c}__{name}" for c in columns for name in names]

    def get_feature_names_out(self, input_features: Any = None) -> Any:
        """Return the column names: a level's kind and width, and its lag behind the row."""
        self.check_is_fitted()
        return np.array(self._names(self._panel.container.columns), dtype=object)

    @classmethod
    def get_test_params(cls, parameter_set: str = "default") -> list[dict[str, Any]]:
        """Return the settings that sktime's conformance suite tries."""
        return [{}, {"aggregation": (2, 3), "lag": 0, "warm_up": "nan", "threshold": "soft"}]
