"""Answers that are built from means of operators: RDMs, correlations, overlaps."""
