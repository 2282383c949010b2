"""Checking a Qiskit preparation, and finding where a transpiled one leaves its modes."""

from __future__ import annotations

import hashlib
from typing import Any

from qiskit import QuantumCircuit, QuantumRegister

from fermiscope._devices._chip import Chip, Line
from fermiscope._devices._machine import MEASURED, UNBOUND, Adopted, wrong_width
from fermiscope._devices.qiskit._compiler import Compiler, in_plain_gates, pairs_of
from fermiscope._support.errors import FermiscopeError
from fermiscope.plans._core._plan import Plan


def adopted(
    circuit: QuantumCircuit, plan: Plan, line: Line | None, compiler: Compiler, chip: Chip | None
) -> Adopted:
    if any(step.clbits for step in circuit.data):
        raise FermiscopeError(MEASURED)
    if circuit.parameters:
        raise FermiscopeError(UNBOUND.format(circuit.parameters[0]))
    bare, homes = _bare(circuit), _homes(circuit, plan, line, chip)
    if homes is not None:
        return _placed(bare, plan, homes, compiler, chip)
    if circuit.num_qubits != plan.n_modes:
        raise wrong_width(circuit.num_qubits, plan)
    plain, target = in_plain_gates(bare), compiler.target
    names = set(bare.count_ops())
    is_native = target is None or names <= set(target.operation_names)
    is_final = is_native or bool(names & {"barrier", "delay"})
    if chip and any(len(step.qubits) > 2 and not step.is_directive() for step in bare.data):
        bare = plain
    return Adopted(bare, _fingerprint(plain), pairs_of(bare), None, is_final)


def _homes(circuit: Any, plan: Plan, line: Line | None, chip: Chip | None) -> Line | None:
    """None for a logical circuit."""
    places = circuit.layout and tuple(circuit.layout.final_index_layout())
    if not places:  # OpenQASM keeps no layout, so `qubits` says where the modes end.
        fills_chip = chip is not None and plan.n_modes < circuit.num_qubits == len(chip.qubits)
        return line if fills_chip else None
    if len(places) != plan.n_modes:
        raise wrong_width(len(places), plan)
    fills_chip = chip is not None and circuit.num_qubits == len(chip.qubits)
    if places == tuple(range(circuit.num_qubits)) and (line or not fills_chip):
        return None
    if line and line[: plan.n_modes] != places:
        raise FermiscopeError(
            f"The preparation was transpiled, and its modes end on the qubits {list(places)}. "
            "Leave qubits out, or give the preparation as it was before."
        )
    return line or places


def _placed(
    circuit: Any, plan: Plan, homes: Line, compiler: Compiler, chip: Chip | None
) -> Adopted:
    target = compiler.target
    if chip and circuit.num_qubits > len(chip.qubits):
        raise FermiscopeError(
            f"The preparation was transpiled for {circuit.num_qubits} qubits, but the device has "
            f"{len(chip.qubits)}. Transpile it for this one."
        )
    digest = _fingerprint(in_plain_gates(circuit), homes[: plan.n_modes])
    if chip:
        for a, b in pairs_of(circuit).tolist():
            if (a, b) not in chip.couplers:
                raise FermiscopeError(
                    f"The transpiled preparation joins the qubits {a} and {b}, which the device "
                    "does not couple. Transpile it for this device."
                )
        circuit = compiler.blank(homes).compose(circuit, range(circuit.num_qubits))
        homes = chip.extended(homes, plan.n_qubits)
    else:
        homes += tuple(range(circuit.num_qubits, circuit.num_qubits + plan.n_qubits - len(homes)))
    if target is not None and not all(
        step.is_directive()
        or target.instruction_supported(
            step.name, tuple(circuit.find_bit(q).index for q in step.qubits)
        )
        for step in circuit.data
    ):
        circuit = compiler.native(circuit, 0)
    return Adopted(circuit, digest, pairs_of(circuit), homes, True)


def _bare(circuit: QuantumCircuit) -> QuantumCircuit:
    """With one register, no classical bits and no layout."""
    bare = QuantumCircuit(QuantumRegister(circuit.num_qubits, "q"))
    wires = dict(zip(circuit.qubits, bare.qubits, strict=True))
    for step in circuit.data:
        bare._append(step.replace(qubits=[wires[qubit] for qubit in step.qubits]))
    return bare


def _fingerprint(plain: QuantumCircuit, homes: Line = ()) -> str:
    """Folders keep it, so it must not change."""
    steps = [
        (s.name, [plain.find_bit(q).index for q in s.qubits], [round(x, 9) + 0 for x in s.params])
        for s in plain.data
    ]
    return hashlib.sha256(repr([*steps, *homes]).encode()).hexdigest()[:32]
