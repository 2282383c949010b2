"""The keywords of a `Device`, from a Qiskit backend's or a Cirq processor's calibration."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from fermiscope._support.errors import FermiscopeError
from fermiscope._support.optional import require

Numbers = dict[str, float]

BROKEN = 0.4
"""A qubit or a coupler with this much error is not used."""
_PULSES = {"sx": 2, "u": 1, "u3": 1, "r": 1, "rx": 1}
"""How many of each make a general single-qubit gate."""


def of_qiskit(backend: Any, qubits: Sequence[int] | None) -> dict[str, Any]:
    target = getattr(backend, "target", backend)
    if not hasattr(target, "build_coupling_map"):
        raise FermiscopeError(f"Expected a Qiskit backend, but received {type(backend).__name__}.")

    def gate(names: Any, *on: int) -> tuple[str, float, float]:
        """(name, error, duration) of the first of these gates that the qubits have."""
        for name in names:
            if name in target and (found := target[name].get(on) or target[name].get(on[::-1])):
                return name, found.error or 0, found.duration or 0
        return "", 0, 0

    # A Target has only the mean of the two misreads. IBM's own record has both.
    record = backend.properties() if callable(getattr(backend, "properties", None)) else None
    singles = {}
    for qubit in range(target.num_qubits or 0):
        (pulse, error, time), mean = gate(_PULSES, qubit), gate(["measure"], qubit)[1]
        listed = record.qubit_property(qubit) if record else {}
        times = target.qubit_properties[qubit] if target.qubit_properties else None
        t1, t2 = (getattr(times, name, None) or 1e9 for name in ("t1", "t2"))
        singles[qubit] = {
            "p01": listed.get("prob_meas1_prep0", [mean])[0],
            "p10": listed.get("prob_meas0_prep1", [mean])[0],
            # Qiskit gives average infidelities, which are d / (d + 1) of the Pauli errors.
            "single": 3 / 2 * error * _PULSES.get(pulse, 0),
            "single_time": time * _PULSES.get(pulse, 0),
            "t1": t1,
            "t2": min(t2, 2 * t1),
        }
    coupling, pairs = target.build_coupling_map(), {}
    for pair in (
        np.transpose(np.triu_indices(len(singles), 1)).tolist() if coupling is None else coupling
    ):
        _, error, time = gate(("cz", "ecr", "cx"), *pair)
        pairs[tuple(pair)] = {"pair": 5 / 4 * error, "pair_time": time}
    return _chosen(singles, pairs, qubits)


def of_cirq(processor: Any, qubits: Sequence[Any] | None) -> dict[str, Any]:
    cirq = require("cirq", purpose="Reading a Cirq processor", extra="cirq")
    properties = _noise_properties(processor)
    errors: dict[type, dict[tuple[Any, ...], float]] = {}
    for key, error in properties.gate_pauli_errors.items():
        errors.setdefault(key.gate_type, {})[tuple(key.qubits)] = error
    gates, entangler = (
        ("cz", cirq.CZPowGate) if cirq.CZPowGate in errors else ("sqrt-iswap", cirq.ISwapPowGate)
    )
    singles, pairs = {}, {}
    for (qubit,), error in sorted(errors.get(cirq.PhasedXZGate, {}).items()):
        t1, dephasing = (
            1e-9 * times.get(qubit, 1e18) for times in (properties.t1_ns, properties.tphi_ns)
        )
        p01, p10 = properties.readout_errors.get(qubit, (BROKEN, BROKEN))
        time = 1e-9 * properties.gate_times_ns[cirq.PhasedXZGate]
        singles[qubit] = {"p01": p01, "p10": p10, "single": error, "single_time": time}
        singles[qubit] |= {"t1": t1, "t2": 1 / (0.5 / t1 + 1 / dephasing)}
    for pair, error in errors.get(entangler, {}).items():
        unwanted = getattr(properties, "fsim_errors", {}).get(
            cirq.OpIdentifier(entangler, *pair), cirq.FSimGate(0, 0)
        )
        pairs[pair] = {"pair": error, "pair_time": 1e-9 * properties.gate_times_ns[entangler]}
        pairs[pair] |= {"pair_swap": abs(unwanted.theta), "pair_phase": abs(unwanted.phi)}
    return _chosen(singles, pairs, qubits) | {"gates": gates, "schedule": "moments"}


def _noise_properties(source: Any) -> Any:
    noise = getattr(source, "noise", source)
    if hasattr(properties := getattr(noise, "_noise_properties", noise), "gate_pauli_errors"):
        return properties
    engine = require("cirq_google", purpose="Reading a Cirq processor", extra="cirq").engine
    try:
        if isinstance(source, str):
            return engine.load_device_noise_properties(source)
        calibration = source.get_current_calibration()
        times = "legacy"
        if not any("sycamore" in metric for metric in calibration):
            times = engine.virtual_engine_factory.extract_gate_times_ns_from_device(
                source.get_device()
            )
        return engine.noise_properties_from_calibration(calibration, gate_times_ns=times)
    except (AttributeError, KeyError, TypeError, ValueError) as error:
        raise FermiscopeError(
            f"No whole calibration could be read from {source!r} ({error}). Give a processor of a "
            'Google engine, or the name of a virtual one, such as "willow_pink".'
        ) from error


def _chosen(
    singles: Mapping[Any, Numbers], pairs: Mapping[tuple[Any, ...], Numbers], qubits: Any
) -> dict[str, Any]:
    """A broken qubit that was not asked for keeps its place, but loses its couplers."""
    if not any(own["p01"] or own["p10"] or own["single"] for own in singles.values()) and not any(
        own["pair"] for own in pairs.values()
    ):
        raise FermiscopeError("This device reports no errors. Give one that has a calibration.")
    broken = {
        q
        for q, own in singles.items()
        if max((own["p01"] + own["p10"]) / 2, own["single"]) >= BROKEN
    }
    labels = list(singles if qubits is None else np.ravel(np.array(qubits, object)))
    places = {label: place for place, label in enumerate(labels)}
    if not labels or len(places) < len(labels):
        raise FermiscopeError(f"qubits must be a list of distinct qubits, but it is {qubits!r}.")
    for label in () if qubits is None else labels:
        if label not in singles or label in broken:
            fault = "is broken" if label in broken else "is not in the calibration"
            raise FermiscopeError(f"The device's qubit {label!r} {fault}. Choose other qubits.")
    working = places.keys() - broken
    bonds = {
        tuple(sorted(places[qubit] for qubit in pair)): own
        for pair, own in pairs.items()
        if {*pair} <= working and own["pair"] < BROKEN
    }
    keywords: dict[str, Any] = {}
    for own in [singles[label] for label in labels] + [bonds[pair] for pair in sorted(bonds)]:
        for name, value in own.items():
            keywords.setdefault(name, []).append(value)
    for name in ("p01", "p10", "single"):
        keywords[name] = np.where([label in broken for label in labels], BROKEN, keywords[name])
    return keywords | {"couplers": sorted(bonds)}
