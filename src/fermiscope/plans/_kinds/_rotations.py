"""The kind of setting that applies a Gaussian unitary, or a rotation of the orbitals."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from fermiscope._support.checks import Array, finite_array, set_fields
from fermiscope._support.errors import FermiscopeError
from fermiscope.gaussian._matrices import adjoint, majorana_form
from fermiscope.plans._core._settings import Settings

if TYPE_CHECKING:
    from fermiscope.circuits._batch import CircuitBatch


@dataclass(frozen=True, eq=False, repr=False)
class Rotations(Settings):
    """Setting s applies U_Q with Q = majorana[s], or U a†p U† = Σ_q orbital[s,q,p] a†q.

    One of the two is given.
    """

    kind = "rotation"
    majorana: Array | None = None
    orbital: Array | None = None

    def __post_init__(self) -> None:
        if (self.majorana is None) == (self.orbital is None):
            raise FermiscopeError("Give rotations either of the Majoranas or of the orbitals.")
        name = "majorana" if self.orbital is None else "orbital"
        stack = finite_array(name, self._stack, float if self.orbital is None else None)
        is_square = stack.ndim == 3 and stack.size > 0 and stack.shape[1] == stack.shape[2]
        if not is_square or (self.orbital is None and stack.shape[1] % 2):
            raise FermiscopeError(f"Expected one square matrix a setting, not {stack.shape}.")
        # They are checked but never corrected, since a plan's hash is that of these numbers.
        for part in np.array_split(stack, 1 + stack.size // 2**22):
            if (
                defect := np.abs(part @ adjoint(part) - np.eye(stack.shape[1])).max(initial=0)
            ) > 1e-9:
                raise FermiscopeError(
                    f"A rotation must be unitary, but one is off by {defect:.3g}."
                )
        set_fields(self, **{name: stack})

    @property
    def _stack(self) -> Array:
        return np.asarray(self.majorana if self.orbital is None else self.orbital)

    @property
    def n_qubits(self) -> int:
        return self._stack.shape[1] // (2 if self.orbital is None else 1)

    def __len__(self) -> int:
        return len(self._stack)

    def matrices(self, rows: Array) -> Array:
        """Q of each of these settings, of shape (2n, 2n)."""
        return self._stack[rows] if self.orbital is None else majorana_form(self.orbital[rows])

    def keeps(self, modes: range) -> bool:
        """Whether every setting keeps the number of particles in these modes."""
        if self.orbital is None:
            return False
        return not np.delete(self.orbital[:, modes.start : modes.stop], modes, axis=2).any()

    def circuits(self, rows: Array, gates: str) -> CircuitBatch:
        from fermiscope.circuits import compile_gaussians, compile_orbital_rotations

        compile_all = compile_gaussians if self.orbital is None else compile_orbital_rotations
        return compile_all(self._stack[rows], gates=gates)
