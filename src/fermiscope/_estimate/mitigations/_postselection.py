"""The mitigation "postselection": drop the shots that have the wrong number of particles."""

from fermiscope._estimate.mitigations._none import Mitigation
from fermiscope._estimate.readout._weighers import Weigher
from fermiscope._support.checks import Array
from fermiscope._support.errors import FermiscopeError
from fermiscope.plans._core._details import details_of
from fermiscope.plans._core._score import Score
from fermiscope.plans._readout import kept_counts


class Postselection(Mitigation):
    name, reads_terms = "postselection", False
    remains = "from errors that keep the sector, such as two opposite misreads"

    def applies(self) -> bool:
        return details_of(self.plan).assumes_sector and bool(kept_counts(self.plan))

    def require_suited(self) -> None:
        if not kept_counts(self.plan):
            raise FermiscopeError(
                "Post-selection needs a sector and circuits that keep it, which this "
                f"{self.plan.method} plan lacks. Use another mitigation, or the method tailored."
            )

    def weigher(self, score: Score, slots: Array | None = None) -> Weigher:
        return Weigher(score, slots, kept_counts(self.plan))
