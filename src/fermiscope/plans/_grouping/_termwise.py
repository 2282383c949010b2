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
    """Read each Pauli term on its own: the baseline of every other method.

    Args:
        encoding: how your preparation holds the modes: "jordan-wigner", "bravyi-kitaev" or
            "parity". `simulate` still takes a Jordan-Wigner state, and encodes it.
        proxy: "auto" shares the shots by the spreads on a classical guess at the ground state,
            and "none" by the size of the coefficients, which suits any state.
        noise: what the device is expected to have. Some of `shots` then calibrate the readout.
        calibration_shots: further shots for that, in place of a part of `shots`.
        seed: is recorded, for `Experiment.simulate`. The design does not depend on it.
    """
    grouping = Grouping.checked(hamiltonian, shots, encoding, proxy, noise, calibration_shots, seed)
    return grouping.local_plan("termwise", np.arange(len(grouping.terms)))
