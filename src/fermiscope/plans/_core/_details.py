"""The entries of `plan.details` that steer how shots are read, with their types and defaults."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING, NamedTuple

if TYPE_CHECKING:
    from fermiscope.plans._core._plan import Plan


class Details(NamedTuple):
    """A plan stores only those that its method sets, since its hash covers them."""

    uniform: bool = True
    """Random settings are drawn from their whole ensemble, and not chosen."""
    order: float = math.inf
    """Noise is evened out only for the terms of RDMs up to this order."""
    folded: bool = False
    """Monomials that the sector makes equal stand in for one another."""
    short: bool = False
    """The circuits leave each pair of Majoranas on whichever qubit is nearest."""
    probabilities: list[list[float]] | None = None
    """[j][b] is the chance that qubit j is read in basis b, if that is not 1/3."""
    assumes_sector: bool = False
    """The Score is right only within the plan's sector."""
    keeps: list[list[int]] | None = None
    """Ranges [start, stop] of qubits whose number of ones every setting keeps."""
    variance: float | None = None
    """The squared error of the energy times the shots, as the design predicts it."""


def details_of(plan: Plan) -> Details:
    return Details(**{name: plan.details[name] for name in Details._fields if name in plan.details})
