"""The kind of setting that applies a Gaussian unitary, or a rotation of the orbitals."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from fermiscope._support.checks import Array, finite_array, set_fields
from fermiscope._support.errors import FermiscopeError
from fermiscope._support.tables import load
from fermiscope.gaussian._matrices import adjoint, majorana_form
from fermiscope.plans._core._settings import Settings

if TYPE_CHECKING:
    from fermiscope.circuits._batch import CircuitBatch
    from fermiscope.circuits._skeleton import Skeleton


@dataclass(frozen=True, eq=False, repr=False)
class Rotations(Settings):
    """Setting s applies U_Q with Q = majorana[s], or U a†p U† = Σ_q orbital[s,q,p] a†q.

    One of the two is given.
    """

    kind = "rotation"
    reading_cost = 16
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

    @classmethod
    def from_arrays(cls, arrays: Mapping[str, Array]) -> Rotations:
        return (load("plans._kinds._layers:Layers") if "layers" in arrays else cls)(**arrays)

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

    @property
    def mixes_majoranas(self) -> bool:
        return self.orbital is None

    def keeps(self, modes: range) -> bool:
        if self.orbital is None:
            return False
        return not np.delete(self.orbital[:, modes.start : modes.stop], modes, axis=2).any()

    def circuits(self, rows: Array, gates: str) -> CircuitBatch:
        from fermiscope.circuits import compile_gaussians, compile_orbital_rotations

        compile_all = compile_gaussians if self.orbital is None else compile_orbital_rotations
        return compile_all(self._stack[rows], gates=gates)

    def skeleton(self, ending: Array | None = None) -> Skeleton | None:
        from fermiscope.circuits._compile import fixed_layout
        from fermiscope.circuits._skeleton import Skeleton

        if ending is None and not self.absorbs:
            return None
        is_orbital, stack = self.orbital is not None, self._stack
        if ending is not None:
            whole = np.eye(self.n_qubits, dtype=complex)
            whole[: len(ending), : len(ending)] = ending
            stack = stack @ (whole if is_orbital else majorana_form(whole))
        return Skeleton.from_circuit(*fixed_layout(stack, orbital=is_orbital))

    @cached_property
    def absorbs(self) -> bool:
        """Dense rotations do. Sparse ones would pay for a layout with gates that they never use."""
        from fermiscope.circuits._compile import fixed_layout

        rows = np.arange(len(self))[:: 1 + len(self) // 16]
        layout, _ = fixed_layout(self._stack[rows], orbital=self.orbital is not None)
        return (
            0 < layout.two_qubit_count <= 1.25 * self.circuits(rows, "cz").two_qubit_counts.mean()
        )
