"""Short sequences of exchanges that take each Majorana to its qubit.

`names[place]` is the Majorana at a place, two places to a qubit, and `goals[name]` is its qubit.
A step is (bond, the name that goes up, the name that goes down). Every step removes an inversion,
so n qubits take fewer than 2n² steps.
"""

import numpy as np

from fermiscope._support.checks import Array
from fermiscope._support.kernels import kernel

BOTH = -1
"""In the place of a name: the two qubits exchange both of their Majoranas."""


@kernel
def cheapest_steps(order: Array, single_cost: int, trial: Array, best: Array) -> int:
    """Put the steps that lead to `order` in `best`, and return their number.

    An exchange of one Majorana costs `single_cost` entanglers, and an exchange of both costs two.
    Each sort runs from either end of the circuit, and the least count plus depth wins.
    """
    n = len(order) // 2
    names, goals = np.empty(2 * n, np.int64), np.empty(2 * n, np.int64)
    reached, lowest, n_best = np.empty(n, np.int64), 1 << 62, 0
    for variant in range(8 if single_cost == 1 else 4):
        backward, option = variant % 2, variant // 2 % 2
        for place in range(2 * n):
            names[place], reached[place // 2] = order[place] if backward else place, 0
            goals[place if backward else order[place]] = place // 2
        if variant < 4:
            n_steps = _merge_split(names, goals, option, trial)
        else:
            n_steps = _exchange_greedily(names, goals, 2 * n // 5 if option else n // 6, trial)
        count = depth = 0
        for i in range(n_steps):
            p, cost = trial[i, 0], 2 if trial[i, 1] == BOTH else single_cost
            reached[p] = reached[p + 1] = max(reached[p], reached[p + 1]) + cost
            count, depth = count + cost, max(depth, reached[p])
        if count + depth < lowest:
            lowest, n_best = count + depth, n_steps
            for i in range(n_steps):
                j, up = (n_steps - 1 - i, 2) if backward else (i, 1)
                best[i, 0], best[i, 1], best[i, 2] = trial[j, 0], trial[j, up], trial[j, 3 - up]
    return n_best


@kernel
def _merge_split(names: Array, goals: Array, first_bond: int, steps: Array) -> int:
    """On even and odd bonds in turn, the lower qubit takes the two Majoranas with lower goals."""
    n_steps = quiet = 0
    while quiet < 2:
        quiet += 1
        _order_within_qubits(names, goals)
        for p in range(first_bond, len(names) // 2 - 1, 2):
            a, b, c, d = names[2 * p], names[2 * p + 1], names[2 * p + 2], names[2 * p + 3]
            if goals[b] > goals[c]:
                names[2 * p + 1], names[2 * p + 2] = c, b
                if goals[a] > goals[d]:
                    names[2 * p], names[2 * p + 3], b, c = d, a, BOTH, BOTH
                steps[n_steps, 0], steps[n_steps, 1], steps[n_steps, 2] = p, b, c
                n_steps, quiet = n_steps + 1, 0
        first_bond = 1 - first_bond
    return n_steps


@kernel
def _exchange_greedily(names: Array, goals: Array, penalty: int, steps: Array) -> int:
    """In each layer, single exchanges on the disjoint bonds that gain most.

    An exchange gains the distance between the two goals, less `penalty` if it takes one Majorana
    away from its goal. Without such detours the count would meet its lower bound.
    """
    n, n_steps = len(names) // 2, 0
    totals = np.zeros(n + 1, np.int64)  # The most that the first so many qubits can gain.
    while True:
        _order_within_qubits(names, goals)
        top, top_bond = -penalty, -1
        for p in range(n - 1):
            up, down = goals[names[2 * p + 1]], goals[names[2 * p + 2]]
            gain = up - down - penalty * ((up <= p) | (down > p))
            totals[p + 2] = max(totals[p + 1], totals[p] + gain)
            if gain > top:
                top, top_bond = gain, p
        if top_bond < 0:
            return n_steps
        p = n - 2
        while p >= 0:
            if totals[p + 2] > totals[p + 1] or (top <= 0 and p == top_bond):
                b, c = names[2 * p + 1], names[2 * p + 2]
                names[2 * p + 1], names[2 * p + 2] = c, b
                steps[n_steps, 0], steps[n_steps, 1], steps[n_steps, 2] = p, b, c
                n_steps, p = n_steps + 1, p - 1
            p -= 1


@kernel
def _order_within_qubits(names: Array, goals: Array) -> None:
    for i in range(0, len(names), 2):
        a, b = names[i], names[i + 1]
        is_reversed = goals[a] > goals[b]
        names[i], names[i + 1] = b if is_reversed else a, a if is_reversed else b
