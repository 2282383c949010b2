"""The state of greatest entropy with given expectations: ρ = exp(Σ_j λ_j O_j) / Z.

Measured means b_j ± σ_j may fit no state exactly. So λ minimizes log Z − λ·b + Σ (σ_j λ_j)² / 2,
which is the dual of maximizing the entropy less χ² / 2.
"""

from __future__ import annotations

import itertools
from collections.abc import Iterable
from typing import Any

import numpy as np
from scipy.optimize import minimize
from scipy.sparse import vstack
from scipy.special import exprel, logsumexp

from fermiscope._estimate.estimators._estimator import Estimator
from fermiscope._estimate.statistics._compose import digest, draws, linear, with_systematic
from fermiscope._estimate.statistics._uncertain import Estimate
from fermiscope._support.bits import unpack_words
from fermiscope._support.checks import Array
from fermiscope._support.errors import FermiscopeError
from fermiscope.operators._encodings import JORDAN_WIGNER
from fermiscope.operators._operator import Operator, as_hamiltonian
from fermiscope.operators._sums import PauliSum

_LEAST_ERROR = 1e-5
"""Of an operator's size. It keeps λ finite for a mean that is known exactly."""
_REFITS = 6
_SETTLED, _MOST_MISFIT = 0.05, 5
"""In error bars: how far the fit may be from its optimum, and from a measured mean."""


def greatest_entropy(
    estimator: Estimator, qubits: list[int], operators: Iterable[object] | None
) -> Estimate:
    n, size = estimator.plan.n_modes, 2 ** len(qubits)
    encoding = getattr(estimator.plan.settings, "encoding_name", JORDAN_WIGNER)
    if operators is None:
        operators = [word.to_majorana(encoding=encoding) for word in _short_words(qubits, n)]
    if not isinstance(operators, Iterable) or isinstance(operators, Operator):
        raise FermiscopeError("Expected a list of operators. For one, write [operator].")
    given = [as_hamiltonian(operator, n_modes=n) for operator in operators]
    if not given:
        raise FermiscopeError("The list of operators is empty. Give some, or leave it out.")
    rows = vstack([_matrix(each, qubits, encoding).reshape(1, -1) for each in given]).tocsr()
    means = estimator.expectations(given).real
    errors = np.maximum(
        means.error, _LEAST_ERROR * (abs(rows).max(axis=1).toarray().ravel() + 1e-9)
    )
    rows, means = rows.multiply(1 / errors[:, None]).tocsr(), means / errors

    def traces(matrix: Array) -> Array:
        return (rows @ matrix.T.ravel()).real

    def gibbs(weights: Array) -> tuple[float, Array, Array, Array]:
        """(log Z, the logarithms of ρ's eigenvalues, its eigenvectors, ρ)."""
        levels, vectors = np.linalg.eigh((weights @ rows).reshape(size, size))
        logs = levels - (total := logsumexp(levels))
        return total, logs, vectors, (vectors * np.exp(logs)) @ vectors.conj().T

    def fitted(targets: Array, start: Array) -> Any:
        def dual(weights: Array) -> tuple[Any, Array]:
            total, _, _, state = gibbs(weights)
            return total + weights @ (weights / 2 - targets), traces(state) - targets + weights

        options = {"gtol": _SETTLED / 10, "ftol": 0, "maxiter": 5000, "maxcor": 50}
        return minimize(dual, start, jac=True, method="L-BFGS-B", options=options)

    fit = fitted(means.value, np.zeros(len(given)))
    _require_good(fit)
    _, logs, vectors, state = gibbs(fit.x)
    # (p_a − p_b) / (log p_a − log p_b), the derivative of the exponential in its own basis.
    slopes = np.exp(np.maximum.outer(logs, logs)) * exprel(-np.abs(logs[:, None] - logs))

    def response(weights: Array) -> Array:
        turned = vectors.conj().T @ (weights @ rows).reshape(size, size) @ vectors
        change = vectors @ (slopes * turned) @ vectors.conj().T
        return change - state * np.trace(change)

    units = np.eye(len(given))
    inverse = np.linalg.inv(units + [traces(response(unit)) for unit in units])
    found = linear(lambda moves: np.array([*map(response, moves @ inverse)]), means, state)
    # Near pure states first order is not enough. Fits to redrawn means show what it misses.
    missed = [
        gibbs(fitted(drawn, fit.x).x)[3] - state - response((drawn - means.value) @ inverse)
        for drawn in draws(means, _REFITS, np.random.default_rng(0))
    ]
    shifts = np.stack(missed, axis=-1) / np.sqrt(_REFITS)
    return with_systematic(found, ("entropy", digest(state)), shifts)


def _short_words(qubits: list[int], n_qubits: int) -> list[PauliSum]:
    labels = (
        " ".join(f"{letter}{qubit}" for letter, qubit in zip(letters, some, strict=True))
        for weight in (1, 2)
        for some in itertools.combinations(qubits, weight)
        for letters in itertools.product("XYZ", repeat=weight)
    )
    return [PauliSum.from_terms({label: 1.0}, n_modes=n_qubits) for label in labels]


def _matrix(operator: Operator, qubits: list[int], encoding: str) -> Any:
    pauli = operator.to_majorana().to_pauli(encoding=encoding)
    x, z = (unpack_words(part, pauli.n_modes) for part in (pauli.x, pauli.z))
    if (outside := np.delete(x | z, qubits, axis=1).any(axis=1)).any():
        raise FermiscopeError(
            f"The term {pauli._label(int(outside.argmax()))} acts outside the qubits {qubits}. Add "
            "its qubits to them."
        )
    return PauliSum.from_bits(x[:, qubits], z[:, qubits], pauli.coefficients).to_sparse()


def _require_good(fit: Any) -> None:
    """At the optimum, each weight is the distance of its mean from the fit, in error bars."""
    if (misfit := np.abs(fit.x).max()) > _MOST_MISFIT:
        raise FermiscopeError(
            f"No state has these expectations: that of operator {np.abs(fit.x).argmax()} is "
            f"{misfit:.0f} error bars from the best fit. Check the mitigation, or leave it out."
        )
    if np.abs(fit.jac).max() > _SETTLED:
        raise FermiscopeError(
            "The fit for the state of greatest entropy did not settle, which can happen where the "
            'means leave only pure states. Give fewer operators, or use method="physical".'
        )
