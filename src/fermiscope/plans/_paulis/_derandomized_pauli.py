"""Derandomized shadows: bases chosen one setting after another, for one Hamiltonian."""

from __future__ import annotations

import numpy as np

from fermiscope._support.checks import Array, whole_number
from fermiscope._support.errors import FermiscopeError
from fermiscope._support.kernels import kernel
from fermiscope._support.progress import progress
from fermiscope.operators._encodings import JORDAN_WIGNER
from fermiscope.operators._operator import as_hamiltonian
from fermiscope.operators._sums import PauliSum
from fermiscope.plans._core._plan import Plan
from fermiscope.plans._core._shares import checked_shots, weighted_shares
from fermiscope.plans._kinds._pauli_bases import PauliBases
from fermiscope.plans._paulis._biased_pauli import measured_part, relative_squares, word_letters

_ROUNDS = 3000
"""The settings that are tried once every word has been seen."""
_SHARE_UPDATES = 60


def derandomized_pauli(
    hamiltonian: object,
    *,
    shots: int | None = None,
    hits: int | None = None,
    settings: int | None = None,
    encoding: str = JORDAN_WIGNER,
    seed: int | None = None,
) -> Plan:
    """Pauli bases that are chosen, with their shots, for the energy of one Hamiltonian.

    Settings are built one after another, until every Pauli word is measured and then for up to
    3,000 rounds more. Each free qubit is fixed by the expected gain, as Huang, Kueng and Preskill
    do. The shots then minimize Σ_P w_P / N_P, where N_P shots measure the word P. Its weight w_P is
    |coefficient|^1.5, and up to ten times less for words of Z alone where those dominate. These
    weights were tuned on H₂, LiH, BeH₂ and H₂O. There is no mitigation.

    Args:
        hamiltonian: the Hermitian operator whose mean value is wanted.
        shots: the total number of shots. Give this or `hits`.
        hits: measure every word at least this often, whatever its coefficient.
        settings: the most circuits.
        encoding: how your circuit holds the modes: "jordan-wigner", "bravyi-kitaev" or "parity".
            Leave it out for a state and observables that are given on qubits.
        seed: is recorded for `Experiment.simulate`. The design does not depend on it.

    Returns:
        The plan, for `fs.run` or `fs.simulate`.

    Raises:
        FermiscopeError: if the settings or shots are too few to measure every word once.
    """
    from scipy.sparse import csr_array

    if (shots is None) == (hits is None):
        raise FermiscopeError("Give either shots, or the hits that each word needs, not both.")
    operator = as_hamiltonian(hamiltonian)
    words = measured_part(operator, encoding)
    total = (
        checked_shots(shots) if hits is None else checked_shots(hits, "hits") * (len(words) or 1)
    )
    most = total if settings is None else min(total, whole_number("settings", settings, least=1))
    weights = _importance(words) if hits is None else np.ones(len(words))
    bases, shown, n_needed = _candidates(word_letters(words), weights, min(total, _ROUNDS))
    if n_needed > most:
        raise FermiscopeError(
            f"It takes {n_needed:,} settings to show all {len(words):,} terms. Allow at least that "
            "many settings and shots, or use the method biased-pauli."
        )
    starts = np.cumsum([0, *map(len, shown)])
    shows = csr_array(
        (np.ones(starts[-1]), np.concatenate(shown), starts), (len(bases), len(words))
    )
    shares = _best_shares(shows, weights)
    # The first settings cover every word. Of the rest, keep those that get about a shot or more.
    extra = n_needed + np.argsort(-shares[n_needed:], kind="stable")[: most - n_needed]
    kept = np.append(np.arange(n_needed), extra[shares[extra] > 0.7 / min(total, 10 * _ROUNDS)])
    shows = shows[kept]
    shares = _best_shares(shows, weights, floor=1 / total)
    if hits is None:
        counts = weighted_shares(total, shares, least=1)
    else:
        counts = np.ceil(shares * hits / (shows.T @ shares).min(initial=1)).astype(np.int64)
    return Plan(
        "derandomized-pauli",
        operator.n_modes,
        PauliBases(bases[kept], encoding=np.array(encoding)),
        counts,
        sector=operator.sector,
        seed=seed,
    )


