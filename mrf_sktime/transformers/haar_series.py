"""Haar features of a series, for sktime and for scikit-learn pipelines on indexed data."""

from typing import Any, Self

import numpy as np
import pandas as pd
from sklearn.base import TransformerMixin
from sklearn.utils import InputTags, Tags, TargetTags, TransformerTags
from sktime.transformations.base import BaseTransformer

from mrf_sktime.core.filters.bank import FilterBank
from mrf_sktime.core.filters.haar import (
    DYADIC,
    check_aggregation,
    check_counts,
    haar_bank,
    window_of,
)
from mrf_sktime.core.filters.thresholds import Threshold, check_threshold
from mrf_sktime.core.series_arrays import fill_gaps
from mrf_sktime.panel.build_panel import build_panel, extend_panel
from mrf_sktime.panel.containers import PLAIN_ARRAYS
from mrf_sktime.panel.history import SeriesHistory
from mrf_sktime.panel.series_panel import SeriesPanel
from mrf_sktime.panel.table import InputTable, read_table
from mrf_sktime.saving.archive import SavesArchive
from mrf_sktime.transformers.continuation import (
    ABSENT_ROWS_ADVICE,
    SeriesInContext,
    in_context,
    own_advice,
)
from mrf_sktime.transformers.haar_windows import check_input_features
from mrf_sktime.utils.arrays import Floats, pad_start
from mrf_sktime.utils.checks import check_choice, check_integer
from mrf_sktime.utils.limits import MAX_CELLS, MAX_WINDOW, check_limit

# The context that a Pipeline sets round a step, and the choice made by ``set_output``.
SKLEARN_STATE = ("_parent_callback_ctx", "_sklearn_output_config")


