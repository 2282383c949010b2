"""The twirled copies of a setting, which share one run of a batch.

The note "copies" has a row (setting, copy, shots) for each circuit, in the order of the bits.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from fermiscope._support.checks import Array
from fermiscope.plans._core._batch import Batch


def circuits_of(batch: Batch) -> Array:
    """Those rows. The copy is −1 where the batch names none."""
    if "copies" in batch.notes:
        return batch.notes["copies"]
    return np.column_stack([batch.settings, np.full(len(batch.counts), -1), batch.counts])


def with_circuits(batch: Batch, circuits: Array, bits: Array) -> Batch:
    firsts = np.flatnonzero(np.diff(circuits[:, 0], prepend=-1))
    runs = circuits[firsts, 0], np.add.reduceat(circuits[:, 2], firsts)
    return replace(
        batch,
        settings=runs[0],
        counts=runs[1],
        bits=bits,
        notes={**batch.notes, "copies": circuits},
    )


def only_circuits(batch: Batch, kept: Array) -> Batch:
    if "copies" not in batch.notes:
        return batch.only(kept)
    circuits = circuits_of(batch)
    return with_circuits(batch, circuits[kept], batch.bits[np.repeat(kept, circuits[:, 2])])
