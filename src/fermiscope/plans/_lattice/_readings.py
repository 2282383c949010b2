"""How the bits of a lattice plan show each bond, and so which operators they determine."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from fermiscope._support.bits import n_words, pack_words
from fermiscope._support.checks import Array
from fermiscope._support.errors import FermiscopeError
from fermiscope.operators._operator import Operator
from fermiscope.plans._core._plan import Plan
from fermiscope.plans._core._span import Scores
from fermiscope.plans._lattice._terms import TOLERANCE, LatticeTerms


class Reading(NamedTuple):
    """In `setting`, e^(i phase) a†i aj + h.c. is (n_a − n_b) times the parity of some qubits.

    `modes` is (i, j) and `qubits` is (a, b). A plan keeps these fields in its details, as lists.
    """

    setting: int
    modes: list[int]
    phase: float
    qubits: list[int]
    parity: list[int]


@dataclass(frozen=True, eq=False)
class Readings:
    """Setting 0 has no gates, and so reads every product of densities."""

    n_modes: int
    bonds: list[Reading]
    has_strings: bool

    def solve(self, operators: Sequence[Operator]) -> Scores:
        parts = [LatticeTerms.of(operator, self.has_strings) for operator in operators]
        stacked = np.vstack(
            [np.zeros((0, n_words(self.n_modes)), np.uint64)] + [part.masks for part in parts]
        )
        masks, columns = np.unique(stacked, axis=0, return_inverse=True)
        densities = np.zeros((len(parts), len(masks)))
        rows = np.repeat(np.arange(len(parts)), [len(part.masks) for part in parts])
        densities[rows, columns.ravel()] = np.concatenate([[], *(part.weights for part in parts)])
        hopping = np.array([self.amounts(part) for part in parts]).reshape(
            len(parts), len(self.bonds)
        )
        used = np.flatnonzero(hopping.any(axis=0))
        strings = np.zeros((len(used), 2, self.n_modes), bool)
        for string, bond in zip(strings, (self.bonds[b] for b in used), strict=True):
            string[:, bond.parity] = string[[0, 1], bond.qubits] = True
        # n_a − n_b = (Z_b − Z_a) / 2.
        weights = np.hstack([densities, np.kron(hopping[:, used], [-0.5, 0.5])])
        settings = np.repeat(
            [0, *(self.bonds[b].setting for b in used)], [len(masks)] + [2] * len(used)
        )
        masks = np.vstack([masks, pack_words(strings.reshape(-1, self.n_modes))])
        constants = np.array([part.constant for part in parts])
        return Scores(self.n_modes, constants, settings, masks, weights)

    def rdm(self, order: int) -> Scores:
        raise _unmeasured(f"a whole {order}-RDM")

    def amounts(self, terms: LatticeTerms) -> Array:
        """How much of the hopping that each bond reads is in these terms."""
        if terms.foreign:
            raise _unmeasured(f"the term {terms.foreign}")
        numbers = {tuple(bond.modes): number for number, bond in enumerate(self.bonds)}
        amounts = np.zeros(len(self.bonds))
        for (i, j), hopping in zip(terms.ends.tolist(), terms.hopping, strict=True):
            if (i, j) not in numbers:
                raise _unmeasured(f"hopping between the modes {i} and {j}")
            amount = hopping * np.exp(-1j * self.bonds[numbers[i, j]].phase)
            if abs(amount.imag) > TOLERANCE * abs(amount):
                raise _unmeasured(f"a current, or hopping of another phase, between {i} and {j}")
            amounts[numbers[i, j]] = amount.real
        return amounts


def lattice_span(plan: Plan) -> Readings:
    bonds = [Reading(*bond) for bond in plan.details["bonds"]]
    return Readings(plan.n_modes, bonds, plan.details["strings"])


def _unmeasured(what: str) -> FermiscopeError:
    return FermiscopeError(
        "A lattice plan gives any product of densities, and the hopping of its Hamiltonian on each "
        f"bond, but not {what}. Use the method matchgate, which measures any operator."
    )
