"""The nearest 2-RDM that meets some of the conditions for coming from a state."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from fermiscope._estimate.statistics._uncertain import Estimate
from fermiscope._support.checks import Array, finite_array, one_of
from fermiscope._support.errors import FermiscopeError, warn
from fermiscope._support.optional import require
from fermiscope.gaussian._matrices import TOLERANCE
from fermiscope.operators._rdms import ascending_tuples, full_tensor
from fermiscope.operators._sector import Sector, checked_sector

if TYPE_CHECKING:
    from scipy.sparse import csr_array

_MOST_SOLVED = 24
"""Modes of a semidefinite program."""


def physical_rdm(rdm2: ArrayLike | Estimate, *, sector: Sector, conditions: str = "D") -> Array:
    """The 2-RDM nearest to `rdm2`, in the Frobenius norm, that has the sector's traces.

    This adds bias, and warns of it. The result is nearer to the true RDM, but what is computed from
    it is not right on average, and has no error bar.

    Args:
        rdm2: D[p,q,r,s] = ⟨a†p a†q as ar⟩ over spin orbitals, as `Result.rdm(2)` gives it.
        sector: the particle numbers, which fix the traces.
        conditions: "D" keeps the matrix of two particles positive, which takes one diagonalization.
            "DQG" adds those of two holes, and of a particle and a hole, and needs CVXPY and
            at most 24 modes. Those two then hold to a few times 10⁻⁴.

    Returns:
        A complex array like `rdm2`.

    Raises:
        FermiscopeError: if `rdm2` is spin-summed or in another order, or the solver fails.
    """
    tensor = finite_array("rdm2", rdm2.value if isinstance(rdm2, Estimate) else rdm2, complex)
    n = len(tensor) if tensor.ndim else 0
    if tensor.shape != (n,) * 4 or n < 2:
        raise FermiscopeError(f"Expected a 2-RDM of shape (n, n, n, n), not {tensor.shape}.")
    if np.abs(tensor + tensor.swapaxes(0, 1)).max() > max(TOLERANCE, np.abs(tensor).max() / 2):
        raise FermiscopeError(
            "Expected D[p,q,r,s] = ⟨a†p a†q as ar⟩ over spin orbitals, which changes sign when p "
            "and q are exchanged. This does not: it may be spin-summed, or in chemists' order."
        )
    if checked_sector(sector, n) is None:
        raise FermiscopeError("The trace of an RDM comes from a sector. Give one.")
    one_of("conditions", conditions, ("D", "DQG"))
    tensor = tensor - tensor.swapaxes(0, 1)
    tensor = (tensor - tensor.swapaxes(2, 3)) / 4
    p, q = ascending_tuples(n, 2).T
    matrix = tensor[p, q][:, p, q]
    matrix, spins = (matrix + matrix.conj().T) / 2, np.arange(n) * sector.has_spin // (n // 2)
    up, down = [count for _, count in sector._conserved(n)] + [0] * (not sector.has_spin)
    traces = math.comb(up, 2), up * down, math.comb(down, 2)
    blocks = [(np.flatnonzero(spins[p] + spins[q] == s), t) for s, t in enumerate(traces) if t]
    if conditions == "DQG" and blocks:
        matrix = _solved(matrix, blocks, spins, up + down)
    nearest = np.zeros_like(matrix)
    for rows, trace in blocks:
        nearest[np.ix_(rows, rows)] = _positive(matrix[np.ix_(rows, rows)], trace)
    warn(
        "Making an RDM physical adds bias, so the error bars of the estimate do not apply to it. "
        "Take energies from the estimate itself."
    )
    return full_tensor(nearest, n, 2)


def _positive(matrix: Array, trace: float) -> Array:
    """Lower all eigenvalues by one amount, stopping each at 0, until they add up to `trace`."""
    values, vectors = np.linalg.eigh(matrix)
    shift = ((np.cumsum(values[::-1]) - trace) / np.arange(1, len(values) + 1)).max()
    return (vectors * np.maximum(values - shift, 0)) @ vectors.conj().T


def _solved(matrix: Array, blocks: list[tuple[Array, int]], spins: Array, particles: int) -> Array:
    if len(spins) > _MOST_SOLVED:
        raise FermiscopeError(
            f'The conditions "DQG" are limited to {_MOST_SOLVED} modes, and this RDM has '
            f'{len(spins)}. Use "D".'
        )
    cp = require("cvxpy", purpose="The D, Q and G conditions", extra="sdp")
    parts = [cp.Variable((len(rows),) * 2, hermitian=True) for rows, _ in blocks]
    places = np.concatenate([(len(matrix) * rows[:, None] + rows).ravel() for rows, _ in blocks])
    entries = cp.hstack([cp.vec(part, order="C") for part in parts])
    constraints = [part >> 0 for part in parts]
    constraints += [cp.real(cp.trace(x)) == t for x, (_, t) in zip(parts, blocks, strict=True)]
    for constant, linear in _hole_matrices(spins, particles):
        image = constant + cp.reshape(linear[:, places] @ entries, constant.shape, order="C")
        constraints.append(image >> 0)
    distance = cp.sum_squares(
        cp.hstack([f(entries - matrix.ravel()[places]) for f in (cp.real, cp.imag)])
    )
    problem = cp.Problem(cp.Minimize(distance), constraints)
    # A fixed particle number leaves G no interior, so further digits come very slowly.
    problem.solve(solver="SCS", eps=1e-5, max_iters=5000)
    if entries.value is None:
        raise FermiscopeError(f'The solver stopped as {problem.status}. Use the conditions "D".')
    solved = np.zeros(matrix.size, complex)
    solved[places] = entries.value
    return solved.reshape(matrix.shape)


def _hole_matrices(spins: Array, particles: int) -> list[tuple[Array, csr_array]]:
    """Each spin block of Q = ⟨ap aq a†s a†r⟩ and G = ⟨a†p aq a†s ar⟩, as constant + linear · D."""
    from scipy.sparse import csr_array, diags_array

    n, pairs = len(spins), ascending_tuples(len(spins), 2)
    numbers = full_tensor(1 + np.arange(len(pairs) ** 2).reshape(len(pairs), -1), n, 2)

    def two(*indices: Array) -> csr_array:
        found = numbers[indices]
        places = np.arange(len(found)), np.maximum(np.abs(found) - 1, 0)
        return csr_array((np.sign(found) * 1.0, places), (len(found), len(pairs) ** 2))

    def one(where: Array, p: Array, q: Array) -> csr_array:
        traced = sum(two(p, np.full_like(p, t), q, np.full_like(p, t)) for t in range(n))
        return diags_array(where / (particles - 1)) @ traced

    matrices, every = [], np.indices((n, n)).reshape(2, -1).T
    for is_holes, rows in ((True, pairs), (False, every)):
        labels = spins[rows] @ [1, 1 if is_holes else -1]
        for label in np.unique(labels):
            block = rows[labels == label]
            (p, q), (r, s) = block.repeat(len(block), axis=0).T, np.tile(block.T, len(block))
            if is_holes:
                linear = two(r, s, p, q) - one(p == r, s, q) - one(q == s, r, p)
                linear += one(p == s, r, q) + one(q == r, s, p)
            else:
                linear = one(q == s, p, r) - two(p, s, r, q)
            matrices.append((is_holes * np.eye(len(block)), csr_array(linear)))
    return matrices
