"""A small chain of shops, for the tests of tables and comparisons."""

import numpy as np
import pandas as pd

from tests.helpers import WEEKDAYS

DAYS = pd.date_range("2022-01-03", periods=154, name="day")
LAST = DAYS[139]  # a Sunday, after which the inputs go on for two weeks
KEYS = ["store", "item"]


def chain(rates=(2, 9, 40), stores="ab", seed=0):
    """Return counts up to the LAST day, and a promotion and the items' brand for all DAYS."""
    rng = np.random.default_rng(seed)
    index = pd.MultiIndex.from_product(
        [list(stores), range(len(rates)), DAYS], names=[*KEYS, "day"]
    )
    items, days = (index.get_level_values(name) for name in ("item", "day"))
    promo = (days.day_of_year % 9 == 0).astype(int)
    y = rng.poisson(np.array(rates)[items] * WEEKDAYS[days.day_of_week] * (1 + promo))
    X = pd.DataFrame({"promo": promo, "brand": np.where(items % 2, "odd", "even")}, index)
    return pd.Series(y, index, float, "units")[days <= LAST], X


def between(y, key, first=DAYS[0], last=LAST):
    """Return y with one series cut to some days."""
    days = y.index.get_level_values(-1)
    return y[~y.index.droplevel(-1).isin([key]) | ((days >= first) & (days <= last))]
