"""Hourly loads, with and without weather, and a way to read all warnings of a call."""

import warnings

import numpy as np
import pandas as pd


def wander(rng, n, span):
    """A slow random swing with a standard deviation of one."""
    slow = pd.Series(rng.normal(size=n + 5 * span)).ewm(span=span).mean().to_numpy()[5 * span :]
    return slow / slow.std()


def load(days, seed=0, tz=None, start="2021-02-01"):
    rng = np.random.default_rng(seed)
    hours = pd.date_range(start, periods=24 * days, freq="h", tz=tz)
    shape = (
        1 + 0.25 * np.sin(np.pi * (hours.hour.to_numpy() - 9) / 12) - 0.1 * (hours.dayofweek > 4)
    )
    noise = 0.01 * rng.normal(size=len(hours)) + 0.015 * wander(rng, len(hours), 48)
    return pd.Series(1000 * shape * (1 + noise), hours, name="load")


def weather_load(days, seed=0):
    y, rng = load(days, seed), np.random.default_rng(seed + 1)
    daily = 4 * np.sin(np.pi * (y.index.hour.to_numpy() - 9) / 12)
    X = pd.DataFrame({"temperature": 16 + daily + 6 * wander(rng, len(y), 96)}, y.index)
    return y + 25 * (X["temperature"] - 16).abs(), X


def spoilt(data, places, values):
    data = data.copy()
    data.iloc[places] = values
    return data


def off(forecast, actual):
    """The mean relative error."""
    return float(np.abs(np.asarray(forecast) / np.asarray(actual) - 1).mean())


def said(action):
    """Return what an action gives, and the text of its warnings."""
    with warnings.catch_warnings(record=True, action="always") as caught:
        result = action()
    return result, " ".join(str(warning.message) for warning in caught)
