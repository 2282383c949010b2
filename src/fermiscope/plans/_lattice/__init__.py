"""Shallow settings for hopping and density terms on a graph."""
