"""A setting for each Pauli term."""

import numpy as np

from fermiscope.noise._channels import Noise
from fermiscope.plans._grouped import Grouping
from fermiscope.plans._plan import Plan


def termwise(
    hamiltonian: object,
    *,
    shots: int,
    proxy: str = "auto",
    noise: Noise | str | None = None,
    seed: int | None = None,
) -> Plan:
    """Read each Pauli term on its own: the baseline of every other method.

    Args:
        hamiltonian: a fermionic one is read under Jordan-Wigner. For a preparation in another
            encoding, give `hamiltonian.to_pauli(encoding=...)`.
        proxy: "auto" shares the shots by the spreads on a classical guess at the ground state,
            and "none" by the size of the coefficients, which suits any state.
        noise: the readout noise to expect. It moves shots to terms that are otherwise certain.
        seed: is recorded in the plan. The design does not depend on it.
    """
    grouping = Grouping.checked(hamiltonian, shots, proxy, noise, seed)
    return grouping.local_plan("termwise", np.arange(len(grouping.terms)))
