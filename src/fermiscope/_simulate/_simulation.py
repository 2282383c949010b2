"""Shots from a known state, chunk by chunk."""

from __future__ import annotations

from collections.abc import Collection, Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from fermiscope._simulate.samplers._runs import Runs, Sampler, chunks
from fermiscope._simulate.states._accepted import State, as_state
from fermiscope._simulate.states._state_vector import StateVector
from fermiscope._support.checks import Array
from fermiscope._support.cluster import checked_client, spread
from fermiscope._support.errors import FermiscopeError
from fermiscope._support.kernels import kernel
from fermiscope._support.limits import require_memory
from fermiscope._support.progress import progress
from fermiscope._support.streams import random_uniform, random_word, resolve_seed, stream_key
from fermiscope._support.tables import load
from fermiscope.gaussian._state import GaussianState
from fermiscope.noise._channels import Noise, as_noise, noise_note
from fermiscope.plans._core._plan import Plan
from fermiscope.plans._core._shots import Batch, Shots

SAMPLERS = {
    ("StateVector", "permutation"): "_simulate.samplers._commuting:permutation_sampler",
    ("StateVector", "pauli"): "_simulate.samplers._local:vector_sampler",
    ("StateVector", "rotation"): "_simulate.samplers._evolved:circuit_sampler",
    ("StateVector", "circuit"): "_simulate.samplers._evolved:circuit_sampler",
    ("GaussianState", "rotation"): "_simulate.samplers._covariance:rotation_sampler",
    ("GaussianState", "permutation"): "_simulate.samplers._covariance:permutation_sampler",
    ("GaussianState", "pauli"): "_simulate.samplers._local:gaussian_sampler",
    ("MatrixProductState", "pauli"): "_simulate.samplers._mps:pauli_sampler",
    ("MatrixProductState", "permutation"): "_simulate.samplers._mps:permutation_sampler",
    ("MatrixProductState", "rotation"): "_simulate.samplers._mps:dense_sampler",
    ("MatrixProductState", "circuit"): "_simulate.samplers._mps:dense_sampler",
}
"""For a type of state and a kind of setting, the function of (state, plan) that gives a Sampler."""

SIMULATED = "simulation"
"""The first word of the source of every simulated batch."""


def simulate(
    plan: Plan,
    state: object,
    *,
    noise: Noise | str | None = None,
    seed: int | None = None,
    client: object = None,
) -> Shots:
    """All the shots of `plan` on `state`, in memory.

    One seed gives the same shots whatever the number of threads, and also on the cluster of a Dask
    `client`. For more shots than memory holds, use `Experiment.simulate`.
    """
    simulation = Simulation.checked(plan, state, noise, seed)
    require_memory(
        plan.shots * -(-plan.n_qubits // 8),
        f"Keeping {plan.shots:,} shots",
        "Simulate into a folder, with Experiment.simulate.",
    )
    return Shots(plan, simulation.batches(client=client))


@dataclass(frozen=True)
class Chunk:
    """One batch to be simulated."""

    source: str
    runs: Runs
    is_calibration: bool


@dataclass(frozen=True)
class Simulation:
    plan: Plan
    state: State
    noise: Noise | None
    seed: int

    @classmethod
    def checked(cls, plan: Plan, state: object, noise: object, seed: int | None) -> Simulation:
        if not isinstance(plan, Plan):
            raise FermiscopeError(f"Expected a Plan first, but received {type(plan).__name__}.")
        channel = as_noise(noise)
        if channel is not None:
            channel._misread_chances(plan.n_qubits)
        return cls(plan, as_state(state, n_modes=plan.n_modes), channel, resolve_seed(seed))

    def chunks(self) -> Iterator[Chunk]:
        parts = [self.plan] + ([self.plan.calibration] if self.plan.calibration else [])
        cuts = ((part, runs) for part in parts for runs in chunks(part.shares))
        for number, (part, runs) in enumerate(cuts):
            yield Chunk(f"{SIMULATED} seed {self.seed} chunk {number}", runs, part is not self.plan)

    def batches(self, done: Collection[str] = (), *, client: object = None) -> Iterator[Batch]:
        """Every batch whose source is not in `done`."""
        with progress("Simulating", self.plan.shots) as advance:
            advance(sum(chunk.runs.shots for chunk in self.chunks() if chunk.source in done))
            wanted = (chunk for chunk in self.chunks() if chunk.source not in done)
            for batch in spread(checked_client(client), Simulation.batch, self, wanted):
                yield batch
                advance(len(batch.bits))

    def __reduce__(self) -> tuple[type[Simulation], tuple[object, ...]]:
        """Each worker of a cluster makes its own samplers."""
        return Simulation, (self.plan, self.state, self.noise, self.seed)

    def batch(self, chunk: Chunk) -> Batch:
        runs, part = chunk.runs, "calibration " if chunk.is_calibration else ""
        sampler = self._calibration_sampler if chunk.is_calibration else self._sampler
        bits = sampler(runs, stream_key(self.seed, f"{part}outcomes"))
        if self.noise is not None:
            misreads = self.noise._misread_chances(self.plan.n_qubits)
            key = stream_key(self.seed, f"{part}noise")
            runs.in_threads(lambda some: _misread(misreads, *some, key, bits))
        settings = runs.settings + chunk.is_calibration * len(self.plan.settings)
        return Batch(chunk.source, settings, runs.counts, bits, {"noise": self.noise_note})

    @property
    def noise_note(self) -> Array:
        return np.array(noise_note(self.noise))

    @cached_property
    def _sampler(self) -> Sampler:
        return sampler_for(self.state, self.plan)

    @cached_property
    def _calibration_sampler(self) -> Sampler:
        assert self.plan.calibration is not None
        vacuum = GaussianState.from_occupations(np.zeros(self.plan.n_modes, int))
        return sampler_for(vacuum, self.plan.calibration)


def sampler_for(state: State, plan: Plan) -> Sampler:
    for base in type(state).__mro__:
        if entry := SAMPLERS.get((base.__name__, plan.settings.kind)):
            return load(entry)(state, plan)
    if isinstance(state, GaussianState) and state.is_pure:
        return sampler_for(StateVector(state.to_vector()), plan)
    raise FermiscopeError(
        f"A {type(state).__name__} cannot be simulated under the settings of {plan.method}. "
        "Use a StateVector."
    )


@kernel
def _misread(
    misreads: Array,
    settings: Array,
    firsts: Array,
    counts: Array,
    starts: Array,
    key: np.uint64,
    bits: Array,
) -> None:
    """Every bit has its own draw. They are made in bulk, and few are low enough to look at."""
    n_qubits, most = len(misreads), misreads.max()
    draws, low = np.empty(1024), np.empty(1024, np.int64)
    for run in range(len(settings)):
        stream, n_bits = random_word(key, settings[run]), counts[run] * n_qubits
        for done in range(0, n_bits, len(draws)):
            size, position = min(len(draws), n_bits - done), firsts[run] * n_qubits + done
            for k in range(size):
                draws[k] = random_uniform(stream, position + k)
            n_low = np.uint64(0)
            for k in range(size):
                low[n_low] = k
                n_low += np.uint64(draws[k] < most)
            for k in low[:n_low]:
                row, qubit = divmod(starts[run] * n_qubits + done + k, n_qubits)
                held = (bits[row, qubit >> 3] >> (qubit & 7)) & 1
                bits[row, qubit >> 3] ^= (draws[k] < misreads[qubit, held]) << (qubit & 7)
