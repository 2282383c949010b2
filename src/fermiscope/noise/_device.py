"""A device's calibration: the errors and times of its qubits and couplers."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from fermiscope._support.checks import Array, finite_array, one_of, read_only, set_fields
from fermiscope._support.errors import FermiscopeError
from fermiscope.noise import _calibrations
from fermiscope.noise._channels import Noise

SCHEDULES = ("moments", "late", "none")
NUMBERS = ["readout", "single", "pair", "pair_swap", "pair_phase"]
NUMBERS += ["t1", "t2", "single_time", "pair_time"]
_MISREADS = ["p01", "p10"]
_NOTE = "device."
_MOST = {"readout": 0.5, "single": 0.75, "pair": 15 / 16, "pair_swap": 1, "pair_phase": 1}
"""At these errors little or nothing of the signal is left."""


@dataclass(frozen=True, eq=False, kw_only=True)
class Device:
    """A noisy quantum computer: a sampler to rehearse on, or a calibration to correct shots with.

    Each number holds for the whole device, or is a list with one for each qubit or, if its name
    begins with `pair`, for each coupler. With single numbers for the pairs, any two qubits can be
    joined. With a list the qubits form a line, unless `couplers` says otherwise.

    A gate is followed by its unwanted fSim, then by depolarizing, and then by decay for as long as
    it takes. The depolarizing is what fSim and decay leave of the gate's Pauli error. Crosstalk,
    leakage and drift are not modelled. As a sampler it runs up to 24 qubits, and every shot is
    independent. It runs a single-qubit gate before each CZ on both qubits, even an identity.

    Attributes:
        readout: the mean of the chances of misreading a 0 and a 1, or a channel such as
            `Readout(p01, p10)`.
        p01, p10: in place of `readout`, the chances that a 0 is read as 1, and a 1 as 0.
        single, pair: the Pauli errors of a gate on one and on two qubits, decay included. They are
            3/2 and 5/4 of the average infidelities.
        pair_swap, pair_phase: |θ| and |φ|, in radians, of an unwanted fSim(θ, φ) in that gate.
        t1, t2, single_time, pair_time: in seconds. With the default t1 and t2 nothing decays.
        gates: the two-qubit gate, "cz" or "sqrt-iswap". A rehearsal runs CZ gates, and gives each
            the noise of two if this is "sqrt-iswap".
        schedule: when qubits wait. "moments" are those of `Circuit.to_cirq`, "late" starts each
            gate as late as it can, and "none" leaves waiting out, as Aer does.
        couplers: the pairs of qubits that can be joined, counted from 0.

    Raises:
        FermiscopeError: a number is out of its range, or the lists do not fit each other.

    Example:
        >>> import fermiscope as fs
        >>> float(fs.noise.Device(pair=0.003, p01=0.01, p10=0.03).readout)
        0.02
    """

    readout: ArrayLike | Noise = 0.0
    single: ArrayLike = 0.0
    pair: ArrayLike = 0.0
    pair_swap: ArrayLike = 0.0
    pair_phase: ArrayLike = 0.0
    t1: ArrayLike = 1e9
    t2: ArrayLike = 1e9
    single_time: ArrayLike = 0.0
    pair_time: ArrayLike = 0.0
    gates: str = "cz"
    schedule: str = "late"
    p01: ArrayLike | None = None
    p10: ArrayLike | None = None
    couplers: ArrayLike | None = None

    def __post_init__(self) -> None:
        one_of("gates", self.gates, ("cz", "sqrt-iswap"))
        one_of("schedule", self.schedule, SCHEDULES)
        if isinstance(self.readout, Noise):
            set_fields(self, **dict(zip(_MISREADS, self.readout._errors(), strict=True)), readout=0)
        if self.p01 is not None or self.p10 is not None:
            self._set_misreads()
        set_fields(self, **{name: _checked(name, getattr(self, name)) for name in NUMBERS})
        if self.couplers is not None:
            set_fields(self, couplers=_checked_couplers(self.couplers))

    @classmethod
    def from_qiskit(cls, backend: Any, qubits: Sequence[int] | None = None) -> Device:
        """From the calibration of a Qiskit backend, real or fake. No job is sent.

        ECR and CX gates are taken as CZ, and a single-qubit gate as two √X pulses where the
        backend makes it so. Couplers that are marked as broken are left out.

        Args:
            backend: a BackendV2, or its Target.
            qubits: the physical qubits that become qubits 0, 1, … By default all of them.

        Returns:
            The device, with the couplers between those qubits.

        Raises:
            FermiscopeError: there is no calibration, or a given qubit is unknown or broken.
        """
        return cls(**_calibrations.of_qiskit(backend, qubits))

    @classmethod
    def from_cirq(cls, processor: Any, qubits: Sequence[Any] | None = None) -> Device:
        """From the calibration of one of Google's processors, real or virtual. No job is sent.

        Args:
            processor: a processor of an engine, its noise properties, a simulator with that noise,
                or the name of a virtual one, such as "willow_pink".
            qubits: the Cirq qubits that become qubits 0, 1, … By default all of them, sorted.

        Returns:
            The device, with the couplers between those qubits.

        Raises:
            FermiscopeError: there is no calibration, or a given qubit is unknown or broken.
        """
        return cls(**_calibrations.of_cirq(processor, qubits))

    def _set_misreads(self) -> None:
        given = (0 if (value := getattr(self, name)) is None else value for name in _MISREADS)
        p01, p10 = map(_checked, _MISREADS, given)
        if p01.ndim and p10.ndim and len(p01) != len(p10):
            raise FermiscopeError(f"The device's p01 has {len(p01)} numbers, but p10 {len(p10)}.")
        mean, readout = (p01 + p10) / 2, _checked("readout", self.readout)
        if readout.any() and (readout.shape != mean.shape or not np.allclose(readout, mean)):
            raise FermiscopeError("Give a device either readout, or p01 and p10, but not both.")
        set_fields(self, p01=p01, p10=p10, readout=mean)

    @property
    def _n_qubits(self) -> int | None:
        """None if the device has as many as are asked for."""
        lists = {name: len(value) for name in NUMBERS if np.ndim(value := getattr(self, name))}
        pairs = None if self.couplers is None else np.asarray(self.couplers)
        sizes = [size + name.startswith("pair") for name, size in lists.items()]
        if pairs is not None:
            sizes = [size for name, size in lists.items() if not name.startswith("pair")]
            sizes = [max([*sizes, int(pairs.max(initial=0)) + 1])]
        for name, size in lists.items():
            n_pairs = sizes[0] - 1 if pairs is None else len(pairs)
            if size != (n_pairs if name.startswith("pair") else sizes[0]):
                raise FermiscopeError(
                    f"The device's {name} has {size} numbers, but its other lists are for "
                    f"{sizes[0]} qubits and {n_pairs} couplers."
                )
        return sizes[0] if sizes else None

    def _couplers(self) -> list[tuple[int, int]] | None:
        """In the order of the lists for pairs. None if any two qubits can be joined."""
        if self.couplers is not None:
            return [(a, b) for a, b in np.asarray(self.couplers).tolist()]
        if any(np.ndim(getattr(self, name)) for name in NUMBERS if name.startswith("pair")):
            return [(qubit - 1, qubit) for qubit in range(1, self._n_qubits or 0)]
        return None

    def _at(self, qubits: Array, pairs: Array) -> dict[str, Array]:
        """Every number, for each of these qubits or pairs of qubits."""
        size, couplers, bonds = self._n_qubits, self._couplers(), np.zeros(len(pairs), int)
        if qubits.min() < 0 or (size is not None and qubits.max() >= size):
            raise FermiscopeError(
                f"The device's qubits count from 0{f' to {size - 1}' if size else ''}, so it "
                f"cannot run a circuit on the qubits {qubits.tolist()}."
            )
        if couplers is not None:
            places = {frozenset(pair): place for place, pair in enumerate(couplers)}
            bonds = np.array([places.get(frozenset(pair), -1) for pair in pairs.tolist()], int)
            if (bonds < 0).any():
                a, b = pairs[bonds.argmin()]
                raise FermiscopeError(f"The device does not couple the qubits {a} and {b}.")
        numbers = {}
        for name in NUMBERS + _MISREADS:
            values = np.asarray(self.readout if (own := getattr(self, name)) is None else own)
            chosen = bonds if name.startswith("pair") else qubits
            numbers[name] = values[chosen] if values.ndim else np.full(len(chosen), values)
        return numbers

    def _along(self, n_qubits: int) -> dict[str, Array]:
        """Every number, once for each qubit or bond of a device that is one line."""
        for name in NUMBERS:
            values, size = np.asarray(getattr(self, name)), n_qubits - name.startswith("pair")
            is_own_list = self.couplers is not None and name.startswith("pair")
            if values.ndim and len(values) != size and not is_own_list:
                raise FermiscopeError(
                    f"The device's {name} has {len(values)} numbers, but a line of {n_qubits} "
                    f"qubits, ancillas included, needs {size}. Give those, or a single number."
                )
        numbers = self._at(np.arange(n_qubits), np.arange(n_qubits - 1)[:, None] + [0, 1])
        return {name: numbers[name] for name in NUMBERS}

    def _notes(self, n_qubits: int) -> dict[str, Array]:
        words = {"gates": np.array(self.gates), "schedule": np.array(self.schedule)}
        return {_NOTE + name: value for name, value in (self._along(n_qubits) | words).items()}


def _checked(name: str, value: Any) -> Array:
    values = finite_array(name, value, float)
    is_decay, most = name in ("t1", "t2"), 1 if name in _MISREADS else _MOST.get(name, 1e-3)
    wrong = values <= 0 if is_decay else (values < 0) | (values >= most)
    if values.ndim > 1 or wrong.any():
        span = "above 0" if is_decay else f"from 0 to below {most:g}"
        raise FermiscopeError(
            f"The device's {name} must be a number or a list of numbers {span}, but it is "
            f"{values}. Write 2 % as 0.02, and times in seconds."
        )
    return values


def _checked_couplers(value: Any) -> Array:
    pairs = finite_array("couplers", value, float)
    pairs = pairs if pairs.size else pairs.reshape(0, 2)
    is_table = pairs.shape[1:] == (2,) and np.array_equal(pairs, pairs.clip(0, 2**16).round())
    if not is_table or len({frozenset(p) for p in pairs.tolist() if p[0] != p[1]}) < len(pairs):
        raise FermiscopeError(
            "The device's couplers must be pairs of different qubits, such as [[0, 1], [1, 2]], "
            "with each pair given once, in either order."
        )
    return read_only(pairs.astype(np.int64))


def noted_device(notes: Mapping[str, Array]) -> Device | None:
    """The one in the notes of a batch."""
    if f"{_NOTE}readout" not in notes:
        return None
    words = {name: str(notes[_NOTE + name]) for name in ("gates", "schedule")}
    return Device(**{name: notes[_NOTE + name] for name in NUMBERS}, **words)  # type: ignore[arg-type]
