"""A setting for each Pauli term."""

import numpy as np

from fermiscope.noise._channels import Noise
from fermiscope.operators._encodings import JORDAN_WIGNER
from fermiscope.plans._core._plan import Plan
from fermiscope.plans._grouping._grouped import Grouping


def termwise(
    hamiltonian: object,
    *,
    shots: int,
    encoding: str = JORDAN_WIGNER,
    proxy: str = "auto",
    noise: Noise | str | None = None,
    calibration_shots: int | None = None,
    seed: int | None = None,
) -> Plan:
    """Measure each Pauli term of a Hamiltonian by itself: the baseline of every other method.

    Args:
        hamiltonian: the Hermitian operator whose mean value is wanted.
        shots: the total number of shots.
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
        A plan for this energy alone. `plan.details["variance"]` predicts its squared error times
        shots, on the guessed state or, with no guess, on a random state.

    Raises:
        FermiscopeError: if the Hamiltonian is not Hermitian, or a setting would get under 2 shots.
    """
    grouping = Grouping.checked(hamiltonian, shots, encoding, proxy, noise, calibration_shots, seed)
    return grouping.local_plan("termwise", np.arange(len(grouping.terms)))
