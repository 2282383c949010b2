"""Sets of anticommuting Pauli terms, each reduced to one term by a circuit."""

import numpy as np

from fermiscope._partition._partition import Partition, partition
from fermiscope._support.bits import pack_words
from fermiscope.circuits import CircuitBatch
from fermiscope.noise._channels import Noise
from fermiscope.plans._gate_lists import GateLists
from fermiscope.plans._grouped import Grouping
from fermiscope.plans._plan import Plan
from fermiscope.plans._shares import weighted_shares


def unitary_partition(
    hamiltonian: object,
    *,
    shots: int,
    minimize: str = "norm",
    effort: float = 1.0,
    reduction: str = "frame",
    max_gates: int | None = None,
    max_depth: int | None = None,
    proxy: str = "auto",
    noise: Noise | str | None = None,
    seed: int | None = None,
) -> Plan:
    """Read each set of anticommuting terms as one string of Z, after a circuit.

    `minimize`, `effort` and `reduction` are those of `fermiscope.partition`, the limits on CZ gates
    and their layers are those of `Partition.within`, and the rest are those of `termwise`.
    """
    grouping = Grouping.checked(hamiltonian, shots, proxy, noise, seed)
    sets = partition(grouping.terms, minimize=minimize, effort=effort, reduction=reduction)
    sets = sets.within(max_gates=max_gates, max_depth=max_depth)
    return partition_plan("unitary-partition", grouping, sets)


def partition_plan(method: str, grouping: Grouping, sets: Partition) -> Plan:
    if not len(sets):
        return grouping.local_plan(method, sets.labels)
    weighted_shares(grouping.shots, sets.weights)  # Refuses too few, before circuits are written.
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
    failures = np.array([1 / reduction.success_probability - 1 for reduction in reductions])
    return grouping.plan(
        method,
        GateLists(CircuitBatch.from_circuits(circuits)),
        grouping.shares(sets.labels, failures),
        (owners, np.concatenate(masks), np.array(weights)[owners]),
        reduction=sets.reduction,
        norm=sets.norm,
        partitioned_norm=sets.partitioned_norm,
    )
