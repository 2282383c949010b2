"""Our plans and estimates behind Qiskit's EstimatorV2 interface."""

from __future__ import annotations

import inspect
import math
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

import fermiscope
from fermiscope import plans
from fermiscope._devices._run import run
from fermiscope._estimate._choice import estimate
from fermiscope._support.bits import unpack_words
from fermiscope._support.checks import one_of, positive_number, whole_number
from fermiscope._support.errors import FermiscopeError
from fermiscope._support.optional import require
from fermiscope._support.streams import resolve_seed
from fermiscope.interop._qiskit import from_qiskit
from fermiscope.operators import PauliSum, Sector
from fermiscope.plans._core._plan import Plan

_primitives = require("qiskit.primitives", purpose="QiskitEstimator", extra="qiskit")
_qiskit = require("qiskit", purpose="QiskitEstimator", extra="qiskit")

_SLACK = 1.15
"""An error bar is itself uncertain, so one this much above its target is not measured again."""


class QiskitEstimator(_primitives.BaseEstimatorV2):  # type: ignore[name-defined]
    """An `EstimatorV2` that plans, runs and mitigates with fermiscope.

    Observables are read as Jordan-Wigner images, with spin up on the first half of the qubits.

    Args:
        sampler: A Qiskit `SamplerV2` or backend.
        sector: The particle numbers that every circuit conserves. With them, symmetry removes the
            noise. Leave them out if the ansatz does not conserve them.
        method: That of `make_plan`: by default "matchgate" with a sector, else "qubitwise".
        shots: The total for each set of parameter values. When a precision is asked for, it is
            the first try, and the state is measured again with more if that falls short.
        max_shots: The most that a precision may cost, for one set of parameter values.
        mitigation: That of `estimate`.
        seed: For the plans. The same settings are used at every step of an optimizer.
        plan_options, run_options: Further keywords for `make_plan`, and for `run`.
    """

    def __init__(
        self,
        sampler: Any,
        *,
        sector: Sector | None = None,
        method: str | None = None,
        shots: int = 100_000,
        max_shots: int = 10**8,
        mitigation: str | None = None,
        seed: int | None = None,
        plan_options: Mapping[str, Any] | None = None,
        run_options: Mapping[str, Any] | None = None,
    ) -> None:
        self._sampler, self._mitigation = sampler, mitigation
        self._shots = whole_number("shots", shots, least=1)
        self._max_shots = whole_number("max_shots", max_shots, least=1)
        methods = {name.replace("_", "-"): name for name in dir(plans)}
        method = one_of("method", method or ("matchgate" if sector else "qubitwise"), methods)
        # A method takes a number of modes if it serves any observable, and else the observable.
        self._serves_all = (
            "n_modes" in inspect.signature(getattr(plans, methods[method])).parameters
        )
        self._plan_options: dict[str, Any] = {
            "method": method,
            "sector": sector,
            "seed": resolve_seed(seed),
            **(plan_options or {}),
        }
        self._run_options = dict(run_options or {})
        if "folder" in self._run_options:
            raise FermiscopeError(
                "A folder holds the shots of one state, but an estimator has many. Leave it out."
            )
        self._plans: dict[tuple[bytes, int], Plan] = {}
        self._enough: dict[tuple[bytes, float], int] = {}

    def run(self, pubs: Iterable[Any], *, precision: float | None = None) -> Any:
        """A job whose results have `evs` and `stds`, and the `shots` spent in their metadata."""
        coerced = [_primitives.EstimatorPub.coerce(pub, precision) for pub in pubs]
        job = _primitives.PrimitiveJob(
            lambda: _primitives.PrimitiveResult(list(map(self._run_pub, coerced)), {"version": 2})
        )
        job._submit()
        return job

    def _run_pub(self, pub: Any) -> Any:
        circuit, qubits = _logical(pub.circuit)
        observables = [
            _on_qubits(from_qiskit(observable), qubits)
            for observable in pub.observables.sparse_observables_array().ravel()
        ]
        shapes = pub.parameter_values.shape, pub.observables.shape
        binding, which = np.broadcast_arrays(*(np.arange(math.prod(s)).reshape(s) for s in shapes))
        evs, stds, spent = np.zeros(pub.shape), np.zeros(pub.shape), 0
        for index, location in enumerate(np.ndindex(shapes[0])):
            bound, here = pub.parameter_values.bind(circuit, location), binding == index
            wanted = np.unique(which[here]).tolist()
            for group in [wanted] if self._serves_all else [[i] for i in wanted]:
                found, shots = self._measure(bound, [observables[i] for i in group], pub.precision)
                for i, value, stderr in zip(group, found.value, found.stderr, strict=True):
                    evs[here & (which == i)], stds[here & (which == i)] = value, stderr
                spent += shots
        metadata = {
            "target_precision": pub.precision,
            "shots": spent,
            "circuit_metadata": pub.circuit.metadata,
        }
        return _primitives.PubResult(
            _primitives.DataBin(evs=evs, stds=stds, shape=pub.shape), metadata
        )

    def _measure(
        self, circuit: Any, observables: list[PauliSum], precision: float | None
    ) -> tuple[Any, int]:
        """(the Estimate of the observables, the shots spent)."""
        target = math.inf if precision is None else positive_number("precision", precision)
        goal = b"".join(map(_key, observables)), target
        shots, spent = self._enough.get(goal, self._shots), 0
        while True:
            plan = self._plan(observables[0], shots)
            data = run(plan, circuit, self._sampler, **self._run_options)
            found = estimate(data, mitigation=self._mitigation).expectations(observables)
            spent += data.shots
            if (excess := found.stderr.max() / target) <= _SLACK:
                self._enough[goal] = shots
                return found, spent
            shots = math.ceil(_SLACK * shots * excess**2)
            if spent + shots > self._max_shots:
                raise FermiscopeError(
                    f"A precision of {target:.3g} needs about {shots:,} shots, and max_shots is "
                    f"{self._max_shots:,}. Raise one or the other."
                )

    def _plan(self, observable: PauliSum, shots: int) -> Plan:
        key = b"%d" % observable.n_modes if self._serves_all else _key(observable), shots
        if key not in self._plans:
            # Planning is a higher layer, so it is reached by its public name, on first use.
            self._plans[key] = fermiscope.make_plan(observable, shots=shots, **self._plan_options)
        return self._plans[key]


