"""The *products* of an outcome: n↑i n↑j for i ≤ j, the same for spin down, and every n↑i n↓j."""

import math

import numpy as np

from fermiscope._support.checks import Array


def product_forms(weights: Array, m: int) -> Array:
    """Symmetric Q over all modes with weights[k] · products = nᵀ Q[k] n."""
    i, j = np.triu_indices(m)
    forms = np.zeros((len(weights), 2 * m, 2 * m))
    forms[:, i, j], forms[:, m + i, m + j], mixed = np.split(weights, [len(i), 2 * len(i)], axis=1)
    forms[:, :m, m:] = mixed.reshape(-1, m, m)
    return (forms + forms.mT) / 2


def product_weights(forms: Array) -> Array:
    """The inverse of `product_forms`."""
    m = forms.shape[1] // 2
    (i, j), twice = np.triu_indices(m), forms * (2 - np.eye(2 * m))
    return np.hstack([twice[:, i, j], twice[:, m + i, m + j], twice[:, :m, m:].reshape(-1, m * m)])


def mixed_moments(m: int, counts: tuple[int, int]) -> tuple[Array, Array]:
    """(means, covariance) of the products in the maximally mixed state of the sector.

    No rotation changes them. Any k orbitals are all filled with the chance C(count, k) / C(m, k).
    """
    unit, (i, j) = np.eye(m), np.triu_indices(m)
    pairs, (left, right) = np.maximum(unit[i], unit[j]), np.divmod(np.arange(m * m), m)
    members = np.vstack([pairs, 0 * pairs, unit[left]]), np.vstack([0 * pairs, pairs, unit[right]])
    second = np.ones((len(members[0]),) * 2)
    for held, count in zip(members, counts, strict=True):
        chances = np.array([math.comb(count, k) / max(math.comb(m, k), 1) for k in range(5)])
        second *= chances[(held.sum(1)[:, None] + held.sum(1) - held @ held.T).astype(int)]
    return second.diagonal(), second - np.outer(second.diagonal(), second.diagonal())
