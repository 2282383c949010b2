"""Groups of commuting Pauli terms, each read through a Clifford circuit."""

import numpy as np

from fermiscope._support.bits import count_bits, pack_words
from fermiscope._support.progress import progress
from fermiscope.noise._channels import Noise
from fermiscope.operators._encodings import JORDAN_WIGNER
from fermiscope.operators._sums import PauliSum
from fermiscope.plans._core._plan import Plan
from fermiscope.plans._grouping._grouped import Grouping
from fermiscope.plans._partition._conflicts import COMMUTING, QUBITWISE, members
from fermiscope.plans._partition._tableau import Tableau


def commuting(
    hamiltonian: object,
    *,
    shots: int,
    minimize: str = "norm",
    effort: float = 1.0,
    encoding: str = JORDAN_WIGNER,
    proxy: str = "auto",
    noise: Noise | str | None = None,
    calibration_shots: int | None = None,
    seed: int | None = None,
) -> Plan:
    """Read together the terms that commute, after a Clifford circuit that makes them diagonal.

    The arguments are those of `qubitwise`, and it has no more settings than that gives for them.
    Its two-qubit gates may join any pair of qubits.
    """
    grouping = Grouping.checked(hamiltonian, shots, encoding, proxy, noise, calibration_shots, seed)
    labels = grouping.groups(COMMUTING, minimize, effort)
    if not len(labels):
        return grouping.local_plan("commuting", labels)
    # A greedy choice can do worse with more freedom, but qubit-wise groups commute too.
    if _may_be_fewer(grouping.terms, labels.max() + 1):
        local = grouping.groups(QUBITWISE, minimize, effort)
        if local.max() < labels.max():
            labels = grouping.groups(COMMUTING, minimize, effort, start=local)

    circuits, groups = [], members(labels)
    masks, weights = np.empty_like(grouping.terms.z), grouping.terms.coefficients.real.copy()
    with progress("Writing circuits", len(groups)) as advance:
        for group in groups:
            tableau = Tableau(grouping.letters[group])
            tableau.diagonalize()
            masks[group] = pack_words(tableau.letters() > 0)
            weights[group] *= tableau.signs()
            circuits.append(tableau.circuit().rewritten("cz"))
            advance(1)
    settings = grouping.circuit_settings(circuits)
    return grouping.plan("commuting", labels, settings, (labels, masks, weights))


def _may_be_fewer(terms: PauliSum, n_groups: int) -> bool:
    """False once `n_groups` terms are found of which no two can share a qubit-wise group."""
    order = np.argsort(-count_bits(terms.x | terms.z), kind="stable")
    x, z = terms.x[order], terms.z[order]
    for _ in range(n_groups):
        if not len(x):
            return True
        clashes = ((x & z[0]) ^ (z & x[0])).any(axis=1)
        x, z = x[clashes], z[clashes]
    return False
