"""Reading what a Cirq sampler knows of its device: the couplers, and the calibration of a line."""

from __future__ import annotations

from typing import Any

import cirq
import numpy as np

from fermiscope._devices._chip import BROKEN, Chip, Line
from fermiscope._support.errors import FermiscopeError
from fermiscope.noise._device import Device

_TYPES = {"cz": cirq.CZPowGate, "sqrt-iswap": cirq.ISwapPowGate}


def properties_of(sampler: Any, processor: Any, device: Any) -> Any:
    """Google's noise properties, of a processor's calibration or of a simulator's noise model."""
    if processor is None:
        properties = getattr(getattr(sampler, "noise", None), "_noise_properties", None)
        return properties if hasattr(properties, "gate_pauli_errors") else None
    from cirq_google.engine import noise_properties_from_calibration
    from cirq_google.engine.virtual_engine_factory import extract_gate_times_ns_from_device

    calibration = processor.get_current_calibration()
    if not calibration:
        return None
    is_sycamore = any("sycamore" in metric for metric in calibration)
    times: Any = "legacy" if is_sycamore else extract_gate_times_ns_from_device(device)
    try:
        return noise_properties_from_calibration(calibration, gate_times_ns=times)
    except (KeyError, ValueError):  # The calibration lacks some metrics.
        return None


def native_gates(properties: Any, device: Any) -> str:
    """A gate that the device accepts but has not calibrated would look falsely clean."""
    calibrated = {key.gate_type for key in properties.gate_pauli_errors} if properties else ()
    for name, gate_type in _TYPES.items():
        if gate_type in calibrated:
            return name
    accepted = getattr(getattr(device, "metadata", None), "gateset", None)
    return "cz" if accepted is None or cirq.CZ in accepted else "sqrt-iswap"


def chip_of(properties: Any, device: Any, gates: str) -> Chip | None:
    errors = _errors(properties, _TYPES[gates]) if properties else {}
    readout = properties.readout_errors if properties else {}
    if getattr(device, "metadata", None) is not None:
        qubits, edges = device.metadata.qubit_set, device.metadata.nx_graph.edges
    elif errors:
        qubits, edges = {qubit for pair in errors for qubit in pair}, errors
    else:
        return None
    unknown = BROKEN if errors else 0
    couplers = {pair: errors.get(pair, unknown) for a, b in edges for pair in ((a, b), (b, a))}
    return Chip({q: float(np.mean(readout.get(q, unknown))) for q in qubits}, couplers)


def device_of(properties: Any, line: Line) -> Device | None:
    """None if the calibration lacks one of these qubits or their bonds, or calls it broken."""
    try:
        device = Device.from_cirq(properties, line)
        device._along(len(line))
    except (KeyError, FermiscopeError):
        return None
    return device


def _errors(properties: Any, gate_type: type) -> dict[tuple[Any, ...], float]:
    errors = properties.gate_pauli_errors.items()
    return {tuple(key.qubits): error for key, error in errors if key.gate_type is gate_type}
