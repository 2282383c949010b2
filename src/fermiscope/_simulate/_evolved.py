"""Sampling a state vector after any circuit: evolve it, then draw from its probabilities."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from fermiscope._simulate._runs import Runs, Sampler
from fermiscope._simulate._state_vector import StateVector, require_state_memory
from fermiscope._support.checks import Array
from fermiscope._support.kernels import kernel, n_threads
from fermiscope._support.streams import random_uniform, random_word
from fermiscope.plans._plan import Plan


def circuit_sampler(state: StateVector, plan: Plan) -> Sampler:
    require_state_memory(plan.n_qubits, copies=2 + 3 * n_threads())
    vector = np.pad(state.amplitudes, (0, 2**plan.n_qubits - len(state.amplitudes)))

    def amplitudes(setting: int) -> Array:
        return plan.circuit(setting).apply(vector)

    return evolved_sampler(plan.n_qubits, amplitudes, np.arange(len(vector)))


def evolved_sampler(n_qubits: int, amplitudes: Callable[[int], Array], basis: Array) -> Sampler:
    """`amplitudes(setting)[i]` belongs to the outcome whose bits are those of basis[i]."""

    def sample(runs: Runs, key: np.uint64) -> Array:
        bits = runs.empty_bits(n_qubits)

        def work(part: Runs) -> None:
            for setting, first, count, start in zip(*part, strict=True):
                vector = amplitudes(int(setting)).ravel()
                totals = np.cumsum(vector.real**2 + vector.imag**2)
                _draw(totals, basis, key, setting, first, bits[start : start + count])

        runs.in_threads(work, grain=1)
        return bits

    return sample


@kernel
def _draw(
    totals: Array, basis: Array, key: np.uint64, setting: int, first: int, bits: Array
) -> None:
    stream = random_word(key, setting)
    for shot in range(len(bits)):
        draw, low, size = totals[-1] * random_uniform(stream, first + shot), 0, len(totals)
        while size > 1:
            half = size >> 1
            low += half if totals[low + half - 1] <= draw else 0
            size -= half
        for byte in range(bits.shape[1]):
            bits[shot, byte] = basis[low] >> (8 * byte)
