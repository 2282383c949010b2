"""Signed permutations of Majoranas as Clifford circuits.

Exchanging the two Majoranas of a qubit is a single-qubit gate, and exchanging one with the next
qubit costs one CZ. So the Majoranas are sorted by exchanges between neighbours. A layer of
Paulis at the start gives the signs, and one at the end undoes those of the exchanges.
"""

from functools import cache

import numpy as np
from numpy.typing import ArrayLike

from fermiscope._support.checks import Array
from fermiscope._support.kernels import in_threads, kernel
from fermiscope._support.limits import require_memory
from fermiscope.circuits import _su2 as su2
from fermiscope.circuits._batch import CircuitBatch
from fermiscope.circuits._gates import CZ, U, gate_set
from fermiscope.circuits.compilers._sorting import BOTH, cheapest_steps
from fermiscope.gaussian._matrices import checked_permutations

# The first four of the 24 single-qubit Cliffords are the powers of S, and the next is X.
_S, _Z, _X = 1, 2, 4


def compile_permutations(
    order: ArrayLike, signs: ArrayLike | None = None, *, gates: str = "cz"
) -> CircuitBatch:
    """A Clifford circuit on a line for each row: U_Q with Q[ν, order[ν]] = signs[ν].

    After it, qubit j measures signs[2j] signs[2j+1] (−i γ[order[2j]] γ[order[2j+1]]). The Majoranas
    are sorted in several ways, and the least sum of two-qubit count and depth wins.

    Args:
        order: permutations of 0 … 2n − 1, of shape (settings, 2n).
        signs: ±1, of the same shape. By default all are +1.
        gates: the two-qubit gate, "cz" or "sqrt-iswap".

    Returns:
        A batch, which has a length and gives a `Circuit` for each index.

    Raises:
        FermiscopeError: a row is no permutation, or the batch would not fit in memory.
    """
    native = gate_set(gates)
    rows, factors = checked_permutations(order, signs)
    n_settings, n = len(rows), rows.shape[1] // 2
    most = 6 * n * n + n  # Under 2n² exchanges or n²/2 merges, of three or six gates.
    require_memory(
        12.0 * n_settings * most, f"Compiling {n_settings:,} permutations", "Compile them in parts."
    )
    rows = np.array(rows, np.int64, order="C")
    angles, products, moves = _tables(native)

    def work(start: int, stop: int) -> tuple[Array, Array]:
        written = np.empty(((stop - start) * most, 3), np.uint16)
        counts = np.zeros(stop - start, np.int64)
        _write(rows[start:stop], factors[start:stop], native, products, moves, written, counts)
        return written[: counts.sum()], counts

    written, counts = map(
        np.concatenate, zip(*in_threads(work, n_settings, grain=256), strict=True)
    )
    qubits, cliffords = written[:, :2], written[:, 2]
    kinds = np.where(cliffords, np.uint8(U), np.uint8(native))
    return CircuitBatch._from_counts(n, kinds, qubits, angles.take(cliffords, axis=0), counts)


def shorten_permutations(order: ArrayLike, signs: ArrayLike | None = None) -> tuple[Array, Array]:
    """Settings that measure the same pairs with the same signs, in about half the gates.

    Each pair is read near its midpoint, so bit j now belongs to another pair. A Majorana near an
    end of the line is then always read near that end. Noise that differs from qubit to qubit is no
    longer averaged out, which symmetry adjustment relies on.

    Args:
        order: permutations of 0 … 2n − 1, of shape (settings, 2n).
        signs: ±1, of the same shape. By default all are +1.

    Returns:
        The new (order, signs). Compile these, and interpret the bits by them.

    Raises:
        FermiscopeError: a row is no permutation.
    """
    rows, factors = checked_permutations(order, signs)
    midpoints = rows[:, ::2].astype(np.int64) // 2 + rows[:, 1::2] // 2
    pairs = np.argsort(midpoints, axis=1, kind="stable")
    places: Array = (2 * pairs[..., None] + np.arange(2)).reshape(rows.shape)
    return np.take_along_axis(rows, places, 1), np.take_along_axis(factors, places, 1)


