"""Sampling a Gaussian state under gate lists, without a state vector where they read a lattice.

A Givens rotation on the two qubits of a bond differs from the rotation of its two orbitals only by
the bond's parity: where that is odd, the two bits come out exchanged.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from fermiscope._simulate.samplers._covariance import rotation_sampler
from fermiscope._simulate.samplers._evolved import circuit_sampler
from fermiscope._simulate.samplers._runs import Runs, Sampler
from fermiscope._simulate.states._state_vector import StateVector
from fermiscope._support.bits import unpack_words
from fermiscope._support.checks import Array
from fermiscope._support.errors import FermiscopeError
from fermiscope.gaussian._state import GaussianState
from fermiscope.plans._core._plan import Plan
from fermiscope.plans._kinds._rotations import Rotations
from fermiscope.plans._lattice._circuits import orbital_rotations
from fermiscope.plans._lattice._readings import lattice_span


def gaussian_sampler(state: GaussianState, plan: Plan) -> Sampler:
    if plan.method != "lattice" or not plan.details["strings"]:
        if not state.is_pure:
            raise FermiscopeError(
                f"A mixed GaussianState cannot be simulated under the settings of {plan.method}. "
                "Use a StateVector."
            )
        return circuit_sampler(StateVector(state.to_vector()), plan)
    n, bonds = plan.n_modes, lattice_span(plan).bonds
    matrices = orbital_rotations(bonds, len(plan.settings), n, plan.details["line"])
    rotated = rotation_sampler(state, replace(plan, settings=Rotations(orbital=matrices)))

    def sample(runs: Runs, key: np.uint64) -> Array:
        bits, settings = unpack_words(rotated(runs, key), n), np.repeat(runs.settings, runs.counts)
        for bond in bonds:
            if bond.parity and (rows := np.flatnonzero(settings == bond.setting)).size:
                odd = rows[np.logical_xor.reduce(bits[rows[:, None], bond.parity], axis=1), None]
                bits[odd, bond.qubits] = bits[odd, bond.qubits[::-1]]
        return np.packbits(bits, axis=1, bitorder="little")

    return sample
