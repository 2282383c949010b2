"""A Hamiltonian as functions of free-fermion operators, and the times that measure those."""

from __future__ import annotations

import functools
import itertools
from typing import NamedTuple

import numpy as np

from fermiscope._support.checks import Array
from fermiscope.circuits._circuit import Circuit
from fermiscope.circuits._compile import compile_orbital_rotations
from fermiscope.mitigate._parts._own_plans import pauli_terms, to_z
from fermiscope.operators._molecular import MolecularHamiltonian
from fermiscope.operators._operator import Operator
from fermiscope.operators._sector import Sector
from fermiscope.plans._molecular._fragments import double_factorization

_NEGLIGIBLE = 1e-10
_FEW, _GRID = 5, 40
"""So few eigenvalues are fitted exactly, and so many give way to a grid."""
_TIMES = np.pi / 8 * np.arange(2, 17)
"""For eigenvalues from −1 to 1."""
_TOLERANCE = 1e-4
"""Of a function's range, how far its sum of waves may miss it."""


class Fragment(NamedTuple):
    """linear × L + square × L², where L = Σ_q levels[q] n_q after the circuit `basis`."""

    basis: Circuit
    levels: Array
    linear: float
    square: float


class Waves(NamedTuple):
    """A fragment is constant + Σ_k amounts[k] cos(phases[k] − times[k] L), to within `miss`."""

    constant: float
    amounts: Array
    times: Array
    phases: Array
    miss: float


def fragments_of(hamiltonian: Operator, ending: Array | None) -> tuple[float, list[Fragment]]:
    """(a constant, the rest): the factors of the integrals, or else the Pauli terms."""
    if not isinstance(hamiltonian, MolecularHamiltonian):
        words, weights = pauli_terms(hamiltonian)
        constant = hamiltonian.to_majorana().constant.real + weights.sum()
        return constant, [_of_word(word, w) for word, w in zip(words, weights, strict=True)]
    parts, found = double_factorization(hamiltonian), []
    for rotation, form in zip(parts.rotations, parts.forms, strict=True):
        basis = compile_orbital_rotations(
            (rotation if ending is None else rotation @ ending)[None]
        )[0]
        if np.abs(form - np.diag(form.diagonal())).max() < _NEGLIGIBLE:
            found.append(Fragment(basis, form.diagonal(), 1.0, 0.0))
            continue
        sizes, vectors = np.linalg.eigh(form)
        squares = np.flatnonzero(np.abs(sizes) > _NEGLIGIBLE)
        found += [Fragment(basis, vectors[:, k].round(14), 0.0, sizes[k]) for k in squares]
    return parts.constant, found


def _of_word(word: Array, weight: float) -> Fragment:
    """A ladder of CX gates gathers the word on one qubit, where it is 1 − 2n."""
    support = np.flatnonzero(word).tolist()
    gates = [gate for q in support for gate in to_z(q, word[q])]
    gates += [("cx", *pair) for pair in itertools.pairwise(support)]
    levels = np.eye(len(word))[support[-1]]
    return Fragment(Circuit.from_gates(gates, n_qubits=len(word)), levels, -2 * weight, 0.0)


def waves_of(fragment: Fragment, sector: Sector | None) -> Waves:
    """The sum with the least Σ |amounts|, and so the least variance."""
    spectrum = _spectrum(fragment.levels, sector)
    centre, half = (spectrum[-1] + spectrum[0]) / 2, (spectrum[-1] - spectrum[0]) / 2
    constant = fragment.linear * centre + fragment.square * centre**2
    if half < 1e-8:
        return Waves._make([constant, *np.zeros((3, 0)), 0.0])
    points = tuple(((spectrum - centre) / half).round(9).tolist())
    sizes = (fragment.linear + 2 * fragment.square * centre) * half, fragment.square * half**2
    parts, miss = [np.zeros((3, 0))], 0.0
    for power, size in enumerate(sizes, 1):
        if abs(size) > _NEGLIGIBLE:
            offset, amounts, times, gap = _of_power(points, power)
            phases = times * centre / half + (power == 1) * np.pi / 2
            parts.append(np.array([size * amounts, times / half, phases]))
            constant, miss = constant + size * offset, miss + abs(size) * gap
    return Waves._make([constant, *np.hstack(parts), miss])


def _spectrum(levels: Array, sector: Sector | None) -> Array:
    """The values that L can take, or if they are many, a grid from the least to the greatest."""
    blocks = sector._conserved(len(levels)) if sector else [(range(len(levels)), None)]
    sums = np.zeros(1)
    for modes, count in blocks:
        by_count = [sums]
        for level in levels[modes]:
            pairs = zip([*by_count, sums[:0]], [sums[:0], *by_count], strict=True)
            by_count = [_distinct(np.append(empty, full + level)) for empty, full in pairs]
        sums = _distinct(np.concatenate(by_count)) if count is None else by_count[count]
    return sums


def _distinct(values: Array) -> Array:
    found = np.unique(values.round(11))
    return found if len(found) < _GRID else np.linspace(found[0], found[-1], 2 * _GRID)


@functools.lru_cache(maxsize=256)
def _of_power(points: tuple[float, ...], power: int) -> tuple[float, Array, Array, float]:
    """(c, a, t, the miss) with x = c + Σ a sin(t x), or x² = c + Σ a cos(t x), at these x."""
    from scipy.optimize import linprog

    x = np.array(points if len(points) <= _FEW else np.linspace(-1, 1, 2 * _GRID))
    waves = (np.sin if power == 1 else np.cos)(np.outer(x, _TIMES))
    columns = np.column_stack([waves, -waves, np.ones(len(x)), -np.ones(len(x))])
    costs, room = np.append(np.ones(2 * len(_TIMES)), [0, 0]), _TOLERANCE * (len(points) > _FEW)
    limits = np.append(x**power, -(x**power)) + room + 1e-8
    found = linprog(costs, np.vstack([columns, -columns]), limits).x
    amounts, offset = np.subtract(*found[:-2].reshape(2, -1)), found[-2] - found[-1]
    amounts *= np.abs(amounts) > 1e-6
    miss = np.abs(offset + waves @ amounts - x**power).max()
    return offset, amounts[amounts != 0], _TIMES[amounts != 0], miss
