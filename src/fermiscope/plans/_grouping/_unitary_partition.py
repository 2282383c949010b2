"""Sets of anticommuting Pauli terms, each reduced to one term by a circuit."""

import numpy as np

from fermiscope._support.bits import pack_words
from fermiscope.noise._channels import Noise
from fermiscope.operators._encodings import JORDAN_WIGNER
from fermiscope.plans._core._plan import Plan
from fermiscope.plans._grouping._grouped import Grouping
from fermiscope.plans._partition._partition import Partition, partition


def unitary_partition(
    hamiltonian: object,
    *,
    shots: int,
    minimize: str = "norm",
    effort: float = 1.0,
    reduction: str = "frame",
    max_gates: int | None = None,
    max_depth: int | None = None,
    encoding: str = JORDAN_WIGNER,
    proxy: str = "auto",
    noise: Noise | str | None = None,
    calibration_shots: int | None = None,
    seed: int | None = None,
) -> Plan:
    """Read each set of anticommuting terms as one string of Z, after a circuit.

    `minimize`, `effort` and `reduction` are those of `fermiscope.partition`, the limits on CZ gates
    and their layers are those of `Partition.within`, and the rest are those of `termwise`.
    """
    grouping = Grouping.checked(hamiltonian, shots, encoding, proxy, noise, calibration_shots, seed)
    sets = partition(
        grouping.hamiltonian,
        minimize=minimize,
        effort=effort,
        encoding=encoding,
        reduction=reduction,
    )
    sets = sets.within(max_gates=max_gates, max_depth=max_depth)
    return partition_plan("unitary-partition", grouping, sets)


def partition_plan(method: str, grouping: Grouping, sets: Partition) -> Plan:
    if not len(sets):
        return grouping.local_plan(method, sets.labels)
    grouping.require_shots(len(sets))
    n, reductions = sets.terms.n_modes, sets.reductions
    width = max(reduction.circuit.n_qubits for reduction in reductions)
    circuits, masks, weights = [], [], []
    for reduction, weight in zip(reductions, sets.weights, strict=True):
        m, circuit = reduction.n_ancillas, reduction.circuit
        circuits.append(circuit.on(range(n + m), n_qubits=width))
        # A shot whose ancillas are not all 0 scores nothing: that is the mean of their Z strings.
        bits = np.zeros((2**m, width), bool)
        bits[:, reduction.qubits] = True
        bits[:, n : n + m] = np.arange(2**m)[:, None] >> np.arange(m) & 1
        masks.append(pack_words(bits))
        weights.append(reduction.sign * weight / reduction.success_probability / 2**m)
    owners = np.repeat(np.arange(len(sets)), [len(own) for own in masks])
    return grouping.plan(
        method,
        sets.labels,
        grouping.circuit_settings(circuits),
        (owners, np.concatenate(masks), np.array(weights)[owners]),
        np.array([reduction.success_probability for reduction in reductions]).clip(max=1),
        reduction=sets.reduction,
        norm=sets.norm,
        partitioned_norm=sets.partitioned_norm,
    )
