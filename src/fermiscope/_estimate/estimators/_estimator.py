"""The primitive questions. `Result` derives all others from them, by arithmetic on estimates."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Iterable, Sequence

from numpy.typing import ArrayLike

from fermiscope._estimate.mitigations._none import Mitigation
from fermiscope._estimate.statistics._uncertain import Estimate
from fermiscope._simulate._simulation import SIMULATED
from fermiscope._support.errors import FermiscopeError
from fermiscope._support.tables import load
from fermiscope.operators._operator import Operator
from fermiscope.plans._core._details import details_of
from fermiscope.plans._core._plan import Plan
from fermiscope.plans._core._shots import batches_of, split_calibration


class Estimator(ABC):
    """Answers about one state, from one set of shots, from several, or from none."""

    lacks_bias = False
    """The answers come from a device, and nothing has assessed their bias."""
    messages: Sequence[str] = ()
    """What a reader of the answers should know."""

    def __init__(self, plan: Plan, *, shots: int, mitigation: str = "none") -> None:
        self.plan, self.shots, self.mitigation = plan, shots, mitigation

    @abstractmethod
    def expectations(self, operators: Sequence[Operator]) -> Estimate:
        """One complex value for each operator."""

    def rdms(self, orders: Sequence[int]) -> list[Estimate]:
        """The upper triangle, row by row, of each k-RDM as a matrix over ascending k-tuples."""
        raise self.unmeasured(f"the {max(orders)}-RDM over spin orbitals")

    def spin_free_rdm(self, k: int) -> Estimate:
        """The part of the spin-summed 1- or 2-RDM that real integrals see, in PySCF's order."""
        return load("_estimate.questions._packed:spin_free")(self, k)

    def covariance(self) -> Estimate:
        """⟨Γ_(μ,ν)⟩ for μ < ν, row by row."""
        raise self.unmeasured("the covariance matrix")

    def setting_means(self) -> Estimate:
        """The mean of each setting's function, in a plan with a Score."""
        raise FermiscopeError(f"A {self.plan.method} plan is not made for one Hamiltonian.")

    def fidelity(self, target: object) -> Estimate:
        raise self.unmeasured("fidelity")

    def overlaps(self, orbitals: ArrayLike) -> Estimate:
        raise self.unmeasured("overlaps")

    def purity(self, qubits: Iterable[int] | None) -> Estimate:
        raise self.unmeasured("functions of ρ²", "pauli")

    def distilled(self, operator: object, qubits: Iterable[int] | None) -> Estimate:
        raise self.unmeasured("functions of ρ²", "pauli")

    def damping(self) -> dict[str, Estimate]:
        """The factors that mitigation divides out, by name."""
        return {}

    def convergence(self, operator: Operator) -> list[tuple[int, Estimate]]:
        """(shots, estimate) from growing parts of the shots, ending with all of them."""
        return [(self.shots, self.expectations([operator])[0])]

    def median_of_means(self, operators: Sequence[Operator], parts: int) -> Estimate:
        if parts > 1:
            raise FermiscopeError(
                f"These {self.plan.method} shots are not dealt into independent groups, so they "
                f"have too few for {parts:,} parts. Use expectations."
            )
        return self.expectations(operators)

    def bootstrap(self, operators: Sequence[Operator], resamples: int, seed: int) -> Estimate:
        raise FermiscopeError(
            f"This estimate from a {self.plan.method} plan is made of plain means, whose bootstrap "
            "error is the usual one. Use expectation."
        )

    def unmeasured(self, what: str, method: str = "matchgate") -> FermiscopeError:
        return FermiscopeError(
            f"A {self.plan.method} plan does not measure {what}. Use the method {method}."
        )


class ArmEstimator(Estimator):
    """Reads the shots of one arm. Making one reads no shot, and refuses what does not suit."""

    def __init__(self, readout: Mitigation, *, control_variates: bool = False) -> None:
        self.readout, self.reading, self.data = readout, readout.reading, readout.reading.data
        super().__init__(self.data.plan, shots=self.data.shots, mitigation=readout.name)
        self.control_variates, self.calibration = control_variates, self.reading.calibration
        self.prepared = split_calibration(self.data)[0]
        self.lacks_bias = not all(b.source.startswith(SIMULATED) for b in batches_of(self.data))
        if self.reading.is_plain and not (self.plan.random and details_of(self.plan).uniform):
            raise FermiscopeError(
                f"The plain estimator is for uniformly random settings, and {self.plan.method} "
                "chooses its own. Use the count-normalized one."
            )

    def share_work(self, other: Estimator) -> None:
        """`other` reads the same shots with other options, so what it has summed may be reused."""


def estimator_for(readout: Mitigation, *, control_variates: bool = False) -> ArmEstimator:
    has_score = readout.plan.score is not None
    name = "_score_estimator:ScoreEstimator" if has_score else "_term_estimator:TermEstimator"
    return load(f"_estimate.estimators.{name}")(readout, control_variates=control_variates)
