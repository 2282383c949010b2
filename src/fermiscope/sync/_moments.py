"""The Gram matrix and the marginals, from states, shots and estimates alike."""

from typing import Any

import numpy as np

from fermiscope._estimate._choice import estimate
from fermiscope._estimate._result import Result
from fermiscope._estimate.estimators._estimator import ArmEstimator
from fermiscope._simulate.states._accepted import as_state
from fermiscope._simulate.states._state_vector import StateVector
from fermiscope._support.checks import Array
from fermiscope._support.errors import FermiscopeError
from fermiscope._support.limits import require_memory
from fermiscope.plans._core._shots import Shots
from fermiscope.sync._encoding import Encoding, Term
from fermiscope.sync._readings import is_own_plan, shot_means
from fermiscope.sync._register import LocalSum


def moments(encoding: Encoding, source: Any, rounding: str) -> Array:
    """The Gram matrix (m n, m n) for "gram", and the marginals (m, n, n) for "vertex"."""
    m, n = encoding.n_nodes, encoding.dimension
    if not isinstance(source, Shots | Result):
        source = as_state(source, n_modes=encoding.n_qubits)
    elif source.plan.n_modes != encoding.n_qubits:
        raise FermiscopeError(
            f"The relaxation has {encoding.n_qubits} qubits, but these shots are of "
            f"{source.plan.n_modes}. Take them with this relaxation's plan."
        )
    reader = source._estimator if isinstance(source, Result) else None
    if (
        isinstance(reader, ArmEstimator)
        and reader.plan.score
        and is_own_plan(encoding, reader.plan)
    ):
        # A Result of these shots gives only the unmitigated energy, so read the shots.
        source = reader.data
    if isinstance(source, StateVector):
        means = _exact_means(encoding, source.amplitudes, rounding)
    elif isinstance(source, Shots) and is_own_plan(encoding, source.plan):
        means = shot_means(encoding, source, rounding)
    else:
        return _term_by_term(encoding, source, rounding)
    if rounding == "vertex":
        return means.reshape(n, m, n).transpose(1, 2, 0)
    blocks = means.mean(axis=0).reshape(m, n, m, n)
    blocks[np.arange(m), :, np.arange(m)] = np.eye(n)
    return blocks.reshape(m * n, m * n)


def _exact_means(encoding: Encoding, amplitudes: Array, rounding: str) -> Array:
    """As `shot_means`, from the overlaps of the vectors P_ik⁽ᵛ⁾ |ψ⟩."""
    m, n = encoding.n_nodes, encoding.dimension
    vector = amplitudes if amplitudes.imag.any() else amplitudes.real.copy()
    require_memory((m * n + 4) * vector.nbytes, "Rounding this state", "Round its shots instead.")
    images, means = np.empty((m * n, len(vector)), vector.dtype), []
    for k in range(n):
        for row, (v, i) in enumerate(np.ndindex(m, n)):
            word = encoding.field(_unit(n, i, k))
            images[row] = LocalSum(encoding, [((v,), word)])(vector)
        # The real part of an overlap is the dot product of the real and imaginary parts.
        others = images if rounding == "gram" else vector[None]
        means.append(images.view(float) @ others.view(float).T)
    return np.array(means)


def _term_by_term(encoding: Encoding, source: Any, rounding: str) -> Array:
    m, n = encoding.n_nodes, encoding.dimension
    units = [_unit(n, i, j) for i, j in np.ndindex(n, n)]
    u, v = np.triu_indices(m, 1)
    terms: list[Term]
    if rounding == "gram":
        local = [encoding.coupling(unit / n) for unit in units]
        terms = [
            (pair, operator)
            for pair in zip(u.tolist(), v.tolist(), strict=True)
            for operator in local
        ]
    else:
        terms = [((node,), encoding.field(unit)) for node in range(m) for unit in units]
    operators = (encoding.whole([term]) for term in terms)
    if isinstance(source, Shots | Result):
        result = estimate(source) if isinstance(source, Shots) else source
        values = result.expectations(operators).value
    else:
        values = [source.expectation(operator) for operator in operators]
    blocks = np.reshape(values, (-1, n, n))
    if rounding == "vertex":
        return blocks
    gram = np.eye(m * n).reshape(m, n, m, n)
    gram[u, :, v], gram[v, :, u] = blocks, blocks.mT
    return gram.reshape(m * n, m * n)


def _unit(n: int, row: int, column: int) -> Array:
    return np.outer(np.arange(n) == row, np.arange(n) == column).astype(float)
