"""Reading a Qiskit Target: its couplers, and the calibration of a line."""

from __future__ import annotations

import itertools
from typing import Any

import numpy as np

from fermiscope._devices._chip import Chip, Line
from fermiscope._support.errors import FermiscopeError
from fermiscope.noise._device import Device

_ENTANGLERS = ("cz", "ecr", "cx")
_PULSES = ("sx", "u", "u3", "r", "rx")


def chip_of(target: Any) -> Chip | None:
    coupling = None if target is None else target.build_coupling_map()
    if coupling is None or not coupling.get_edges():
        return None
    qubits = {q: _property(target, ["measure"], q)[0] or 0 for q in range(target.num_qubits)}
    couplers = {}
    for a, b in coupling.get_edges():
        couplers[a, b] = couplers[b, a] = _property(target, _ENTANGLERS, a, b)[0] or 0
    is_uniform = not any(qubits.values()) and not any(couplers.values())
    if is_uniform and len(couplers) == len(qubits) * (len(qubits) - 1) and len(qubits) > 2:
        return None  # Its circuits need then be no wider than the plan.
    return Chip(qubits, couplers)


def device_of(target: Any, line: Line, *, schedule: str) -> Device | None:
    """None if the calibration lacks the readout errors, or calls one of these qubits broken."""
    readout = [_property(target, ["measure"], q)[0] for q in line]
    if None in readout or not any(readout):
        return None
    singles = [_property(target, _PULSES, q) for q in line]
    pairs = [_property(target, _ENTANGLERS, *pair) for pair in itertools.pairwise(line)]
    single, pair = (np.nan_to_num(np.array(x, float).reshape(-1, 2)) for x in (singles, pairs))
    known = target.qubit_properties or [None] * target.num_qubits
    t1, t2 = (np.array([getattr(known[q], t, None) or 1e9 for q in line]) for t in ("t1", "t2"))
    try:
        return Device(
            readout=readout,  # type: ignore[arg-type]
            # Qiskit gives average infidelities, which are d / (d + 1) of the Pauli errors.
            single=3 / 2 * single[:, 0],
            pair=5 / 4 * pair[:, 0],
            t1=t1,
            t2=np.minimum(t2, 2 * t1),
            single_time=single[:, 1],
            pair_time=pair[:, 1],
            schedule=schedule,
        )
    except FermiscopeError:
        return None


def _property(target: Any, names: Any, *qubits: int) -> tuple[float | None, float | None]:
    """(error, duration) of the first of these gates that the qubits have, in either direction."""
    for name, order in itertools.product(names, (qubits, qubits[::-1])):
        if name in target and (found := target[name].get(order)) is not None:
            return found.error, found.duration
    return None, None
