"""The mitigation "device": the damping that its calibration predicts, then a factor a class."""

from fermiscope._estimate.mitigations._calibration import Calibration
from fermiscope._estimate.mitigations._none import Mitigation
from fermiscope._estimate.mitigations._symmetry import SHORT, Symmetry
from fermiscope._estimate.readout._symmetry import tells_damping
from fermiscope._estimate.tallies._tally import Tallier
from fermiscope._support.errors import FermiscopeError, warn
from fermiscope._support.tables import load
from fermiscope.plans._core._shots import batches_of

_FIXED_SIGNS = (
    'These settings have no random signs, so the mitigation "device" leaves a bias outside the '
    "error bar wherever 0 and 1 are misread unequally, as on most devices. Plan a cover with "
    "times=20, or use the method matchgate."
)


class Device(Mitigation):
    name, reads_scores, uses_sector = "device", False, True

    def applies(self) -> bool:
        return self.is_calibrated() and (any(self.reading.short) or not self.reading.is_plain)

    def is_calibrated(self) -> bool:
        """There is a calibration, and no short circuit lacks one."""
        known = ["device.readout" in batch.notes for batch in batches_of(self.reading.data)]
        # Where no factor is fitted afterwards, a batch without a calibration would stay noisy.
        may_lack, pairs = (
            Symmetry(self.reading).applies(),
            zip(known, self.reading.short, strict=True),
        )
        is_whole = all(has or (may_lack and not is_short) for has, is_short in pairs)
        return self.plan.settings.pairs_majoranas and any(known) and is_whole

    def obstacle(self) -> str | None:
        """Why no mitigation is safe to choose unasked."""
        if not self.is_calibrated():
            return SHORT if any(self.reading.short) else None
        return None if self.plan.random or self.plan.score else _FIXED_SIGNS

    def require_suited(self) -> None:
        if not self.is_calibrated():
            raise FermiscopeError(
                'The mitigation "device" needs permutation settings whose shots carry the '
                "calibration of a device. fs.run stores it where a sampler has one, and so does "
                "ingest --device."
            )
        if self.reading.is_plain:
            raise FermiscopeError(
                'The plain estimator cannot use the mitigation "device", which short circuits '
                "need. Use the count-normalized one, or run with short=False."
            )
        if not self.plan.random:
            warn(_FIXED_SIGNS)

    def tallier(self) -> Tallier:
        return load("_estimate.tallies._device_tally:DeviceTallier")(self.plan)

    def divider(self) -> Mitigation:
        if tells_damping(self.plan):
            return Symmetry(self.reading)
        calibration = Calibration(self.reading)
        return calibration if calibration.applies() else Mitigation(self.reading)
