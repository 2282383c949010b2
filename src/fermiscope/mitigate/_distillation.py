"""Virtual distillation: two copies of the noisy state give the values of its square."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from fermiscope._estimate.estimators._combined import Formula
from fermiscope._support.checks import Array
from fermiscope.circuits._circuit import Circuit
from fermiscope.mitigate._mitigation import CIRCUIT, Design, GateMitigation, Readings, Task
from fermiscope.mitigate._parts._own_plans import (
    energy_formula,
    nothing,
    own_arm,
    pauli_terms,
    product_means,
    purified,
    readout_arm,
    require_width,
    to_z,
)
from fermiscope.mitigate._signal import is_seen, lost

COPIES, REFERENCE = "two copies", "two empty copies"
_FACTORS = np.array([[1, 1, 1, -1], [1, 1j, -1j, -1]])
"""By the two bits of a pair: the eigenvalues of its swap S, and those of Z S."""


@dataclass(frozen=True, kw_only=True)
class Distillation(GateMitigation):
    """Virtual distillation (Huggins et al., 2021) with two real copies, for the energy.

    It gives tr(H ρ²) / tr(ρ²), in which the errors of the noisy state ρ are squared. The circuit
    runs twice side by side, on twice the qubits. With S the swap of the copies, tr(P ρ²) is the
    mean of (P ⊗ 1) S, which is read with one or two CZ gates between each qubit and its copy. Each
    Pauli term P of the Hamiltonian is one setting. The noise of those last gates is measured on
    empty copies and divided out.

    It removes no coherent error, and not the part of the noise that turns the largest eigenvector
    of ρ. For that the systematic error has a tenth of the damage that the purity shows, joined with
    a third of the correction for the last gates. A device with no couplers between the copies pays
    for many swaps.

    Raises:
        FermiscopeError: before any shot, if two copies do not fit the device.
    """

    name = "distillation"

    def _design(self, task: Task) -> Design:
        body, n = task.preparation.staged(absorb=False).body, task.plan.n_modes
        require_width(task, width := 2 * body.n_qubits, "Two copies of the circuit need")
        # The first copy's qubits stay those of the circuit's own arm.
        both = body.on(range(width // 2), n_qubits=width) + body.on(range(width // 2, width))
        words, weights = pauli_terms(task.hamiltonian)
        words = np.vstack([0 * words[:1], words])
        sizes = np.append(np.abs(weights).sum() / 2, np.abs(weights))
        supports, places = np.unique(words > 0, axis=0, return_inverse=True)
        reading = [_joining(word, width) for word in words]
        empty = [_joining(2 * support, width) for support in supports]
        copies = own_arm(COPIES, both, reading, sizes, 0.7)
        reference = own_arm(REFERENCE, nothing(width), empty, np.bincount(places, sizes), 0.15)
        arms = [task.arm(CIRCUIT, task.staged, weight=0.05), copies, reference]
        facts = {"supports": supports.tolist(), "places": places.tolist()}
        facts |= {"weights": weights.tolist(), "pairs": [[q, width // 2 + q] for q in range(n)]}
        return Design(self.name, [*arms, readout_arm(copies, 0.1)], facts)

    @staticmethod
    def _formula(readings: Readings) -> Formula:
        supports, places, weights, pairs = (
            np.array(readings.facts[name]) for name in ("supports", "places", "weights", "pairs")
        )
        tables = _FACTORS[supports.astype(int)]
        traces = product_means(readings, COPIES, pairs, tables[places])
        damping = product_means(readings, REFERENCE, pairs, tables)[places]
        for share in (traces[0], damping[damping.value.argmin()]):
            if not is_seen(share):
                return lost(readings, share)
        undamped = traces / damping
        found = weights @ undamped[1:] / undamped[0]
        gates = found.value - weights @ traces.value[1:] / traces.value[0]
        energy = found + readings.hamiltonian.to_majorana().constant.real
        energy = purified(readings, energy, undamped[0].value, gates / 3)
        return energy_formula(readings, Distillation.name, energy)


def _joining(word: Array, width: int) -> Circuit:
    """It makes (P ⊗ 1) S diagonal, pair by pair."""
    gates = []
    for a, letter in enumerate(word.tolist()):
        b = width // 2 + a
        if letter:
            gates += [*to_z(a, letter), *to_z(b, letter), ("xx+yy", a, b, np.pi / 2, 0.0)]
        else:
            gates += [("cx", a, b), ("h", a)]
    return Circuit.from_gates(gates, n_qubits=width)
