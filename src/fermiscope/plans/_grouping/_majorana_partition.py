"""Closed-form sets of anticommuting Majorana monomials, each read through a Gaussian unitary."""

from fermiscope.noise._channels import Noise
from fermiscope.operators._encodings import JORDAN_WIGNER
from fermiscope.plans._core._plan import Plan
from fermiscope.plans._grouping._grouped import Grouping
from fermiscope.plans._grouping._unitary_partition import partition_plan
from fermiscope.plans._partition._partition import partition


def majorana_partition(
    hamiltonian: object,
    *,
    shots: int,
    reduction: str | None = None,
    max_gates: int | None = None,
    max_depth: int | None = None,
    encoding: str = JORDAN_WIGNER,
    proxy: str = "auto",
    noise: Noise | str | None = None,
    calibration_shots: int | None = None,
    seed: int | None = None,
) -> Plan:
    """Unitary partitioning with no search, and with circuits of under 2N CZ gates on a line.

    The sets are those of `fs.partition` with method="majorana". Real integrals on N modes give at
    most C(N,2)(N − 2) sets of two-body terms, and N of one-body terms.

    Args:
        hamiltonian: the Hermitian operator whose mean value is wanted.
        shots: the total number of shots.
        reduction: the kind of circuit, as in `fs.partition`. By default "gaussian" under
            Jordan-Wigner.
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
        grouping.hamiltonian, method="majorana", encoding=encoding, reduction=reduction
    )
    sets = sets.within(max_gates=max_gates, max_depth=max_depth)
    return partition_plan("majorana-partition", grouping, sets)
