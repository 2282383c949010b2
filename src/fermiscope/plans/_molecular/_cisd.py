"""Cheap states like the ground state of a real, restricted Hamiltonian: mean field and CISD."""

from __future__ import annotations

import warnings

import numpy as np

from fermiscope._support.checks import Array
from fermiscope.operators._molecular import MolecularHamiltonian
from fermiscope.plans._molecular._strings import Strings

_DENSE_UP_TO = 60


def mean_field_orbitals(hamiltonian: MolecularHamiltonian, counts: tuple[int, int]) -> Array:
    """Columns that both spins fill from the first: the lowest determinant that iteration meets."""
    one, two = hamiltonian.one_body, hamiltonian.two_body
    best, lowest = np.eye(len(one)), np.inf
    for orbitals in (best, np.linalg.eigh(one)[1]):
        field = None
        for _ in range(60):
            densities = np.array([orbitals[:, :n] @ orbitals[:, :n].T for n in counts])
            exchange = np.tensordot(densities, two, ((1, 2), (1, 2)))
            focks = one + np.tensordot(two, densities.sum(0)) - exchange
            if (energy := np.vdot(densities, one + focks) / 2) < lowest - 1e-9:
                best, lowest = orbitals, energy
            field = focks.mean(0) if field is None else 0.7 * field + 0.3 * focks.mean(0)
            orbitals = np.linalg.eigh(field)[1]
    return best


def ci_amplitudes(
    hamiltonian: MolecularHamiltonian,
    orbitals: Array,
    spins: tuple[Strings, Strings],
    most: int,
    count: int = 2,
) -> tuple[list[Array], Array, Array]:
    """([up, down], energies, c) of the `count` lowest states with up to `most` electrons excited.

    State k is Σ c[k,x,y] |up[x], down[y]⟩, over string numbers in `orbitals`. CISD has `most=2`.
    """
    from scipy import sparse

    m, two = len(orbitals), hamiltonian.two_body
    for _ in range(4):
        two = np.tensordot(two, orbitals, (0, 0))
    one = orbitals.T @ hamiltonian.one_body @ orbitals - np.einsum("prrq->pq", two) / 2
    p, q = np.triu_indices(m)
    packed = np.zeros((m, m), int)
    packed[p, q] = packed[q, p] = np.arange(len(p))
    coulomb, kept, levels, alone, hops = two[p, q][:, p, q], [], [], [], []
    for strings in spins:
        level = strings.occupations[:, strings.count :].sum(1)
        rows, (pair, x, y, sign) = np.flatnonzero(level <= most), strings.hops
        shape = len(p) * len(strings), len(strings)
        hop = sparse.csr_array((sign, (packed.ravel()[pair] * len(strings) + x, y)), shape)[:, rows]
        within = hop[(np.arange(len(p))[:, None] * len(strings) + rows).ravel()]
        twice = hop.T @ (sparse.kron(coulomb, sparse.identity(len(strings)), "csr") @ hop)
        once = sparse.kron(one[p, q][None], sparse.identity(len(rows))) @ within
        alone.append((once + twice / 2).toarray())
        kept.append(rows)
        levels.append(level[rows])
        hops.append(within)
    inside = levels[0][:, None] + levels[1] <= most

    def spread(vector: Array) -> Array:
        c = np.zeros(inside.shape)
        c[inside] = vector
        return c

    def apply(vector: Array) -> Array:
        c = spread(vector.ravel())
        field = (coulomb @ (hops[0] @ c).reshape(len(p), -1)).reshape(len(p), *c.shape)
        between = hops[1].T @ field.transpose(0, 2, 1).reshape(-1, len(c))
        return (alone[0] @ c + c @ alone[1] + between.T)[inside]

    up, down = (strings.occupations[rows] for strings, rows in zip(spins, kept, strict=True))
    diagonal = alone[0].diagonal()[:, None] + alone[1].diagonal()
    diagonal = (diagonal + up @ np.einsum("ppqq->pq", two) @ down.T)[inside]

    def apply_all(vectors: Array) -> Array:
        return np.column_stack([apply(vector) for vector in vectors.T])

    if len(diagonal) <= _DENSE_UP_TO:
        energies, vectors = np.linalg.eigh(apply_all(np.eye(len(diagonal))))
    else:
        # A start of one symmetry would never find a lower state of another.
        gaps = (diagonal - diagonal.min() + 0.1)[:, None]
        start = 0.01 * np.random.default_rng(0).normal(size=(len(gaps), count)) / gaps
        start[np.argsort(diagonal)[:count], np.arange(count)] = 1
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", UserWarning)  # A proxy need not have converged.
            energies, vectors = sparse.linalg.lobpcg(
                apply_all, start, M=lambda x: x / gaps, largest=False, tol=1e-4, maxiter=80
            )
    lowest = np.argsort(energies)[:count]
    return kept, energies[lowest], np.array([spread(vector) for vector in vectors.T[lowest]])
