"""The mixer's network, in NumPy. ``training/network.py`` is the same arithmetic in PyTorch.

A saved model carries its network, so this arithmetic is part of the saved format.
"""

from dataclasses import dataclass
from functools import cache, cached_property
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.special import expit

from mrf_sktime.core.quantile_knots import MEDIAN, SCORES
from mrf_sktime.saving.tree import saved_as
from mrf_sktime.utils.arrays import Floats, Mask

WEIGHTS_FILE = Path(__file__).with_name("weights.npz")
LAYER_PREFIX = "layer "  # of the file's entries that hold weights
# This much is taken off every weight, so that a candidate that is far off gets none at all.
LEAST_WEIGHT = 0.002
LARGEST_LOG_SCALE = 12.0
HEADS = ("median", "mean")  # each weighs the candidates
SCORE_GAPS = np.diff(SCORES[1:-1])
LOWER_GAPS = MEDIAN - 1  # the gaps between learned quantiles that lie below the median


class Mixture(NamedTuple):
    """What the network makes of some steps. The leading axes are those of its inputs."""

    weights: Floats  # by candidate; they sum to one
    quantiles: Floats  # by learned level, as offsets
    mean_weights: Floats  # a second set, for the mean of a series with many zeros
    mean: Floats  # their weighted mean, as an offset


@saved_as("mixer_network")
@dataclass(eq=False)
class MixerNetwork:
    """Trained weights, and the names of the candidates and inputs that they were trained on."""

    candidates: tuple[str, ...]
    inputs: tuple[str, ...]
    layers: dict[str, NDArray[np.float16]]  # each a matrix with its biases as a last row

    @classmethod
    def read(cls, path: Path) -> "MixerNetwork":
        with np.load(path, allow_pickle=False) as file:
            names = [name for name in file.files if name.startswith(LAYER_PREFIX)]
            layers = {name.removeprefix(LAYER_PREFIX): file[name] for name in names}
            return cls(tuple(file["candidates"].tolist()), tuple(file["inputs"].tolist()), layers)

    def __reduce__(self) -> tuple[Any, ...]:
        """Between processes the shipped network goes by name, so that a panel holds it once."""
        if self is shipped_network():
            return shipped_network, ()
        return MixerNetwork, (self.candidates, self.inputs, self.layers)

    @cached_property
    def is_shipped(self) -> bool:
        """Whether this release ships the very same network."""
        other = shipped_network()
        return (self.candidates, self.inputs, list(self.layers)) == (
            other.candidates,
            other.inputs,
            list(other.layers),
        ) and all(np.array_equal(layer, other.layers[name]) for name, layer in self.layers.items())

    @cached_property
    def _exact_layers(self) -> dict[str, Floats]:
        # Single precision would let a series' unit show in the sixth digit of its forecast.
        return {name: layer.astype(float) for name, layer in self.layers.items()}

    def _apply(self, name: str, values: Floats) -> Floats:
        layer = self._exact_layers[name]
        return values @ layer[:-1] + layer[-1]

    def mix(self, inputs: Floats, records: Floats, offsets: Floats) -> Mixture:
        """Weigh the candidates, and place the quantiles round their weighted mean.

        The arguments are those of a `StepTable` with this network's columns.
        """
        flat = np.concatenate([inputs, records.reshape(*inputs.shape[:-1], -1)], axis=-1)
        state = self._apply("entry", flat)
        for block in range(sum(name.startswith("widen") for name in self.layers)):
            hidden = self._apply(f"widen {block}", _normalised(state))
            state += self._apply(f"narrow {block}", hidden * expit(hidden))
        state = _normalised(state)

        marks = np.concatenate([records, np.abs(records[..., [0, -1], :])], axis=-2)
        is_absent = np.isnan(offsets)
        weights, mean_weights = (self._weigh(head, state, marks, is_absent) for head in HEADS)
        offsets = np.where(is_absent, 0, offsets)
        median = (weights * offsets).sum(axis=-1, keepdims=True)
        disagreement = (weights * np.abs(offsets - median)).sum(axis=-1, keepdims=True)
        spread = self._apply("spread", state)
        own, shared, shape = spread[..., :1], spread[..., 1:2], spread[..., 2:]
        scale = np.exp(np.minimum(own, LARGEST_LOG_SCALE)) + _softplus(shared) * disagreement
        heights = np.cumsum(scale * _softplus(shape) * SCORE_GAPS, axis=-1)
        heights = np.concatenate([np.zeros_like(median), heights], axis=-1)
        quantiles = median + (heights - heights[..., LOWER_GAPS, None])
        return Mixture(weights, quantiles, mean_weights, (mean_weights * offsets).sum(axis=-1))

    def _weigh(self, head: str, state: Floats, marks: Floats, is_absent: Mask) -> Floats:
        """Score each candidate by itself, and by its marks times gates that all of them share."""
        gates = self._apply(f"{head} gates", state)
        scores = self._apply(f"{head} scores", state) + (gates[..., None, :] @ marks)[..., 0, :]
        scores[is_absent] = -np.inf
        weights = np.exp(scores - scores.max(axis=-1, keepdims=True))
        weights = np.maximum(weights / weights.sum(axis=-1, keepdims=True) - LEAST_WEIGHT, 0)
        return weights / weights.sum(axis=-1, keepdims=True)


def _normalised(state: Floats) -> Floats:
    centred = state - state.mean(axis=-1, keepdims=True)
    return centred / np.sqrt((centred**2).mean(axis=-1, keepdims=True) + 1e-5)


def _softplus(values: Floats) -> Floats:
    return np.logaddexp(values, 0)


@cache
def shipped_network() -> MixerNetwork:
    """Return the network of this release."""
    return MixerNetwork.read(WEIGHTS_FILE)
