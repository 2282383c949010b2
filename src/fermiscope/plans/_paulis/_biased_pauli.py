"""Locally biased shadows: random bases, with the odds on each qubit fitted to one Hamiltonian."""

from __future__ import annotations

import numpy as np

from fermiscope._support.bits import unpack_words
from fermiscope._support.checks import Array
from fermiscope._support.streams import generator, resolve_seed
from fermiscope.operators._encodings import JORDAN_WIGNER
from fermiscope.operators._operator import Operator, as_hamiltonian
from fermiscope.operators._sums import PauliSum
from fermiscope.plans._core._plan import Plan
from fermiscope.plans._core._shares import checked_shots, equal_shares
from fermiscope.plans._kinds._pauli_bases import PauliBases, bases_of, fermionic
from fermiscope.plans._paulis._pauli import count_settings

_MOST_SWEEPS = 200


def biased_pauli(
    hamiltonian: object,
    *,
    shots: int,
    settings: int | None = None,
    encoding: str = JORDAN_WIGNER,
    seed: int | None = None,
) -> Plan:
    """Random Pauli bases, with the probabilities on each qubit tuned for one Hamiltonian.

    For H = Σ_P c_P P, the probabilities β minimize Σ_P c_P² / Π_j β_j(P_j), as in the locally
    biased shadows of Hadfield, Bravyi, Raymond and Mezzacapo. There is no mitigation. The shots
    also give any other Pauli word that they happen to measure.

    Args:
        hamiltonian: the Hermitian operator whose mean value is wanted.
        shots: the total number of shots.
        settings: the number of circuits. By default one for each shot, up to 100,000.
        encoding: how your circuit holds the modes: "jordan-wigner", "bravyi-kitaev" or "parity".
            Leave it out for a state and observables that are given on qubits.
        seed: makes the random settings repeatable.

    Returns:
        The plan. `plan.details["probabilities"]` holds β, a row of X, Y and Z for each qubit.

    Raises:
        FermiscopeError: if the Hamiltonian is not Hermitian.
    """
    operator = as_hamiltonian(hamiltonian)
    shots, seed, n = checked_shots(shots), resolve_seed(seed), operator.n_modes
    n_settings = count_settings(settings, shots, n)
    words = measured_part(operator, encoding)
    probabilities = _best_probabilities(word_letters(words), relative_squares(words))
    rng, bases = generator(seed, "settings"), np.empty((n_settings, n), np.uint8)
    for qubit, chances in enumerate(probabilities):
        bases[:, qubit] = rng.choice(3, n_settings, p=chances)
    return Plan(
        "biased-pauli",
        n,
        PauliBases(bases, encoding=np.array(encoding)),
        equal_shares(shots, n_settings),
        sector=operator.sector,
        seed=seed,
        random=True,
        details={"probabilities": probabilities.tolist()},
    )


def measured_part(operator: Operator, encoding: str) -> PauliSum:
    """The words on the plan's qubits, without the identity."""
    words = fermionic(operator, encoding).to_pauli(encoding=encoding)
    return words - words.constant


def word_letters(words: PauliSum) -> Array:
    return bases_of(unpack_words(words.x, words.n_modes), unpack_words(words.z, words.n_modes))


def relative_squares(words: PauliSum) -> Array:
    """c², scaled so that the largest is 1 and none underflows."""
    sizes = np.abs(words.coefficients)
    return (sizes / sizes.max(initial=1e-300)).clip(min=1e-12) ** 2


def _best_probabilities(letters: Array, squares: Array) -> Array:
    """The cost is convex, and with the other qubits fixed its minimum on one has a closed form."""
    # The fourth column is for the identity.
    probabilities = np.tile([1 / 3, 1 / 3, 1 / 3, 1], (letters.shape[1], 1))
    columns = np.ascontiguousarray(letters.T % 4)
    log_costs = np.log(squares) + np.log(3) * (letters >= 0).sum(axis=1)
    for _ in range(_MOST_SWEEPS):
        before = probabilities.copy()
        for chances, column in zip(probabilities, columns, strict=True):
            rows = np.flatnonzero(column < 3)
            if not len(rows):
                chances[:3] = 0, 0, 1
                continue
            others = log_costs[rows] + np.log(chances[column[rows]])
            roots = np.sqrt(np.bincount(column[rows], np.exp((others - others.max()).clip(-60)), 3))
            chances[:3] = roots / roots.sum()
            log_costs[rows] = others - np.log(chances[column[rows]])
        if np.abs(probabilities - before).max() < 1e-7:
            break
    return probabilities[:, :3]
