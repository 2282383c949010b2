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
    """Measure each set of anticommuting Pauli terms at once, by rotating it into one product of Z.

    The sets are those of `fs.partition`. For a molecule, `commuting` needs far fewer shots.

    Args:
        hamiltonian: the Hermitian operator whose mean value is wanted.
        shots: the total number of shots.
        minimize: "norm" for the fewest shots, or "sets" for the fewest settings.
        effort: scales the work of regrouping; 0 leaves it out. At 1, a Hamiltonian of over about
            100,000 terms gets little or none.
        reduction: the kind of circuit, as in `fs.partition`. Where it has ancillas, a shot in which
            they fail counts as 0, and the others are scaled up.
        max_gates: the most CZ gates in a circuit. Sets are split to fit.
        max_depth: the most layers of CZ gates in a circuit.
        encoding: how your circuit holds the modes: "jordan-wigner", "bravyi-kitaev" or "parity".
            Leave it out for a state and observables that are given on qubits.
        proxy: "auto" shares the shots by the spread of each setting on a classical guess at the
            ground state, up to 64 qubits. "none" shares them by the coefficients, which suits a
            state far from it. A poor guess costs variance, never bias.
        noise: the readout noise to expect, such as "bitflip:0.02". A quarter of `shots` then
            calibrate the readout.
        calibration_shots: further shots for that calibration, in place of a part of `shots`.
        seed: is recorded for `Experiment.simulate`. The design does not depend on it.

    Returns:
        A plan for this energy alone, as from `termwise`.

    Raises:
        FermiscopeError: if the Hamiltonian is not Hermitian, or a setting would get under 2 shots.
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
