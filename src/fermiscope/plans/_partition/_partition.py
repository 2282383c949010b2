"""Unitary partitioning: a Hamiltonian as a short sum of unitaries, each read by one circuit."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from fermiscope._support.checks import (
    Array,
    one_of,
    read_only,
    set_fields,
    whole_number,
)
from fermiscope._support.errors import FermiscopeError
from fermiscope._support.progress import progress
from fermiscope._support.tables import load
from fermiscope.operators._encodings import ENCODINGS, JORDAN_WIGNER, decode
from fermiscope.operators._foreign import adopt
from fermiscope.operators._operator import as_hamiltonian
from fermiscope.operators._sums import PauliSum
from fermiscope.plans._partition._budget import pieces
from fermiscope.plans._partition._colouring import checked_search, colour, heaviest_first, set_norms
from fermiscope.plans._partition._conflicts import (
    ANTICOMMUTING,
    Conflicts,
    factor_bits,
    letters_of,
    members,
    on_qubits,
    without_constant,
)
from fermiscope.plans._partition._reduction import Reduction

METHODS = ("greedy", "majorana")
REDUCTIONS = {
    "frame": "plans._partition._reduction:in_moving_frame",
    "rotations": "plans._partition._reduction:by_rotations",
    "alcu": "plans._partition._lcu:by_alcu",
    "lcu": "plans._partition._lcu:by_lcu",
    "gaussian": "plans._partition._majorana:by_gaussian",
}


def partition(
    hamiltonian: object,
    *,
    method: str = "greedy",
    minimize: str = "norm",
    effort: float = 1.0,
    encoding: str = JORDAN_WIGNER,
    reduction: str | None = None,
) -> Partition:
    """H = constant + Σ_l γ_l H_l, where the terms of each H_l anticommute and H_l² = 1.

    Args:
        method: "greedy" colours the terms. "majorana" is the closed form with O(N³) sets.
        minimize: for "greedy", "norm" seeks the least Σ γ_l, and "sets" the fewest sets.
        effort: scales the recolouring that follows first-fit by falling size. 0 leaves it out.
        encoding: puts a fermionic Hamiltonian on qubits. A PauliSum is on qubits already.
        reduction: the circuits: "frame", "rotations", "alcu", "lcu" or "gaussian". The last is
            for "majorana" under Jordan-Wigner, and the default there. Else the default is "frame".
    """
    operator, search = as_hamiltonian(hamiltonian), checked_search(minimize, effort)
    is_closed_form = one_of("method", method, METHODS) == "majorana"
    is_gaussian = one_of("encoding", encoding, ENCODINGS) == JORDAN_WIGNER and is_closed_form
    if reduction is None:
        reduction = "gaussian" if is_gaussian else "frame"
    if one_of("reduction", reduction, REDUCTIONS) == "gaussian" and not is_gaussian:
        raise FermiscopeError(
            "Gaussian circuits reduce only the Majorana partition under Jordan-Wigner. Choose "
            "that, or another reduction."
        )
    whole = on_qubits(operator, encoding)
    terms = without_constant(whole)
    if is_closed_form:
        from fermiscope.plans._partition._majorana import majorana_labels

        labels = majorana_labels(decode(*factor_bits(terms), encoding)[0])
    else:
        conflicts = Conflicts.among(terms, ANTICOMMUTING, encoding)
        labels = colour(conflicts, terms.coefficients.real, *search)
    return Partition(terms, labels, whole.constant.real, encoding, reduction)


@dataclass(frozen=True, eq=False, repr=False)
class Partition:
    """H = constant + Σ_l weights[l] · unitaries[l], heaviest first. Make one with `partition`.

    Attributes:
        terms: the Hamiltonian on qubits, without its constant.
        labels: the set of each of `terms`.
        reduction: the kind of circuit in `reductions`.
    """

    terms: PauliSum
    labels: Array
    constant: float
    encoding: str
    reduction: str

    def __post_init__(self) -> None:
        set_fields(self, labels=read_only(heaviest_first(self.labels, self._coefficients)))

    def __len__(self) -> int:
        return len(self.weights)

    @cached_property
    def weights(self) -> Array:
        """γ_l, the 2-norm of the coefficients of each set."""
        return read_only(set_norms(self.labels, self._coefficients))

    @property
    def sizes(self) -> Array:
        return np.bincount(self.labels)

    @cached_property
    def unitaries(self) -> tuple[PauliSum, ...]:
        """H_l, each set divided by its weight."""
        n, masks = self.terms.n_modes, self.terms.masks
        return tuple(
            PauliSum(n, masks[own], self._coefficients[own] / weight)
            for own, weight in zip(members(self.labels), self.weights, strict=True)
        )

    @cached_property
    def reductions(self) -> tuple[Reduction, ...]:
        """For each set, the circuit that takes it to a string of Z, in CZ gates."""
        found = []
        with progress("Writing circuits", len(self)) as advance:
            for own in members(self.labels):
                reduction = self._reduce(own)
                found.append(replace(reduction, circuit=reduction.circuit.rewritten("cz")))
                advance(1)
        return tuple(found)

    @property
    def norm(self) -> float:
        """Λ, the sum of the sizes of the coefficients."""
        return float(np.abs(self._coefficients).sum())

    @property
    def partitioned_norm(self) -> float:
        """Λc = Σ γ_l, which is at most Λ."""
        return float(self.weights.sum())

    @property
    def lower_bounds(self) -> tuple[float, float]:
        """Λ / √(largest size) ≤ Σ_l Λ_l / √size_l, which are at most Λc."""
        sums, sizes = np.bincount(self.labels, np.abs(self._coefficients)), self.sizes
        return self.norm / math.sqrt(sizes.max(initial=1)), float((sums / np.sqrt(sizes)).sum())

    def variance(self, state: object = None) -> float:
        """Squared error times shots, at the best shares: (Σ γ_l √(1/p_l − ⟨H_l⟩²))².

        p_l is the success probability. With no state, ⟨H_l⟩ = 0 gives the most that it can be.
        `state` is one of the modes, as everywhere, whatever `encoding` is.
        """
        second_moments = np.ones(len(self))
        if self.reduction in ("alcu", "lcu"):
            second_moments /= [reduction.success_probability for reduction in self.reductions]
        means = np.zeros(len(self)) if state is None else self._means(state)
        return float((self.weights @ np.sqrt((second_moments - means**2).clip(min=0))) ** 2)

    def within(self, *, max_gates: int | None = None, max_depth: int | None = None) -> Partition:
        """With sets split until no circuit has more CZ gates, or more layers of them, than this."""
        gates = math.inf if max_gates is None else whole_number("max_gates", max_gates)
        depth = math.inf if max_depth is None else whole_number("max_depth", max_depth)
        if gates == depth == math.inf:
            return self

        def fits(own: Array) -> bool:
            if (key := own.tobytes()) not in self._known_costs:
                circuit = self._reduce(own).circuit
                self._known_costs[key] = circuit.two_qubit_count, circuit.two_qubit_depth
            count, layers = self._known_costs[key]
            return count <= gates and layers <= depth

        labels, count = np.empty_like(self.labels), 0
        with progress("Splitting sets", len(self)) as advance:
            for own in members(self.labels):
                for piece in pieces(own, self._letters, self._coefficients, fits):
                    labels[piece], count = count, count + 1
                advance(1)
        return replace(self, labels=labels)

    def to_dict(self) -> dict[str, Any]:
        """JSON values: H = identity + Σ weight · Σ terms, over `unitaries`.

        "terms" holds the same H as a plain sum, which `read_hamiltonian` reads.
        """

        def real(terms: PauliSum) -> dict[str, float]:
            return {label: value.real for label, value in terms.terms().items()}

        pairs = zip(self.weights.tolist(), self.unitaries, strict=True)
        return {
            "n_qubits": self.terms.n_modes,
            "encoding": self.encoding,
            "identity": self.constant,
            "unitaries": [{"weight": weight, "terms": real(own)} for weight, own in pairs],
            "terms": {"I": self.constant} | real(self.terms),
        }

    @property
    def _coefficients(self) -> Array:
        return self.terms.coefficients.real

    @cached_property
    def _letters(self) -> Array:
        return letters_of(self.terms)

    @cached_property
    def _known_costs(self) -> dict[bytes, tuple[int, int]]:
        """CZ gates and depth of the parts of sets that any budget has tried."""
        return {}

    def _reduce(self, own: Array) -> Reduction:
        reduce: Callable[[Array, Array], Reduction] = load(REDUCTIONS[self.reduction])
        return reduce(self._letters[own], self._coefficients[own])

    def _means(self, value: object) -> Array:
        state = adopt(value, "state", self.terms.n_modes)
        if not hasattr(state, "expectation") or not hasattr(state, "n_modes"):
            raise FermiscopeError(
                f"Expected a state, but received {type(value).__name__}. Make one with "
                "ground_state, StateVector or GaussianState."
            )
        sets = (unitary.to_majorana(encoding=self.encoding) for unitary in self.unitaries)
        return np.array([state.expectation(own) for own in sets], float)

    def __repr__(self) -> str:
        return (
            f"<Partition of {len(self.terms):,} terms into {len(self):,} sets: norm "
            f"{self.norm:.6g} to {self.partitioned_norm:.6g}>"
        )
