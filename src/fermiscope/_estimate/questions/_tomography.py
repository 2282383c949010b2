"""The density matrix of a few qubits: ρ = 2^−k Σ_P ⟨P⟩ P, and the physical state nearest to it."""

from __future__ import annotations

import math
from collections.abc import Iterable
from functools import partial

import numpy as np

from fermiscope._estimate.estimators._combined import Combined
from fermiscope._estimate.estimators._estimator import Estimator
from fermiscope._estimate.estimators._term_estimator import Question, TermEstimator
from fermiscope._estimate.questions._greatest_entropy import greatest_entropy
from fermiscope._estimate.questions._purity import _checked_qubits
from fermiscope._estimate.statistics._compose import digest, linear, with_systematic, with_value
from fermiscope._estimate.statistics._linearized import Linearized
from fermiscope._estimate.statistics._uncertain import Estimate
from fermiscope._estimate.tallies._pauli_tally import PauliTallier
from fermiscope._support.bits import pack_words
from fermiscope._support.checks import Array, one_of
from fermiscope._support.errors import FermiscopeError, warn
from fermiscope._support.limits import require_memory
from fermiscope.operators._encodings import decode
from fermiscope.operators._sums import PauliSum
from fermiscope.plans._core._shots import prepared_counts

_MOST_QUBITS = 10
_PAULIS = np.array([[[1, 0], [0, 1]], [[0, 1], [1, 0]], [[1, 0], [0, -1]], [[0, -1j], [1j, 0]]])
"""Letter x + 2z. Digit j of a word's number in base 4 is its letter on the j-th qubit."""
_LEAST_CHANCE = 0.5
"""That a word is seen at all. Below it, the error bars could miss what the shots did."""


def density_matrix(
    estimator: Estimator,
    qubits: Iterable[int] | None,
    method: str,
    operators: Iterable[object] | None,
) -> Estimate:
    one_of("method", method, ("linear", "physical", "entropy"))
    if operators is not None and method != "entropy":
        raise FermiscopeError('Only method="entropy" takes operators. Add that, or leave them out.')
    asked = range(estimator.plan.n_modes) if qubits is None else qubits
    asked = list(asked) if isinstance(asked, Iterable) else asked
    if isinstance(asked, list) and not 0 < len(asked) <= _MOST_QUBITS:
        raise FermiscopeError(
            f"A density matrix is of 1 to {_MOST_QUBITS} qubits, not {len(asked)}. Name those."
        )
    chosen = _checked_qubits(asked, estimator.plan.n_modes)
    k = len(chosen)
    require_memory(3000 * 4**k, f"The density matrix of {k} qubits", "Use fewer.")
    if method == "entropy":
        return greatest_entropy(estimator, chosen, operators)
    if estimator.plan.settings.kind != "pauli" or estimator.plan.score is not None:
        raise estimator.unmeasured("whole density matrices", "pauli")
    inverted = linear(partial(_from_words, k), _word_means(chosen, estimator))
    if method == "linear":
        return inverted
    # Linear inversion has no bias, so the move is what projection adds to the error of any answer.
    state = nearest_state(inverted.value)
    move = (state - inverted.value)[..., None]
    return with_systematic(with_value(inverted, state), ("projection", digest(state)), move)


def nearest_state(matrix: Array) -> Array:
    """In the Frobenius norm: all eigenvalues are lowered alike, and those below 0 become 0."""
    values, vectors = np.linalg.eigh(matrix)
    cut = ((np.cumsum(values[::-1]) - 1) / np.arange(1, len(values) + 1)).max()
    return (vectors * (values - cut).clip(min=0)) @ vectors.conj().T


def _from_words(k: int, means: Array) -> Array:
    """[batch, row, column] from [batch, word], one qubit at a time."""
    tensor = means.reshape(len(means), *(4,) * k)
    for _ in range(k):
        tensor = np.tensordot(tensor, _PAULIS / 2, axes=(1, 0))
    order = 0, *range(1, 2 * k, 2), *range(2, 2 * k + 1, 2)
    return tensor.transpose(order).reshape(len(means), 2**k, 2**k)


def _word_means(qubits: list[int], estimator: Estimator) -> Estimate:
    if isinstance(estimator, Combined):
        return estimator._formula(partial(_word_means, qubits))
    numbers = np.arange(4 ** len(qubits))
    x, z = np.zeros((2, len(numbers), estimator.plan.n_qubits), bool)
    for place, qubit in enumerate(qubits):
        x[:, qubit], z[:, qubit] = numbers >> 2 * place & 1, numbers >> 2 * place + 1 & 1
    if not isinstance(estimator, TermEstimator):
        words = (PauliSum.from_bits(x[[j]], z[[j]], np.ones(1)) for j in numbers)
        return estimator.expectations(list(words)).real
    assert isinstance(estimator.tallier, PauliTallier)
    majoranas, signs = decode(x, z, estimator.tallier.encoding)
    return signs * estimator.estimate(_of_all(estimator, pack_words(majoranas), len(qubits)))


def _of_all(estimator: TermEstimator, masks: Array, k: int) -> Linearized:
    """Where random settings missed some words, each is divided by its chance of being seen."""
    question, plan = estimator.question(masks), estimator.plan
    terms, places, tally = (
        question.terms,
        question.terms.find(masks),
        estimator.tally(question.terms),
    )
    is_seen = np.asarray(tally.table[..., 1].any(axis=0))[places]
    is_seen[0] = True
    if is_seen.all() or not plan.random or plan.seed is None:
        return estimator.means(question, tally)[places]
    n_settings = np.count_nonzero(prepared_counts(estimator.data))
    chances = 1 - (1 - estimator.tallier.shares(terms)[places]) ** n_settings
    remedy = f"With about {(3 + math.ceil(k * math.log(4))) * 3**k:,} settings all would be seen."
    if chances.min() < _LEAST_CHANCE:
        raise FermiscopeError(
            f"{n_settings:,} settings miss most of the longest words on {k} qubits. Ask about "
            f"fewer, or use the method pauli with at least {3**k:,} settings. {remedy}"
        )
    warn(
        f"No shot saw {np.count_nonzero(~is_seen):,} of the {len(masks):,} Pauli words. They count "
        f"as 0, and the others are weighted up, so there is no bias over random plans. {remedy}"
    )
    seen = Question(terms, places[is_seen], question.controls)
    means, weights = estimator.means(seen, tally)[places], is_seen / chances
    values, residuals = means.value * weights, means.residuals * weights.astype("f4")[:, None]
    # Whether a word is seen is one more coin flip, independent of the others.
    flips = values * np.sqrt((1 - chances) / residuals.shape[1])
    signs = np.random.default_rng(0).choice(np.array([-1, 1], "f4"), residuals.shape)
    return Linearized(values, residuals + flips.astype("f4")[:, None] * signs)
