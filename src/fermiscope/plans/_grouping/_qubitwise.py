"""Groups of Pauli terms that agree on every qubit."""

from fermiscope.noise._channels import Noise
from fermiscope.operators._encodings import JORDAN_WIGNER
from fermiscope.plans._core._plan import Plan
from fermiscope.plans._grouping._grouped import Grouping
from fermiscope.plans._partition._conflicts import QUBITWISE


def qubitwise(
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
    """Measure together the Pauli terms that agree on every qubit. It needs no two-qubit gate.

    Terms join the first group that admits them, largest first (sorted insertion). Repeated
    regrouping then lowers the variance, or the number of groups.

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
        >>> ham = fs.PauliSum.from_terms({"Z0 Z1": 1.0, "Z0": 0.5, "X0 X1": 0.3})
        >>> len(fs.plans.qubitwise(ham, shots=1000).shots_per_setting)
        2
    """
    grouping = Grouping.checked(hamiltonian, shots, encoding, proxy, noise, calibration_shots, seed)
    return grouping.local_plan("qubitwise", grouping.groups(QUBITWISE, minimize, effort))
