"""A Hamiltonian as a sum of quadratic forms in the occupations of rotated orbitals."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from fermiscope._support.bits import pack_words
from fermiscope._support.checks import Array
from fermiscope._support.limits import require_memory
from fermiscope.gaussian._matrices import adjoint
from fermiscope.operators._molecular import MolecularHamiltonian
from fermiscope.operators._sector import Sector
from fermiscope.plans._core._score import Score
from fermiscope.plans._kinds._layers import Layers
from fermiscope.plans._kinds._rotations import Rotations

_NEGLIGIBLE = 1e-12


@dataclass(frozen=True, eq=False)
class Fragments:
    """⟨H⟩ = constant + Σ_k ⟨nᵀ forms[k] n⟩, with the occupations n read after rotations[k].

    Shallow rotations come with the angles of their `layers`.
    """

    constant: float
    rotations: Array
    forms: Array
    layers: Array | None = None

    def settings(self) -> Rotations:
        if self.layers is None:
            return Rotations(orbital=self.rotations)
        return Layers(orbital=self.rotations, layers=self.layers)

    def depth(self) -> int:
        """In two-qubit gates, of the deepest circuit."""
        circuits = self.settings().circuits(np.arange(len(self.forms)), "cz")
        return int(circuits.two_qubit_depths.max())

    def score(self, hamiltonian: MolecularHamiltonian) -> Score:
        masks, (constants, weights) = pair_masks(self.forms.shape[1]), z_weights(self.forms)
        settings, terms = np.nonzero(np.abs(weights) > 1e-15 * np.abs(weights).max())
        target, constant = hamiltonian.to_majorana(), self.constant + constants.sum()
        return Score(target, constant, settings, masks[terms], weights[settings, terms])

    def determinant_means(self, rdm: Array) -> Array:
        """Of each form, in the determinant with this 1-RDM."""
        held = self.rotations @ rdm.T @ adjoint(self.rotations)
        filling = held.diagonal(0, 1, 2).real[..., None]
        products = filling * (filling.mT + np.eye(len(rdm))) - np.abs(held) ** 2
        return (self.forms * products).sum((1, 2))

    def determinant_variances(self, rdm: Array) -> Array:
        """Of each form, in the determinant with this 1-RDM: what it excites once and twice."""
        filling, orbitals = np.linalg.eigh(rdm.T)
        variances = np.empty(len(self.forms))
        for k, (rotation, form) in enumerate(zip(self.rotations, self.forms, strict=True)):
            full, empty = (
                rotation @ orbitals[:, which] for which in (filling > 0.5, filling <= 0.5)
            )
            density, pairs = full @ adjoint(full), 2 * (form - np.diag(form.diagonal()))
            fock = np.diag(form.diagonal() + pairs @ density.diagonal()) - pairs * density
            hops = (empty.conj()[:, :, None] * full[:, None, :]).reshape(len(form), -1)
            doubles = (hops.T @ pairs @ hops).reshape((empty.shape[1], full.shape[1]) * 2)
            variances[k] = np.linalg.norm(adjoint(empty) @ fock @ full) ** 2
            variances[k] += np.linalg.norm(doubles - doubles.swapaxes(0, 2)) ** 2 / 4
        return variances

    def mixed_variances(self) -> Array:
        """Of each form, when all outcomes are equally likely."""
        squares = (self.forms**2).sum((1, 2)) - np.einsum("kpp,kpp->k", self.forms, self.forms)
        return (self.forms.sum(2) ** 2).sum(1) / 4 + squares / 8


def pair_masks(n_modes: int) -> Array:
    """Of Z_p where p = q, and else of Z_p Z_q, in the order of `np.triu_indices`."""
    unit, (p, q) = np.eye(n_modes, dtype=bool), np.triu_indices(n_modes)
    return pack_words(unit[p] | unit[q])


def z_weights(forms: Array) -> tuple[Array, Array]:
    """Each nᵀ forms[k] n as a constant, and weights on `pair_masks`."""
    p, q = np.triu_indices(forms.shape[1])
    weights = np.where(p == q, -forms.sum(2)[:, p], forms[:, p, q]) / 2
    return (forms.sum((1, 2)) + np.einsum("kpp->k", forms)) / 4, weights


def steadied(forms: Array, sector: Sector) -> tuple[Array, Array]:
    """(constants, forms) with the same values in the sector, which one misread bit moves least."""
    n = forms.shape[1]
    unit, filling, idle, offsets = np.eye(n), np.zeros(n), [], []
    for modes, count in sector._conserved(n):
        inside, filling[modes] = unit[modes].sum(0), count / len(modes)
        # (N − η) n_p and N − η vanish in the sector.
        for row in unit:
            idle.append((np.outer(inside, row) + np.outer(row, inside)) / 2 - count * np.diag(row))
        idle.append(np.diag(inside))
        offsets += [0] * n + [-count]

    def changes(forms: Array) -> Array:
        """The mean and the scatter of what flipping each bit does, at uniform filling."""
        pairs = 2 * forms * (1 - unit)
        means = forms.diagonal(0, 1, 2) + pairs @ filling
        return np.hstack(
            [means, (pairs * np.sqrt(filling * (1 - filling))).reshape(len(forms), -1)]
        )

    amounts = np.linalg.lstsq(changes(np.array(idle)).T, -changes(forms).T, 1e-9)[0].T
    return amounts @ offsets, forms + np.tensordot(amounts, idle, 1)


def double_factorization(hamiltonian: MolecularHamiltonian, rdm: Array | None = None) -> Fragments:
    """H = one-body part + ½ Σ_l λ_l L_l², where each one-body L_l is diagonal in some orbitals.

    With a 1-RDM, each L_l is centred on its mean, and the one-body part takes up the difference.
    Parts that are diagonal in the same orbitals share a setting.
    """
    one, two, n = hamiltonian.one_body, hamiltonian.two_body, hamiltonian.n_modes
    m = one.shape[-1]
    require_memory(100 * two.size + 16 * m**2 * n**2, "This factorization", "Use fewer orbitals.")
    one = (one - np.einsum("...prrq->...pq", two if one.ndim == 2 else two[::2]) / 2).reshape(
        -1, m, m
    )
    coulomb: Array = two.reshape(-1, m * m, m * m)
    if len(coulomb) == 3:
        coulomb = np.block([[coulomb[0], coulomb[1]], [coulomb[1].T, coulomb[2]]])
    # X ↦ (X + Xᵀ)/2 + i(X − Xᵀ)/2 maps real matrices onto Hermitian ones, and keeps lengths.
    swap = np.arange(one.size).reshape(one.shape).mT.ravel()
    coulomb = coulomb.reshape(one.size, one.size)
    coulomb = ((1 - 1j) * coulomb + (1 + 1j) * coulomb[swap]) / 2
    coulomb = ((1 - 1j) * coulomb + (1 + 1j) * coulomb[:, swap]).real / 2
    strengths, vectors = np.linalg.eigh(coulomb)
    order = np.argsort(-np.abs(strengths), kind="stable")
    order = order[np.abs(strengths[order]) > _NEGLIGIBLE * np.abs(strengths).max()]
    strengths, vectors = strengths[order], vectors.T[order].reshape(-1, *one.shape)
    factors = (vectors + vectors.mT) / 2
    if not has_real_orbitals(hamiltonian):
        factors = factors + 0.5j * (vectors - vectors.mT)
    means = np.zeros(len(factors))
    if rdm is not None:
        blocks = np.array([rdm[start : start + m, start : start + m] for start in range(0, n, m)])
        means = (factors * blocks).sum((1, 2, 3)).real
    one = one + np.tensordot(strengths * means, factors, 1)

    bases, forms = np.zeros((0, *one.shape)), []
    for number, matrix in enumerate([*factors, one]):
        seen = adjoint(bases) @ matrix @ bases
        defects = np.abs(seen * (1 - np.eye(m))).max((1, 2, 3), initial=0)
        fitting = np.flatnonzero(defects <= _NEGLIGIBLE * np.abs(matrix).max())
        if not len(fitting):
            is_diagonal = not (matrix * (1 - np.eye(m))).any()
            basis = np.eye(m) + 0 * matrix.real if is_diagonal else np.linalg.eigh(matrix)[1]
            bases = np.concatenate([bases, basis[None]])
            forms.append(np.zeros((n, n)))
        k = fitting[0] if len(fitting) else -1
        levels = np.resize((adjoint(bases[k]) @ matrix @ bases[k]).diagonal(0, 1, 2).real, n)
        if number == len(factors):
            forms[k] += np.diag(levels)
        else:
            square = np.outer(levels, levels) / 2 - means[number] * np.diag(levels)
            forms[k] += strengths[number] * square
    return Fragments(hamiltonian.constant, on_all_modes(adjoint(bases), n), np.array(forms))


def has_real_orbitals(hamiltonian: MolecularHamiltonian) -> bool:
    two = hamiltonian.two_body
    return hamiltonian.is_real and all(
        np.abs(two - two.swapaxes(*axes)).max() < 1e-11 for axes in ((-1, -2), (-3, -4))
    )


def on_all_modes(blocks: Array, n_modes: int) -> Array:
    """Block-diagonal matrices from blocks[k, spin], where one block may serve both spins."""
    m = blocks.shape[-1]
    matrices = np.zeros((len(blocks), n_modes, n_modes), blocks.dtype)
    for spin, start in enumerate(range(0, n_modes, m)):
        matrices[:, start : start + m, start : start + m] = blocks[:, spin % blocks.shape[1]]
    return matrices