def _key(observable: PauliSum) -> bytes:
    return (
        b"%d " % observable.n_modes + observable.masks.tobytes() + observable.coefficients.tobytes()
    )


def _logical(circuit: Any) -> tuple[Any, list[int]]:
    """A circuit that was laid out on a device, on its own qubits again, and where they ended."""
    if circuit.layout is None:
        return circuit, list(range(circuit.num_qubits))
    qubits = circuit.layout.final_index_layout()
    logical = _qiskit.QuantumCircuit(len(qubits))
    number = {circuit.qubits[place]: qubit for qubit, place in enumerate(qubits)}
    for step in circuit.data:
        if step.operation.name in ("barrier", "delay"):
            continue
        if step.clbits or not number.keys() >= set(step.qubits):
            raise FermiscopeError(
                "The transpiled circuit measures, or was routed through spare qubits. Pass the "
                "circuit and the observables as they were before transpiling."
            )
        logical.append(step.operation, [number[qubit] for qubit in step.qubits])
    logical.global_phase = circuit.global_phase  # It may hold the only use of a parameter.
    return logical, qubits


def _on_qubits(observable: PauliSum, qubits: list[int]) -> PauliSum:
    x, z = (unpack_words(words, observable.n_modes) for words in (observable.x, observable.z))
    if np.delete(x | z, qubits, axis=1).any():
        raise FermiscopeError(
            "An observable acts on qubits that the circuit does not use. Map it with "
            "observable.apply_layout(circuit.layout)."
        )
    return PauliSum.from_bits(x[:, qubits], z[:, qubits], observable.coefficients.real)
