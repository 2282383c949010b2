"""Cirq: Pauli sums, states and results."""

from __future__ import annotations

import re
from collections.abc import Sequence
from typing import Any

import numpy as np

from fermiscope._simulate.states._state_vector import StateVector, require_state_memory
from fermiscope._support.checks import Array
from fermiscope._support.errors import FermiscopeError
from fermiscope._support.optional import require
from fermiscope.interop._results import shots_from_tables
from fermiscope.interop._states import import_state
from fermiscope.interop._words import (
    exported_pauli,
    from_pauli_words,
    pauli_words,
    unexpected,
    width,
)
from fermiscope.operators import PauliSum
from fermiscope.plans._core._plan import Plan
from fermiscope.plans._core._shots import Shots


def from_cirq(
    value: Any,
    *,
    qubits: Sequence[Any] | None = None,
    spin_order: str | None = None,
    n_modes: int | None = None,
) -> PauliSum:
    """Our operator for one of Cirq's.

    Args:
        value: A PauliSum or PauliString.
        qubits: Cirq's qubit for each of ours. By default, LineQubit(j) is qubit j.
        spin_order: "interleaved" if even modes have spin up and odd ones spin down. Those of spin
            up then move to the front, with the signs that fermions need. "blocked" keeps the
            numbers, and is the default.
        n_modes: The number of modes, if the last ones may be idle.

    Returns:
        The Pauli sum.

    Raises:
        FermiscopeError: For another kind of object, or other qubits than LineQubits without
            `qubits`.
    """
    cirq = _cirq()
    if not isinstance(value, cirq.PauliSum | cirq.PauliString):
        raise unexpected(value, "a Cirq PauliSum or PauliString")
    total = value if isinstance(value, cirq.PauliSum) else [value]
    number = _numbers(value.qubits, qubits, "from_cirq(operator, qubits=[...])")
    terms = [([(number[q], str(p)) for q, p in word.items()], word.coefficient) for word in total]
    return from_pauli_words(terms, n_modes or (len(qubits) if qubits else None), spin_order)


def to_cirq(
    operator: object, *, qubits: Sequence[Any] | None = None, spin_order: str | None = None
) -> Any:
    """Cirq's form of an operator, under Jordan-Wigner. The inverse of `from_cirq`.

    Args:
        operator: Any of our operators. For another encoding, pass
            `operator.to_pauli(encoding=...)`.
        qubits: Cirq's qubit for each of ours. By default, LineQubit(j) is qubit j.
        spin_order: "interleaved" gives spin up the even modes, with the signs that fermions need.
            "blocked" keeps our numbers, and is the default.

    Returns:
        A cirq.PauliSum.

    Raises:
        FermiscopeError: If `qubits` does not list one for each mode.
    """
    cirq, pauli = _cirq(), exported_pauli(operator, spin_order)
    line = cirq.LineQubit.range(pauli.n_modes) if qubits is None else list(qubits)
    if not len(set(line)) == len(line) == pauli.n_modes:
        raise FermiscopeError(f"Expected {pauli.n_modes} different qubits, but received {line}.")
    return cirq.PauliSum.from_pauli_strings(
        [
            cirq.PauliString({line[qubit]: letter for qubit, letter in word}, coefficient=value)
            for word, value in pauli_words(pauli)
        ]
    )


def shots_from_cirq(
    results: Any, plan: Plan, *, settings: Sequence[int] | None = None, key: str | None = None
) -> Shots:
    """The shots of a plan's circuits that you ran in Cirq.

    Each circuit measures qubits 0, 1, … in that order under one key, or qubit j under a key that
    ends in j, as OpenQASM's c_0, c_1, … do.

    Args:
        results: What a sampler's `run`, `run_sweep` or `run_batch` returned.
        plan: The plan whose circuits were run.
        settings: The setting of each result, in order. By default they are all the plan's settings.
        key: The key to read, if there are others.

    Returns:
        The shots, for `fs.estimate`.

    Raises:
        FermiscopeError: If the number of results or of bits does not fit the plan.
    """
    return shots_from_tables([_bits(one, key) for one in _flattened(results)], plan, settings)


def adopt_operator(value: Any, n_modes: int | None) -> PauliSum:
    return from_cirq(value, n_modes=n_modes)


def adopt_state(value: Any, n_modes: int | None) -> StateVector:
    cirq, remedy = _cirq(), 'import_state(vector, "cirq"), for a vector in the order that you mean'
    if isinstance(value, cirq.StateVectorTrialResult):
        places = _numbers(value.qubit_map, None, remedy)
        if places != dict(value.qubit_map):
            raise FermiscopeError(
                "The simulation left out idle qubits, or has them in another order. Run it with "
                "qubit_order=cirq.LineQubit.range(n)."
            )
        vector = value.final_state_vector.astype(complex)
        return import_state(vector / np.linalg.norm(vector), "cirq")  # It may be single precision.
    if not isinstance(value, cirq.AbstractCircuit):
        raise unexpected(value, "a Cirq circuit, or the result of simulating one")
    n = width(_numbers(value.all_qubits(), None, remedy).values(), None, None)
    n = max(n, n_modes or 0)
    require_state_memory(n)
    if not all(cirq.has_unitary(operation) for operation in value.all_operations()):
        raise FermiscopeError(
            "The circuit does not prepare one state. Resolve its parameters, and remove its "
            "measurements and noise."
        )
    vector = cirq.final_state_vector(
        value, qubit_order=cirq.LineQubit.range(n), dtype=np.complex128
    )
    return import_state(vector, "cirq")


def _cirq() -> Any:
    return require("cirq", purpose="Converting Cirq's objects", extra="cirq")


def _numbers(used: Any, qubits: Sequence[Any] | None, remedy: str) -> dict[Any, int]:
    if qubits is not None:
        numbers = {qubit: number for number, qubit in enumerate(qubits)}
        if len(numbers) < len(qubits) or not numbers.keys() >= set(used):
            raise FermiscopeError(f"qubits must list each of {sorted(used)}, and none twice.")
        return numbers
    for qubit in used:
        if not isinstance(qubit, _cirq().LineQubit):
            raise FermiscopeError(
                f"Only a LineQubit says which of our qubits it is, and {qubit!r} does not. Use "
                f"fermiscope.interop.{remedy}."
            )
    return {qubit: qubit.x for qubit in used}


def _flattened(results: Any) -> list[Any]:
    if isinstance(results, list | tuple):
        return [result for part in results for result in _flattened(part)]
    if not isinstance(results, _cirq().Result):
        raise unexpected(results, "a Cirq Result, or lists of them")
    return [results]


def _bits(result: Any, key: str | None) -> Array:
    records = result.records
    keys = list(records) if key is None else [key]
    if len(keys) > 1:
        stem = re.sub("[0-9]+$", "", keys[0])
        keys = [f"{stem}{qubit}" for qubit in range(len(keys))]
    shapes = {records[name].shape[1:] if name in records else (0, 0) for name in keys}
    if not keys or any(times != 1 or (len(keys) > 1 and size != 1) for times, size in shapes):
        raise FermiscopeError(
            f"The result has the keys {list(records)}. Name the one that measures each qubit once, "
            "with key=."
        )
    return np.hstack([records[name][:, 0] for name in keys])
