"""The mitigation "symmetry": find the damping of terms from the known number of particles."""

from fermiscope._estimate.mitigations._none import Mitigation
from fermiscope._estimate.readout._damping import Factors, below, factors_from_symmetry
from fermiscope._estimate.readout._symmetry import Class, z_strings
from fermiscope._estimate.statistics._moments import Moments
from fermiscope._estimate.tallies._tally import Tallier
from fermiscope._estimate.tallies._terms import Terms
from fermiscope._support.checks import Array
from fermiscope._support.errors import FermiscopeError
from fermiscope.plans._core._plan import Plan

SHORT = (
    'Short circuits do not even out the noise over qubits, so they need the mitigation "device", '
    "with the device's calibration (ingest --device, or Shots.with_device)."
)


class Symmetry(Mitigation):
    name, reads_scores = "symmetry", False
    divides = uses_sector = True

    def applies(self) -> bool:
        return self.plan.twirled and self.plan.sector is not None

    def require_suited(self) -> None:
        require_sector(self.plan)
        require_even_noise(self)

    def further_terms(self, classes: list[Class]) -> list[Array]:
        return [z_strings(self.plan, counts) for counts in below(classes)]

    def factors(
        self, tallier: Tallier, terms: Terms, raw: Moments, classes: list[Class]
    ) -> Factors:
        return factors_from_symmetry(self.plan, terms, raw, classes)


def require_sector(plan: Plan) -> None:
    if plan.sector is None:
        raise FermiscopeError(
            "Symmetry needs a sector, and this plan has none. Give the electrons when you plan, or "
            'as sector= to estimate, or use the mitigation "calibration" or "none".'
        )


def require_even_noise(mitigation: Mitigation) -> None:
    """One factor for each class of terms is right only if noise meets them all alike."""
    if any(mitigation.reading.short):
        raise FermiscopeError(f'The mitigation "{mitigation.name}" would be biased. {SHORT}')
    if not mitigation.plan.twirled:
        raise FermiscopeError(
            f"The settings of this {mitigation.plan.method} plan do not even out the noise over "
            f'qubits, so the mitigation "{mitigation.name}" would be biased. Use another, or the '
            "method matchgate."
        )
