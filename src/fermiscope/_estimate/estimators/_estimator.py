"""What every way of reading shots can answer."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

from fermiscope._estimate.statistics._linearized import Estimate, Linearized
from fermiscope._support.errors import FermiscopeError
from fermiscope.operators._operator import Operator
from fermiscope.plans._core._shots import Shots


@dataclass(frozen=True, kw_only=True)
class Options:
    mitigation: str
    estimator: str
    control_variates: bool


class Estimator(ABC):
    def __init__(self, data: Shots, options: Options) -> None:
        """Raises FermiscopeError if `options` do not suit these shots. No shot is read yet."""
        self.data, self.plan, self.options = data, data.plan, options

    @abstractmethod
    def expectations(self, operators: Sequence[Operator]) -> Linearized:
        """One complex value for each operator."""

    def rdms(self, orders: Sequence[int]) -> list[Linearized]:
        """The upper triangle, row by row, of each k-RDM as a matrix over ascending k-tuples."""
        raise self._unmeasured(f"the {max(orders)}-RDM")

    def resamples(self, operators: Sequence[Operator], seed: int) -> Iterator[Linearized]:
        """`expectations` again and again, from shots that are drawn with replacement."""
        raise FermiscopeError(
            f"The estimate of a {self.plan.method} plan is a sum of plain means, whose bootstrap "
            "error is the usual one. Use expectation."
        )

    def covariance(self) -> Linearized:
        """⟨Γ_(μ,ν)⟩ for μ < ν, row by row."""
        raise self._unmeasured("the covariance matrix")

    def damping(self) -> dict[str, Estimate]:
        """The factors that mitigation divides out, by name."""
        return {}

    def convergence(self, operator: Operator) -> list[tuple[int, Estimate]]:
        """(shots, estimate) from growing parts of the shots, ending with all of them."""
        return [(self.data.shots, self.expectations([operator])[0].estimate())]

    def share_work(self, other: Estimator) -> None:  # noqa: B027
        """`other` reads the same shots with other options, so what it has summed may be reused."""

    def _unmeasured(self, what: str) -> FermiscopeError:
        return FermiscopeError(
            f"A {self.plan.method} plan does not measure {what}. Use a plan that does, such as "
            "matchgate."
        )
