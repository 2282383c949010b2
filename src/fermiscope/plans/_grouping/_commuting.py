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
    """Measure together the Pauli terms that commute, after a Clifford circuit diagonalizes them.

    Groups are found as in `qubitwise`, and are never more than it has for the same arguments. The
    two-qubit gates may join any pair of qubits, so a device may have to route them.

    Args:
        hamiltonian: the Hermitian operator whose mean value is wanted.
        shots: the total number of shots.
        minimize: "norm" for the fewest shots, or "sets" for the fewest settings.
        effort: scales the work of regrouping; 0 leaves it out. At 1, a Hamiltonian of over about
            100,000 terms gets little or none.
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

    Example:
        >>> import fermiscope as fs
        >>> ham = fs.PauliSum.from_terms({"Z0 Z1": 1.0, "X0 X1": 0.3})
        >>> len(fs.plans.commuting(ham, shots=1000).shots_per_setting)
        1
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
