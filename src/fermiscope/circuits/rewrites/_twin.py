"""The twin of a preparation: the same CZ gates in the same places, making a state that is known.

Nothing here simulates the preparation itself, so all of it works at any number of qubits.
"""

from __future__ import annotations

import bisect
import itertools
from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from fermiscope._support.errors import FermiscopeError
from fermiscope.circuits._circuit import Circuit
from fermiscope.circuits._skeleton import Skeleton
from fermiscope.circuits.rewrites import _conserving, _twin_of_rotations
from fermiscope.circuits.rewrites._absorb import Staged, split_ending, staged
from fermiscope.circuits.rewrites._clifford import QUARTER, nearest_quarters, with_angles
from fermiscope.circuits.rewrites._pair_gates import SMALL
from fermiscope.circuits.rewrites._twin_of_pairs import mean_field_twin
from fermiscope.gaussian._state import GaussianState
from fermiscope.gaussian._unitary import GaussianUnitary

_ROUNDINGS = 14


@dataclass(frozen=True, eq=False)
class Twin:
    """`circuit` is the user's preparation and `twin` its twin, both ready to be run."""

    circuit: Staged
    twin: Staged
    state: GaussianState | None
    """The twin's. None for a Clifford twin, whose values come from its gates."""
    dropped: float
    """The sum of the squares of the angles by which the two differ."""


