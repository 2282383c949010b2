"""Bonds into settings: few colours, no two bonds of one colour on a mode, and few that cross.

Bonds (i, j) and (k, l) cross if i < k < j < l. In one setting each such pair costs a CZ gate.
"""

from __future__ import annotations

import math
import random

import numpy as np

from fermiscope._support.checks import Array

_TRIES = 400
"""Of recolouring, before a bond gets a new colour."""
_MOVES_A_BOND, _MOST_MOVES = 1000, 60_000


def crossings(ends: Array) -> Array:
    """[a, b] is whether bond a starts before bond b, and they cross."""
    i, j = ends.T
    return (i[:, None] < i) & (i < j[:, None]) & (j[:, None] < j)


def colour_bonds(ends: Array, n_modes: int, crossed: Array) -> Array:
    """The colour of each bond, from 0. Two spins with the same bonds are coloured once."""
    half = len(ends) // 2
    if not len(ends):
        return np.zeros(0, int)
    if ends[:half].max(initial=0) < n_modes // 2 and np.array_equal(
        ends[:half] + n_modes // 2, ends[half:]
    ):
        colours = colour_bonds(ends[:half], n_modes // 2, crossed[:half, :half])
        gates = np.bincount(
            colours, 2 + (crossed[:half, :half] & (colours[:, None] == colours)).sum(1)
        )
        # The dearest colour of one spin shares a setting with the cheapest of the other.
        order, partners = np.argsort(gates, kind="stable"), np.empty(len(gates), int)
        partners[order] = order[::-1]
        return np.concatenate([colours, partners[colours]])
    colouring = _Colouring(ends, n_modes, crossed | crossed.T)
    for bond in range(len(ends)):
        colouring.insert(bond)
    return np.array(colouring.annealed() if crossed.any() else colouring.colours)


class _Colouring:
    """It changes by Kempe chains: along a path or loop of two colours, the two are exchanged."""

    def __init__(self, ends: Array, n_modes: int, crossed: Array) -> None:
        self.ends: list[list[int]] = ends.tolist()
        self.colours, self.random = [-1] * len(ends), random.Random(0)
        self.at: list[dict[int, int]] = [{} for _ in range(n_modes)]
        """For each mode, the bond of each colour."""
        self.members = [0] * int(np.bincount(ends.ravel()).max())
        """For each colour its bonds, as the bits of a number. `crossed` is of that form too."""
        rows = np.packbits(crossed, axis=1, bitorder="little")
        self.crossed = [int.from_bytes(row.tobytes(), "little") for row in rows]

    def insert(self, bond: int) -> None:
        """It finds the least number of colours for any bipartite graph, and for most others."""
        for _ in range(_TRIES):
            free = [{*range(len(self.members))} - self.at[mode].keys() for mode in self.ends[bond]]
            if shared := free[0] & free[1]:
                return self._paint(bond, min(shared))
            side = self.random.randrange(2)
            taken = self.at[self.ends[bond][side]]
            moved = taken[self.random.choice(sorted(taken))]
            other = self.random.choice(sorted(free[side]))
            self._exchange(self._chain(moved, other), self.colours[moved], other)
        self.members.append(0)
        return self._paint(bond, len(self.members) - 1)

    def annealed(self) -> list[int]:
        """The colours with the least Σ (CZ gates of a colour)² that simulated annealing meets."""
        gates = [self._change(members, 0) for members in self.members]
        best, lowest = self.colours.copy(), sum(count**2 for count in gates)
        moves, cost = min(_MOVES_A_BOND * len(self.ends), _MOST_MOVES), lowest
        for move in range(moves):
            bond = self.random.randrange(len(self.ends))
            a = self.colours[bond]
            b = (a + self.random.randrange(1, len(gates))) % len(gates) if len(gates) > 1 else a
            chain = self._chain(bond, b)
            moved, after = sum(1 << each for each in chain), []
            for colour in (a, b):
                members = self.members[colour]
                gained, lost = (
                    self._change(moved & part, members & ~moved) for part in (~members, members)
                )
                after.append(gates[colour] + gained - lost)
            change = after[0] ** 2 + after[1] ** 2 - gates[a] ** 2 - gates[b] ** 2
            heat = (1.4 - move / moves) * sum(gates) / len(gates)
            if change <= 0 or self.random.random() < math.exp(-change / heat):
                self._exchange(chain, a, b)
                (gates[a], gates[b]), cost = after, cost + change
                if cost < lowest:
                    best, lowest = self.colours.copy(), cost
        return best

    def _change(self, added: int, members: int) -> int:
        """The CZ gates that these bonds add to a colour."""
        gates = 0
        while added:
            bond = added.bit_length() - 1
            gates += 2 + (self.crossed[bond] & members).bit_count()
            added, members = added ^ 1 << bond, members | 1 << bond
        return gates

    def _chain(self, bond: int, other: int) -> set[int]:
        chain = {bond}
        for mode in self.ends[bond]:
            wanted, following = other, self.colours[bond]
            while (found := self.at[mode].get(wanted, bond)) not in chain:
                chain.add(found)
                mode, wanted, following = sum(self.ends[found]) - mode, following, wanted
        return chain

    def _exchange(self, chain: set[int], a: int, b: int) -> None:
        for bond in chain:
            self.members[self.colours[bond]] ^= 1 << bond
            for mode in self.ends[bond]:
                del self.at[mode][self.colours[bond]]
        for bond in chain:
            self._paint(bond, a + b - self.colours[bond])

    def _paint(self, bond: int, colour: int) -> None:
        self.colours[bond] = colour
        self.members[colour] |= 1 << bond
        for mode in self.ends[bond]:
            self.at[mode][colour] = bond
