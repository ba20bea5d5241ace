"""A small weekly assortment whose items share their group's season and their promotion's lift."""

from functools import cache

import numpy as np
import pandas as pd

from mrf_sktime import AutoMultiresolutionForecaster

WEEKS = pd.date_range("2021-01-04", periods=128, freq="W-MON")
N_PAST, HORIZON = 120, 8
STEPS = list(range(1, HORIZON + 1))


def long(values, stamps=WEEKS, name="units"):
    """A column for each item becomes a frame indexed by item and date, without the NaN rows."""
    wide = pd.DataFrame(np.asarray(values, float), pd.Index(stamps[: len(values)], name="date"))
    return wide.rename_axis(columns="item").unstack().dropna().to_frame(name)


def dates(frame):
    return frame.index.get_level_values("date")


def items(frame):
    return frame.index.get_level_values("item")


def assortment(n_items=24, seed=0):
    """Return the sales, their expected values, and X. Odd items are large and peak in summer."""
    rng, is_odd = np.random.default_rng(seed), np.arange(n_items) % 2
    season = 1 + 0.5 * np.cos(2 * np.pi * np.arange(len(WEEKS)) / 52)[:, None] * (1 - 2 * is_odd)
    flags = rng.random((len(WEEKS), n_items)) < 0.2
    expected = (50 + 150 * is_odd) * rng.lognormal(0, 0.1, n_items) * season * (1 + flags)
    X = long(flags, name="promotion")
    X["group"] = np.where(items(X) % 2, "garden", "soup")
    return long(np.round(expected * rng.lognormal(0, 0.15, flags.shape))), long(expected), X


SALES, EXPECTED, X = assortment()
# Item 0 has four values, item 1 has none, and item 2 has one.
FIRST_WEEKS = {0: N_PAST - 4, 1: N_PAST, 2: N_PAST - 1}
_STARTS = WEEKS[items(SALES).map(lambda item: FIRST_WEEKS.get(item, 0))]
Y = SALES[(dates(SALES) >= _STARTS) & (dates(SALES) < WEEKS[N_PAST])]
FUTURE = SALES[dates(SALES) >= WEEKS[N_PAST]]


def pooled(**settings):
    return AutoMultiresolutionForecaster(pooling="global", **settings)


@cache
def _fitted():
    return pooled().fit(Y, X)


def fitted():
    """A copy of one pooled fit, which tests may update."""
    return _fitted().__copy__()
