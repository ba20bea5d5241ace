"""Hard and soft thresholds on Haar details."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from mrf_sktime.core.filters.bank import FilterBank
from mrf_sktime.core.filters.haar import decompose
from mrf_sktime.saving.tree import saved_as
from mrf_sktime.utils.arrays import Floats
from mrf_sktime.utils.checks import check_choice, check_number


@saved_as("threshold")
class Threshold(NamedTuple):
    """A rule, and the limit that it has learned for each level's width."""

    rule: str
    limits: dict[int, float]

    def shrink_details(self, details: Floats) -> Floats:
        """Shrink a table with one column per level."""
        return self._shrink(details, np.array(list(self.limits.values())))

    def shrink_features(self, features: Floats, bank: FilterBank) -> Floats:
        """Shrink the details in a table with one column per filter."""
        limits = [self.limits[term.scale] if term.kind == "detail" else 0 for term in bank.filters]
        return self._shrink(features, np.array(limits))

    def _shrink(self, table: Floats, limits: Floats) -> Floats:
        if self.rule == "soft":
            return np.sign(table) * np.maximum(np.abs(table) - limits, 0)
        # In rounded data many details equal the limit; rounding must not decide their side.
        return np.where(np.abs(table) <= limits * (1 + 1e-9), 0, table)


@saved_as("threshold_rule")
class ThresholdRule(NamedTuple):
    """The settings from which a threshold is learned."""

    rule: str
    quantile: float

    def learn(self, series: Sequence[Floats], widths: tuple[int, ...]) -> Threshold:
        """Take each level's limit from the complete details of the series."""
        sizes = np.abs(np.concatenate([decompose(values, widths)[0] for values in series]))
        complete = [column[~np.isnan(column)] for column in sizes.T]
        limits = [float(np.quantile(c, self.quantile)) if len(c) else 0.0 for c in complete]
        return Threshold(self.rule, dict(zip(widths, limits, strict=True)))


def check_threshold(threshold: Any, threshold_quantile: Any) -> ThresholdRule | None:
    """Return the rule that the two arguments describe, if any."""
    rule = check_choice("threshold", threshold, (None, "hard", "soft"))
    quantile = check_number("threshold_quantile", threshold_quantile, 0, 1)
    return None if rule is None else ThresholdRule(rule, quantile)
