"""What a sector says about a state: Σ Z over some qubits has a known value."""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from fermiscope._estimate.tallies._terms import z_masks
from fermiscope._support.checks import Array
from fermiscope._support.limits import require_memory
from fermiscope.operators._rdms import ascending_tuples
from fermiscope.plans._core._plan import Plan
from fermiscope.plans._fermionic._matchgate import twirl_blocks

Class = tuple[int, ...]
"""One count for each block of a plan."""


@dataclass(frozen=True)
class Symmetry:
    """Σ Z over `qubits`, which all lie in block `block` of the plan, is `total`."""

    qubits: Array
    total: int
    block: int


def symmetries(plan: Plan) -> list[Symmetry]:
    """One for each conserved number, and one for each ancilla, which is empty."""
    conserved = plan.sector._conserved(plan.n_modes) if plan.sector else []
    conserved += [(range(a, a + 1), 0) for a in range(plan.n_modes, plan.n_qubits)]
    return [
        Symmetry(np.array(qubits), len(qubits) - 2 * count, b)
        for qubits, count in conserved
        for b, block in enumerate(plan.blocks)
        if set(qubits) <= set(block)
    ]


def tells_damping(plan: Plan) -> bool:
    """Whether the plan has a sector, and an ancilla if that sector needs one."""
    if plan.sector is None:
        return False
    is_split = len(plan.blocks) > 1 and plan.sector.has_spin
    needed = twirl_blocks(plan.n_modes, plan.sector, spin_adapted=is_split, ancilla=None)
    return sum(map(len, needed)) <= plan.n_qubits


def z_strings(plan: Plan, counts: Class) -> Array:
    """The masks of every Π Z of a class."""
    sizes = [math.comb(len(block), k) for block, k in zip(plan.blocks, counts, strict=True)]
    require_memory(
        math.prod(sizes) * 4000,
        f"Finding the damping of {math.prod(sizes):,} products of {sum(counts)} Z",
        'Use mitigation="none", or observables of lower degree.',
    )
    qubits = np.zeros((1, 0), np.int64)
    for block, k in zip(plan.blocks, counts, strict=True):
        chosen = np.array(block)[ascending_tuples(len(block), k)]
        qubits = np.hstack([qubits.repeat(len(chosen), axis=0), np.tile(chosen, (len(qubits), 1))])
    return z_masks(qubits, plan.n_qubits)


def classes_up_to(counts: Class) -> Iterator[Class]:
    """Every class with no count above these, each after all that lie below it."""
    return itertools.product(*(range(k + 1) for k in counts))


def class_name(counts: Class) -> str:
    """Such as "2-body" or "1-body up, 1-body down"."""
    if len(counts) == 1:
        return f"{counts[0]}-body"
    return ", ".join(f"{k}-body {s}" for k, s in zip(counts, ("up", "down"), strict=True) if k)
