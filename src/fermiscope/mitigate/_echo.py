"""Verified phase estimation: the preparation is undone, and only shots that return count."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from fermiscope._estimate.estimators._combined import Formula
from fermiscope._support.errors import FermiscopeError
from fermiscope.circuits._circuit import Circuit
from fermiscope.mitigate._mitigation import CIRCUIT, Design, GateMitigation, Readings, Task
from fermiscope.mitigate._parts._fragments import Fragment, fragments_of, waves_of
from fermiscope.mitigate._parts._own_plans import (
    energy_formula,
    own_arm,
    product_means,
    purified,
    readout_arm,
    require_width,
)
from fermiscope.mitigate._signal import is_seen, lost
from fermiscope.operators._molecular import MolecularHamiltonian

ECHOES = "echoes"


@dataclass(frozen=True, kw_only=True)
class Echo(GateMitigation):
    """Verified phase estimation (O'Brien et al., 2021), for the energy.

    The Hamiltonian is split into free-fermion operators L and their squares, by the double
    factorization of its integrals, or into Pauli terms if it has none. One more qubit controls
    exp(−i L t), and the preparation is then undone. A shot counts as ±1, from that qubit, if all
    the others are back in 0, and else as 0. The mean is F Re(e^(iφ) ⟨exp(−i L t)⟩), where F is the
    chance of no error, which t = 0 gives with the same gates. A few t and φ give ⟨L⟩ and ⟨L²⟩.

    Like `Distillation` it gives values of ρ², with twice the depth in place of twice the width, and
    has the same systematic error for the turning of the state. The control qubit acts on all
    others, so a device with few couplers pays for many swaps.

    Raises:
        FermiscopeError: before any shot, if the device lacks the control qubit.
    """

    name = "echo"

    def _design(self, task: Task) -> Design:
        hamiltonian = task.hamiltonian
        body, ending = task.preparation.staged(absorb=isinstance(hamiltonian, MolecularHamiltonian))
        require_width(task, body.n_qubits + 1, "The circuit and the control of its echo need")
        constant, fragments = fragments_of(hamiltonian, ending)
        settings: list[Circuit] = []
        amounts, starts, sizes, miss = [], [], [], 0.0
        for fragment in fragments:
            waves = waves_of(fragment, hamiltonian.sector)
            constant, miss = constant + waves.constant, miss + waves.miss
            if len(waves.amounts):
                starts += [len(settings)] * (1 + len(waves.amounts))
                points = zip([0, *waves.times], [0, *waves.phases], strict=True)
                settings += [_echo(body, fragment, *point) for point in points]
                amounts += [0.0, *waves.amounts.tolist()]
                sizes += [np.abs(waves.amounts).sum() / 2, *np.abs(waves.amounts)]
        if not settings:
            raise FermiscopeError(
                "The Hamiltonian is a constant in this sector. No echo is needed."
            )
        echoes = own_arm(ECHOES, body, settings, np.array(sizes), 0.9)
        arms = [task.arm(CIRCUIT, task.staged, weight=0.05), echoes, readout_arm(echoes, 0.05)]
        facts = {"constant": float(constant), "amounts": amounts, "starts": starts}
        return Design(self.name, arms, facts | {"miss": float(miss)})

    @staticmethod
    def _formula(readings: Readings) -> Formula:
        amounts, starts = (np.array(readings.facts[name]) for name in ("amounts", "starts"))
        width = readings.arms[ECHOES].plan.n_qubits
        tables = np.tile([[1.0, 0.0]] * (width - 1) + [[1.0, -1.0]], (len(starts), 1, 1))
        means = product_means(readings, ECHOES, np.arange(width)[:, None], tables)
        returned = means[starts]
        if not is_seen(least := returned[np.argmin(returned.value / returned.stderr)]):
            return lost(readings, least)
        energy = amounts @ (means / returned) + readings.facts["constant"]
        purity = np.average(returned.value, weights=np.abs(amounts))
        return energy_formula(
            readings, Echo.name, purified(readings, energy, purity, readings.facts["miss"])
        )


def _echo(body: Circuit, fragment: Fragment, time: float, phase: float) -> Circuit:
    """All that follows the preparation. Its CZ gates do not depend on `time`.

    The control qubit is turned only about Z, so its flips damp the signal and do not distort it.
    """
    control, gates = body.n_qubits, list[tuple[Any, ...]]()
    for q in np.flatnonzero(np.abs(fragment.levels) > 1e-12).tolist():
        half = time * fragment.levels[q] / 2
        gates += [("rz", q, -half), ("cx", control, q), ("rz", q, half), ("cx", control, q)]
        phase -= half
    gates = [("h", control), *gates, ("rz", control, phase), ("h", control)]
    basis, start = (c.on(range(c.n_qubits), n_qubits=control + 1) for c in (fragment.basis, body))
    return basis + Circuit.from_gates(gates, n_qubits=control + 1) + (start + basis).inverse()
