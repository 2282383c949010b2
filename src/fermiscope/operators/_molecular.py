"""Hamiltonians given by one- and two-electron integrals."""

from __future__ import annotations

import hashlib
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from fermiscope._support.bits import words_from_indices
from fermiscope._support.checks import Array, finite_array, read_only, require_switches, set_fields
from fermiscope._support.errors import FermiscopeError
from fermiscope._support.limits import require_memory
from fermiscope.operators._algebra import POWERS_OF_I, add_by_label
from fermiscope.operators._encodings import JORDAN_WIGNER
from fermiscope.operators._integral_checks import (
    hermitian,
    largest,
    warn_of_interleaved_spins,
    warn_of_order,
)
from fermiscope.operators._monomials import MonomialKeys
from fermiscope.operators._origin import Origin
from fermiscope.operators._sector import Sector, checked_sector
from fermiscope.operators._sums import MajoranaSum, PauliSum

_NEGLIGIBLE = 1e-14
"""Integrals this far below the largest are the rounding of zeros, and make no terms."""


@dataclass(frozen=True, eq=False, repr=False)
class MolecularHamiltonian:
    """H = constant + Σ h[p,q] a†p aq + ½ Σ (pq|rs) a†p a†r as aq, in chemists' order.

    | Orbitals | `one_body` | `two_body` | Modes |
    |---|---|---|---|
    | restricted | (m, m) | (m, m, m, m) | 2m |
    | unrestricted | (2, m, m): up, down | (3, m, m, m, m): up-up, up-down, down-down | 2m |
    | `spin_orbitals=True` | (n, n) | (n, n, n, n) | n |

    Integrals may be complex. Spin up has the first half of the modes. Integrals that symmetry makes
    equal may differ by 1e-5 of the largest, or by 1e-3 with a warning, and are then averaged. A
    warning also tells of integrals that seem to be in physicists' order.

    Attributes:
        one_body: h[p,q].
        two_body: (pq|rs) at [p,q,r,s].
        constant: Such as the nuclei's repulsion and the energy of a frozen core.
        sector: The electrons, if they are known.
        spin_orbitals: Whether the indices run over modes, and not over orbitals of both spins.
        origin: The molecule and orbitals, if it was made from a geometry or by PySCF, or else None.
            `origin.to_pyscf()` gives its CASCI object, and `origin.modifications` names what was
            added to the plain Hamiltonian, such as a solvent.

    Raises:
        FermiscopeError: If the shapes do not fit the table, or the operator is not Hermitian.

    Example:
        >>> import fermiscope as fs
        >>> sector = fs.Sector(up=1, down=1)
        >>> fs.ground_energy(fs.MolecularHamiltonian([[-1.0]], [[[[0.5]]]], sector=sector))
        -1.5
    """

    one_body: Array
    two_body: Array
    constant: float = 0.0
    sector: Sector | None = field(default=None, kw_only=True)
    spin_orbitals: bool = field(default=False, kw_only=True)
    origin: Origin | None = field(default=None, kw_only=True)

    def __post_init__(self) -> None:
        require_switches(spin_orbitals=self.spin_orbitals)
        one, two = finite_array("one_body", self.one_body), finite_array("two_body", self.two_body)
        m = one.shape[-1] if one.ndim else 0
        layouts = [((m, m), (m,) * 4), ((2, m, m), (3, m, m, m, m))]
        if m == 0 or (one.shape, two.shape) not in layouts[: 1 if self.spin_orbitals else 2]:
            raise FermiscopeError(
                "Expected integrals of shapes (m, m) and (m, m, m, m), or if unrestricted "
                f"(2, m, m) and (3, m, m, m, m), but they are {one.shape} and {two.shape}."
            )
        one, two = hermitian(one, two)
        constant = float(finite_array("constant", self.constant, float))
        set_fields(self, one_body=one, two_body=two, constant=constant)
        set_fields(self, sector=checked_sector(self.sector, self.n_modes))
        if self.spin_orbitals and self.sector is not None and self.sector.has_spin:
            warn_of_interleaved_spins(one, two)
        set_fields(self, origin=self._fitting_origin())

    def _fitting_origin(self) -> Origin | None:
        """`dataclasses.replace` hands the origin on, whatever else it changes."""
        origin = self.origin
        if not isinstance(origin, Origin | None):
            raise FermiscopeError(f"origin must be that of another Hamiltonian, not {origin!r}.")
        if origin is None or 2 * origin.n_active != self.n_modes:
            return None
        checksum = hashlib.sha256(self.one_body.data)
        checksum.update(self.two_body.data)
        checksum.update(self.constant.hex().encode())
        if origin.digest not in ("", checksum.hexdigest()):
            changes = dict.fromkeys((*origin.modifications, "edited integrals"))
            origin = replace(origin, modifications=tuple(changes), orbital_kind="other")
        electrons = origin.electrons
        if (sector := self.sector) is not None and sector.has_spin:
            electrons = (sector.up or 0, sector.down or 0)
        elif sector is not None and (total := sector.particles or 0) != sum(electrons):
            electrons = (total - total // 2, total // 2)
        is_other_state = origin.orbital_kind == "casscf" and electrons != origin.electrons
        if origin.digest and (is_other_state or sum(electrons) != sum(origin.electrons)):
            origin = replace(origin, orbital_kind="other")
        return replace(origin, electrons=electrons, digest=checksum.hexdigest())

    @classmethod
    def _of_symmetric(
        cls, one: Array, two: Array, constant: float, sector: Sector | None, spin_orbitals: bool
    ) -> MolecularHamiltonian:
        """For new finite tensors that were filled by symmetry: checks would double the time."""
        made = object.__new__(cls)
        warn_of_order(two)
        two = finite_array("two_body", two) if np.iscomplexobj(two) else read_only(two)
        set_fields(made, one_body=finite_array("one_body", one), two_body=two, constant=constant)
        set_fields(made, spin_orbitals=spin_orbitals)
        set_fields(made, sector=checked_sector(sector, made.n_modes))
        return made

    @property
    def n_modes(self) -> int:
        """The number of spin orbitals, which is that of qubits."""
        return self.one_body.shape[-1] * (1 if self.spin_orbitals else 2)

    @property
    def is_restricted(self) -> bool:
        """Whether both spins share one set of integrals."""
        return self.one_body.ndim == 2 and not self.spin_orbitals

    @property
    def is_real(self) -> bool:
        """Whether all integrals are real."""
        return not (np.iscomplexobj(self.one_body) or np.iscomplexobj(self.two_body))

    def to_spin_orbitals(self) -> MolecularHamiltonian:
        """The same operator, with integrals indexed by mode.

        Returns:
            A Hamiltonian with `spin_orbitals=True` and spin up first. It has no origin.

        Raises:
            FermiscopeError: If its n⁴ integrals would not fit in memory.
        """
        n = self.n_modes
        require_memory(64 * n**4, f"A tensor over {n} spin orbitals", "Choose an active space.")
        one, two = np.zeros((n, n), self.one_body.dtype), np.zeros((n,) * 4, self.two_body.dtype)
        m = self.one_body.shape[-1]
        for start, block in self._one_body_blocks():
            one[start : start + m, start : start + m] = block
        for first, second, block in self._two_body_blocks():
            left, right = slice(first, first + m), slice(second, second + m)
            two[left, left, right, right] = block
            two[right, right, left, left] = block.transpose(2, 3, 0, 1)
        return MolecularHamiltonian(one, two, self.constant, sector=self.sector, spin_orbitals=True)

    def to_majorana(self) -> MajoranaSum:
        """The same operator in Majorana operators, without terms below 1e-14 of the largest.

        Returns:
            The Majorana sum, with the same sector.
        """
        return self._majorana

    def to_pauli(self, *, encoding: str = JORDAN_WIGNER) -> PauliSum:
        """The operator on qubits, with one qubit for each mode.

        Args:
            encoding: "jordan-wigner", "bravyi-kitaev" or "parity".

        Returns:
            The Pauli sum. It keeps the sector only under Jordan-Wigner.
        """
        return self._majorana.to_pauli(encoding=encoding)

    def _one_body_blocks(self) -> list[tuple[int, Array]]:
        """(first mode, integrals) for each spin."""
        m = self.one_body.shape[-1]
        blocks = np.broadcast_to(self.one_body, (self.n_modes // m, m, m))
        return [(spin * m, block) for spin, block in enumerate(blocks)]

    def _two_body_blocks(self) -> list[tuple[int, int, Array]]:
        """(first mode of pq, first mode of rs, integrals) for each unordered pair of spins."""
        if self.spin_orbitals:
            return [(0, 0, self.two_body)]
        m = self.one_body.shape[-1]
        up_up, up_down, down_down = np.broadcast_to(self.two_body, (3, m, m, m, m))
        return [(0, 0, up_up), (0, m, up_down), (m, m, down_down)]

    def _ladder_terms(self) -> Iterator[tuple[Array, Array, Array]]:
        """(created, annihilated, coefficients), with the modes of each product ascending."""
        floor = _NEGLIGIBLE * max(largest(self.one_body), largest(self.two_body))
        for start, block in self._one_body_blocks():
            p, q = np.nonzero(np.abs(block) > floor)
            yield start + p[:, None], start + q[:, None], block[p, q]
        for first, second, block in self._two_body_blocks():
            if first == second:
                block = block - block.transpose(0, 3, 2, 1)
            p, q, r, s = np.nonzero(np.abs(block) > floor)
            created = np.column_stack([first + p, second + r])
            annihilated = np.column_stack([first + q, second + s])
            kept = (created[:, 0] < created[:, 1]) & (annihilated[:, 0] < annihilated[:, 1])
            yield created[kept], annihilated[kept], block[p, q, r, s][kept]

    @cached_property
    def _majorana(self) -> MajoranaSum:
        require_memory(
            800 * int(np.count_nonzero(self.two_body)),
            f"Expanding a Hamiltonian of {self.n_modes} modes",
            "Choose an active space.",
        )
        numbering = MonomialKeys(self.n_modes, 4)
        all_keys, all_values = [np.zeros(1, np.int64)], [np.array([self.constant])]
        for created, annihilated, coefficients in self._ladder_terms():
            # A product and its adjoint add up to twice the real part of either.
            order = numbering.keys(created) - numbering.keys(annihilated)
            kept = order >= 0
            keys, powers = numbering.expand_ladder(created[kept], annihilated[kept])
            weights = coefficients[kept] * np.where(order[kept] > 0, 2, 1) / keys.shape[1]
            values = (weights[:, None] * POWERS_OF_I[powers]).real
            all_keys.append(keys[values != 0])
            all_values.append(values[values != 0])
        keys, labels = np.unique(np.concatenate(all_keys), return_inverse=True)
        totals = add_by_label(labels, np.concatenate(all_values)).real
        # Integrals that symmetry makes equal may differ in their last digits.
        kept = np.abs(totals) > _NEGLIGIBLE * np.abs(totals[1:]).max(initial=0)
        masks = words_from_indices(numbering.indices(keys[kept]), 2 * self.n_modes)
        return MajoranaSum(self.n_modes, masks, totals[kept], sector=self.sector)

    def __repr__(self) -> str:
        return f"<MolecularHamiltonian on {self.n_modes} modes, sector={self.sector!r}>"
