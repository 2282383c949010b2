"""Qiskit: Pauli operators, states and results."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from fermiscope._formats._spin_order import take_modes, their_modes
from fermiscope._formats.counts._outcomes import Outcomes
from fermiscope._simulate.states._state_vector import StateVector, require_state_memory
from fermiscope._support.bits import unpack_words
from fermiscope._support.errors import FermiscopeError
from fermiscope._support.optional import require
from fermiscope.interop._results import setting_numbers, shots_from_tables
from fermiscope.interop._words import coefficient, exported_pauli, unexpected
from fermiscope.operators import PauliSum
from fermiscope.plans._core._plan import Plan
from fermiscope.plans._core._shots import Shots


def from_qiskit(value: Any, *, spin_order: str | None = None) -> PauliSum:
    """Our operator for one of Qiskit's. Qubit j stays qubit j.

    Args:
        value: A SparsePauliOp, Pauli or SparseObservable.
        spin_order: "interleaved" if even modes have spin up and odd ones spin down. Those of spin
            up then move to the front, with the signs that fermions need. "blocked" keeps the
            numbers, and is the default.

    Returns:
        The Pauli sum.

    Raises:
        FermiscopeError: For another kind of object, or a coefficient that is still a parameter.
    """
    info = _module("quantum_info")
    if isinstance(value, info.SparseObservable):
        value = info.SparsePauliOp.from_sparse_observable(value)
    if not isinstance(value, info.SparsePauliOp | info.Pauli):
        raise unexpected(value, "a Qiskit SparsePauliOp, Pauli or SparseObservable")
    terms = info.SparsePauliOp(value)
    values = np.array([coefficient(c) for c in terms.coeffs]) * (-1j) ** terms.paulis.phase
    pauli = PauliSum.from_bits(terms.paulis.x, terms.paulis.z, values)
    return take_modes(pauli, their_modes(pauli.n_modes, spin_order or "blocked"))


def to_qiskit(operator: object, *, spin_order: str | None = None) -> Any:
    """Qiskit's form of an operator, under Jordan-Wigner. The inverse of `from_qiskit`.

    Args:
        operator: Any of our operators. For another encoding, pass
            `operator.to_pauli(encoding=...)`.
        spin_order: "interleaved" gives spin up the even modes, with the signs that fermions need.
            "blocked" keeps our numbers, and is the default.

    Returns:
        A SparsePauliOp.
    """
    info, pauli = _module("quantum_info"), exported_pauli(operator, spin_order)
    if not len(pauli):
        return info.SparsePauliOp("I" * pauli.n_modes, 0)
    z, x = (unpack_words(words, pauli.n_modes) for words in (pauli.z, pauli.x))
    return info.SparsePauliOp(info.PauliList.from_symplectic(z, x), pauli.coefficients.copy())


def shots_from_qiskit(
    result: Any, plan: Plan, *, settings: Sequence[int] | None = None, register: str | None = None
) -> Shots:
    """The shots of a plan's circuits that you ran in Qiskit, where qubit j went to bit j.

    Args:
        result: The job or result of a SamplerV2 or of `backend.run`, or a list of BitArrays.
        plan: The plan whose circuits were run.
        settings: The setting of each circuit, or of each row of parameter values, in order. By
            default they are all the plan's settings.
        register: The classical register to read, if a sampler's circuits have several.

    Returns:
        The shots, for `fs.estimate`.

    Raises:
        FermiscopeError: If the number of circuits or of bits does not fit the plan.
    """
    if hasattr(result, "job_id") and callable(getattr(result, "result", None)):
        result = result.result()
    if isinstance(result, _module("result").Result):
        return _from_backend(result, plan, settings)
    primitives = _module("primitives")
    pubs = result if isinstance(result, primitives.PrimitiveResult | list | tuple) else [result]
    tables = []
    for pub in pubs:
        bits = pub if isinstance(pub, primitives.BitArray) else _register(pub, register)
        table = np.unpackbits(
            bits.array[..., ::-1], axis=-1, count=bits.num_bits, bitorder="little"
        )
        tables += list(table.reshape(-1, bits.num_shots, bits.num_bits))
    return shots_from_tables(tables, plan, settings)


def adopt_operator(value: Any, n_modes: int | None) -> PauliSum:
    return from_qiskit(value)


def adopt_state(value: Any, n_modes: int | None) -> StateVector:
    info = _module("quantum_info")
    if isinstance(value, _module("circuit").QuantumCircuit):
        return _prepared(value, n_modes)
    if not isinstance(value, info.Statevector) or value.num_qubits is None:
        raise unexpected(value, "a Qiskit Statevector of qubits, or a QuantumCircuit")
    return StateVector(value.data)


def _prepared(circuit: Any, n_modes: int | None) -> StateVector:
    """The state of the qubits that the circuit had before it was transpiled, in their order."""
    ends = list(range(circuit.num_qubits))
    if circuit.layout is not None:
        logical = circuit.layout.final_index_layout(filter_ancillas=True)
        # A caller who expects every qubit of the device has applied the layout to the operators.
        ends = ends if len(logical) < len(ends) == n_modes else logical
    steps = [step for step in circuit.data if step.operation.name not in ("barrier", "delay")]
    kept = [circuit.qubits[end] for end in ends]
    kept = list(dict.fromkeys([*kept, *(qubit for step in steps for qubit in step.qubits)]))
    require_state_memory(len(kept))
    compact = _module("circuit").QuantumCircuit(kept, circuit.clbits)
    try:
        # Qiskit would simulate a reset by drawing one outcome at random.
        if any(_resets_in_use(circuit)):
            raise _module("exceptions").QiskitError("it resets a qubit")
        compact.global_phase = circuit.global_phase
        for step in steps:
            compact.append(step, copy=False)
        amplitudes = _module("quantum_info").Statevector(compact).data
    except (_module("exceptions").QiskitError, TypeError) as error:
        raise FermiscopeError(
            f"The circuit does not prepare one state ({error}). Bind its parameters, and "
            "remove its measurements."
        ) from None
    # Routing may pass through spare qubits, which are the most significant and end as they began.
    if np.linalg.norm(amplitudes[2 ** len(ends) :]) > 1e-6:
        raise FermiscopeError(
            "The transpiled circuit leaves some of the device's spare qubits excited, so its own "
            "qubits may have no state. Pass the circuit as it was before it was transpiled."
        )
    return StateVector(amplitudes[: 2 ** len(ends)])


def _resets_in_use(circuit: Any) -> list[bool]:
    used: set[Any] = set()
    found = []
    for step in circuit.data:
        if step.operation.name in ("reset", "initialize"):
            found.append(not used.isdisjoint(step.qubits))
        if step.operation.name not in ("reset", "barrier", "delay"):
            used.update(step.qubits)
    return found


def _module(name: str) -> Any:
    return require(f"qiskit.{name}", purpose="Converting Qiskit's objects", extra="qiskit")


def _register(pub: Any, name: str | None) -> Any:
    if not isinstance(pub, _module("primitives").SamplerPubResult):
        raise unexpected(pub, "the result of a Qiskit sampler or backend")
    names = list(pub.data)
    if name not in names and (name is not None or len(names) != 1):
        raise FermiscopeError(
            f"The result has the registers {names}. Name the one to read, with register=."
        )
    return pub.data[name or names[0]]


def _from_backend(result: Any, plan: Plan, settings: Sequence[int] | None) -> Shots:
    outcomes = Outcomes(plan, lambda message, index: FermiscopeError(f"Circuit {index}: {message}"))
    for index, setting in enumerate(setting_numbers(settings, len(result.results), plan)):
        try:
            counts = result.get_counts(index)
        except _module("exceptions").QiskitError as error:
            raise FermiscopeError(
                f"Circuit {index} gave no counts ({error}). Run it again."
            ) from None
        outcomes.add(setting, counts.keys(), np.array(list(counts.values())).tolist(), index)
    return outcomes.to_shots("qiskit", "The result")
