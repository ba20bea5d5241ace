"""The mixer's network in PyTorch. ``mrf_sktime/models/mixer/network.py`` explains each step."""

import re
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor, nn
from torch.nn.functional import layer_norm, silu, softplus

from mrf_sktime.models.mixer.inputs import RECORD
from mrf_sktime.models.mixer.network import (
    HEADS,
    LARGEST_LOG_SCALE,
    LEAST_WEIGHT,
    LOWER_GAPS,
    SCORE_GAPS,
    MixerNetwork,
)

WIDTH, HIDDEN, BLOCKS = 192, 128, 2
BLEND_HEAD_START = 4.0  # in scores: an untrained network gives the blend half of the weight
ABSENT_SCORE = -1e4
# Medians and other quantiles pass over rare huge values, so the mean must not be made of them.
QUANTILE_NAMES = re.compile("median|low of|high of|highest|usual|typical")


class Output(NamedTuple):
    """The network's answer for a batch of rows."""

    weights: Tensor
    quantiles: Tensor
    disagreement: Tensor
    mean: Tensor
    mean_disagreement: Tensor


class TorchNetwork(nn.Module):
    """Residual blocks, and heads for the candidates' weights and the gaps between quantiles."""

    def __init__(self, candidates: list[str], inputs: list[str]) -> None:
        super().__init__()
        self.candidates, self.inputs = candidates, inputs
        trunk = {"entry": (len(inputs) + len(RECORD) * len(candidates), WIDTH)}
        for block in range(BLOCKS):
            trunk |= {f"gated {block}": (WIDTH, 2 * HIDDEN), f"narrow {block}": (HIDDEN, WIDTH)}
        heads = {"spread": 2 + len(SCORE_GAPS), "median consensus": 1}
        for head in HEADS:
            heads |= {f"{head} scores": len(candidates), f"{head} gates": len(RECORD) + 2}
        sizes = trunk | {name: (WIDTH, size) for name, size in heads.items()}
        self.layers = nn.ModuleDict({name: nn.Linear(*size) for name, size in sizes.items()})
        self.trunk = list(trunk)
        self.score_gaps = torch.tensor(SCORE_GAPS, dtype=torch.float32)
        with torch.no_grad():
            for name in heads:
                self.layers[name].weight.zero_()
                self.layers[name].bias.zero_()
            for head in HEADS:
                self.layers[f"{head} scores"].bias[candidates.index("blend")] = BLEND_HEAD_START
                self.layers[f"{head} gates"].bias[len(RECORD)] = -1  # those far from it get little
            is_quantile = torch.tensor([bool(QUANTILE_NAMES.search(name)) for name in candidates])
            self.layers["mean scores"].bias[is_quantile] = ABSENT_SCORE  # too low to come back

    def forward(self, inputs: Tensor, records: Tensor, offsets: Tensor) -> Output:
        layers = self.layers
        state = layers["entry"](torch.cat([inputs, records.flatten(1)], 1))
        for block in range(BLOCKS):
            gates, values = layers[f"gated {block}"](layer_norm(state, (WIDTH,))).chunk(2, 1)
            state = state + layers[f"narrow {block}"](silu(gates) * values)
        state = layer_norm(state, (WIDTH,))

        marks = torch.cat([records, records[:, :1].abs(), records[:, -1:].abs()], 1)
        is_absent = offsets.isnan()
        weights, mean_weights = (self._weigh(head, state, marks, is_absent) for head in HEADS)
        offsets = offsets.nan_to_num(0)
        median, disagreement = _mixed(weights, offsets)
        own, shared, shape = layers["spread"](state).split([1, 1, len(SCORE_GAPS)], 1)
        scale = own.clamp(max=LARGEST_LOG_SCALE).exp() + softplus(shared) * disagreement.detach()
        heights = (scale * softplus(shape) * self.score_gaps).cumsum(1)
        heights = torch.cat([torch.zeros_like(median), heights], 1)
        quantiles = median + heights - heights[:, LOWER_GAPS, None]
        mean, mean_disagreement = _mixed(mean_weights, offsets)
        return Output(weights, quantiles, disagreement[:, 0], mean[:, 0], mean_disagreement[:, 0])

    def _weigh(self, head: str, state: Tensor, marks: Tensor, is_absent: Tensor) -> Tensor:
        gates = self.layers[f"{head} gates"](state)
        scores = self.layers[f"{head} scores"](state) + (gates[..., None] * marks).sum(1)
        scores = scores.masked_fill(is_absent, ABSENT_SCORE)
        if f"{head} consensus" in self.layers:
            consensus = (_softmax(scores) * marks[:, 0]).sum(1, keepdim=True)
            distances = (marks[:, 0] - consensus).abs()
            scores = scores + self.layers[f"{head} consensus"](state) * distances
        soft = _softmax(scores)
        trimmed = (soft.detach() - LEAST_WEIGHT).clamp(min=0)
        # A candidate without weight keeps its gradient, so that it can come back.
        return trimmed / trimmed.sum(1, keepdim=True) + (soft - soft.detach())

    def export(self) -> MixerNetwork:
        """Return the network as the package runs it, in half precision."""
        layers = {
            name: torch.cat([layer.weight.T, layer.bias[None]]).detach().numpy().astype(np.float16)
            for name, layer in self.layers.items()
        }
        return MixerNetwork(tuple(self.candidates), tuple(self.inputs), layers)


def _softmax(scores: Tensor) -> Tensor:
    # Scores far below the best change nothing, and their denormal weights are slow.
    return (scores - scores.detach().amax(1, keepdim=True)).clamp(min=-30).softmax(1)


def _mixed(weights: Tensor, offsets: Tensor) -> tuple[Tensor, Tensor]:
    """Return the candidates' weighted mean, and their mean distance from it."""
    mixed = (weights * offsets).sum(1, keepdim=True)
    return mixed, (weights * (offsets - mixed.detach()).abs()).sum(1, keepdim=True)
