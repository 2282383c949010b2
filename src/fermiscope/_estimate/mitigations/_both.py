"""The mitigation "postselection+calibration": undo misreads within the sector."""

from fermiscope._estimate.mitigations._calibration import Calibration
from fermiscope._estimate.mitigations._postselection import Postselection
from fermiscope._estimate.readout._misreads import Misreads, can_tabulate
from fermiscope._estimate.readout._projected import ProjectedMisreads
from fermiscope._estimate.readout._weighers import Weigher
from fermiscope._support.checks import Array
from fermiscope.plans._core._details import details_of
from fermiscope.plans._core._score import Score
from fermiscope.plans._readout import kept_counts


class PostselectedCalibration(Calibration):
    name, reads_terms = "postselection+calibration", False
    remains = "from errors in gates that keep the sector, and misreads that are correlated or drift"

    def applies(self) -> bool:
        plan, kept = self.plan, kept_counts(self.plan)
        # Large molecular plans with their own calibration keep the default of the first release.
        is_free = plan.calibration is None or details_of(plan).keeps is not None
        return super().applies() and bool(kept) and (is_free or can_tabulate(kept))

    def require_suited(self) -> None:
        Postselection(self.reading).require_suited()
        super().require_suited()

    def weigher(self, score: Score, slots: Array | None = None) -> Weigher:
        kept = kept_counts(self.plan)
        return (Misreads if can_tabulate(kept) else ProjectedMisreads)(
            score, slots, kept, self.rates
        )
