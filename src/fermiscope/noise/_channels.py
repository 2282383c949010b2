"""Single-qubit channels. Before a measurement, each is a chance of misreading a 0 and a 1."""

from __future__ import annotations

import json
import re
from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, fields

import numpy as np

from fermiscope._support.checks import Array, finite_array, set_fields
from fermiscope._support.errors import FermiscopeError

Probability = float | Sequence[float] | Array
"""One number for all qubits, or one for each."""


@dataclass(frozen=True)
class Noise(ABC):
    def __post_init__(self) -> None:
        for field in fields(self):
            name = f"The probability {field.name} of {type(self).__name__}"
            given = finite_array(name, getattr(self, field.name), float)
            if given.ndim > 1 or given.size == 0:
                raise FermiscopeError(f"{name} must be one number, or a list of one a qubit.")
            if (outside := given[(given < 0) | (given > 1)]).size:
                raise FermiscopeError(
                    f"{name} must lie between 0 and 1, but it is {outside[0]:g}. Write 2 % as 0.02."
                )
            set_fields(self, **{field.name: tuple(given.tolist()) if given.ndim else float(given)})

    @abstractmethod
    def _errors(self) -> tuple[Probability, Probability]: ...

    def _misread_chances(self, n_qubits: int) -> Array:
        """[j, b] is the probability that qubit j is read wrongly when it holds b."""
        errors = [np.asarray(error) for error in self._errors()]
        for error in errors:
            if error.ndim and len(error) != n_qubits:
                raise FermiscopeError(
                    f"The noise has {len(error)} probabilities, but the plan has {n_qubits} "
                    "qubits, ancillas included. Give one for each, or a single number."
                )
        return np.column_stack([np.broadcast_to(error, n_qubits) for error in errors])


@dataclass(frozen=True)
class BitFlip(Noise):
    """ρ → (1 − p) ρ + p XρX just before the readout: either bit is misread with probability p.

    Args:
        p: one number, or one for each qubit, ancillas included.

    Raises:
        FermiscopeError: p is not between 0 and 1.
    """

    p: Probability

    def _errors(self) -> tuple[Probability, Probability]:
        return self.p, self.p


@dataclass(frozen=True)
class Depolarizing(Noise):
    """ρ → (1 − p) ρ + p I/2 just before the readout: either bit is misread with probability p/2.

    Args:
        p: one number, or one for each qubit, ancillas included.

    Raises:
        FermiscopeError: p is not between 0 and 1.
    """

    p: Probability

    def _errors(self) -> tuple[Probability, Probability]:
        return np.divide(self.p, 2), np.divide(self.p, 2)


@dataclass(frozen=True)
class AmplitudeDamping(Noise):
    """|1⟩ decays to |0⟩ with probability p just before the readout. A 0 is never misread.

    Args:
        p: one number, or one for each qubit, ancillas included.

    Raises:
        FermiscopeError: p is not between 0 and 1.
    """

    p: Probability

    def _errors(self) -> tuple[Probability, Probability]:
        return 0.0, self.p


@dataclass(frozen=True)
class Readout(Noise):
    """Readout errors that differ for the two bits.

    Args:
        p01: the probability that a 0 is read as 1. One number, or one for each qubit, ancillas
            included.
        p10: likewise, that a 1 is read as 0.

    Raises:
        FermiscopeError: a probability is not between 0 and 1.
    """

    p01: Probability
    p10: Probability

    def _errors(self) -> tuple[Probability, Probability]:
        return self.p01, self.p10


_BY_NAME: dict[str, type[Noise]] = {
    "bitflip": BitFlip,
    "depolarizing": Depolarizing,
    "damping": AmplitudeDamping,
    "readout": Readout,
}


def as_noise(value: object) -> Noise | None:
    """A channel, from itself or from text such as "bitflip:0.02" or "none"."""
    if value is None or isinstance(value, Noise):
        return value
    if hasattr(value, "pair_time") or str(value).strip().lower().startswith("gates:"):
        raise FermiscopeError(
            "Gate noise needs a circuit to act on. Give the device as the sampler of fs.measure, "
            "or add --preparation. Here, use a readout channel such as readout:0.01,0.02."
        )
    name, _, numbers = str(value).strip().lower().partition(":")
    if (name, numbers) == ("none", ""):
        return None
    try:
        channel, probabilities = _BY_NAME[name], [float(word) for word in numbers.split(",")]
    except (KeyError, ValueError):
        channel = None
    if channel is None or len(probabilities) != len(fields(channel)):
        raise FermiscopeError(
            f"Cannot read the noise {value!r}. Write none, bitflip:P, depolarizing:P, damping:P "
            "or readout:P01,P10, with probabilities such as 0.02."
        )
    return channel(*probabilities)


def noise_note(channel: Noise | None) -> str:
    """JSON, as a batch of simulated shots records it."""
    return json.dumps(channel and {type(channel).__name__: vars(channel)})


def noise_text(note: str) -> str:
    """A note as `as_noise` reads it, such as "bitflip:0.02", if it has such a form."""
    for name, kind in _BY_NAME.items():
        if note.startswith(f'{{"{kind.__name__}"') and "[" not in note:
            return f"{name}:{','.join(re.findall(': ([0-9][^,}]*)', note))}"
    return "none" if note == "null" else note
