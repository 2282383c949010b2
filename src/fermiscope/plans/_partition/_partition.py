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
    """Write a Hamiltonian as a short sum of unitaries, H = constant + Σ_l γ_l H_l.

    The Pauli terms within each H_l anticommute, so H_l² = 1, and a circuit can turn H_l into one
    product of Z. This is chapter 7 of Zhao's dissertation. For a set of s terms, the circuits are:

    - "frame": s − 1 rotations, each of the two nearest terms, whose CX gates are not undone;
    - "rotations": the chapter's s − 1 Pauli rotations into one term;
    - "alcu": one rotation, as an asymmetric linear combination of unitaries, with m = ⌈log₂ s⌉
      ancillas. It succeeds with probability 2^−m;
    - "lcu": the same with equal states on both sides, and a probability of at least 1/s;
    - "gaussian": Givens rotations, with at most 2(N − 1) CZ gates between neighbours on N modes.

    The ancilla circuits use multiplexed rotations and no amplitude amplification. They apply
    (1 + P_s H_l) / √(2 + 2β_s), where β_s is the coefficient of the term P_s in H_l. That turns the
    opposite way to the rotation printed in the chapter.

    Args:
        hamiltonian: any Hermitian operator.
        method: "greedy" searches for the sets. "majorana" takes, with no search, the sets {γ[2p]
            γ[2q] γ[2r+1] γ[2s+1] : p < q} of Majorana monomials, where q = 1 joins q = 2. That is
            C(N,2)(N − 2) sets for real integrals, many of them emptied by symmetry. One-body terms
            make N more, {γ[2p] γ[2q+1]} for each p, since a set of mixed degrees has no Gaussian
            circuit. Complex integrals and other operators give more sets.
        minimize: for "greedy", "norm" seeks the least Σ γ_l, and "sets" the fewest sets.
        effort: scales the work of regrouping; 0 leaves it out. At 1, a Hamiltonian of over about
            100,000 terms gets little or none.
        encoding: "jordan-wigner", "bravyi-kitaev" or "parity". A PauliSum is on qubits already, and
            takes none.
        reduction: one of the circuits above. "gaussian" is only for "majorana" under Jordan-Wigner,
            and is the default there. Elsewhere the default is "frame".

    Returns:
        The `Partition`, with the weights γ_l, the unitaries H_l and their circuits.

    Raises:
        FermiscopeError: if the Hamiltonian is not Hermitian, or the reduction does not fit the
            method.

    Example:
        >>> import fermiscope as fs
        >>> sets = fs.partition(fs.PauliSum.from_terms({"X0": 3.0, "Z0": 4.0}))
        >>> len(sets), sets.norm, sets.partitioned_norm
        (1, 7.0, 5.0)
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
    """H = constant + Σ_l weights[l] · unitaries[l], heaviest first. Make one with `fs.partition`.

    Attributes:
        terms: the Hamiltonian on qubits, without its constant.
        labels: for each of `terms`, the number of its set.
        constant: the coefficient of the identity.
        encoding: how the modes were put on qubits.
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
        """The number of Pauli terms in each set."""
        return np.bincount(self.labels)

    @cached_property
    def unitaries(self) -> tuple[PauliSum, ...]:
        """Each H_l as a PauliSum: the terms of one set, divided by its weight."""
        n, masks = self.terms.n_modes, self.terms.masks
        return tuple(
            PauliSum(n, masks[own], self._coefficients[own] / weight)
            for own, weight in zip(members(self.labels), self.weights, strict=True)
        )

    @cached_property
    def reductions(self) -> tuple[Reduction, ...]:
        """For each set, a `Reduction`: the circuit of CZ gates that makes it a product of Z."""
        found = []
        with progress("Writing circuits", len(self)) as advance:
            for own in members(self.labels):
                reduction = self._reduce(own)
                found.append(replace(reduction, circuit=reduction.circuit.rewritten("cz")))
                advance(1)
        return tuple(found)

    @property
    def norm(self) -> float:
        """Λ = Σ |coefficient|, the 1-norm of the Pauli terms without the constant."""
        return float(np.abs(self._coefficients).sum())

    @property
    def partitioned_norm(self) -> float:
        """Σ γ_l, the 1-norm of the weights. It is at most `norm`."""
        return float(self.weights.sum())

    @property
    def lower_bounds(self) -> tuple[float, float]:
        """Two lower bounds on `partitioned_norm`, for sets of these sizes.

        They are Λ / √(largest size) and the tighter Σ_l Λ_l / √size_l, where Λ is `norm` and Λ_l is
        its part in set l.
        """
        sums, sizes = np.bincount(self.labels, np.abs(self._coefficients)), self.sizes
        return self.norm / math.sqrt(sizes.max(initial=1)), float((sums / np.sqrt(sizes)).sum())

    def variance(self, state: object = None) -> float:
        """The energy's squared error times shots, when the shots are shared out at best.

        Args:
            state: a state of the modes, whatever the `encoding`. With none, ⟨H_l⟩ = 0 gives the
                most that any state can have.

        Returns:
            (Σ γ_l √(1/p_l − ⟨H_l⟩²))², where p_l is the probability that circuit l succeeds. Divide
            it by a squared error to get the shots.
        """
        second_moments = np.ones(len(self))
        if self.reduction in ("alcu", "lcu"):
            second_moments /= [reduction.success_probability for reduction in self.reductions]
        means = np.zeros(len(self)) if state is None else self._means(state)
        return float((self.weights @ np.sqrt((second_moments - means**2).clip(min=0))) ** 2)

    def within(self, *, max_gates: int | None = None, max_depth: int | None = None) -> Partition:
        """Split the sets whose circuits are too long. Heavy or similar terms stay together.

        Args:
            max_gates: the most CZ gates in a circuit. A single term needs none.
            max_depth: the most layers of CZ gates.

        Returns:
            A partition of the same Hamiltonian, whose circuits all fit.
        """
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
        """The partition as JSON values, as `fermiscope partition --out` saves it.

        Returns:
            A dictionary of "n_qubits", "encoding", "identity", "unitaries" and "terms". Each of
            "unitaries" has a "weight" and its own "terms", such as {"X0": -0.6, "Z0": -0.8}, and
            H = identity + Σ weight · Σ terms. OpenFermion's QubitOperator takes these labels. The
            outer "terms" is H as a plain sum, which `fs.read_hamiltonian` reads as a qubit
            Hamiltonian with no sector.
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
