"""The noise model of Cirq's virtual Rainbow processor, behind a faster Cirq sampler.

Cirq's own simulators take seconds for each noisy circuit of 8 qubits, and the experiments run
thousands. This sampler takes every channel from Cirq's model, and applies it exactly to the means
of all Pauli words. What a batch of circuits has in common is evolved once.
"""

import itertools
from collections.abc import Iterable, Sequence
from functools import cache, lru_cache, reduce
from typing import Any

import cirq
import cirq_google
import numpy as np

from fermiscope._support.checks import Array

NOISE = cirq_google.NoiseModelFromGoogleNoiseProperties(
    cirq_google.engine.load_device_noise_properties("rainbow")
)
_PAULIS = [cirq.unitary(gate) for gate in (cirq.I, cirq.X, cirq.Y, cirq.Z)]
_WORDS = {1: np.array(_PAULIS), 2: np.array([np.kron(a, b) for a in _PAULIS for b in _PAULIS])}
_TO_CHANCES = np.array([[1, 0, 0, 1], [1, 0, 0, -1]]) / 2
_GATES = {
    1: cirq.PhasedXZGate(x_exponent=1, z_exponent=0, axis_phase_exponent=0),
    2: cirq.SQRT_ISWAP,
}

Line = tuple[Any, ...]
State = tuple[Array, Array]
"""The means, with an axis a qubit, and for each qubit a channel that is yet to be applied."""


class Rainbow(cirq.Sampler):
    """For circuits of PhasedXZ and √iSWAP gates that end in one measurement of all qubits."""

    noise = NOISE
    """`fs.run` reads the couplers and the calibration here."""

    def __init__(self, seed: int) -> None:
        self.rng = np.random.default_rng(seed)

    def run_sweep(self, program: Any, params: Any, repetitions: int = 1) -> Any:
        return self.run_batch([program], repetitions=repetitions)[0]

    def run_batch(self, programs: Any, params_list: Any = None, repetitions: Any = 1) -> Any:
        (measure,) = programs[0][-1]
        outcomes = np.array(list(itertools.product((0, 1), repeat=len(measure.qubits))), np.uint8)
        drawn = (self.rng.choice(outcomes, (repetitions, 1), p=p) for p in chances(programs))
        return [[cirq.ResultDict(records={measure.gate.key: bits})] for bits in drawn]


def chances(circuits: Sequence[Any]) -> Iterable[Array]:
    """Of every outcome of each circuit, the first qubit most significant. All use one line."""
    line, first = circuits[0][-1].operations[0].qubits, circuits[0].moments[:-1]
    columns = zip(first, *(circuit.moments for circuit in circuits), strict=False)
    shared = sum(1 for _ in itertools.takewhile(lambda c: c.count(c[0]) == len(c), columns))
    vacuum = reduce(np.multiply.outer, [np.array([1, 0, 0, 1], np.float32)] * len(line))
    start = _evolved((vacuum, np.array([np.eye(4)] * len(line))), first[:shared], line)
    for circuit in circuits:
        means, waiting = _evolved(start, circuit.moments[shared:-1], line)
        for qubit, channel in zip(line, waiting, strict=True):
            means = np.tensordot(means, _TO_CHANCES @ _misread(qubit) @ channel, (0, 1))
        found = means.ravel().clip(min=0)
        yield found / found.sum()


def _evolved(state: State, moments: Sequence[Any], line: Line) -> State:
    means, waiting, places = state[0], state[1].copy(), {q: i for i, q in enumerate(line)}
    for moment in moments:
        for operation in moment:
            at, matrix = [places[qubit] for qubit in operation.qubits], _noisy(operation)
            if len(at) == 1:
                waiting[at[0]] = matrix @ waiting[at[0]]
                continue
            a, b = waiting[at]
            both = (matrix @ (a[:, None, :, None] * b[:, None]).reshape(16, 16)).astype(np.float32)
            moved = np.moveaxis(means, at, (0, 1))
            means = np.moveaxis((both @ moved.reshape(16, -1)).reshape(moved.shape), (0, 1), at)
            waiting[at] = np.eye(4)
        if moment:
            waiting = _relaxation(line, max(len(op.qubits) for op in moment)) @ waiting
    return means, waiting


def _transfer(operations: Iterable[Any], qubits: Line) -> Array:
    """The Pauli transfer matrix of channels that each act on all of these qubits."""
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


@lru_cache(maxsize=4096)
def _noisy(operation: Any) -> Array:
    return _errors(operation.qubits) @ _transfer([operation], operation.qubits)


@cache
def _errors(qubits: Line) -> Array:
    """What follows a gate, short of relaxation. The model does not look at a gate's angles."""
    _, *errors, _ = cirq.Circuit(_GATES[len(qubits)](*qubits)).with_noise(NOISE)
    return _transfer(cirq.flatten_to_ops(errors), qubits)


@cache
def _relaxation(line: Line, width: int) -> Array:
    """Of every qubit, during a moment whose longest gate acts on `width` qubits."""
    moment = cirq.Moment(_GATES[width](*line[:width])).expand_to(line)
    last = cirq.Circuit(moment).with_noise(NOISE)[-1]
    return np.array([_transfer([last[qubit]], (qubit,)) for qubit in line])


@cache
def _misread(qubit: Any) -> Array:
    *before, _ = cirq.Circuit(cirq.measure(qubit)).with_noise(NOISE).all_operations()
    return _transfer(before, (qubit,))
