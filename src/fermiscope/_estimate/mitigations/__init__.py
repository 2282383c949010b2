"""Readout mitigations. A new one is a file with a subclass of `Mitigation`, and a line here."""

MITIGATIONS = {
    "device": "_estimate.mitigations._device:Device",
    "symmetry": "_estimate.mitigations._symmetry:Symmetry",
    "postselection+calibration": "_estimate.mitigations._both:PostselectedCalibration",
    "calibration": "_estimate.mitigations._calibration:Calibration",
    "postselection": "_estimate.mitigations._postselection:Postselection",
    "none": "_estimate.mitigations._none:Mitigation",
}
"""The default is the first that applies."""
