"""The exact variance of an energy from Pauli settings, on a state vector."""

from __future__ import annotations

import numpy as np

from fermiscope._estimate.tallies._pauli_tally import basis_probabilities
from fermiscope._simulate.states._accepted import as_state
from fermiscope._simulate.states._state_vector import StateVector
from fermiscope._support.bits import unpack_words
from fermiscope._support.checks import Array, one_of
from fermiscope._support.errors import FermiscopeError
from fermiscope._support.kernels import in_threads, kernel, popcount
from fermiscope._support.limits import require_memory
from fermiscope.operators._algebra import POWERS_OF_I
from fermiscope.operators._operator import as_hamiltonian
from fermiscope.operators._sums import PauliSum
from fermiscope.plans._core._plan import Plan
from fermiscope.plans._kinds._pauli_bases import PauliBases, bases_of, fermionic

NEGLIGIBLE_AMPLITUDE = 1e-9
"""Amplitudes below this are a solver's rounding, and would make a sparse state dense."""
_PAIRS_AT_ONCE = 2**21


def pauli_variance(
    plan: Plan, hamiltonian: object, state: object, estimator: str = "count-normalized"
) -> float:
    """Squared error times shots: Σ c_P c_Q (λ_PQ / λ_P λ_Q) ⟨PQ⟩, less the part of the means.

    λ_PQ is the share of the shots that show both words. A random plan is taken to have a new
    setting for every shot, and shots enough to see every word.
    """
    one_of("estimator", estimator, ("count-normalized", "plain"))
    settings, n = plan.settings, plan.n_modes
    if not isinstance(settings, PauliBases) or settings.mode_order is not None:
        raise FermiscopeError(f"The variance of a {plan.method} plan has to be sampled.")
    if estimator == "plain" and not plan.random:
        raise FermiscopeError(f"A {plan.method} plan is not random, and has no plain estimator.")
    encoding, known = settings.encoding_name, as_state(state, n_modes=n)
    vector = known.amplitudes if isinstance(known, StateVector) else known.to_vector()  # type: ignore[attr-defined]
    vector = np.where(np.abs(vector) > NEGLIGIBLE_AMPLITUDE, vector, 0j)
    pauli = fermionic(as_hamiltonian(hamiltonian, n_modes=n), encoding).to_pauli(encoding=encoding)
    pauli = pauli - pauli.constant
    if not len(pauli):
        return 0.0

    def values(words: PauliSum) -> tuple[Array, Array]:
        """(coefficients, means) of the words as they act on the Jordan-Wigner state."""
        words = words.to_majorana(encoding=encoding).to_pauli()
        return words.coefficients.real, word_means(words, vector)

    first, second, ratios = _pairs(plan, pauli)
    weights = pauli.coefficients.real[first] * pauli.coefficients.real[second] * ratios
    # Words that one setting shows agree on every shared qubit, so their product has no phase.
    square = np.dot(*values(PauliSum(n, pauli.masks[first] ^ pauli.masks[second], weights)))
    if estimator == "plain":
        return float(square - np.dot(*values(pauli)) ** 2)
    # Coefficients that number the words survive the change of encoding, up to their sign.
    numbers, found = values(PauliSum(n, pauli.masks, 1.0 + np.arange(len(pauli))))
    means = (np.sign(numbers) * found)[np.argsort(np.abs(numbers))]
    return max(float(square - weights @ (means[first] * means[second])), 0.0)


def _pairs(plan: Plan, pauli: PauliSum) -> tuple[Array, Array, Array]:
    """(P, Q, λ_PQ / λ_P λ_Q) for P ≤ Q that a setting can show together. P < Q counts twice."""
    n, (x, z) = plan.n_modes, pauli.masks.T
    letters = bases_of(unpack_words(pauli.x, n), unpack_words(pauli.z, n))
    holds = (letters[..., None] == np.arange(3)).reshape(len(pauli), -1).astype(float)
    if plan.random:
        chances = basis_probabilities(plan)[:n].ravel()
        is_unseen, costs = holds @ (chances == 0) > 0, holds * -np.log(chances.clip(min=1e-300))
    else:
        require_memory(
            16 * len(pauli) * len(plan.settings),
            "An exact variance",
            "Sample it, or use fewer terms.",
        )
        bases = plan.settings.bases[:, :n]  # type: ignore[attr-defined]
        offered = (bases[..., None] == np.arange(3)).reshape(len(bases), -1)
        shows = (holds @ offered.T == holds.sum(axis=1, keepdims=True)).astype(float)
        shares = plan.shares / plan.shares.sum()
        is_unseen = ~shows.any(axis=1)
        scaled = shows * np.sqrt(shares) / (shows @ shares).clip(min=1e-300)[:, None]
    if is_unseen.any():
        raise FermiscopeError(
            f"This {plan.method} plan never shows the term {pauli._label(int(is_unseen.argmax()))}."
        )
    parts, n_pairs, step = [], 0, max(1, _PAIRS_AT_ONCE // len(pauli))
    for start in range(0, len(pauli), step):
        some, later = np.s_[start : start + step, None], np.s_[start:]
        differ = (x[some] ^ x[later]) | (z[some] ^ z[later])
        rows, columns = np.nonzero(np.triu(differ & (x | z)[some] & (x | z)[later] == 0))
        if plan.random:
            ratios = np.exp((costs[some[0]] @ holds[later].T)[rows, columns])
        else:
            ratios = (scaled[some[0]] @ scaled[later].T)[rows, columns]
        ratios *= 1 + (rows != columns)
        parts.append([array[ratios > 0] for array in (start + rows, start + columns, ratios)])
        n_pairs += len(parts[-1][0])
        require_memory(n_pairs * (160 + 12 * n), "An exact variance", "Sample it instead.")
    first, second, ratios = map(np.concatenate, zip(*parts, strict=True))
    return first, second, ratios


def word_means(words: PauliSum, vector: Array) -> Array:
    x, z = words.masks.T.astype(np.int64)
    order, means = np.argsort(x, kind="stable"), np.empty(len(words), complex)
    tables = vector, np.flatnonzero(vector), order, np.ascontiguousarray(x), np.ascontiguousarray(z)
    in_threads(lambda start, stop: _fill_means(*tables, start, stop, means), len(words), grain=4096)
    return (means * POWERS_OF_I[np.bitwise_count(x & z) % 4]).real


@kernel
def _fill_means(
    vector: Array,
    basis: Array,
    order: Array,
    x: Array,
    z: Array,
    first: int,
    last: int,
    means: Array,
) -> None:
    """⟨X^x Z^z⟩. Words of one x are together in `order`, and share products of amplitudes."""
    states, real, imag = np.empty_like(basis), np.empty(len(basis)), np.empty(len(basis))
    flip, size = -1, 0
    for word in order[first:last]:
        if x[word] != flip:
            flip, size = x[word], 0
            for state in basis:
                product = vector[state ^ flip].conjugate() * vector[state]
                states[size], real[size], imag[size] = state, product.real, product.imag
                size += product != 0
        mask, total_real, total_imag = z[word], 0.0, 0.0
        for at in range(size):
            is_odd = popcount(np.uint64(states[at] & mask)) & 1
            total_real += -real[at] if is_odd else real[at]
            total_imag += -imag[at] if is_odd else imag[at]
        means[word] = complex(total_real, total_imag)
