"""Pauli noise after CZ gates, and the errors that are inserted to cancel it.

The noise of a gate is exp(Σ_P λ_P (P · P − 1)), over the codes P of `_twirl`. With Λ the sum of all
rates in a circuit, its inverse is e^Λ Σ_k (−1)^k / k! × (k errors, each drawn with its rate).
"""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from fermiscope._support.checks import Array, finite_array
from fermiscope._support.errors import FermiscopeError
from fermiscope._support.kernels import kernel
from fermiscope._support.streams import random_uniform, random_word, stream_key
from fermiscope.circuits._skeleton import Skeleton
from fermiscope.noise._device import Device
from fermiscope.plans._core._arm import Arm

CODES = np.arange(16)
LETTERS = "IXZY"
_CROSSED = (CODES & 5) << 1 | (CODES & 10) >> 1
SIGNS = (-1.0) ** np.bitwise_count(CODES[:, None] & _CROSSED)
"""[P, Q] is 1 if they commute, and else −1."""
THROUGH_CZ = CODES ^ (CODES >> 2 & 1) << 1 ^ (CODES & 1) << 3
_SWAPPED = CODES >> 2 | (CODES & 3) << 2
_MOST_ERRORS = 24


class Errors(NamedTuple):
    """Copy c has the errors codes[c, j] after the gates[c, j], for j below its count."""

    gates: Array
    codes: Array
    """0 past the count."""
    entries: Array
    """The place of each error's rate in the flattened `rates`."""
    total: float
    """Λ."""

    def table(self, n_gates: int) -> Array:
        found = np.zeros((len(self.gates), n_gates), np.uint8)
        np.bitwise_xor.at(found, (np.arange(len(found))[:, None], self.gates), self.codes)
        return found


class PauliModel(NamedTuple):
    """rates[i, P] holds for CZ gates on pairs[i]. The pairs ascend, and so do their qubits."""

    pairs: Array
    rates: Array

    @classmethod
    def of(cls, model: Device | Mapping[Any, Any] | float, pairs: Array) -> PauliModel:
        """From a device, from chances of Pauli errors, or from the error of a depolarizing gate."""
        if isinstance(model, Device):
            at = model._at(np.arange(pairs.max() + 1), pairs)
            runs, acts = 1 + (model.gates == "sqrt-iswap"), np.array([CODES & 3, CODES >> 2]) > 0
            # The single-qubit gates come before the CZ.
            logs = np.log1p(-4 / 3 * at["single"])[pairs] @ acts[:, THROUGH_CZ]
            logs += runs * np.log1p(-16 / 15 * at["pair"])[:, None] * (CODES > 0)
        elif isinstance(model, Mapping):
            logs = np.log(np.array([_chances(model, *pair) for pair in pairs.tolist()]) @ SIGNS)
        else:
            logs = np.tile(np.log1p(-16 / 15 * model) * (CODES > 0), (len(pairs), 1))
        return cls(pairs, rates_of(logs))

    @classmethod
    def from_record(cls, record: Mapping[str, Any]) -> PauliModel:
        return cls(np.array(record["pairs"]), np.array(record["rates"]))

    def record(self) -> dict[str, Any]:
        return {"pairs": self.pairs.tolist(), "rates": self.rates.tolist()}

    def rows(self, gates: Array) -> Array:
        """Of the pair of each gate."""
        return np.searchsorted(self.pairs @ [1 << 20, 1], np.sort(gates) @ [1 << 20, 1])

    def drawn(self, gates: Array, seed: int, settings: Array, copies: Array) -> Errors:
        """At least one error for each copy, and the same ones whenever they are drawn."""
        rows = self.rows(gates)
        edges = np.cumsum(self.rates[rows])
        total, uniforms = edges[-1], np.empty((len(settings), 1 + _MOST_ERRORS))
        key = stream_key(seed, "errors")
        _fill(key, settings.astype(np.int64), copies.astype(np.int64), uniforms)
        poisson = np.cumsum(np.cumprod(total / np.arange(1, _MOST_ERRORS + 1)))
        counts = 1 + np.searchsorted(poisson, uniforms[:, 0] * poisson[-1])
        picks = np.searchsorted(edges, total * uniforms[:, 1 : 1 + counts.max()], "right")
        places, codes = np.divmod(picks, 16)
        codes *= np.arange(counts.max()) < counts[:, None]
        as_run = np.where(gates[places, 0] > gates[places, 1], _SWAPPED[codes], codes)
        return Errors(places, as_run.astype(np.uint8), 16 * rows[places] + codes, float(total))


def rates_of(logs: Any) -> Any:
    """From the logarithms of the shares of each Pauli operator that survive a gate."""
    return logs @ (SIGNS * (CODES > 0) / 16)


def gate_pairs(arm: Arm) -> list[Array]:
    """The qubits of the CZ gates of each setting's whole circuit, before routing and folding."""
    assert arm.preparation is not None
    first, settings = Skeleton.from_circuit(arm.preparation).pairs, arm.plan.settings
    if (shared := settings.skeleton(arm.ending)) is not None:
        return [np.vstack([first, shared.pairs])] * len(settings)
    circuits = settings.circuits(np.arange(len(settings)), "cz")
    return [np.vstack([first, Skeleton.from_circuit(circuit).pairs]) for circuit in circuits]


def _chances(model: Mapping[Any, Any], a: int, b: int) -> Array:
    order = CODES
    if any(isinstance(entry, Mapping) for entry in model.values()):
        if (a, b) not in model and (b, a) not in model:
            raise FermiscopeError(
                f"The circuits have a CZ gate on the qubits {a} and {b}, for which the model gives "
                f"no errors. Add the key ({a}, {b})."
            )
        model, order = (model[a, b], CODES) if (a, b) in model else (model[b, a], _SWAPPED)
    return checked_chances(model)[order]


def checked_chances(errors: object) -> Array:
    """By code, from a mapping such as {"XX": 0.001, "ZI": 0.002}."""
    words = {LETTERS[code & 3] + LETTERS[code >> 2]: code for code in range(1, 16)}
    if not isinstance(errors, Mapping) or not set(errors) <= set(words):
        raise FermiscopeError(
            f'Expected the chances of Pauli errors, such as {{"XX": 0.001, "ZI": 0.002}}, but '
            f"received {errors!r:.80}."
        )
    chances, given = np.zeros(16), finite_array("The errors", list(errors.values()), float)
    if given.ndim != 1 or (given < 0).any() or given.sum() >= 0.5:
        raise FermiscopeError(
            f"The chances of a gate's errors must be 0 or more, and add up to less than 0.5, but "
            f"they are {errors!r:.80}. Write 0.2 % as 0.002."
        )
    chances[[words[word] for word in errors]], chances[0] = given, 1 - given.sum()
    return chances


@kernel
def _fill(key: np.uint64, settings: Array, copies: Array, uniforms: Array) -> None:
    for row in range(len(uniforms)):
        stream = random_word(random_word(key, settings[row]), copies[row])
        for column in range(uniforms.shape[1]):
            uniforms[row, column] = random_uniform(stream, column)
