"""A `noise.Device` as a machine."""

from __future__ import annotations

import itertools
from collections.abc import Sequence
from typing import Any

import numpy as np

from fermiscope._devices._chip import Chip
from fermiscope._devices._machine import Machine, Program
from fermiscope._devices._replies import Packed
from fermiscope._simulate.rehearsal._sampler import sample
from fermiscope._support.streams import resolve_seed
from fermiscope.circuits import Circuit
from fermiscope.circuits._skeleton import Skeleton
from fermiscope.noise._device import Device


class Rehearsal(Machine):
    name = "a rehearsal device"
    max_shots = 10**7
    _is_remote, _is_simulator = False, True

    def __init__(self, device: Device) -> None:
        self.device, self._replies = device, dict[str, list[Packed]]()
        if (couplers := device._couplers()) is not None:
            qubits = np.arange(device._n_qubits or 0)
            errors = device._at(qubits, np.array(couplers).reshape(-1, 2))
            pairs = dict(zip(couplers, errors["pair"].tolist(), strict=True))
            readout = errors["readout"].reshape(len(qubits), -1).mean(axis=1)
            both_ways = {pair[::-1]: error for pair, error in pairs.items()} | pairs
            self._chip = Chip(dict(enumerate(readout.tolist())), both_ways)

    def _reseed(self, seed: int | None, key: Sequence[int]) -> None:
        rng = np.random.default_rng([resolve_seed(seed), *key])
        self._keys = (rng.integers(2**64, dtype=np.uint64) for _ in itertools.count())

    def _translated(self, program: Program) -> list[Any]:
        """Each is sampled at once, so that a job's angles are never all in memory."""
        body, shots = program.body, program.shots
        if isinstance(body, Circuit):
            body, shots = Skeleton.from_circuit(body), shots * len(program.places)
        if program.start is not None:
            body = Skeleton.from_circuit(program.start).then(body)
        bits = sample(self.device, body, program.reads, shots, next(self._keys), program.wires)
        return list(map(Packed, np.split(bits, len(program.places))))

    def submit(self, circuits: Sequence[Any], shots: int, tag: str) -> str:
        self._replies[tag] = list(circuits)
        return tag

    def fetch(self, job: str) -> Sequence[Any]:
        return self._replies.pop(job)
