"""`amplified_expectation`: the circuits of amplitude estimation, as arms."""

from __future__ import annotations

import math
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np

from fermiscope._devices._arms import run_arms
from fermiscope._devices._execute import machine_of
from fermiscope._estimate.statistics._amplitude import fitted_amplitude
from fermiscope._estimate.statistics._uncertain import Estimate
from fermiscope._experiment._store import Store
from fermiscope._support.bits import unpack_words
from fermiscope._support.checks import Array, whole_number
from fermiscope._support.errors import FermiscopeError
from fermiscope._support.streams import resolve_seed, stream_key
from fermiscope.circuits._circuit import Circuit, joined
from fermiscope.circuits._import import as_preparation
from fermiscope.circuits.rewrites._twirl import BALANCED
from fermiscope.operators._operator import as_hamiltonian
from fermiscope.plans._core._arm import Arm
from fermiscope.plans._core._plan import Plan
from fermiscope.plans._core._shares import checked_shots
from fermiscope.plans._core._shots import Shots
from fermiscope.plans._kinds._pauli_bases import PauliBases

_SETTINGS = 8
"""They flip bits in balanced patterns before the readout, so that misreads only damp."""
_FEWEST_ITERATIONS, _MOST_ITERATIONS, _MOST_GATES = 3, 1024, 10**6


def amplified_expectation(
    pauli: object,
    preparation: Any,
    sampler: Any,
    *,
    shots: int,
    iterations: int = 16,
    qubits: Any = None,
    folder: str | PathLike[str] | None = None,
    seed: int | None = None,
) -> Estimate:
    """⟨P⟩ of one Pauli word, by maximum-likelihood amplitude estimation (arXiv:1904.10246).

    With |ψ⟩ = A|0…0⟩ and ⟨P⟩ = cos θ, m Grover iterations (2|ψ⟩⟨ψ| − 1) P turn the mean of P into
    cos((2m + 1) θ), for 2m + 1 uses of A. Equal shots go to m = 0, 1, 2, 3, 4, 6, 8, 11, 16, …, and
    a exp(−γm) cos((2m + 1) θ) is fitted to them, where a and γ are the damping by noise. Without
    noise the error falls as 1 / (uses of A). With noise it gains nothing past m = 1/γ, so this
    pays only if A can run many times before an error. One more circuit, which returns to |0…0⟩,
    bounds the damping. Where |⟨P⟩| < 1/m that bound is all that is known, and the gain is small.
    On n qubits, an iteration adds 6n − 11 CZ gates and n − 2 spare qubits.

    Args:
        pauli: an operator of one term, such as `fs.PauliSum.from_terms({"X0 Z2": 1}, n_modes=3)`.
        preparation: A, in any form that `measure` takes, on as many qubits and not transpiled.
        sampler: as for `measure`.
        shots: the total over all circuits.
        iterations: the largest m, from 3 to 1,024.
        qubits: the physical qubits, and then the spare ones. By default they are chosen.
        folder: where every job is saved. Calling again with it takes only the missing shots.
        seed: for the twirls and a rehearsal.

    Returns:
        The estimate. Its `.error` is widened until every value that the likelihood allows at k
        standard deviations lies within k error bars, up to k = 3, so it covers other peaks too.
        `.systematic` is the part due to the shots that met an error, whose mean is not known.

    Raises:
        FermiscopeError: before any shot, if the operator is not one word, the iterations or shots
            are too few for the fit, the circuits do not fit the device, or the folder is of
            another experiment.

    Example:
        >>> import fermiscope as fs
        >>> word = fs.PauliSum.from_terms({"Z0": 1.0})
        >>> turn = fs.Circuit.from_gates([("ry", 0, 1.0)], n_qubits=1)
        >>> found = fs.amplified_expectation(word, turn, fs.noise.Device(), shots=10**4, seed=1)
        >>> print(f"{found.value:.2f}")  # cos(1)
        0.54
    """
    word = as_hamiltonian(pauli).to_majorana().to_pauli()
    if len(word) != 1 or not (word.x | word.z).any():
        raise FermiscopeError(
            f"Expected one Pauli word other than the identity, but received {word!r}. Estimate "
            "each term, and add the results."
        )
    n, machine, shots = word.n_modes, machine_of(sampler), checked_shots(shots)
    most = whole_number("iterations", iterations, least=_FEWEST_ITERATIONS, most=_MOST_ITERATIONS)
    circuit = as_preparation(preparation, n).circuit
    if circuit.n_qubits != n:
        raise FermiscopeError(
            f"The preparation uses {circuit.n_qubits} qubits for {n} modes. Give it before "
            "transpiling, and its place as qubits=."
        )
    is_kept = folder is not None and (Path(folder) / "manifest.json").exists()
    store = Store(folder) if folder is not None and is_kept else None
    seed = resolve_seed(seed if store is None else store.arms[0].notes.get("seed"))
    x, z = (unpack_words(part, n)[0] for part in (word.x, word.z))
    depths = np.unique(np.minimum(np.round(2 ** np.arange(-2, 10.5, 0.5)), most)).astype(int)
    arms = _arms(circuit, x, z, depths, shots, seed)
    if store is not None and [arm.hash for arm in store.arms] != [arm.hash for arm in arms]:
        raise FermiscopeError(
            f"{store.path}: was started with another word, preparation, shots or iterations. Use "
            "the same, or choose a new folder."
        )
    if folder is not None and store is None:
        store = Store.create(folder, arms)
    found = run_arms(arms, machine, qubits=qubits, experiment=store, seed=seed)
    if lacking := [name for name, data in found.items() if not data.shots]:
        raise FermiscopeError(f"The arm {lacking[0]!r} has no shots. Call again with the folder.")
    *amplified, returned = (_outcomes(found[arm.name]) for arm in arms)
    odd = np.array([(bits[:, x | z].sum(axis=1) % 2).sum() for bits in amplified])
    counts = np.array([len(bits) for bits in amplified])
    fidelity = (np.mean(~returned.any(axis=1)) - 2.0**-n) / (1 - 2.0**-n)
    least_fidelity = fidelity - 2 * math.sqrt((1 - fidelity + 1 / len(returned)) / len(returned))
    return word.coefficients[0].real * fitted_amplitude(depths, counts, odd, least_fidelity)


