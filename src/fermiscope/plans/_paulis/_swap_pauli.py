"""Random bases after a random fermionic swap network, and the eigenvalues of their channel."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Sequence
from functools import cache

import numpy as np

from fermiscope._support.bits import pack_words
from fermiscope._support.checks import Array, read_only, whole_number
from fermiscope._support.errors import FermiscopeError
from fermiscope._support.streams import generator, resolve_seed
from fermiscope.operators._encodings import JORDAN_WIGNER, encode
from fermiscope.operators._sector import Sector
from fermiscope.plans._core._plan import Plan
from fermiscope.plans._core._shares import checked_shots, equal_shares
from fermiscope.plans._kinds._pauli_bases import MAX_SWAPPED_MODES, PauliBases
from fermiscope.plans._paulis._pauli import count_settings, shuffled_readout


def swap_pauli(
    n_modes: int,
    *,
    shots: int,
    sector: Sector | None = None,
    settings: int | None = None,
    encoding: str = JORDAN_WIGNER,
    seed: int | None = None,
) -> Plan:
    """Pauli shadows after a random permutation of the modes, for RDMs in any encoding.

    The permutation takes about n²/4 fermionic swaps, and conserves the particle number. It gives
    every term a chance to be a short Pauli word, so a k-RDM takes O(n^k) shots. All permutations
    are drawn, which above four modes is equivalent to the even ones of the dissertation's chapter
    5. Under Bravyi-Kitaev or parity, CNOTs decode to Jordan-Wigner before the swaps and encode
    again after them; those of Bravyi-Kitaev join distant qubits.

    Args:
        n_modes: the number of modes (spin orbitals), at most 62.
        shots: the total number of shots.
        sector: the particle numbers of the state, if they are known.
        settings: the number of circuits. By default one for each shot, up to 100,000.
        encoding: how your circuit holds the modes: "jordan-wigner", "bravyi-kitaev" or "parity".
            Leave it out for a state and observables that are given on qubits.
        seed: makes the random settings repeatable.

    Returns:
        The plan, for `fs.run` or `fs.simulate`.
    """
    n_modes = whole_number("n_modes", n_modes, least=1, most=MAX_SWAPPED_MODES)
    shots, seed = checked_shots(shots), resolve_seed(seed)
    n_settings = count_settings(settings, shots, n_modes)
    bases, flips, order = shuffled_readout(generator(seed, "settings"), n_settings, n_modes)
    return Plan(
        "swap-pauli",
        n_modes,
        PauliBases(bases, flips, mode_order=order, encoding=np.array(encoding)),
        equal_shares(shots, n_settings),
        sector=sector,
        seed=seed,
        random=True,
    )


def swap_pauli_eigenvalue(
    indices: Sequence[int], *, n_modes: int, encoding: str = JORDAN_WIGNER
) -> float:
    """The exact share λ of swap-pauli settings that measure one Majorana monomial.

    Args:
        indices: the distinct Majorana operators of the monomial. Mode p has 2p and 2p + 1.
        n_modes: the number of modes, at most 62.
        encoding: "jordan-wigner", "bravyi-kitaev" or "parity".

    Returns:
        λ, the mean over permutations of 3^−w, where w is the number of qubits on which the permuted
        monomial acts. Its squared shadow norm is 1/λ.

    Raises:
        FermiscopeError: if an index is repeated or out of range.
    """
    n_modes = whole_number("n_modes", n_modes, least=1, most=MAX_SWAPPED_MODES)
    checked = [whole_number("A Majorana index", i, most=2 * n_modes - 1) for i in indices]
    if len(set(checked)) < len(checked):
        raise FermiscopeError(
            f"A monomial holds each Majorana once, but the indices are {checked}."
        )
    held = np.isin(np.arange(2 * n_modes), checked)
    return eigenvalue(tuple(mode_counts(held[None])[0].tolist()), n_modes, encoding)


def mode_counts(majoranas: Array) -> Array:
    """For rows of 2n bits, the modes that hold γ[2p] alone, γ[2p+1] alone, and both."""
    even, odd = majoranas[:, 0::2], majoranas[:, 1::2]
    return np.column_stack([part.sum(axis=1) for part in (even & ~odd, odd & ~even, even & odd)])


@cache
def majorana_words(encoding: str, n_modes: int) -> Array:
    """Row μ is (x, z, k), where γ[μ] = i^k X^x Z^z."""
    x, z, signs = encode(np.eye(2 * n_modes, dtype=bool), encoding)
    words = [pack_words(bits)[:, 0].astype(np.int64) for bits in (x, z)]
    return read_only(np.column_stack([*words, (x & z).sum(axis=1) + 1 - signs]))


@cache
def eigenvalue(counts: tuple[int, ...], n_modes: int, encoding: str) -> float:
    """Sum over all places for the modes of `mode_counts`, filling one place after another.

    A qubit that no later place touches is counted and forgotten, which keeps the states few.
    """
    words = majorana_words(encoding, n_modes)[:, :2].reshape(n_modes, 4).tolist()
    words = words if encoding == "parity" else words[::-1]
    touched_later = [0] * n_modes
    for place in reversed(range(n_modes - 1)):
        x0, z0, x1, z1 = words[place + 1]
        touched_later[place] = touched_later[place + 1] | x0 | z0 | x1 | z1
    wanted = (n_modes - sum(counts), *counts)
    states = {(wanted, 0, 0): 1.0}
    for (x0, z0, x1, z1), live in zip(words, touched_later, strict=True):
        following: dict[tuple[tuple[int, ...], int, int], float] = defaultdict(float)
        for (left, x, z), weight in states.items():
            for held, (dx, dz) in enumerate([(0, 0), (x0, z0), (x1, z1), (x0 ^ x1, z0 ^ z1)]):
                if left[held]:
                    rest = tuple(count - (i == held) for i, count in enumerate(left))
                    settled = (((x ^ dx) | (z ^ dz)) & ~live).bit_count()
                    following[rest, (x ^ dx) & live, (z ^ dz) & live] += weight / 3**settled
        states = following
    arrangements = math.factorial(n_modes) // math.prod(map(math.factorial, wanted))
    return sum(states.values()) / arrangements
