"""A skeleton in a device's own gates, with its angles as parameters and nothing optimized away."""

from __future__ import annotations

from functools import cache
from typing import Any

import numpy as np
from qiskit import QuantumCircuit
from qiskit.circuit import ParameterVector
from qiskit.circuit.library import get_standard_gate_name_mapping
from qiskit.synthesis import TwoQubitWeylDecomposition

from fermiscope._devices._chip import Line
from fermiscope._devices._native import dressed
from fermiscope._support.checks import Array
from fermiscope.circuits import _su2 as su2
from fermiscope.circuits._skeleton import Skeleton

ENTANGLERS = ("cz", "ecr", "cx")
_GATES = get_standard_gate_name_mapping()


class Template:
    """Every slot gets the same pulses whatever its angles: rz sx rz sx rz, or one u."""

    def __init__(
        self, circuit: QuantumCircuit, gates: NativeGates, pairs: Array, wires: Line, *, rigid: bool
    ) -> None:
        """Appends to `circuit`. If `rigid`, a barrier keeps each two-qubit gate from the next."""
        self._has_pulses = gates.single == "sx"
        angles = iter(ParameterVector("θ", 3 * (pairs.size + len(wires))))

        def slot(qubit: Any) -> None:
            if gates.single != "sx":
                turn = type(_GATES[gates.single])(next(angles), next(angles), next(angles))
                circuit.append(turn, [qubit], copy=False)
                return
            for is_last in (False, False, True):
                circuit.rz(next(angles), qubit)
                if not is_last:
                    circuit.sx(qubit)

        frames = []
        for p, q in pairs.tolist():
            name, order = gates.entangler(wires[p], wires[q])
            qubits = circuit.qubits[wires[p]], circuit.qubits[wires[q]]
            slot(qubits[0])
            slot(qubits[1])
            getattr(circuit, name)(*qubits[::order])
            if rigid:
                circuit.barrier(*qubits)
            frames.append(_frame(name)[:, ::order])
        for wire in wires:
            slot(circuit.qubits[wire])
        self.circuit, self._frames = circuit, np.array(frames).swapaxes(0, 1) if frames else None
        if self._frames is not None and (self._frames == su2.IDENTITY).all():
            self._frames = None

    def values(self, skeleton: Skeleton) -> Array:
        """A row for each of the skeleton's, in the order of the parameters."""
        angles = (skeleton if self._frames is None else dressed(skeleton, *self._frames)).angles()
        if self._has_pulses:  # u(θ, φ, λ) = rz(φ + π) sx rz(θ + π) sx rz(λ)
            angles = angles[..., [2, 0, 1]] + [0, np.pi, np.pi]
        return angles.reshape(len(skeleton), -1)


class NativeGates:
    """What a skeleton is written with. Aer's noise misses gates that its model does not name."""

    def __init__(self, target: Any, noisy: frozenset[str] = frozenset()) -> None:
        self._target = target
        known = {"u", "cz"} if target is None else set(target.operation_names)
        singles = [name for name in ("u", "u3") if name in known] + ["sx"] * ({"rz", "sx"} <= known)
        pairs = [name for name in ENTANGLERS if name in known]
        self.is_complete = bool(singles and pairs)
        """Otherwise the library translates the template's u and cz, one by one."""
        self.single = max(singles, key=noisy.__contains__, default="u")
        self._pairs = sorted(pairs, key=lambda name: name not in noisy)

    def entangler(self, a: int, b: int) -> tuple[str, int]:
        """(its name, −1 if it points from b to a and else 1)."""
        for name in self._pairs if self._target is not None else []:
            for order in (1, -1):
                if self._target.instruction_supported(name, (a, b)[::order]):
                    return name, order
        return "cz", 1


@cache
def _frame(name: str) -> Array:
    """[0, side] before the gate and [1, side] after it make it a CZ."""
    if name == "cz":
        return np.broadcast_to(su2.IDENTITY, (2, 2, 2))
    cz, own = (TwoQubitWeylDecomposition(_GATES[gate].to_matrix()) for gate in ("cz", name))
    before = [own.K2r.conj().T @ cz.K2r, own.K2l.conj().T @ cz.K2l]
    after = [cz.K1r @ own.K1r.conj().T, cz.K1l @ own.K1l.conj().T]
    return su2.from_matrices(np.array([before, after]))
