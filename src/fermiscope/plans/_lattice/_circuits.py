"""The circuit that reads a set of bonds at once. Every gate keeps the number of particles."""

from __future__ import annotations

import itertools

import numpy as np

from fermiscope._support.checks import Array
from fermiscope.circuits._circuit import Circuit, joined
from fermiscope.circuits._compile import compile_orbital_rotations
from fermiscope.plans._lattice._colouring import crossings
from fermiscope.plans._lattice._readings import Reading

Step = tuple[Circuit, list[int]]
"""A circuit on two qubits, and where those are."""


def givens(phases: Array) -> Array:
    """The orbital rotations that turn e^(i phase) a†0 a1 + h.c. into n_0 − n_1."""
    turned = np.exp(1j * np.asarray(phases))[:, None] * [1, -1]
    return np.stack([np.ones(turned.shape), turned], axis=2) / np.sqrt(2)


def in_place(
    bonds: list[Reading], graph: Array, has_strings: bool
) -> tuple[list[Step], list[Reading]]:
    """Gates on the two qubits of each bond, wherever they are. graph[i,j] marks all the bonds.

    The Jordan-Wigner string of a bond is then read as a parity. If it holds just one qubit of
    another bond, whose bit the rotation spoils, a CZ between the two bonds takes that one out of
    the string, or puts its partner in.
    """
    if not has_strings:
        return [], bonds
    strings = [set(range(bond.modes[0] + 1, bond.modes[1])) for bond in bonds]
    cz, steps = Circuit.from_gates([("cz", 0, 1)], n_qubits=2), []
    load = np.zeros(len(graph), int)
    for first, second in np.argwhere(crossings(np.array([bond.modes for bond in bonds]))):
        # Modes that are joined by a bond are likely to be neighbours on the machine too.
        p, q = min(
            itertools.product(bonds[first].modes, bonds[second].modes),
            key=lambda pair: (not graph[pair], load[list(pair)].max(), abs(pair[0] - pair[1])),
        )
        steps.append((cz, [p, q]))
        strings[first] ^= {q}
        strings[second] ^= {p}
        load[[p, q]] += 1
    each = zip(bonds, strings, strict=True)
    return steps, [bond._replace(parity=sorted(string)) for bond, string in each]


def on_a_line(
    bonds: list[Reading], n_modes: int, has_strings: bool
) -> tuple[list[Step], list[Reading]]:
    """Swaps of neighbours bring the two modes of each bond together at its midpoint.

    A fermionic swap takes two CZ gates where a router's swap takes three, and leaves no string.
    """
    swap = Circuit.from_gates([("swap", 0, 1)], n_qubits=2)
    if has_strings:
        swap = compile_orbital_rotations([[[0, 1], [1, 0]]])[0]
    goals = _goals(bonds, n_modes)
    steps, ordered = [], sorted(goals)
    for layer in itertools.count():
        if goals == ordered:
            break
        for p in range(layer % 2, n_modes - 1, 2):
            if goals[p] > goals[p + 1]:
                goals[p], goals[p + 1] = goals[p + 1], goals[p]
                steps.append((swap, [p, p + 1]))
    places = {mode: place for place, (*_, mode) in enumerate(ordered)}
    return steps, [bond._replace(qubits=[places[mode] for mode in bond.modes]) for bond in bonds]


def reading_circuit(steps: list[Step], bonds: list[Reading], n_modes: int) -> Circuit:
    """The steps, and then a Givens rotation of two CZ gates for each bond."""
    turns = compile_orbital_rotations(givens(np.array([bond.phase for bond in bonds])))
    steps = [*steps, *zip(turns, (bond.qubits for bond in bonds), strict=True)]
    parts = [part.on(qubits, n_qubits=n_modes) for part, qubits in steps]
    return Circuit._trusted(*joined(parts)).rewritten("cz")


def orbital_rotations(bonds: list[Reading], n_settings: int, n_modes: int, line: bool) -> Array:
    """What each setting does to the orbitals of fermions, if its parities are left aside."""
    matrices = np.tile(np.eye(n_modes, dtype=complex), (n_settings, 1, 1))
    for setting, matrix in enumerate(matrices):
        own = [bond for bond in bonds if bond.setting == setting]
        for bond in own:
            matrix[np.ix_(bond.modes, bond.modes)] = givens(np.array([bond.phase]))[0]
        if line:
            matrix[:] = matrix[[mode for *_, mode in sorted(_goals(own, n_modes))]]
    return matrices


def _goals(bonds: list[Reading], n_modes: int) -> list[tuple[int, int, int]]:
    """For each mode, a key that ends in it, and sorts it beside its partner at their midpoint."""
    goals = [(2 * mode, mode, mode) for mode in range(n_modes)]
    for i, j in (bond.modes for bond in bonds):
        goals[i], goals[j] = (i + j, i, i), (i + j, i, j)
    return goals
