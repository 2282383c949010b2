"""Few matchings, among which every two points are a pair, or every four points are two pairs.

A matching is a row that pairs its entries 2j and 2j+1.
"""

from __future__ import annotations

import itertools

import numpy as np

from fermiscope._support.checks import Array
from fermiscope._support.limits import require_memory


def round_robin(n_points: int) -> Array:
    """The n − 1 matchings of an even number of points that hold each pair once."""
    turns, steps = np.arange(n_points - 1)[:, None], np.arange(n_points // 2)
    pairs = np.stack([turns + steps, turns - steps], axis=-1) % (n_points - 1)
    pairs[:, 0, 1] = n_points - 1
    return pairs.reshape(len(turns), -1)


def involutions(n_points: int) -> Array:
    """Matchings of an even number of points, from the involutions of PSL(2,q) on its q + 1.

    Each of the three ways to pair four points is an involution of PGL(2,q). The product of the
    three is the identity, so at least one lies in PSL(2,q). Points that are fixed, or whose
    partners are not among ours, are paired with each other.
    """
    prime, q = next(f for q in itertools.count(max(3, n_points - 1), 2) if (f := _prime_power(q)))
    require_memory(24 * q**3, f"A cover of {n_points} points", "Use the method matchgate.")
    add, powers = _field(prime, q)
    logs, negative, x = np.argsort(np.r_[0, powers]) - 1, (add == 0).argmax(axis=1), np.arange(q)
    images = []
    for a in range(q):  # x → a − s / (x − a) for each square s, where q stands for infinity.
        quotients = powers[(np.arange(0, q - 1, 2)[:, None] - logs[add[x, negative[a]]]) % (q - 1)]
        finite = np.where(x == a, q, add[a, negative[quotients]])
        images.append(np.column_stack([finite, np.full(len(finite), a)]))
    if q % 4 == 1:  # x → b − x
        images.append(np.column_stack([add[:, negative], np.full(q, q)]))
    partners, points = np.vstack(images)[:, :n_points], np.arange(n_points)
    is_single = (partners == points) | (partners >= n_points)
    return np.argsort(np.where(is_single, n_points, np.minimum(partners, points)), kind="stable")


def _prime_power(q: int) -> tuple[int, int] | None:
    """(p, q) if q is a power of the prime p."""
    prime = next(p for p in range(2, q + 1) if q % p == 0)
    return (prime, q) if pow(prime, q.bit_length(), q) == 0 else None


def _field(prime: int, q: int) -> tuple[Array, Array]:
    """(the table of sums, the powers of a generator). An element's digits are its coefficients."""
    places = np.array([prime**i for i in range(q.bit_length()) if prime**i < q])
    digits = np.arange(q)[:, None] // places % prime
    add = ((digits[:, None] + digits) % prime) @ places
    for overflow in digits[1:]:
        # Multiply by the variable, whose first power too high to keep is taken to be `overflow`.
        step = (
            (np.pad(digits, [(0, 0), (1, 0)])[:, :-1] + digits[:, -1:] * overflow) % prime
        ) @ places
        powers = list(itertools.accumulate(range(q - 2), lambda x, _: step[x], initial=1))  # noqa: B023
        if len(set(powers) - {0}) == q - 1:
            break
    return add, np.array(powers)
