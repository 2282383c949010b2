"""Which observables, besides its Hamiltonian, the shots of a plan with a Score determine."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Protocol

from fermiscope._support.checks import Array
from fermiscope._support.tables import load
from fermiscope.operators._operator import Operator
from fermiscope.operators._sums import MajoranaSum
from fermiscope.plans._core._score import Score

if TYPE_CHECKING:
    from fermiscope.plans._core._plan import Plan

SPANS = {
    "tailored": "plans._molecular._span:rotation_span",
    "basis-rotation": "plans._molecular._span:rotation_span",
    "lattice": "plans._lattice._readings:lattice_span",
}
"""For a method, the function from one of its plans to a Span, or to None."""


@dataclass(frozen=True, eq=False, repr=False)
class Scores:
    """Observable o is constants[o] + Σ_t weights[o,t] ⟨(−1)^(bits · masks[t])⟩ in settings[t].

    Terms are sorted by setting. For an RDM, `values[index]` arranges the observables as its tensor.
    """

    n_modes: int
    constants: Array
    settings: Array
    masks: Array
    weights: Array
    index: Array | None = None

    def __len__(self) -> int:
        return len(self.constants)

    def score(self, row: int) -> Score:
        """One of the observables. The target of this Score is left empty."""
        target, used = MajoranaSum.from_terms({}, n_modes=self.n_modes), self.weights[row] != 0
        terms = self.settings[used], self.masks[used], self.weights[row, used]
        return Score(target, self.constants[row], *terms)


class Span(Protocol):
    """Where the settings fall short, both methods refuse and name a better plan."""

    def solve(self, operators: Sequence[Operator]) -> Scores:
        """Unbiased functions of the bits for Hermitian operators, linear in the operator."""

    def rdm(self, order: int) -> Scores:
        """The same for the distinct elements of the real, spin-summed 1-RDM or 2-RDM.

        The 2-RDM is in chemists' order, and averaged over the 8 symmetries of real integrals.
        """


def span_of(plan: Plan) -> Span | None:
    """None if the shots of this plan give nothing but the Hamiltonian of its Score."""
    entry = SPANS.get(plan.method)
    return None if entry is None or plan.score is None else load(entry)(plan)