@dataclass(frozen=True, eq=False)
class Preparation:
    """A user's circuit, and what can be read from its gates.

    Mode j ends on qubit j. One that `is_fixed` was compiled for a device, and keeps its CZ gates.
    """

    circuit: Circuit
    n_modes: int
    is_fixed: bool = False
    _stagings: dict[bool, Staged] = field(default_factory=dict, init=False, repr=False)
    _twins: dict[bool, Twin | None] = field(default_factory=dict, init=False, repr=False)

    def staged(self, *, absorb: bool) -> Staged:
        """With `absorb`, its last orbital rotation is left to the measuring circuit."""
        if self.is_fixed:
            return Staged(self._skeleton.circuit(), None)
        if absorb not in self._stagings:
            found = staged(self._lowered, self.n_modes, absorb=absorb, whole=self._peeled)
            self._stagings[absorb] = found
        return self._stagings[absorb]

    def kept_numbers(self, blocks: list[range]) -> list[int] | None:
        """The particles in each set of modes, if the gates prove that every shot has as many."""
        if (found := _conserving.kept_numbers(self._peeled, blocks)) is not None:
            return found
        proofs = (_twin_of_rotations.kept_numbers(way, blocks) for way in self._rotations)
        return next((proof for proof in proofs if proof is not None), None)

    def gaussian_twin(self, *, absorb: bool) -> Twin | None:
        """Of the two ways to find one, the one that changes the circuit least."""
        if absorb not in self._twins:
            pairs, rotations = self._of_pairs(absorb), self._of_rotations(absorb)
            is_nearer = pairs and rotations and rotations.dropped < pairs.dropped / 2 - SMALL
            self._twins[absorb] = rotations if is_nearer else pairs or rotations
        return self._twins[absorb]

    def given_twin(self, twin: Circuit, *, absorb: bool) -> Twin:
        other = Preparation(twin, self.n_modes, is_fixed=True)
        ours, theirs = np.sort(self._skeleton.pairs), np.sort(other._skeleton.pairs)
        if not np.array_equal(ours, theirs):
            raise FermiscopeError(
                f"A twin needs the preparation's two-qubit gates in the same places, but its "
                f"{len(theirs):,} CZ gates differ from the preparation's {len(ours):,}. Keep every "
                "gate, and only change angles. Gates of angle 0 stay."
            )
        overlaps = (self._skeleton.turns.conj() * other._skeleton.turns).sum(axis=-1).real
        dropped = float(((2 * np.arccos(np.abs(overlaps).clip(max=1))) ** 2).sum())
        found = other.gaussian_twin(absorb=False)
        if found is not None and found.dropped < _conserving.TOLERANCE**2:
            return self._paired(other._lowered, found.state, dropped, absorb)
        gates = other._lowered
        if np.abs(gates.angles - QUARTER * nearest_quarters(gates)).max(initial=0) > SMALL:
            raise FermiscopeError(
                "The twin makes neither a Gaussian state nor a Clifford one, so its true values "
                "are not known. Set all of its interaction angles to 0."
            )
        return self._paired(gates, None, dropped, False)

    def clifford_twins(self, rng: np.random.Generator) -> Iterator[Twin]:
        """Every angle rounded to a multiple of π/2: to the nearest, to 0, and then at random."""
        angles = self._lowered.angles / QUARTER
        nearest = nearest_quarters(self._lowered)
        is_free = np.abs(angles - nearest) > SMALL
        drawn = (np.floor(angles + rng.random(angles.shape)) for _ in range(_ROUNDINGS))
        for quarters in itertools.chain([nearest, 0 * nearest], drawn):
            quarters = np.where(is_free, quarters, nearest)
            dropped = float(((angles - quarters) ** 2).sum()) * QUARTER**2
            yield self._paired(with_angles(self._lowered, QUARTER * quarters), None, dropped, False)

    def obstacle(self) -> str:
        """The first gate that keeps it from having a Gaussian twin."""
        reading, pairs = self._rotations[0], np.flatnonzero(self._lowered.kinds)
        odd = reading.places[reading.x.sum(axis=1) % 2 > 0, 0]
        place = next(iter([*odd, *pairs[self._peeled.rest[-1:]], *pairs]), 0)

        def lowered_length(n_gates: int) -> int:
            parts = self.circuit.kinds, self.circuit.qubits, self.circuit.angles
            start = Circuit._trusted(self.circuit.n_qubits, *(part[:n_gates] for part in parts))
            return len(start._lowered())

        number = bisect.bisect_right(range(1, len(self.circuit)), place, key=lowered_length)
        name, first, *rest = next(itertools.islice(self.circuit, number, None))
        if name != "u":
            return f"gate {number}, {name} on qubits {first} and {rest[0]}"
        turns = {(0.0, 0.0): "ry", (-QUARTER, QUARTER): "rx"}
        name = turns.get(tuple(rest[1:]), name) if rest[0] else "rz"
        return f"gate {number}, {name} on qubit {first}"

    @cached_property
    def _lowered(self) -> Circuit:
        return self.circuit._lowered()

    @cached_property
    def _skeleton(self) -> Skeleton:
        return Skeleton.from_circuit(self._lowered)

    @cached_property
    def _peeled(self) -> _conserving.Peeled:
        return _conserving.peeled(self._skeleton)

    @cached_property
    def _rotations(self) -> list[_twin_of_rotations.Rotated]:
        return _twin_of_rotations.as_rotations(self._lowered)

    def _of_pairs(self, absorb: bool) -> Twin | None:
        if self._peeled.occupations is None:
            return None
        ours = self.staged(absorb=absorb)
        body = Skeleton.from_circuit(ours.body)
        whole = _conserving.peeled(body)
        found = None if whole.occupations is None else mean_field_twin(body, whole, self.n_modes)
        if found is None:
            return None
        twin, state, dropped = found
        if ours.ending is not None:
            state = GaussianUnitary.from_orbitals(ours.ending).apply(state)
        return Twin(ours, Staged(twin.circuit(), ours.ending), state, float(dropped @ dropped))

    def _of_rotations(self, absorb: bool) -> Twin | None:
        found = []
        for reading in self._rotations:
            twin, state, is_dropped = _twin_of_rotations.gaussian_part(reading, self.n_modes)
            is_odd = reading.x.sum(axis=1) % 2 > 0
            if state is not None and not is_odd.any():
                found.append((float((reading.angles[is_dropped] ** 2).sum()), twin, state))
        if not found:
            return None
        dropped, twin, state = min(found, key=lambda candidate: candidate[0])
        return self._paired(twin, state, dropped, absorb)

    def _paired(
        self, twin: Circuit, state: GaussianState | None, dropped: float, absorb: bool
    ) -> Twin:
        theirs = Skeleton.from_circuit(twin)
        if absorb and not self.is_fixed:
            ours, parts = split_ending(self._skeleton, self.n_modes)
            other, their_parts = split_ending(theirs, self.n_modes, like=parts)
            if their_parts.rest == parts.rest:
                return Twin(ours, other, state, dropped)
        whole = Staged(self._skeleton.circuit(), None)
        return Twin(whole, Staged(theirs.circuit(), None), state, dropped)
