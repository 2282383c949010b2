"""What a user may give as the proxy of a tailored plan."""

from __future__ import annotations

import numpy as np

from fermiscope._support.checks import Array
from fermiscope._support.errors import FermiscopeError
from fermiscope.gaussian._matrices import checked_amplitudes
from fermiscope.gaussian._state import GaussianState
from fermiscope.operators._molecular import MolecularHamiltonian
from fermiscope.plans._core._shots import Shots
from fermiscope.plans._molecular._fragments import on_all_modes
from fermiscope.plans._molecular._proxy import Proxy, spin_counts
from fermiscope.plans._molecular._strings import strings_of


def state_proxy(hamiltonian: MolecularHamiltonian, given: object) -> Proxy:
    """Earlier shots are read as corrections to CISD."""
    if isinstance(given, str | Shots):
        return Proxy.of(hamiltonian, given if isinstance(given, str) else "auto")
    if isinstance(given, GaussianState):
        given = given.to_vector()
    elif not hasattr(given, "amplitudes"):
        raise FermiscopeError(
            'proxy must be "auto", "cisd", "hartree-fock", a StateVector, a pure GaussianState or '
            f"Shots, but it is a {type(given).__name__}."
        )
    m = hamiltonian.n_modes // 2
    up, down = (strings_of(m, count) for count in spin_counts(hamiltonian))
    amplitudes = checked_amplitudes(given, 2 * m)[up.masks[:, None] | down.masks << m]
    if (weight := np.linalg.norm(amplitudes) ** 2) < 0.5:
        raise FermiscopeError(
            f"Only {weight:.0%} of the proxy lies in the Hamiltonian's sector "
            f"({hamiltonian.sector}). Check the electrons, and that all spin-up modes come first."
        )
    return Proxy.from_amplitudes(amplitudes / np.sqrt(weight), (up, down))


def earlier_outcomes(
    data: Shots, hamiltonian: MolecularHamiltonian, proxy: Proxy
) -> tuple[Array, list[tuple[Array, Array]]]:
    """The rotations of these shots, and for each its outcomes in the sector, as string numbers."""
    n, m = hamiltonian.n_modes, hamiltonian.n_modes // 2
    rotations = getattr(data.plan.settings, "orbital", None)
    if (
        rotations is None
        or data.plan.score is None
        or rotations.shape[1] != n
        or np.iscomplexobj(rotations)
        or not np.array_equal(rotations, on_all_modes(rotations[:, None, :m, :m], n))
    ):
        raise FermiscopeError(
            f"Shots can be a proxy if they come from a tailored or basis-rotation plan in the same "
            f"{m} real orbitals, but these are of {data.plan!r}. Give a state in their place."
        )
    settings, bits = data._split()[0].to_bits()
    halves = bits.reshape(-1, 2, m)
    inside = (halves.sum(2) == spin_counts(hamiltonian)).all(1)
    masks, settings = halves[inside] @ (1 << np.arange(m)), settings[inside]
    up, down = (
        np.searchsorted(s.masks, part) for s, part in zip(proxy.spins, masks.T, strict=True)
    )
    seen = [(up[settings == k], down[settings == k]) for k in range(len(rotations))]
    return rotations[:, :m, :m], seen
