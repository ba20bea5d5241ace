"""Boosted trees. LightGBM fits them, and NumPy runs them, so that files outlive its versions.

A tree's leaves are the bits of a word, from left to right. A split that sends a row to the right
clears the bits on its left, and the lowest bit that remains is the row's leaf. So a feature costs
one lookup for all trees (Lucchese et al., 2015, QuickScorer).
"""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from types import ModuleType
from typing import Any

import numpy as np

from mrf_sktime.saving.tree import saved_as
from mrf_sktime.utils.arrays import Floats, Integers

Features = Mapping[str, Any]  # each broadcasts to (origins, steps); NaN is unknown

MOST_LEAVES = 64  # the bits of a word
BINNED_ROWS = 15_000  # the thresholds are chosen among so many
WORDS_AT_ONCE = 60_000  # rows x trees, which stay in the processor's cache
# One thread, because the sums of several depend on their number.
SETTINGS = {
    "num_threads": 1,
    "deterministic": True,
    "force_col_wise": True,
    "verbose": -1,
    "max_bin": 63,
    "feature_pre_filter": False,
}


def import_lightgbm() -> ModuleType:
    """Import LightGBM, or say how to get it to work."""
    try:
        import lightgbm
    except (ImportError, OSError) as error:
        raise ImportError(
            f'pooling="global" needs LightGBM to fit, and it could not be loaded: {error}. Install '
            "it with pip install lightgbm. It also needs OpenMP: brew install libomp on macOS, or "
            "apt install libgomp1 on Debian"
        ) from error
    return lightgbm


@saved_as("boosted_trees")
@dataclass(frozen=True, eq=False)
class BoostedTrees:
    """A sum of trees with numeric splits. The arrays from ``tree`` on have an entry per split."""

    names: tuple[str, ...]  # of the features
    leaves: Floats  # shape (trees, most leaves); each tree's values from left to right
    tree: Integers
    feature: Integers
    threshold: Floats  # a value above it goes to the right
    unknown_goes_right: Any
    left_leaves: Any  # as the bits of a word

    @classmethod
    def of(cls, booster: Any, names: tuple[str, ...]) -> "BoostedTrees":
        """Read a model of LightGBM."""
        roots = [tree["tree_structure"] for tree in booster.dump_model()["tree_info"]]
        leaves, splits = np.zeros((len(roots), MOST_LEAVES)), []

        def visit(tree: int, node: dict[str, Any], first: int) -> int:
            """Number a node's leaves from ``first`` on, and return the next number."""
            if "leaf_value" in node:
                leaves[tree, first] = node["leaf_value"]
                return first + 1
            middle, threshold = visit(tree, node["left_child"], first), node["threshold"]
            # Where training met no NaN, LightGBM reads it as zero.
            goes_right = (
                not node["default_left"] if node["missing_type"] == "NaN" else threshold < 0
            )
            splits.append(
                (tree, node["split_feature"], threshold, goes_right, 2**middle - 2**first)
            )
            return visit(tree, node["right_child"], middle)

        width = max(visit(tree, root, 0) for tree, root in enumerate(roots))
        kinds = (np.int16, np.int16, float, bool, np.uint64)
        columns: list[Any] = [
            np.array([s[n] for s in splits], kind) for n, kind in enumerate(kinds)
        ]
        return cls(names, leaves[:, :width].copy(), *columns)

    @cached_property
    def _lookups(self) -> dict[str, tuple[Floats, Any]]:
        """For each feature in use: its thresholds, and the leaves left open by passing so many.

        A last row holds those that NaN leaves open.
        """
        word, lookups = np.uint32 if self.leaves.shape[1] <= 32 else np.uint64, {}  # short is fast
        for feature in np.unique(self.feature).tolist():
            splits = self.feature == feature
            thresholds, ranks = np.unique(self.threshold[splits], return_inverse=True)
            trees, kept = self.tree[splits], ~self.left_leaves[splits].astype(word)
            table = np.full((len(thresholds) + 2, len(self.leaves)), ~word(0))
            np.bitwise_and.at(table, (ranks + 1, trees), kept)
            table[:-1] = np.bitwise_and.accumulate(table[:-1])
            right = self.unknown_goes_right[splits]
            np.bitwise_and.at(table[-1], trees[right], kept[right])
            lookups[self.names[feature]] = np.r_[thresholds, np.inf], table
        return lookups

    def predict(self, features: Features, shape: tuple[int, int]) -> Floats:
        """Return the sum of the trees for each origin and step. An absent feature is unknown."""
        # What is the same at all of an origin's steps is looked up once.
        once, each = list[Any](), list[Any]()
        for name, (thresholds, table) in self._lookups.items():
            values = np.atleast_2d(np.asarray(features.get(name, np.nan), np.float32))
            passed = np.broadcast_to(thresholds.searchsorted(values), (shape[0], values.shape[1]))
            (once if values.shape[1] == 1 else each).append((table, passed))
        if not (once or each):
            return np.full(shape, self.leaves[:, 0].sum())
        sums, (n_trees, width) = np.empty(shape), self.leaves.shape
        size = max(1, WORDS_AT_ONCE // (shape[1] * n_trees))
        for start in range(0, shape[0], size):
            rows = slice(start, start + size)
            lookups = (table.take(passed[rows], axis=0) for table, passed in once + each)
            words = next(lookups)
            for more in lookups:
                words = np.bitwise_and(more, words, out=more)
            lowest = (words & -words).astype(np.float32)  # a power of two
            places = (lowest.view(np.int32) >> 23) + (np.arange(n_trees) * width - 127)
            sums[rows] = self.leaves.take(places).sum(axis=-1)
        return sums


class TrainingTable:
    """Rows that are binned once, and may then learn several targets."""

    def __init__(self, features: Features, cells: tuple[Integers, Integers], seed: int) -> None:
        """Take a row for each cell, which is an origin and a step."""
        self.names, self.seed = tuple(features), seed % 2**31
        table = np.empty((len(cells[0]), len(features)), np.float32, order="F")
        for column, values in zip(table.T, features.values(), strict=True):
            column[:] = values[cells[0], cells[1] if values.shape[1] > 1 else 0]
        settings = SETTINGS | {"seed": self.seed, "bin_construct_sample_cnt": BINNED_ROWS}
        self.rows = import_lightgbm().Dataset(table, np.zeros(len(table)), params=settings)

    def fit(
        self, targets: Floats, n_trees: int, n_leaves: int, rate: float, settings: dict[str, Any]
    ) -> tuple[BoostedTrees, Floats]:
        """Return the trees, and their predictions for these rows."""
        self.rows.construct().set_label(targets)
        settings = settings | SETTINGS
        settings |= {"seed": self.seed, "num_leaves": n_leaves, "learning_rate": rate}
        booster = import_lightgbm().Booster(settings, self.rows)
        for _ in range(n_trees):
            if booster.update():  # no split is left to make
                break
        fitted = []

        def keep(predictions: Floats, _: Any) -> tuple[str, float, bool]:
            fitted.append(np.array(predictions))
            return "", 0, False

        booster.eval_train(keep)  # the one public way to what it holds, without predicting again
        return BoostedTrees.of(booster, self.names), fitted[0]