def _arms(circuit: Circuit, x: Array, z: Array, depths: Array, shots: int, seed: int) -> list[Arm]:
    n, circuits = circuit.n_qubits, _SETTINGS * BALANCED * (len(depths) + 1)
    if shots < circuits:
        raise FermiscopeError(
            f"{shots:,} shots are too few for {depths[-1]} iterations. Use at least {circuits:,}."
        )
    sign = _sign_of_zeros(n)
    start = circuit.on(range(n), n_qubits=sign.n_qubits)
    letters = [("xzy"[x[j] + 2 * z[j] - 1], j) for j in np.flatnonzero(x | z).tolist()]
    reflection = start.inverse() + sign + start
    step = Circuit.from_gates(letters, n_qubits=sign.n_qubits) + reflection
    if (gates := len(step) * depths[-1]) > _MOST_GATES:
        raise FermiscopeError(
            f"{depths[-1]} iterations take {gates:,} gates, and the limit is {_MOST_GATES:,}. Use "
            "fewer."
        )
    patterns = np.arange(_SETTINGS)[:, None] & (np.cumsum(x | z) % (_SETTINGS - 1) + 1)
    flips, block = np.bitwise_count(patterns) % 2 > 0, shots // circuits

    def arm(name: str, parts: list[Circuit], bases: Array) -> Arm:
        settings = PauliBases(np.tile(bases, (_SETTINGS, 1)), flips)
        plan = Plan("amplification", n, settings, np.full(_SETTINGS, BALANCED * block))
        twirl, whole = int(stream_key(seed, name)) >> 16, Circuit._trusted(*joined(parts))
        return Arm(name, plan, whole, block=block, twirl_seed=twirl, notes={"seed": seed})

    bases = np.where(x, z * 1, 2)
    amplified = [arm(f"{m} iterations", [start, *[step] * m], bases) for m in depths.tolist()]
    return [*amplified, arm("return", [start, reflection, start.inverse()], np.full(n, 2))]


def _sign_of_zeros(n: int) -> Circuit:
    """1 − 2|0…0⟩⟨0…0|, by a ladder of Toffoli gates whose phases cancel on the way back."""
    ladder: list[tuple[Any, ...]] = [("x", qubit) for qubit in range(n)]
    last, eighth, width = 0, math.pi / 4, max(n, 2 * n - 2)
    for qubit, spare in zip(range(1, n - 1), range(n, width), strict=True):
        for control, angle in ((qubit, eighth), (last, eighth), (qubit, -eighth)):
            ladder += [("ry", spare, angle), ("cx", control, spare)]
        ladder.append(("ry", spare, -eighth))
        last = spare
    up = Circuit.from_gates(ladder, n_qubits=width)
    middle = Circuit.from_gates([("cz", last, n - 1) if n > 1 else ("z", 0)], n_qubits=width)
    return up + middle + up.inverse()


def _outcomes(data: Shots) -> Array:
    settings, bits = data.to_bits()
    return bits.astype(bool) ^ data.plan.settings.arrays()["flips"][settings]
