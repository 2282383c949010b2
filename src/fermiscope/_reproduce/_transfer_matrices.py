"""The channels of a noise model of Cirq's, as Pauli transfer matrices."""

from collections.abc import Iterable
from functools import cache, lru_cache
from typing import Any

import cirq
import cirq_google
import numpy as np

from fermiscope._support.checks import Array

_PAULIS = [cirq.unitary(gate) for gate in (cirq.I, cirq.X, cirq.Y, cirq.Z)]
_WORDS = {1: np.array(_PAULIS), 2: np.array([np.kron(a, b) for a in _PAULIS for b in _PAULIS])}
_PULSE = cirq.PhasedXZGate(x_exponent=1, z_exponent=0, axis_phase_exponent=0)
Line = tuple[Any, ...]


class Channels:
    """Of one of Google's virtual machines. Its model does not look at the angles of a pulse."""

    def __init__(self, processor: str) -> None:
        properties = cirq_google.engine.load_device_noise_properties(processor)
        self.model = cirq_google.NoiseModelFromGoogleNoiseProperties(properties)
        self.noisy, self.misread = lru_cache(4096)(self._noisy), cache(self._misread)
        self._errors, self._relaxation = cache(self._errors_of), cache(self._relaxation_of)

    def relaxation(self, line: Line, moment: Any) -> Array:
        """Of every qubit, for the time of a moment."""
        return self._relaxation(line, _kind(max(moment, key=lambda op: len(op.qubits))))

    def _noisy(self, operation: Any) -> Array:
        """The gate and what follows it, short of relaxation."""
        errors = self._errors(_kind(operation), operation.qubits)
        return errors @ transfer_matrix([operation], operation.qubits)

    def _errors_of(self, gate: Any, qubits: Line) -> Array:
        _, *errors, _ = cirq.Circuit(gate(*qubits)).with_noise(self.model)
        return transfer_matrix(cirq.flatten_to_ops(errors), qubits)

    def _relaxation_of(self, line: Line, gate: Any) -> Array:
        moment = cirq.Moment(gate(*line[: gate.num_qubits()])).expand_to(line)
        last = cirq.Circuit(moment).with_noise(self.model)[-1]
        return np.array([transfer_matrix([last[qubit]], (qubit,)) for qubit in line])

    def _misread(self, qubit: Any) -> Array:
        *before, _ = cirq.Circuit(cirq.measure(qubit)).with_noise(self.model).all_operations()
        return transfer_matrix(before, (qubit,))


def _kind(operation: Any) -> Any:
    return _PULSE if len(operation.qubits) == 1 else operation.gate


def transfer_matrix(operations: Iterable[Any], qubits: Line) -> Array:
    """Of channels that each act on all of these qubits."""
    words = _WORDS[len(qubits)]
    total = np.eye(len(words))
    for operation in operations:
        kraus = np.array(cirq.kraus(operation))[:, None]
        images = (kraus @ words @ kraus.conj().swapaxes(2, 3)).sum(axis=0)
        matrix = np.einsum("pij,qji->pq", words, images).real / 2 ** len(qubits)
        if operation.qubits != qubits:
            matrix = matrix.reshape(4, 4, 4, 4).transpose(1, 0, 3, 2).reshape(16, 16)
        total = matrix @ total
    return total
