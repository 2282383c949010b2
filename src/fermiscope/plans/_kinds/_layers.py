"""Rotations of the orbitals that are a few layers of Givens rotations, and keep their angles.

The angles cannot be found again from the matrix: rounding errors grow with each layer that is
peeled off, and would fill the circuit with gates.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from fermiscope._support.checks import Array, finite_array, set_fields
from fermiscope._support.errors import FermiscopeError
from fermiscope.gaussian import _givens
from fermiscope.gaussian._network import from_orbital_rotations
from fermiscope.plans._kinds._rotations import Rotations

if TYPE_CHECKING:
    from fermiscope.circuits._batch import CircuitBatch


@dataclass(frozen=True, eq=False, repr=False)
class Layers(Rotations):
    """layers[s, l, p] is the angle from orbital p toward p + 1 of each spin, or 0 for no gate.

    The gates of one layer share no orbital, and `orbital` holds the product of the layers.
    """

    layers: Array | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        layers, m = finite_array("layers", np.asarray(self.layers), float), self.n_qubits // 2
        if (
            self.orbital is None
            or layers.ndim != 3
            or layers.shape[::2] != (len(self), m - 1)
            or np.abs(np.kron(np.eye(2), layer_product(layers)) - self.orbital).max() > 1e-9
        ):
            raise FermiscopeError("The layers of these settings do not give their rotations.")
        set_fields(self, layers=layers)

    def circuits(self, rows: Array, gates: str) -> CircuitBatch:
        from fermiscope.circuits._gates import gate_set
        from fermiscope.circuits.compilers._matchgates import lower

        assert self.layers is not None
        m = self.n_qubits // 2
        angles = np.tile(self.layers[rows], 2).reshape(len(rows), -1)
        axes = np.tile(np.r_[: m - 1, m : 2 * m - 1], self.layers.shape[1])
        turns = np.cos(angles), np.sin(angles) + 0j, np.ones((len(rows), 2 * m), complex)
        return lower(from_orbital_rotations(_givens.Rotations(axes, *turns)), gate_set(gates))

    @property
    def absorbs(self) -> bool:
        """A merged rotation would be dense."""
        return False


def layer_matrices(angles: Array) -> Array:
    """The rotation of one spin by one layer, for each row of `angles`."""
    m, p = angles.shape[1] + 1, np.arange(angles.shape[1])
    matrices = np.tile(np.eye(m), (len(angles), 1, 1))
    matrices[:, p, p] *= np.cos(angles)
    matrices[:, p + 1, p + 1] *= np.cos(angles)
    matrices[:, p + 1, p], matrices[:, p, p + 1] = np.sin(angles), -np.sin(angles)
    return matrices


def layer_product(layers: Array) -> Array:
    """The same by all the layers, of which the first acts first."""
    product = np.tile(np.eye(layers.shape[2] + 1), (len(layers), 1, 1))
    for angles in layers.swapaxes(0, 1):
        product = layer_matrices(angles) @ product
    return product
