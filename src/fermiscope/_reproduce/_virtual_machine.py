"""The noise model of Cirq's virtual Rainbow processor, behind a faster Cirq sampler.

Cirq's own simulators take seconds for each noisy circuit of 8 qubits, and the experiments run
thousands. This sampler takes every channel from Cirq's model, and applies it exactly to the means
of all Pauli words. What a batch of circuits has in common is evolved once.
"""

import itertools
from collections.abc import Iterable, Sequence
from functools import reduce
from typing import Any

import cirq
import numpy as np

from fermiscope._reproduce._transfer_matrices import Channels, Line
from fermiscope._support.checks import Array

CHANNELS = Channels("rainbow")
_TO_CHANCES = np.array([[1, 0, 0, 1], [1, 0, 0, -1]]) / 2
State = tuple[Array, Array]
"""The means, with an axis a qubit, and for each qubit a channel that is yet to be applied."""


class Rainbow(cirq.Sampler):
    """For circuits of PhasedXZ and √iSWAP gates that end in one measurement of all qubits."""

    noise = CHANNELS.model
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
            means = np.tensordot(means, _TO_CHANCES @ CHANNELS.misread(qubit) @ channel, (0, 1))
        found = means.ravel().clip(min=0)
        yield found / found.sum()


def _evolved(state: State, moments: Sequence[Any], line: Line) -> State:
    means, waiting, places = state[0], state[1].copy(), {q: i for i, q in enumerate(line)}
    for moment in moments:
        for operation in moment:
            at, matrix = [places[qubit] for qubit in operation.qubits], CHANNELS.noisy(operation)
            if len(at) == 1:
                waiting[at[0]] = matrix @ waiting[at[0]]
                continue
            a, b = waiting[at]
            both = (matrix @ (a[:, None, :, None] * b[:, None]).reshape(16, 16)).astype(np.float32)
            moved = np.moveaxis(means, at, (0, 1))
            means = np.moveaxis((both @ moved.reshape(16, -1)).reshape(moved.shape), (0, 1), at)
            waiting[at] = np.eye(4)
        if moment:
            waiting = CHANNELS.relaxation(line, moment) @ waiting
    return means, waiting
