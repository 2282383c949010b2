"""Rowe's equations of motion for single excitations, which need only the 1- and 2-RDM.

An excited state is O|ψ⟩ with O = Σ c_pq a†p aq, and c solves A c = ω S c, where A holds the double
commutators ⟨[O†, [H, O']]⟩ and S the overlaps ⟨[O†, O']⟩. This is the extended random phase
approximation (Chatterjee and Pernal, J. Chem. Phys. 137, 204109, 2012). In natural spin orbitals S
is diagonal, and holds the differences of their occupations.

Tensors here are real and run over modes, with γ[p,q] = ⟨a†p aq⟩ and Γ[p,q,r,s] = ⟨a†p a†r as aq⟩.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from fermiscope._support.checks import Array
from fermiscope.chemistry._adjoint import einsum


@dataclass(frozen=True)
class Reference:
    """The state that is excited. It has a definite number of electrons of each spin."""

    one: Any
    two: Any

    @cached_property
    def _natural(self) -> tuple[Array, Array]:
        m = len(self.one) // 2
        values, vectors = np.linalg.eigh([self.one[:m, :m], self.one[m:, m:]])
        orbitals = np.zeros_like(self.one)
        orbitals[:m, :m], orbitals[m:, m:] = vectors[..., ::-1]
        return values[:, ::-1], orbitals

    @property
    def occupations(self) -> Array:
        """[spin, orbital], largest first."""
        return self._natural[0]

    def excitations(self, splits: Array, *, paired: bool) -> list[tuple[Array, Array]]:
        """(the matrix of each excitation from a level of occupation to an emptier one, overlaps).

        Args:
            splits: [spin, j] says that natural orbitals j and j + 1 lie in different levels.
            paired: both spins are alike. Excitations that are even and odd under a spin flip then
                do not couple, and come as two sets.
        """
        levels = np.pad(splits.cumsum(axis=1), ((0, 0), (1, 0)))[: 1 if paired else 2]
        spin, empty, full = np.nonzero(levels[:, :, None] > levels[:, None, :])
        m, orbitals = levels.shape[1], self._natural[1].T
        matrices = orbitals[spin * m + empty, :, None] * orbitals[spin * m + full, None, :]
        overlaps = self.occupations[spin, full] - self.occupations[spin, empty]
        if not paired:
            return [(matrices, overlaps)]
        flipped = np.roll(matrices, m, (1, 2))
        return [((matrices + sign * flipped) / np.sqrt(2), overlaps) for sign in (1, -1)]

    def double_commutator(self, one: Array, two: Array) -> Any:
        """⟨[E†_pq, [H, E_rs]]⟩ as a symmetric matrix, for H with these integrals."""
        n, unit = len(one), np.eye(len(one))
        same = einsum("pr,qs->pqrs", one, self.one) + einsum("prtu,qstu->pqrs", two, self.two)
        fock = einsum("sqbc,bc->sq", same, unit)
        # The terms come in pairs, which taking the adjoint of both excitations exchanges.
        half = same - einsum("pr,sq->pqrs", unit, fock)
        half = half + einsum("ptur,qtus->pqrs", two, self.two)
        half = half - einsum("ptsu,qtru->pqrs", two, self.two)
        matrix = (half + half.transpose(1, 0, 3, 2)).reshape(n * n, -1)
        return (matrix + matrix.transpose(1, 0)) * 0.5

    def norms(self, operators: Array) -> Array:
        """⟨O†O + OO†⟩ − 2⟨O⟩² for each one-body operator O."""
        flat, flipped = (x.reshape(len(x), -1) for x in (operators, operators.swapaxes(1, 2)))
        pairs = (flipped @ self.two.reshape(flat.shape[1], -1) * flat).sum(axis=1)
        squares = operators.swapaxes(1, 2) @ operators + operators @ operators.swapaxes(1, 2)
        return 2 * pairs + np.tensordot(squares, self.one) - 2 * (flat @ self.one.ravel()) ** 2


def hessians(commutator: Array, excitations: Array) -> Array:
    """A + B and A − B: the curvatures of the energy along real and along imaginary rotations."""
    both = [excitations - sign * excitations.swapaxes(1, 2) for sign in (1, -1)]
    flat = np.reshape(both, (2, len(excitations), -1))
    return flat @ commutator @ flat.swapaxes(1, 2) / 2


def roots(commutator: Array, excitations: Array, overlaps: Array) -> tuple[Array, Array]:
    """(ω, ascending, and the matrix of each O, with ⟨[O†, O]⟩ = 1)."""
    scales = np.abs(overlaps) ** -0.5
    real, imaginary = hessians(commutator, excitations) * np.outer(scales, scales)
    curvatures, axes = np.linalg.eigh(imaginary)
    root = axes * np.sqrt(np.abs(curvatures))
    squares, vectors = np.linalg.eigh(root.T @ real @ root)
    energies = np.abs(squares) ** 0.5
    sums = root @ vectors / np.sqrt(energies)
    differences = real @ sums / energies
    up, down = (
        np.tensordot(scales * (sums + sign * differences).T / 2, excitations, 1) for sign in (1, -1)
    )
    return energies, up - down.swapaxes(1, 2)
