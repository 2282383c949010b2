"""State vectors of one qudit a node, and real operators on one or two nodes. Node 0 is the least
significant. The matrix of a whole Hamiltonian is never built.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from scipy.sparse.linalg import LinearOperator, eigsh

from fermiscope._support.checks import Array
from fermiscope._support.errors import FermiscopeError
from fermiscope._support.limits import require_memory
from fermiscope._support.progress import progress
from fermiscope.sync._encoding import Encoding, Term

MAX_QUBITS = 24
_DENSE_QUBITS = 6
_LANCZOS_VECTORS = 20
_STEP_PHASE = 10.0
_MAX_PHASE = 1e6


def require_register(encoding: Encoding) -> None:
    remedy = "Use fewer nodes, or the method certified."
    what = f"The relaxation of {encoding.n_nodes:,} nodes on {encoding.n_qubits:,} qubits"
    if encoding.n_qubits > MAX_QUBITS:
        raise FermiscopeError(
            f"{what} is too large to simulate: the limit is {MAX_QUBITS}. {remedy}"
        )
    require_memory(8 * (_LANCZOS_VECTORS + 12) * 2**encoding.n_qubits, what, remedy)


class LocalSum:
    """A sum of terms, as a function on vectors."""

    def __init__(self, encoding: Encoding, terms: Sequence[Term]) -> None:
        self.n_nodes, self.levels = encoding.n_nodes, 2**encoding.width
        self.terms: list[tuple[tuple[int, ...], Any]] = []
        self.norm_bound = 0.0
        for nodes, operator in _clustered(encoding, terms):
            matrix = operator.to_sparse().real
            if matrix.shape[0] <= 2**_DENSE_QUBITS:
                matrix = matrix.toarray()
                self.norm_bound += np.linalg.norm(matrix, 2)
            else:
                self.norm_bound += np.abs(operator.coefficients).sum()
            self.terms.append((nodes, matrix))

    def __call__(self, vector: Array) -> Array:
        # The parts of a complex number are one more axis, on which nothing acts.
        tensor = np.ascontiguousarray(vector).view(float).reshape(*[self.levels] * self.n_nodes, -1)
        total = np.zeros_like(tensor)
        for nodes, matrix in self.terms:
            axes, front = [self.n_nodes - 1 - node for node in nodes[::-1]], range(len(nodes))
            moved = np.moveaxis(tensor, axes, front)
            target = np.moveaxis(total, axes, front)
            target += (matrix @ moved.reshape(matrix.shape[0], -1)).reshape(moved.shape)
        return total.reshape(-1).view(vector.dtype)


def _clustered(encoding: Encoding, terms: Sequence[Term]) -> list[Term]:
    """Terms on nearby nodes as one, since moving a vector's axes costs more than the product."""
    clusters, rest = [], list(terms)
    while rest:
        nodes = set(rest[0][0])
        for others, _ in sorted(rest, key=lambda term: nodes.isdisjoint(term[0])):
            if len(nodes.union(others)) * encoding.width <= _DENSE_QUBITS:
                nodes.update(others)
        order = tuple(sorted(nodes))
        inside = [(tuple(map(order.index, at)), part) for at, part in rest if nodes.issuperset(at)]
        clusters.append((order, replace(encoding, n_nodes=len(order)).whole(inside)))
        rest = [term for term in rest if not nodes.issuperset(term[0])]
    return clusters


def top_eigenvector(operator: LocalSum, *, tolerance: float) -> Array:
    size = operator.levels**operator.n_nodes
    # A fixed start makes the choice within a degenerate level repeatable.
    start = np.random.default_rng(0).normal(size=size)
    if not operator.norm_bound:
        return start / np.linalg.norm(start)
    if size <= 64:
        return np.linalg.eigh([operator(row) for row in np.eye(size)])[1][:, -1]
    linear = LinearOperator((size, size), operator, dtype=float)
    return eigsh(linear, k=1, which="LA", v0=start, ncv=_LANCZOS_VECTORS, tol=tolerance)[1][:, 0]


def interpolate(first: LocalSum, last: LocalSum, vector: Array, time: float) -> Array:
    """Evolve under (1 − t/T) first + (t/T) last. As that is linear in t, the Taylor series of the
    state obeys a short recurrence, and is summed to rounding on each step.
    """
    phase = time * max(first.norm_bound, last.norm_bound)
    if phase > _MAX_PHASE:
        raise FermiscopeError(
            f"The time times the norm of the Hamiltonian is {phase:.3g}, and the limit is "
            f"{_MAX_PHASE:,.0f}. Use a shorter time, or scale the problem's matrices down."
        )
    steps = int(phase / _STEP_PHASE) + 1
    vector = vector.astype(complex)
    with progress("Evolving", steps) as advance:
        for step in range(steps):
            term, order = vector.copy(), 0
            drift = np.zeros_like(vector)
            while np.linalg.norm(term) + np.linalg.norm(drift) * time / steps**2 > 1e-11:
                initial = first(term)
                difference = last(term) - initial
                order += 1
                term = initial + step / steps * difference + drift / steps
                term *= -1j * time / steps / order
                drift = difference
                vector += term
            advance(1)
    return vector / np.linalg.norm(vector)
