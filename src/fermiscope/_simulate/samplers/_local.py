"""Sampling Pauli settings qubit by qubit. Shots of many settings are drawn together."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from fermiscope._simulate.samplers._commuting import pauli_sampler
from fermiscope._simulate.samplers._encoded import encoded_amplitudes
from fermiscope._simulate.samplers._runs import Runs, Sampler
from fermiscope._simulate.states._state_vector import StateVector, require_state_memory
from fermiscope._support.checks import Array
from fermiscope._support.errors import FermiscopeError
from fermiscope._support.kernels import in_threads, kernel, n_threads
from fermiscope._support.streams import random_uniform, random_word
from fermiscope.gaussian._matrices import product_covariance
from fermiscope.gaussian._state import GaussianState
from fermiscope.operators._encodings import encoding_matrices
from fermiscope.plans._core._plan import Plan
from fermiscope.plans._kinds._pauli_bases import PauliBases

Draw = Callable[[Array, Array], Array]
"""From the bases and uniform numbers of some shots, each [shot, qubit], to their outcomes."""

_SHOTS_A_SETTING = 256
"""From here on, the shots of one setting share enough work among themselves."""


def local_sampler(plan: Plan, draw: Draw, at_once: int = 2**16) -> Sampler:
    """`draw` sees the state's own qubits, in their order. Swaps, flips and ancillas are added."""
    settings, n = plan.settings, plan.n_modes
    assert isinstance(settings, PauliBases) and settings.mode_order is None

    def block(rows: Array, numbers: Array, key: np.uint64) -> Array:
        bases, draws = settings.bases[rows], shot_draws(key, rows, numbers, plan.n_qubits)
        if settings.qubit_order is not None:
            order = settings.qubit_order[rows].astype(np.intp)
            np.put_along_axis(bases, order, bases.copy(), axis=1)
        outcomes = np.hstack([
            draw(np.ascontiguousarray(bases[:, :n]), np.ascontiguousarray(draws[:, :n])),
            _draw_basis_state(np.zeros(1, bool), bases[:, n:], draws[:, n:]),
        ])  # fmt: skip
        if settings.qubit_order is not None:
            outcomes = np.take_along_axis(outcomes, order, axis=1)
        if settings.flips is not None:
            outcomes ^= settings.flips[rows]
        return np.packbits(outcomes, axis=1, bitorder="little")

    def sample(runs: Runs, key: np.uint64) -> Array:
        bits, rows = runs.empty_bits(plan.n_qubits), np.repeat(runs.settings, runs.counts)
        numbers = np.arange(len(rows)) + np.repeat(runs.firsts - runs.starts, runs.counts)
        size = min(at_once, 2**22 // plan.n_qubits)

        def work(first: int, last: int) -> None:
            for start in range(first * size, last * size, size):
                some = slice(start, start + size)
                bits[some] = block(rows[some], numbers[some], key)

        in_threads(work, -(-len(rows) // size))
        return bits

    return sample


def vector_sampler(state: StateVector, plan: Plan) -> Sampler:
    settings = plan.settings
    assert isinstance(settings, PauliBases)
    require_state_memory(plan.n_modes, copies=3 + 2 * n_threads())
    vector = encoded_amplitudes(state, settings)
    shots = plan.shares
    if settings.mode_order is not None or shots.mean() >= _SHOTS_A_SETTING:
        return pauli_sampler(state, plan)

    def draw(bases: Array, draws: Array) -> Array:
        outcomes = np.empty(bases.shape, bool)
        _descend(vector, bases, draws, outcomes)
        return outcomes

    return local_sampler(plan, draw)


def gaussian_sampler(state: GaussianState, plan: Plan) -> Sampler:
    """A state of definite occupations, such as the vacuum, takes any size. Others need a vector."""
    settings = plan.settings
    assert isinstance(settings, PauliBases)
    signs = np.where(state.covariance.diagonal(1)[::2] < 0, -1.0, 1.0)
    is_product = np.allclose(state.covariance, product_covariance(signs), rtol=0, atol=1e-13)
    if is_product and settings.mode_order is None:
        matrix = encoding_matrices(settings.encoding_name, plan.n_modes)[0]
        bits = matrix[:, signs < 0].sum(axis=1) % 2 == 1
        return local_sampler(plan, lambda bases, draws: _draw_basis_state(bits, bases, draws))
    if not state.is_pure:
        raise FermiscopeError(
            "A mixed Gaussian state cannot be simulated under Pauli settings. Use a pure state, or "
            "the method matchgate."
        )
    return vector_sampler(StateVector(state.to_vector()), plan)


def _draw_basis_state(bits: Array, bases: Array, draws: Array) -> Array:
    return np.where(bases == 2, bits, draws >= 0.5)


@kernel
def shot_draws(key: np.uint64, settings: Array, numbers: Array, n: int) -> Array:
    """n uniform numbers for each shot, which depend on its setting and its number there alone."""
    draws = np.empty((len(settings), n))
    for shot in range(len(draws)):
        stream = random_word(key, settings[shot])
        for qubit in range(n):
            draws[shot, qubit] = random_uniform(stream, numbers[shot] * n + qubit)
    return draws


@kernel
def _descend(vector: Array, bases: Array, draws: Array, outcomes: Array) -> None:
    """Measure from the top qubit down. Shots that agree so far, in bases too, share a vector."""
    n, shots = bases.shape[1], np.arange(len(bases))
    # A vector of length L splits into branches[L : 2L]. The whole one is at the place 0.
    branches = np.empty(2 * len(vector), np.complex128)
    # A node is (its top qubit, its vector's place, its shots' range).
    nodes, pending = np.empty((2 * n + 2, 4), np.int64), 1
    nodes[0, 0], nodes[0, 1], nodes[0, 2], nodes[0, 3] = n - 1, 0, 0, len(shots)
    while pending:
        node = nodes[pending - 1]
        qubit, place, begin, half = node[0], node[1], node[2], 1 << node[0]
        basis, end = bases[shots[begin], qubit], begin
        for at in range(begin, node[3]):
            shot = shots[at]
            shots[at], shots[end] = shots[end], shot
            end += bases[shot, qubit] == basis
        node[2] = end
        pending -= end == node[3]
        parent, halves = branches[place:] if place else vector, branches[2 * half :]
        phase, plus_weight, minus_weight = -1j if basis == 1 else 1 + 0j, 0.0, 0.0
        for index in range(half):
            plus, minus = parent[index], phase * parent[np.uint64(half + index)]
            if basis != 2:
                plus, minus = plus + minus, plus - minus
            halves[index], halves[np.uint64(half + index)] = plus, minus
            plus_weight += plus.real * plus.real + plus.imag * plus.imag
            minus_weight += minus.real * minus.real + minus.imag * minus.imag
        chance, middle = plus_weight / (plus_weight + minus_weight), begin
        for at in range(begin, end):
            shot = shots[at]
            shots[at], shots[middle] = shots[middle], shot
            outcomes[shot, qubit] = draws[shot, qubit] >= chance
            middle += draws[shot, qubit] < chance
        for side in range(2 if qubit else 0):
            node = nodes[pending]
            node[0], node[1] = qubit - 1, (2 + side) * half
            node[2], node[3] = middle if side else begin, end if side else middle
            pending += node[2] < node[3]
