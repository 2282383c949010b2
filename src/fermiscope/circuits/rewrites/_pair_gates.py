"""Two-qubit gates that keep the number of particles, and their circuits of CZ gates.

A 4 × 4 matrix on the qubits (a, b) has the index 2 × (bit of a) + (bit of b).
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from fermiscope._support.checks import Array
from fermiscope.circuits import _su2 as su2

SMALL = 1e-7
"""A smaller angle counts as 0."""

_ONE = su2.IDENTITY


class PairGate(NamedTuple):
    """The orbital rotation `orbital` of the qubits (a, b), times exp(−i zz Z_a Z_b / 2).

    The two commute. The gate is Gaussian if zz is 0 and the qubits are neighbouring modes.
    """

    a: int
    b: int
    orbital: Array
    zz: float

    @classmethod
    def from_matrix(cls, a: int, b: int, matrix: Array) -> PairGate:
        middle = matrix[2:0:-1, 2:0:-1] / matrix[0, 0]
        zz = float(np.angle(np.linalg.det(middle) * matrix[0, 0] / matrix[3, 3])) / 2
        left, _, right = np.linalg.svd(middle * np.exp(-1j * zz))
        return cls(a, b, left @ right, zz)

    @property
    def hops(self) -> bool:
        return abs(self.orbital[0, 1]) > SMALL

    @property
    def exchanges(self) -> bool:
        return abs(self.orbital[0, 0]) < 1e3 * SMALL

    @property
    def interacts(self) -> bool:
        return abs(self.zz) > SMALL

    @property
    def fewest_cz(self) -> int:
        if self.hops:
            return 3 if self.interacts else 2
        return 1 if abs(abs(self.zz) - np.pi / 2) < SMALL else 2 * self.interacts

    def layers(self, n_cz: int, *, as_hop: bool = False) -> Array:
        """[k, side] is the gate on a or b before CZ gate k, and the last row ends the circuit.

        `n_cz` may exceed `fewest_cz`. With `as_hop`, two CZ gates are laid out as for a rotation.
        """
        # orbital = diag(after) [[cos, −i sin], [−i sin, cos]] diag(1, before), as phases.
        (stay, hop), (back, other) = self.orbital
        angle = np.arctan2(abs(hop), abs(stay))
        if not self.hops:
            after, before = np.angle([stay, other]), 0.0
        else:
            after = np.angle([1j * hop if abs(stay) < SMALL else stay, 1j * back])
            before = np.angle(1j * hop) - after[0]
        core: Array
        if n_cz < 2 and n_cz == self.fewest_cz:
            core = np.array([[_ONE, _ONE]] * n_cz + [[_z(self.zz * n_cz)] * 2])
        elif n_cz % 2:
            core = _three_cz(angle, self.zz)
        else:
            core = _two_cz_hop(angle) if self.hops or as_hop else _two_cz_phase(self.zz)
            if self.hops and self.interacts:
                phase = _two_cz_phase(self.zz)
                core = np.concatenate([core[:2], [su2.product(phase[0], core[2])], phase[1:]])
        core[0, 1] = su2.product(core[0, 1], _z(before))
        core[-1] = su2.product(su2.rotation(su2.Z, after), core[-1])
        padding = np.tile(_ONE, (n_cz + 1 - len(core), 2, 1))
        return np.concatenate([core[:1], padding, core[1:]])


def as_matrices(gates: Array) -> Array:
    alpha, beta = gates[..., 0], gates[..., 1]
    rows = np.stack([alpha, -beta.conj()], -1), np.stack([beta, alpha.conj()], -1)
    return np.stack(rows, -2)


def _z(angle: float) -> Array:
    return su2.rotation(su2.Z, angle)


def _y(angle: float) -> Array:
    return su2.rotation(su2.Y, angle)


def _two_cz_phase(zz: float) -> Array:
    return np.array([[_ONE, su2.H], [_ONE, su2.rotation(su2.X, zz)], [_ONE, su2.H]])


def _two_cz_hop(angle: float) -> Array:
    """exp(−i angle (XX + YY) / 2)."""
    basis = np.array([su2.rotation(su2.X, -np.pi / 2), su2.CYCLE])
    return np.array([su2.inverse(basis), su2.rotation(su2.X, [angle, angle]), basis])


def _three_cz(angle: float, zz: float) -> Array:
    """exp(−i (angle (XX + YY) + zz ZZ) / 2), after Vatan and Williams (2004)."""
    quarter, h = np.pi / 2, su2.H
    return np.array(
        [
            [h, _z(quarter)],
            [su2.product(_z(zz + quarter), h), su2.product(h, _y(angle + quarter))],
            [h, su2.product(_y(-angle - quarter), h)],
            [su2.product(_z(-quarter), h), _ONE],
        ]
    )
