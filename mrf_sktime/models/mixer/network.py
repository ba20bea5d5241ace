"""The mixer's network, in NumPy. ``training/network.py`` is the same arithmetic in PyTorch.

A saved model carries its network, so this arithmetic is part of the saved format.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache, cached_property, lru_cache
from math import prod
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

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

    def reading(self, candidates: Sequence[str], inputs: Sequence[str]) -> "MixerNetwork":
        """Return the same network on those of some columns that it knows, in their order.

        The candidates that are left out have no forecast, and the inputs are zero.
        """
        return _reading(self, tuple(candidates), tuple(inputs))

    @cached_property
    def _exact_layers(self) -> dict[str, tuple[Floats, Floats]]:
        """Each layer as a matrix (outputs, inputs) and a column of biases.

        Every reader of the state subtracts its mean, so the layers that add to it do so instead.
        """
        layers = {}
        for name, given in self.layers.items():
            # Single precision would let a series' unit show in the sixth digit of its forecast.
            layer = given.astype(float).T
            if name.startswith(("entry", "narrow")):
                layer = layer - layer.mean(axis=0)
            layers[name] = layer[:, :-1].copy(), layer[:, -1:].copy()
        return layers

    def _apply(self, name: str, values: Floats) -> Floats:
        matrix, biases = self._exact_layers[name]
        result = matrix @ values
        result += biases
        return result

    def mix(
        self, inputs: Floats, records: Floats, offsets: Floats, with_mean: bool = True
    ) -> Mixture:
        """Weigh the candidates, and place the quantiles round their weighted mean.

        The arguments are those of a `StepTable` with this network's columns. Without
        ``with_mean``, the second set of weights is not computed, and repeats the first.
        """
        # From here on the last axis holds all steps of all rows, so a layer is one product.
        shape, cells = inputs.shape[:-1], prod(inputs.shape[:-1])
        inputs, records, offsets = (
            table.reshape(cells, -1).T for table in (inputs, records, offsets)
        )
        state = self._apply("entry", np.concatenate([inputs, records]))
        for block in range(sum(name.startswith("narrow") for name in self.layers)):
            state += self._apply(f"narrow {block}", self._hidden(block, _normalised(state)))
        state = _normalised(state)

        records = records.reshape(-1, *offsets.shape)
        marks, is_absent = np.concatenate([records, np.abs(records[[0, -1]])]), np.isnan(offsets)
        weights = self._weigh("median", state, marks, is_absent)
        mean_weights = self._weigh("mean", state, marks, is_absent) if with_mean else weights
        offsets = np.where(is_absent, 0, offsets)
        median, mean = (_weighted_sums(shares, offsets) for shares in (weights, mean_weights))
        disagreement = _weighted_sums(weights, np.abs(offsets - median))
        spread = self._apply("spread", state)
        base, softened = spread[0], _softplus(spread[1:])
        scale = np.exp(np.minimum(base, LARGEST_LOG_SCALE)) + softened[0] * disagreement
        heights = np.zeros((len(SCORE_GAPS) + 1, cells))
        np.cumsum(scale * softened[1:] * SCORE_GAPS[:, None], axis=0, out=heights[1:])
        quantiles = median + (heights - heights[LOWER_GAPS])
        weights, quantiles, mean_weights = (
            table.T.reshape(*shape, -1) for table in (weights, quantiles, mean_weights)
        )
        return Mixture(weights, quantiles, mean_weights, mean.reshape(shape))

    def _hidden(self, block: int, state: Floats) -> Floats:
        if f"widen {block}" in self.layers:  # a network from before format 9 has no gates
            return _silu(self._apply(f"widen {block}", state))
        both = self._apply(f"gated {block}", state)
        return _silu(both[: len(both) // 2]) * both[len(both) // 2 :]

    def _weigh(self, head: str, state: Floats, marks: Floats, is_absent: Mask) -> Floats:
        """Score each candidate by itself, and by its marks times gates that all of them share."""
        scores = self._apply(f"{head} scores", state)
        scores += np.einsum("mn,mcn->cn", self._apply(f"{head} gates", state), marks)
        scores[is_absent] = -np.inf
        if f"{head} consensus" in self.layers:  # a second look, at the distance from the first mix
            distances = np.abs(marks[0] - _weighted_sums(_softmax(scores), marks[0]))
            scores += self._apply(f"{head} consensus", state) * distances
        weights = np.maximum(_softmax(scores) - LEAST_WEIGHT, 0)
        return weights / weights.sum(axis=0)


@lru_cache(maxsize=8)
def _reading(
    network: MixerNetwork, candidates: tuple[str, ...], inputs: tuple[str, ...]
) -> MixerNetwork:
    candidates = tuple(name for name in candidates if name in network.candidates)
    inputs = tuple(name for name in inputs if name in network.inputs)
    chosen, layers = np.array(list(map(network.candidates.index, candidates))), dict(network.layers)
    # The entry reads the inputs, then each figure of all candidates; its last row is the biases.
    starts = np.arange(len(network.inputs), len(layers["entry"]) - 1, len(network.candidates))
    read = [*map(network.inputs.index, inputs), *np.add.outer(starts, chosen).ravel(), -1]
    layers["entry"] = layers["entry"][read]
    for head in HEADS:
        layers[f"{head} scores"] = layers[f"{head} scores"][:, chosen]
    return MixerNetwork(candidates, inputs, layers)


def _weighted_sums(weights: Floats, values: Floats) -> Floats:
    return np.einsum("cn,cn->n", weights, values)


def _softmax(scores: Floats) -> Floats:
    weights = np.exp(scores - scores.max(axis=0))
    return weights / weights.sum(axis=0)


def _normalised(state: Floats) -> Floats:
    """Divide a state, whose mean is zero, by its standard deviation."""
    return state * (_weighted_sums(state, state) / len(state) + 1e-5) ** -0.5


def _silu(values: Floats) -> Floats:
    """Return ``x / (1 + exp(-x))``, in place."""
    divisors = np.negative(values)
    with np.errstate(over="ignore"):
        np.exp(divisors, out=divisors)
    divisors += 1
    values /= divisors
    return values


def _softplus(values: Floats) -> Floats:
    return np.logaddexp(values, 0)


@cache
def shipped_network() -> MixerNetwork:
    """Return the network of this release."""
    return MixerNetwork.read(WEIGHTS_FILE)
