"""Sampling a state vector after any circuit: evolve it, then draw from its probabilities."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from fermiscope._simulate.samplers._encoded import encoded_amplitudes
from fermiscope._simulate.samplers._runs import Runs, Sampler
from fermiscope._simulate.states._state_vector import StateVector, require_state_memory
from fermiscope._support.checks import Array
from fermiscope._support.kernels import kernel, n_threads
from fermiscope._support.limits import require_memory
from fermiscope._support.streams import random_uniform, random_word
from fermiscope.gaussian._matrices import diagonal_blocks
from fermiscope.gaussian._network import block_network
from fermiscope.plans._core._plan import Plan
from fermiscope.plans._kinds._rotations import Rotations
from fermiscope.plans._molecular._strings import Turns, strings_of


def circuit_sampler(state: StateVector, plan: Plan) -> Sampler:
    return evolved_sampler(plan.n_qubits, *evolution(state, plan))


def evolution(state: StateVector, plan: Plan) -> tuple[Callable[[int], Array], Array]:
    """(amplitudes, basis) of the state after each setting, as `evolved_sampler` takes them."""
    if isinstance(plan.settings, Rotations) and plan.settings.orbital is not None:
        return _in_sectors(state, plan.settings)
    require_state_memory(plan.n_qubits, copies=2 + 3 * n_threads())
    if isinstance(plan.settings, Rotations):
        return _in_blocks(state, plan, plan.settings)
    vector = encoded_amplitudes(state, plan.settings)
    vector = np.pad(vector, (0, 2**plan.n_qubits - len(vector)))
    return lambda k: plan.circuit(k).apply(vector), np.arange(len(vector))


def _in_blocks(
    state: StateVector, plan: Plan, settings: Rotations
) -> tuple[Callable[[int], Array], Array]:
    """Gaussian unitaries. Where each spin has its own, they act on the state's Schmidt vectors.

    A reflection then lacks the parity of the other spin, which changes no probability.
    """
    assert settings.majorana is not None
    stack, n, first = settings.majorana, plan.n_modes, plan.blocks[0]
    cut, own = sum(mode < n for mode in first), np.isin(np.arange(stack.shape[1]) // 2, first)
    lower, upper = stack[:, : 2 * len(first)], stack[:, 2 * len(first) :]
    if own.all() or not own[: 2 * cut].all() or lower[..., ~own].any():
        parts, factors = [stack], [state.amplitudes[None]]
    else:
        high, values, low = np.linalg.svd(state.amplitudes.reshape(-1, 2**cut), full_matrices=False)
        kept = values > 1e-12
        parts, factors = [lower[..., own], upper[..., ~own]], [low[kept], (high * values).T[kept]]
    networks = [block_network(part) for part in parts]
    factors = [
        np.pad(factor.astype(complex), [(0, 0), (0, 2 ** (part.shape[1] // 2) - factor.shape[1])])
        for factor, part in zip(factors, parts, strict=True)
    ]

    def amplitudes(setting: int) -> Array:
        turned = [factor.copy() for factor in factors]
        for network, rows in zip(networks, turned, strict=True):
            network.apply(rows.reshape(-1), setting)
        return (turned[1].T @ turned[0] if len(turned) == 2 else turned[0]).ravel()

    return amplitudes, np.arange(2**plan.n_qubits)


def _in_sectors(state: StateVector, settings: Rotations) -> tuple[Callable[[int], Array], Array]:
    """Orbital rotations keep particle numbers, so only the sectors that the state has are turned.

    Where the modes fall into two sets that no setting mixes, a sector is a matrix with a string of
    each set on each side, and each rotation acts on one side.
    """
    assert settings.orbital is not None
    n = settings.n_qubits
    edges = diagonal_blocks(settings.orbital != 0)
    cut = min(edges[1:], key=lambda edge: abs(2 * edge - n))
    first = Turns(settings.orbital[:, :cut, :cut])
    second = Turns(settings.orbital[:, cut:, cut:]) if cut < n else None
    present = np.flatnonzero(state.amplitudes)
    above = np.bitwise_count(present >> cut).astype(int)
    sectors = np.unique(above * (n + 1) + np.bitwise_count(present) - above)
    parts = []
    for high, low in zip(*np.divmod(sectors, n + 1), strict=True):
        rows, columns = strings_of(cut, int(low)), strings_of(n - cut, int(high))
        require_memory(
            (32 + 64 * n_threads()) * len(rows) * len(columns),
            f"Rotating a state of {n} qubits",
            "Choose a smaller active space.",
        )
        basis = rows.masks[:, None] | columns.masks << cut
        matrix = np.where(basis >> state.n_modes, 0, state.amplitudes.take(basis, mode="clip"))
        parts.append((rows, columns, matrix if matrix.imag.any() else matrix.real, basis.T.ravel()))

    def amplitudes(setting: int) -> Array:
        turned = []
        for rows, columns, matrix, _ in parts:
            half = first.apply(setting, rows, matrix).T
            turned.append((second.apply(setting, columns, half) if second else half).ravel())
        return np.concatenate(turned)

    return amplitudes, np.concatenate([part[-1] for part in parts])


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
