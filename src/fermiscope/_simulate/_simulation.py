"""Shots from a known state, chunk by chunk."""

from __future__ import annotations

from collections.abc import Collection, Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from fermiscope._simulate._marks import state_notes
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
from fermiscope.plans._core._plan import Plan, parts_of
from fermiscope.plans._core._shots import Batch, Shots

SAMPLERS = {
    ("StateVector", "permutation"): "_simulate.samplers._commuting:permutation_sampler",
    ("StateVector", "pauli"): "_simulate.samplers._local:vector_sampler",
    ("StateVector", "rotation"): "_simulate.samplers._evolved:circuit_sampler",
    ("StateVector", "circuit"): "_simulate.samplers._evolved:circuit_sampler",
    ("GaussianState", "rotation"): "_simulate.samplers._covariance:rotation_sampler",
    ("GaussianState", "permutation"): "_simulate.samplers._covariance:permutation_sampler",
    ("GaussianState", "circuit"): "_simulate.samplers._bonds:gaussian_sampler",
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
    """Sample all the shots of a plan from a known state, in memory.

    The gates are perfect, and only the readout is noisy. For more shots than memory holds, use
    `Experiment.simulate`.

    A matrix product state of n qubits and bond dimension χ is never truncated. A shot costs n χ²
    in Pauli bases, and about χ² 2^(n/4) under Majorana permutations (at most 62 qubits). Rotations
    and other circuits cost what a state vector does. A Slater determinant is far cheaper as a
    GaussianState.

    Args:
        plan: what to measure.
        state: a StateVector, GaussianState or MatrixProductState on the plan's modes.
        noise: a readout channel of `fermiscope.noise`, or its name, such as "bitflip:0.02".
        seed: one seed gives the same shots on any number of threads or workers.
        client: a Dask client, whose workers then make the shots.

    Returns:
        The shots, for `estimate`. They know their state, and do not add to those of another.

    Raises:
        FermiscopeError: if the state or noise does not fit the plan, or memory is too small.

    Example:
        >>> import fermiscope as fs
        >>> plan = fs.plans.matchgate(4, shots=1000, seed=1)
        >>> fs.simulate(plan, fs.ground_state(fs.hubbard(2)), seed=1).shots
        1000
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
    part: int
    """Its place in `parts_of(plan)`."""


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
        parts = enumerate(parts_of(self.plan))
        cuts = ((runs, place) for place, part in parts for runs in chunks(part.plan.shares))
        for number, cut in enumerate(cuts):
            yield Chunk(f"{SIMULATED} seed {self.seed} chunk {number}", *cut)

    def batches(self, done: Collection[str] = (), *, client: object = None) -> Iterator[Batch]:
        """Every batch whose source is not in `done`."""
        with progress("Simulating", self.plan.shots) as advance:
            advance(sum(chunk.runs.shots for chunk in self.chunks() if chunk.source in done))
            wanted = (chunk for chunk in self.chunks() if chunk.source not in done)
            for batch in spread(checked_client(client), Simulation.batch, self, wanted):
                yield replace(batch, notes=self.notes)
                advance(len(batch.bits))

    def __reduce__(self) -> tuple[type[Simulation], tuple[object, ...]]:
        """Each worker of a cluster makes its own samplers."""
        return Simulation, (self.plan, self.state, self.noise, self.seed)

    def batch(self, chunk: Chunk) -> Batch:
        runs, part = chunk.runs, parts_of(self.plan)[chunk.part]
        if chunk.part not in self._samplers:
            state = self.state
            if part.is_calibration:
                state = GaussianState.from_occupations(np.zeros(self.plan.n_modes, int))
            self._samplers[chunk.part] = sampler_for(state, part.plan)
        prefix = "calibration " if part.is_calibration else ""
        bits = self._samplers[chunk.part](runs, stream_key(self.seed, f"{prefix}outcomes"))
        if self.noise is not None:
            misreads = self.noise._misread_chances(self.plan.n_qubits)
            key = stream_key(self.seed, f"{prefix}noise")
            runs.in_threads(lambda some: _misread(misreads, *some, key, bits))
        return Batch(chunk.source, runs.settings + part.span.start, runs.counts, bits)

    @cached_property
    def notes(self) -> dict[str, Array]:
        """What every batch says of its noise and its state."""
        return {"noise": np.array(noise_note(self.noise)), **state_notes(self.state)}

    @cached_property
    def _samplers(self) -> dict[int, Sampler]:
        return {}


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
