"""Sampling a matrix product state exactly, in one sweep along its chain.

The tensors to the right are isometries, so the norm of what has been swept is a probability.
"""

from __future__ import annotations

import numpy as np

from fermiscope._simulate._simulation import sampler_for
from fermiscope._simulate.samplers._commuting import split, taper
from fermiscope._simulate.samplers._local import local_sampler, shot_draws
from fermiscope._simulate.samplers._measured import measured_words
from fermiscope._simulate.samplers._runs import Runs, Sampler
from fermiscope._simulate.states._mps import MatrixProductState
from fermiscope._simulate.states._state_vector import StateVector
from fermiscope._support.checks import Array
from fermiscope._support.errors import FermiscopeError
from fermiscope._support.kernels import kernel, n_threads
from fermiscope._support.limits import require_memory
from fermiscope.plans._core._plan import Plan
from fermiscope.plans._kinds._pauli_bases import MAX_SWAPPED_MODES, PauliBases

_DENSE_UP_TO = 16
"""Qubits. Up to here a state vector is sampled faster than words are swept."""
_SHOTS_AT_ONCE = 512


def dense_sampler(state: MatrixProductState, plan: Plan) -> Sampler:
    return sampler_for(StateVector(state.to_vector()), plan)


def pauli_sampler(state: MatrixProductState, plan: Plan) -> Sampler:
    settings = plan.settings
    assert isinstance(settings, PauliBases)
    is_in_order = (state.order == np.arange(state.n_modes)).all()
    if not is_in_order or settings.mode_order is not None or settings.encoding is not None:
        return permutation_sampler(state, plan)
    is_real = not any(map(np.iscomplexobj, state.tensors))
    matrices = [_real_matrix(tensor, is_real) for tensor in state.tensors]

    def draw(bases: Array, draws: Array) -> Array:
        outcomes = np.empty(bases.shape, bool)
        vectors = np.tile(np.eye(2, 1, dtype=np.float32), (len(bases), 1, 1))  # [shot, part, bond]
        for site, matrix in enumerate(matrices):
            grown = (vectors.reshape(-1, len(matrix)) @ matrix).reshape(len(bases), 4, -1)
            vectors = np.empty((len(bases), 2, grown.shape[2]), np.float32)
            _measure_site(grown, site, bases, draws, vectors, outcomes)
        return outcomes

    return local_sampler(plan, draw, _SHOTS_AT_ONCE)


def permutation_sampler(state: MatrixProductState, plan: Plan) -> Sampler:
    return (dense_sampler if plan.n_qubits <= _DENSE_UP_TO else sweeping_sampler)(state, plan)


def sweeping_sampler(state: MatrixProductState, plan: Plan) -> Sampler:
    """Measure each word as soon as the sweep has passed its last site, and drop one qubit for it.

    The vector is over the bond and the qubits that are still open. For a random pairing of 2n
    Majoranas about n/4 are open at most, against n in a state vector.
    """
    n = plan.n_qubits
    if n > MAX_SWAPPED_MODES:
        raise FermiscopeError(
            f"A matrix product state is sampled under {plan.method} settings on at most "
            f"{MAX_SWAPPED_MODES} qubits, and this plan has {n}. Use fewer modes."
        )
    tensors = [*state.tensors, *[np.eye(2)[:, :1][None]] * plan.n_ancillas]
    matrices = [np.ascontiguousarray(tensor.T).reshape(-1, len(tensor)) for tensor in tensors]
    places = np.append(np.argsort(state.order), np.arange(plan.n_modes, n))
    words = measured_words(plan.settings, places)

    def sample(runs: Runs, key: np.uint64) -> Array:
        bits = runs.empty_bits(n)

        def work(part: Runs) -> None:
            for listed, setting, first, count, start in zip(
                words(part.settings), *part, strict=True
            ):
                draws = shot_draws(key, np.full(count, setting), first + np.arange(count), n)
                outcomes = _sweep(matrices, listed, draws)
                bits[start : start + count] = np.packbits(outcomes, axis=1, bitorder="little")

        runs.in_threads(work, grain=1)
        return bits

    return sample


