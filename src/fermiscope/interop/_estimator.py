"""`QiskitEstimator` is exported here. It runs whole experiments, so it lives in the workflows."""

from fermiscope._support.tables import load

QiskitEstimator = load("_workflows._qiskit_estimator:QiskitEstimator")
