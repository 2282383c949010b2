"""Folding: a CZ gate run three times does the same as one, with three times the noise."""

import numpy as np

from fermiscope._support.checks import Array
from fermiscope.circuits import _su2 as su2
from fermiscope.circuits._skeleton import Skeleton


def fold_counts(n_gates: int, scale: float) -> Array:
    """An odd number of runs for each gate, with a mean near `scale`, spread evenly in time."""
    folds = np.floor(np.arange(n_gates + 1) * (scale - 1) / 2 + 0.5).astype(np.int64)
    return 1 + 2 * np.diff(folds)


def folded(skeleton: Skeleton, scale: float) -> Skeleton:
    """Each extra CZ brings two slots, so that the noise of single-qubit gates grows alike."""
    if scale == 1:
        return skeleton
    counts, n = fold_counts(len(skeleton.pairs), scale), skeleton.n_qubits
    pairs = np.repeat(skeleton.pairs, counts, axis=0)
    firsts = 2 * (np.cumsum(counts) - counts)
    slots = np.concatenate([(firsts[:, None] + [0, 1]).ravel(), pairs.size + np.arange(n)])
    turns = np.tile(su2.IDENTITY, (len(skeleton), pairs.size + n, 1))
    turns[:, slots] = skeleton.turns
    return Skeleton(n, pairs, turns)