def _sweep(matrices: list[Array], words: Array, draws: Array) -> Array:
    """outcomes[t, j] of words[j]. Shots that agree so far share their work."""
    count, n = draws.shape
    words, products = _shortened(words)
    ends = [int(support).bit_length() for support in words[:, 0] | words[:, 1]]
    widest = max(len(matrices[end - 1]) << (end - j) for j, end in enumerate(ends))
    require_memory(
        16.0 * widest * (3 + count.bit_length()) * n_threads(),
        "Sampling this matrix product state under these settings",
        "Use fewer modes, or a smaller bond dimension.",
    )
    steps, outcomes = np.empty((n, 2), np.int64), np.zeros((count, n), np.uint8)
    taper(words, steps)
    rows = np.column_stack([words, steps[:, 0]]).tolist()
    pending: list[tuple[int, int, Array, Array]] = [(0, 0, np.ones(1, complex), np.arange(count))]
    while pending:
        j, swept, vector, shots = pending.pop()
        for matrix in matrices[swept : ends[j]]:
            vector = vector.reshape(matrix.shape[1], -1)
            vector = (matrix @ vector.view(matrix.dtype)).view(complex).ravel()
        halves = np.empty(len(vector), complex)
        x, z, power, pivot = rows[j]
        chance = split(vector, x, z, power, pivot, halves) / np.vdot(vector, vector).real
        outcomes[shots, j] = is_minus = draws[shots, j] >= chance
        branches = zip(halves.reshape(2, -1), (shots[~is_minus], shots[is_minus]), strict=True)
        # The smaller branch goes first, so that only log2(shots) vectors wait at once.
        for half, some in sorted(branches, key=lambda branch: -len(branch[1])):
            if len(some) and j + 1 < n:
                pending.append((j + 1, ends[j], half, some))
    # Tapered word j is the product of word j and of the earlier words steps[j, 1].
    for j in range(n):
        outcomes[:, j] ^= outcomes[:, :j] @ (steps[j, 1] >> np.arange(j) & 1).astype(np.uint8) & 1
    return outcomes @ products.T & 1


def _shortened(words: Array) -> tuple[Array, Array]:
    """(words that generate the same group and end as early as they can, in that order; products).

    Given word j is the product of the new words i with products[j, i] set.
    """
    pivots: dict[tuple[int, int], tuple[int, int, int]] = {}
    factors = []
    for x, z, power in words.tolist():
        used = []
        while True:
            end = (x | z).bit_length()
            used.append(pivot := (end, x >> (end - 1)))
            if pivot not in pivots:
                break
            dx, dz, more = pivots[pivot]
            x, z, power = x ^ dx, z ^ dz, power + more + 2 * (z & dx).bit_count()
        pivots[pivot] = x, z, power
        factors.append(used)
    ordered = sorted(pivots)
    products = np.array([[pivot in used for pivot in ordered] for used in factors], np.uint8)
    return np.array([pivots[pivot] for pivot in ordered], np.int64), products


def _real_matrix(tensor: Array, is_real: bool) -> Array:
    """The tensor, acting on real and imaginary parts. Single precision doubles the speed."""
    matrix = tensor.reshape(len(tensor), -1)
    if not is_real:
        matrix = np.block([[matrix.real, matrix.imag], [-matrix.imag, matrix.real]])
    # Products of tiny numbers would be subnormal, which is slow.
    return np.where(np.abs(matrix) < 1e-12, 0, matrix).astype(np.float32)


@kernel
def _measure_site(
    grown: Array, site: int, bases: Array, draws: Array, vectors: Array, outcomes: Array
) -> None:
    """grown[t] holds the real parts for |0⟩ and |1⟩ of the site, then the imaginary parts."""
    for shot in range(len(grown)):
        basis, own = bases[shot, site], grown[shot]
        # In the Y basis the branch of |1⟩ is multiplied by −i.
        real0, imag0, real1, imag1 = (
            own[0],
            own[2],
            own[3 if basis == 1 else 1],
            own[1 if basis == 1 else 3],
        )
        turn = np.float32(-1 if basis == 1 else 1)
        zero, one, cross = np.float32(0), np.float32(0), np.float32(0)
        for bond in range(len(real0)):
            zero += real0[bond] * real0[bond] + imag0[bond] * imag0[bond]
            one += real1[bond] * real1[bond] + imag1[bond] * imag1[bond]
            cross += real0[bond] * real1[bond] + turn * imag0[bond] * imag1[bond]
        total = np.float64(zero) + one
        plus = np.float64(zero) if basis == 2 else total / 2 + cross
        is_minus = draws[shot, site] * total >= plus
        outcomes[shot, site] = is_minus
        scale = 1 / np.sqrt(total - plus if is_minus else plus)
        if basis == 2:
            first, second = np.float32(scale * (not is_minus)), np.float32(scale * is_minus)
        else:
            first = np.float32(scale * np.sqrt(0.5))
            second = -first if is_minus else first
        real, imag = vectors[shot, 0], vectors[shot, 1]
        for bond in range(len(real0)):
            real[bond] = first * real0[bond] + second * real1[bond]
        for bond in range(len(real0)):
            imag[bond] = first * imag0[bond] + turn * second * imag1[bond]
