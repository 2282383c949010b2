"""One Hamiltonian's equations of motion: which excitations the shots resolve, and their roots."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from fermiscope._support.checks import Array
from fermiscope._support.errors import FermiscopeError
from fermiscope.chemistry._active_space import pyscf
from fermiscope.chemistry._adjoint import Traced, gradient
from fermiscope.chemistry._motion import Reference, hessians, roots
from fermiscope.chemistry._operators import dipole_operators
from fermiscope.interop import import_rdm, to_pyscf
from fermiscope.operators import MolecularHamiltonian
from fermiscope.operators._rdms import full_tensor

_STEP = 1e-7
_LEAST_OVERLAP = 1e-6
_OVERLAP_ERRORS = 5.0
_MOST_CHANGE = 0.35
"""The share by which noise may typically change the curvature along any excitation."""


class Spectrum(NamedTuple):
    """For each root: ω, the matrix of O, and the transition dipole ⟨[r, O]⟩."""

    energies: Array
    operators: Array
    moments: Array
    n_sets: int

    @property
    def table(self) -> Array:
        """Energies and oscillator strengths."""
        return np.array([self.energies, 2 / 3 * self.energies * (self.moments**2).sum(axis=1)])

    def strength_adjoint(self, k: int) -> Array:
        """L such that a change δA of the double commutators moves strength k by L† δA O_k."""
        energy, products = self.energies[k], self.moments @ self.moments[k]
        gaps = np.where(abs(energy - self.energies) < 1e-9, np.inf, energy - self.energies)
        mixed = np.tensordot(products / gaps, self.operators, 1)
        mixed += np.tensordot(products / (energy + self.energies), self.operators, 1).T
        return 2 / 3 * (products[k] * self.operators[k] + 2 * energy * mixed)


class Expansion:
    def __init__(self, hamiltonian: MolecularHamiltonian) -> None:
        assert hamiltonian.sector is not None
        self._hamiltonian, m = hamiltonian, len(hamiltonian.one_body)
        self._is_balanced = hamiltonian.sector.up == hamiltonian.sector.down
        by_mode, unit = hamiltonian.to_spin_orbitals(), np.eye(2 * m)
        self._energy = by_mode.one_body, by_mode.two_body
        # S² = ¾ N − ¼ N(N − 1) + ½ Σ_(i≠j) (the exchange of two spins), and N is fixed.
        orbital, spin = np.kron(np.ones((2, 2)), np.eye(m)), np.kron(np.eye(2), np.ones((m, m)))
        self._spin = 0 * unit, np.einsum("pq,rs,ps,rq->pqrs", orbital, orbital, spin, spin)
        electrons = hamiltonian.sector.particles or 0
        self._spin_constant = electrons * (4 - electrons) / 4
        self._positions = np.zeros((0, 2 * m, 2 * m))
        if hamiltonian.origin is not None:
            parts = [np.kron(np.eye(2), x.one_body) for x in dipole_operators(hamiltonian)]
            self._positions = np.array(parts)
        self._is_same_spin, pairs = spin, m * (2 * m - 1)
        numbers = full_tensor(4 * m * m + np.arange(pairs**2).reshape(pairs, pairs), 2 * m, 2)
        self._unpacking = abs(numbers).transpose(0, 2, 1, 3), np.sign(numbers).transpose(0, 2, 1, 3)

    def reference(self, packed: Any) -> Reference:
        """From the real parts of the packed 1- and 2-RDM, flattened and joined.

        They are those of the state mixed with its complex conjugate. With as many electrons of
        each spin it is also mixed with its spin flip, so noise couples no singlet to a triplet.
        """
        n, (places, signs) = self._hamiltonian.n_modes, self._unpacking
        one, two = packed[: n * n].reshape(n, n) * self._is_same_spin, packed[places] * signs
        if self._is_balanced:
            flip = np.roll(np.arange(n), n // 2)
            one, two = ((x + x[np.ix_(*[flip] * len(x.shape))]) * 0.5 for x in (one, two))
        return Reference(one, two)

    def resolved(self, state: Reference, noisy: Sequence[Reference]) -> Array:
        """Which gaps between natural occupations to use, given copies of the state with more noise.

        The widest gap is tried first. One is kept if it is well above its error, and if the energy
        then curves upward along every excitation by well more than the noise.
        """
        gaps = -np.diff(state.occupations)
        errors = np.sqrt(sum((gaps + np.diff(x.occupations)) ** 2 for x in noisy))
        is_clear = gaps > _LEAST_OVERLAP + _OVERLAP_ERRORS * errors / np.sqrt(len(noisy) or 1)
        commutator = state.double_commutator(*self._energy)
        changes = [x.double_commutator(*self._energy) - commutator for x in noisy]

        def change_along(splits: Array) -> float:
            ((excitations, _),) = state.excitations(splits, paired=False)
            curvatures, axes = np.linalg.eigh(hessians(commutator, excitations))
            if curvatures.min() <= 0:
                return np.inf
            axes = axes / np.sqrt(curvatures)[:, None]
            relative = [axes.swapaxes(1, 2) @ hessians(x, excitations) @ axes for x in changes]
            return float(np.mean([np.abs(np.linalg.eigvalsh(x)).max() for x in relative] or 0))

        # The gap above the occupied orbitals is not optional: without it the low roots are missing.
        sector, places = self._hamiltonian.sector, np.arange(1, gaps.shape[1] + 1)
        assert sector is not None
        splits = np.array([places == sector.up, places == sector.down])
        if not splits.any():
            raise FermiscopeError("This active space has no single excitation. Add an orbital.")
        if not is_clear[splits].all() or (change := change_along(splits)) > 2 * _MOST_CHANGE:
            raise FermiscopeError(
                "The shots do not show the state to be a minimum of the energy with a gap between "
                "its full and empty natural orbitals, so its excitations would be false. Take more "
                "shots, or prepare a better ground state. A degenerate one is out of reach."
            )
        for gap in np.unique(gaps[is_clear & ~splits].round(12))[::-1]:
            finer = splits | (gaps.round(12) == gap)
            if change_along(finer) < max(_MOST_CHANGE, change):
                splits = finer
        return splits

    def spectrum(
        self, state: Reference, splits: Array, commutator: Array | None = None
    ) -> Spectrum:
        """All roots. Those of each set ascend by themselves, so noise cannot swap their spins."""
        if commutator is None:
            commutator = state.double_commutator(*self._energy)
        sets = state.excitations(splits, paired=self._is_balanced)
        found = [roots(commutator, *excitations) for excitations in sets]
        energies, operators = (np.concatenate(part) for part in zip(*found, strict=True))
        changes = operators @ state.one - state.one @ operators
        moments = np.tensordot(changes, self._positions, ((1, 2), (1, 2)))
        return Spectrum(energies, operators, np.where(abs(moments) < 1e-10, 0, moments), len(sets))

    def spin_squared(self, state: Reference, operators: Array) -> Array:
        flat = operators.reshape(len(operators), -1)
        raised = (flat @ state.double_commutator(*self._spin) * flat).sum(axis=1)
        ground = self._spin_constant + np.vdot(self._spin[1], state.two) / 2
        return (ground + raised / state.norms(operators)).round(10) + 0.0

    def jacobian(self, packed: Array, splits: Array, chosen: Array) -> Array:
        """The derivatives of `Spectrum.table[:, chosen]` by the packed RDMs."""
        traced, state = Traced(packed), self.reference(packed)
        commutator = self.reference(traced).double_commutator(*self._energy)
        centre = self.spectrum(state, splits, commutator.value)
        found = np.zeros((2, len(chosen), len(packed)))
        for column, k in enumerate(chosen):
            for row, left in enumerate((centre.operators[k], centre.strength_adjoint(k))):
                if left.any():
                    weights = np.outer(left, centre.operators[k])
                    found[row, column] = gradient([commutator], [weights], traced)
        # The 1-RDM also sets the overlaps and the natural orbitals. It has few entries.
        n = len(state.one)
        for p, q in np.argwhere(np.triu(self._is_same_spin)):
            moved = packed.copy()
            moved[[p * n + q, q * n + p]] += _STEP
            near = self.spectrum(self.reference(moved), splits, commutator.value)
            found[..., p * n + q] += (near.table - centre.table)[:, chosen] / _STEP
        return found

    def classical_model(self) -> Reference:
        """The CISD ground state."""
        mean_field = to_pyscf(self._hamiltonian).run(init_guess="1e", chkfile=None)
        solved, turn = pyscf("ci").UCISD(mean_field).run(), mean_field.mo_coeff
        one = turn @ np.array(solved.make_rdm1()) @ turn.T
        two = np.einsum("xpqrs,ap,bq,cr,ds->xabcd", solved.make_rdm2(), *[turn] * 4, optimize=True)
        return Reference(import_rdm(one, "pyscf"), import_rdm(two, "pyscf").transpose(0, 2, 1, 3))