@cache
def _tables(native: int) -> tuple[Array, Array, Array]:
    """The Cliffords' angles, their products, and moves[both, layer, qubit] around two entanglers.

    The moves are exp(−iπ XX/4) and exp(−iπ(XX + YY)/4). A middle layer of −1 means one entangler.
    """
    one, root_x, s = su2.IDENTITY, su2.rotation(su2.X, np.pi / 2), su2.rotation(su2.Z, np.pi / 2)
    powers_of_s = su2.rotation(su2.Z, np.arange(4) * np.pi / 2)
    tilts = np.array([one, su2.X, *su2.product(powers_of_s, root_x)])  # Z to each of six axes.
    group = su2.product(tilts[:, None], powers_of_s).reshape(24, 2)

    def index(gates: Array | list) -> Array:
        return np.abs((np.asarray(gates) @ group.conj().T).real).argmax(axis=-1)

    if native == CZ:
        basis = np.array([su2.inverse(root_x), su2.CYCLE])
        single = [[su2.H] * 2, [one] * 2, [su2.product(su2.H, s)] * 2]
        moves = index([single, [su2.inverse(basis), [root_x] * 2, basis]])
        moves[0, 1] = -1
    else:
        single = [[su2.Z, one], [su2.X, one], [su2.Y, one]]
        moves = index([single, [[su2.Z, one], [one] * 2, [su2.Z, one]]])
    return su2.to_angles(group), index(su2.product(group[:, None], group)), moves


@kernel
def _write(
    orders: Array,
    signs: Array,
    native: int,
    products: Array,
    moves: Array,
    written: Array,
    counts: Array,
) -> None:
    """Write rows (qubit, qubit, Clifford), where Clifford 0, the identity, marks an entangler."""
    n, size = orders.shape[1] // 2, 0
    trial, steps = np.empty((2 * n * n, 3), np.int64), np.empty((2 * n * n, 3), np.int64)
    names, negated = np.empty(2 * n, np.int64), np.empty(2 * n, np.int64)
    waiting = np.empty(n, np.int64)

    def turn(i: int, j: int) -> None:  # γ[i] → γ[j] and γ[j] → −γ[i]
        negated[names[j]] ^= 1
        names[i], names[j] = names[j], names[i]

    def bring(name: int, place: int) -> None:
        if name != BOTH and names[place] != name:
            turn(place & ~1, place | 1)
            waiting[place // 2] = products[_S, waiting[place // 2]]

    for row in range(len(orders)):
        start = size
        for place in range(2 * n):
            names[place], negated[orders[row, place]] = place, signs[row, place] < 0
        string = 0
        for q in range(n):  # Random signs that come first twirl the noise of every later gate.
            first, second = negated[2 * q], negated[2 * q + 1]
            waiting[q] = products[_X * (first ^ second), _Z * (first ^ string)]
            string ^= first ^ second
        for step in range(cheapest_steps(orders[row], 1 if native == CZ else 2, trial, steps)):
            p, both = steps[step, 0], int(steps[step, 1] == BOTH)
            bring(steps[step, 1], 2 * p + 1)
            bring(steps[step, 2], 2 * p + 2)
            turn(2 * p + 1, 2 * p + 2)
            if both:
                turn(2 * p + 3, 2 * p)
            for layer in range(3):
                if moves[both, layer, 0] < 0:
                    continue
                for q in (p, p + 1):
                    waiting[q] = products[moves[both, layer, q - p], waiting[q]]
                    if layer < 2 and waiting[q] >= (4 if native == CZ else 1):  # S passes a CZ.
                        written[size, 0], written[size, 1], written[size, 2] = q, q, waiting[q]
                        size, waiting[q] = size + 1, 0
                if layer < 2:
                    written[size, 0], written[size, 1], written[size, 2] = p, p + 1, 0
                    size += 1
        string = 0  # X on a qubit negates its second Majorana and all later ones.
        for q in range(n):
            bring(orders[row, 2 * q], 2 * q)
            first = negated[names[2 * q]] ^ (signs[row, 2 * q] < 0)
            second = negated[names[2 * q + 1]] ^ (signs[row, 2 * q + 1] < 0)
            last = products[_X * (first ^ second), products[_Z * (first ^ string), waiting[q]]]
            string ^= first ^ second
            if last:
                written[size, 0], written[size, 1], written[size, 2] = q, q, last
                size += 1
        counts[row] = size - start