class HaarMultiresolutionTransformer(SavesArchive, BaseTransformer, TransformerMixin):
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
        The first ``lag`` rows have no past at all. "edge" gives them a flat one, at the first
        value in ``fit`` that comes after them, so they neither see their own target nor mislead
        a regressor.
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
    n_features_in_ : int
        The number of columns in ``fit``.
    feature_names_in_ : ndarray of str
        Their names, if they all are text.
    truncate_start : int
        The rows that reach before the series. sktime's ``make_reduction`` reads it for its
        ``transformers``. With ``lag=0``, which would leak there, it does not exist.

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

    _panel: SeriesPanel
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
        """Forget the fit, but not what scikit-learn has set."""
        kept = {name: value for name, value in vars(self).items() if name in SKLEARN_STATE}
        super().reset()
        self.__dict__.update(kept)
        return self

    def clone(self) -> Self:
        """Return an unfitted copy with the same settings, and the same ``set_output``."""
        output = getattr(self, "_sklearn_output_config", {}).get("transform")
        return super().clone().set_output(transform=output)

    def __hash__(self) -> int:
        """Let scikit-learn look for it in a set. Parameters may change, so they do not count."""
        return hash(HaarMultiresolutionTransformer)

    def __sklearn_tags__(self) -> Tags:
        return Tags(
            estimator_type=None,
            target_tags=TargetTags(required=False),
            transformer_tags=TransformerTags(),
            input_tags=InputTags(allow_nan=True),
        )

    def __sklearn_is_fitted__(self) -> bool:
        return bool(self.is_fitted)

    def fit(self, X: Any, y: Any = None) -> Self:
        """Remember the series ``X``, and learn the thresholds."""
        self.reset()
        self._fit(read_table(X, "X"))  # sktime's own checks refuse messy input obscurely
        self._is_fitted, self._is_vectorized = True, False
        return self

    def _fit(self, X: InputTable, y: Any = None) -> Self:
        self.aggregation_ = check_aggregation(self.aggregation)
        self.n_coefficients_ = check_counts(self.n_coefficients, self.aggregation_)
        check_limit("lag", check_integer("lag", self.lag, minimum=0), MAX_WINDOW, "lower it")
        check_choice("warm_up", self.warm_up, ("edge", "nan"))
        check_choice("missing", self.missing, ("fill", "raise"))
        with own_advice():
            panel = build_panel(X, missing=self.missing, gap_advice=ABSENT_ROWS_ADVICE)
        self._remember(panel, learn=True)
        return self

    @property
    def _bank(self) -> FilterBank:
        return haar_bank(self.aggregation_, self.n_coefficients_)

    @property
    def n_features_in_(self) -> int:
        return self._panel.n_columns

    @property
    def feature_names_in_(self) -> Any:
        columns = self._panel.container.columns
        if not all(isinstance(name, str) for name in columns):
            raise AttributeError("the columns in fit had no names")
        return np.array(columns, dtype=object)

    @property
    def truncate_start(self) -> int:
        if not self.lag:
            raise AttributeError("with lag=0, a row holds its own target")
        widths = check_aggregation(self.aggregation)
        return window_of(widths, check_counts(self.n_coefficients, widths)) + self.lag - 1

    def _remember(self, panel: SeriesPanel, learn: bool) -> None:
        kept = [] if learn else self._thresholds
        self._thresholds = kept + [self._learn(h) for h in panel.histories[len(kept) :]]
        self._panel = panel

    def _learn(self, history: SeriesHistory) -> Threshold | None:
        rule = check_threshold(self.threshold, self.threshold_quantile)
        return rule and rule.learn([fill_gaps(history.values)], self.aggregation_)

    def update(self, X: Any, y: Any = None, update_params: bool = True) -> Self:
        """Add ``X`` to the history and, with ``update_params``, learn the thresholds again."""
        self.check_is_fitted()
        table, advice = read_table(X, "X"), ABSENT_ROWS_ADVICE
        with own_advice():
            panel = extend_panel(self._panel, table, missing=self.missing, gap_advice=advice)
        self._remember(panel, learn=update_params)
        return self

    def fit_transform(self, X: Any, y: Any = None) -> Any:
        """Fit on the series ``X`` and return its features."""
        return self.fit(X)._features(read_table(X, "X"), quiet=True)

    def transform(self, X: Any, y: Any = None) -> Any:
        """Return one row of features for each row of ``X``, in the same order."""
        self.check_is_fitted()
        return self._features(read_table(X, "X"), quiet=False)

    def _features(self, table: InputTable, quiet: bool) -> Any:
        size, columns = len(self._bank), table.container.columns
        check_limit(
            "the number of cells in the features",
            table.values.size * size,
            MAX_CELLS,
            "transform less",
        )
        features = np.empty((len(table.values), len(columns) * size))
        for placed in in_context(self._panel, table, self.missing, quiet):
            block = slice(placed.column * size, (placed.column + 1) * size)
            features[table.rows.source(placed.instance), block] = self._rows(placed)
        if table.container.kind in PLAIN_ARRAYS:
            return features
        frame = pd.DataFrame(features, table.index, self._names(columns))
        return frame if table.container.kind == "series" else table.container.restore(frame)

    def _rows(self, placed: SeriesInContext) -> Floats:
        """Return the features of one series' rows, with shape (rows, features)."""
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
            rows[origins[:, None] + 1 < [term.window for term in bank.filters]] = np.nan
        else:
            rows[origins < 0] = bank.gains * self._opening_level(placed.fitted)
        return rows

    def _opening_level(self, number: int) -> float:
        """Return the level for rows without a past: the first fitted value that is not theirs."""
        later = self._panel.histories[number].values[self.lag :]
        return float(next((value for value in later if not np.isnan(value)), 0))

    def _names(self, columns: Any) -> list[str]:
        names = [f"{term.kind}{term.scale}_lag{term.lag + self.lag}" for term in self._bank.filters]
        return names if len(columns) == 1 else [f"{c}__{name}" for c in columns for name in names]

    def get_feature_names_out(self, input_features: Any = None) -> Any:
        """Return the column names: a level's kind and width, and its lag behind the row."""
        self.check_is_fitted()
        check_input_features(self, input_features)
        columns = self._panel.container.columns if input_features is None else input_features
        return np.array(self._names(columns), dtype=object)

    @classmethod
    def get_test_params(cls, parameter_set: str = "default") -> list[dict[str, Any]]:
        """Return the settings that sktime's conformance suite tries."""
        return [{}, {"aggregation": (2, 3), "lag": 0, "warm_up": "nan", "threshold": "soft"}]