def _importance(words: PauliSum) -> Array:
    """What each word is expected to add to the variance of a low-lying state's energy.

    Small words are many and correlated, so |c|^1.5 does better than c². Where words of Z alone
    dominate, such a state is near a basis state, and they barely vary.
    """
    squares, is_diagonal = relative_squares(words), ~words.x.any(axis=1)
    mixing = 3 * squares[~is_diagonal].sum() / max(squares[is_diagonal].sum(), 1e-30)
    return squares**0.75 * np.where(is_diagonal, np.clip(mixing, 0.1, 1), 1)


def _candidates(letters: Array, weights: Array, rounds: int) -> tuple[Array, list[Array], int]:
    """(distinct bases, the words that each shows, how many of the first show all words)."""
    by_size = np.argsort(-weights, kind="stable")
    rows, qubits = np.nonzero(letters >= 0)
    by_qubit = np.argsort(qubits, kind="stable")
    edges = np.searchsorted(qubits[by_qubit], np.arange(letters.shape[1] + 1))
    tables = letters, edges, rows[by_qubit], letters[rows, qubits][by_qubit], by_size
    counts, n_needed, bases = np.zeros(len(letters)), 0, np.empty(letters.shape[1], np.int8)
    found: dict[bytes, Array] = {}
    with progress("Choosing bases", len(letters) + rounds) as advance:
        while rounds:
            unseen = int(np.count_nonzero(counts == 0))
            shown = np.flatnonzero(_next_setting(*tables, weights, counts, bases) == 0)
            counts[shown] += 1
            found.setdefault(bases.tobytes(), shown)
            n_needed, rounds = n_needed + (unseen > 0), rounds - (unseen == 0)
            advance(unseen - int(np.count_nonzero(counts == 0)) or 1)
    table = np.frombuffer(b"".join(found), np.int8).reshape(len(found), -1)
    return table, list(found.values()), max(n_needed, 1)


def _best_shares(shows: Array, weights: Array, floor: float = 0.0) -> Array:
    """At the minimum, every setting above the floor gains the same from one more shot."""
    shares = np.full(shows.shape[0], 1 / shows.shape[0])
    for _ in range(_SHARE_UPDATES if len(weights) else 0):
        shares = shares * np.sqrt(shows @ (weights / (shows.T @ shares) ** 2))
        shares = (shares / shares.sum()).clip(min=max(floor, 1e-30))
    return shares / shares.sum()


@kernel
def _next_setting(
    letters: Array,
    edges: Array,
    members: Array,
    wanted: Array,
    by_size: Array,
    weights: Array,
    counts: Array,
    bases: Array,
) -> Array:
    """Fill `bases`, and return for each word the number of its qubits that are in another basis.

    The words members[edges[j] : edges[j + 1]] act on qubit j, in the bases `wanted`. Words not yet
    seen are fitted in first. Each qubit left then takes the basis with the largest expected fall
    of the cost, were the others drawn at random: the rule of Huang, Kueng and Preskill.
    """
    n_words, n = letters.shape
    for qubit in range(n):
        bases[qubit] = -1
    gains, misses = np.empty(n_words), np.zeros(n_words, np.int64)
    top = 0
    for word in range(n_words):
        gains[word] = weights[word] / (counts[word] * (counts[word] + 1) + 1e-9)
        top = word if gains[word] > gains[top] else top
    for word in by_size:
        fits = counts[word] == 0
        for qubit in range(n if fits else 0):
            if letters[word, qubit] >= 0 and 0 <= bases[qubit] != letters[word, qubit]:
                fits = False
                break
        for qubit in range(n if fits else 0):
            bases[qubit] = max(bases[qubit], letters[word, qubit])
    for qubit in range(n if n_words and counts[top] else 0):
        if bases[qubit] < 0:
            bases[qubit] = letters[top, qubit]
    for qubit in range(n):
        for at in range(edges[qubit], edges[qubit + 1]):
            if bases[qubit] < 0:
                gains[members[at]] /= 3
            else:
                misses[members[at]] += wanted[at] != bases[qubit]
    for qubit in range(n):
        if bases[qubit] >= 0:
            continue
        x = y = z = 0.0
        for at in range(edges[qubit], edges[qubit + 1]):
            gain = 0.0 if misses[members[at]] else gains[members[at]]
            x, y, z = (
                x + gain * (wanted[at] == 0),
                y + gain * (wanted[at] == 1),
                z + gain * (wanted[at] == 2),
            )
        bases[qubit] = 2 if z >= max(x, y) else 0 if x >= y else 1
        for at in range(edges[qubit], edges[qubit + 1]):
            gains[members[at]] *= 3
            misses[members[at]] += wanted[at] != bases[qubit]
    return misses
