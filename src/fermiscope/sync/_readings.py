"""Plans for the two roundings, and the means of their shots.

A "reading" is a circuit on one node's qubits that measures some of its operators P_ij together.
A setting gives each node one reading.
"""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import cache, partial

import numpy as np

from fermiscope._support.bits import unpack_words, words_from_indices
from fermiscope._support.checks import Array
from fermiscope._support.errors import FermiscopeError
from fermiscope._support.limits import require_memory
from fermiscope.circuits import Circuit
from fermiscope.circuits._batch import CircuitBatch
from fermiscope.circuits._circuit import joined
from fermiscope.plans._core._plan import Plan
from fermiscope.plans._core._score import Score
from fermiscope.plans._core._settings import Settings
from fermiscope.plans._core._shares import checked_settings, checked_shots, equal_shares
from fermiscope.plans._core._shots import Batch, Shots, summed
from fermiscope.plans._kinds._gate_lists import GateLists
from fermiscope.plans._kinds._pauli_bases import PauliBases
from fermiscope.plans._kinds._permutations import Permutations
from fermiscope.sync._circuits import element_circuit
from fermiscope.sync._encoding import Encoding
from fermiscope.sync._problem import Problem

ROUNDINGS = ("gram", "vertex")
METHODS = {f"sync-{rounding}": rounding for rounding in ROUNDINGS}
_SHOTS_AT_ONCE = 2**14


@dataclass(frozen=True)
class _Readings:
    """In reading r, P_ij is signs[r,i,j] times the parity of the bits in masks[i,j], or unseen if
    that sign is 0. `choices[r]` is what the node does: a turn, or a list of Pauli bases.
    """

    choices: Array
    signs: Array
    masks: Array


@cache
def _readings(n: int, group: str, local: bool) -> _Readings:
    bits, signs = Encoding(1, n, group).words
    support = bits[:, :, 0] | bits[:, :, 1]
    if not local:
        # Each P_kk is a product of Z. A cyclic shift of the rows puts P_(k+r)k in its place.
        turns = np.array([np.roll(np.eye(n), r, axis=1) for r in range(n)])
        if group == "SO":
            turns[:, 0] *= np.linalg.det(turns).round()[:, None]
        diagonal = support[np.arange(n), np.arange(n)].astype(float)
        return _Readings(turns, turns.mT, np.tile(diagonal, (n, 1, 1)))
    words = np.where(support, np.where(bits[:, :, 0], bits[:, :, 1], 2), -1)
    bases: list[Array] = []
    for word in sorted(words.reshape(n * n, -1), key=lambda word: -np.count_nonzero(word >= 0)):
        fits = (basis for basis in bases if ((basis == word) | (basis < 0) | (word < 0)).all())
        if (basis := next(fits, None)) is None:
            bases.append(word.copy())
        else:
            np.maximum(basis, word, out=basis)
    choices = np.where(np.array(bases) < 0, 2, bases)
    is_seen = ((choices[:, None, None] == words) | ~support).all(axis=-1)
    return _Readings(choices, is_seen * signs, support.astype(float))


def _design(n_nodes: int, n_readings: int, rounding: str) -> Array:
    """The reading of each node in each setting. Two nodes differ in some binary digit, so giving
    readings a and b to the two values of each digit shows every pair of nodes every (a, b).
    """
    alike = np.repeat(np.arange(n_readings)[:, None], n_nodes, axis=1)
    if rounding == "vertex":
        return alike
    digits = np.arange(n_nodes) >> np.arange((n_nodes - 1).bit_length())[:, None] & 1
    unequal = np.argwhere(~np.eye(n_readings, dtype=bool))
    return np.vstack([alike, unequal[:, digits].reshape(-1, n_nodes)])


def plan_readings(
    problem: Problem, encoding: Encoding, rounding: str, shots: int, local: bool
) -> Plan:
    m, shots = encoding.n_nodes, checked_shots(shots)
    choices = _readings(encoding.dimension, encoding.group, local).choices
    size = len(choices) ** 2 * m.bit_length() if rounding == "gram" else len(choices)
    require_memory(200 * size * m * choices[0].size, f"A plan for {m:,} nodes", "Use fewer nodes.")
    design = _design(m, len(choices), rounding)
    shares = equal_shares(shots, checked_settings(len(design), shots))
    if local:
        settings: Settings = PauliBases(choices[design].reshape(len(design), -1))
    else:
        settings = (_circuits if encoding.group == "SO" else _permutations)(choices, design)
    # `estimate` finds any term in the other kinds of setting, but cannot look into a circuit.
    is_scored = rounding == "gram" and isinstance(settings, GateLists)
    score = _score(problem, encoding, design) if is_scored else None
    method, details = f"sync-{rounding}", _details(encoding)
    return Plan(method, encoding.n_qubits, settings, shares, score=score, details=details)


def _score(problem: Problem, encoding: Encoding, design: Array) -> Score:
    """Each term of H is shared equally by the settings that read it."""
    n, width = encoding.dimension, encoding.width
    readings = _readings(n, encoding.group, False)
    is_edge = problem.ends[:, 0] != problem.ends[:, 1]
    ends, matrices = problem.ends[is_edge], problem.matrices[is_edge]
    size = len(design) * len(ends) * n
    require_memory(size * (200 + encoding.n_qubits // 2), "This plan", "Use fewer nodes.")
    setting, edge, k = np.indices((len(design), len(ends), n)).reshape(3, -1)
    ways, k = design[setting[:, None], ends[edge]], k[:, None]
    rows = np.abs(readings.signs).argmax(axis=1)[ways, k]
    pairs = (edge * n + ways[:, 0]) * n + ways[:, 1]
    weights = matrices[edge, rows[:, 0], rows[:, 1]] * readings.signs[ways, rows, k].prod(axis=1)
    qubits = width * ends[edge][..., None] + np.arange(width)
    qubits = np.where(readings.masks[rows, k], qubits, -1).reshape(size, 2 * width)
    target = encoding.whole(encoding.couplings(problem.ends, problem.matrices)).to_majorana()
    masks = words_from_indices(qubits, encoding.n_qubits)
    weights = weights * n / np.bincount(pairs)[pairs]
    return Score(target, target.constant.real, setting, masks, weights)


def _permutations(turns: Array, design: Array) -> Permutations:
    """Qubit k reads P_ik = −i γ[2k] γ[2i+1]."""
    n, m = len(turns), design.shape[1]
    pairs = np.stack(np.broadcast_arrays(2 * np.arange(n), 2 * turns.argmax(axis=2) + 1), axis=-1)
    order = pairs.reshape(n, -1)[design] + 2 * n * np.arange(m)[:, None]
    order = order.reshape(len(design), -1)
    return Permutations(order, np.ones_like(order))


def _circuits(turns: Array, design: Array) -> GateLists:
    nodes = np.arange(design.shape[1] * (len(turns) - 1)).reshape(design.shape[1], -1)
    circuits = [element_circuit(turn, "SO") for turn in turns]
    placed = [[circuit.on(node, n_qubits=nodes.size) for circuit in circuits] for node in nodes]
    settings = (joined([placed[v][r] for v, r in enumerate(row)]) for row in design)
    return GateLists(CircuitBatch._from_circuits(Circuit(*gates) for gates in settings))


def _details(encoding: Encoding) -> dict[str, object]:
    return {"nodes": encoding.n_nodes, "dimension": encoding.dimension, "group": encoding.group}


def is_own_plan(encoding: Encoding, plan: Plan) -> bool:
    return plan.method in METHODS and plan.details == _details(encoding)


def shot_means(encoding: Encoding, data: Shots, rounding: str) -> Array:
    """⟨P_ik⁽ᵘ⁾ P_jk⁽ᵛ⁾⟩ as [k, (u,i), (v,j)], or ⟨P_ik⁽ᵛ⁾⟩ as [k, (v,i)]."""
    m, n = encoding.n_nodes, encoding.dimension
    sums, counts = summed(data, partial(_sums_and_counts, encoding, data.plan, rounding))
    if rounding == "gram":
        counts += np.kron(np.eye(m), np.ones((n, n)))  # A node's own block is known.
    if not counts.all():
        lacking = np.count_nonzero(data.shots_per_setting == 0)
        remedy = (
            f"{lacking} of the plan's {data.plan.n_settings} settings have no shots yet."
            if lacking
            else 'Take them with plan("gram", ...).'
        )
        raise FermiscopeError(f"These shots miss terms that {rounding} rounding needs. {remedy}")
    return sums / counts


def _sums_and_counts(
    encoding: Encoding, plan: Plan, rounding: str, batches: Iterable[Batch], _: int
) -> Array:
    m, n = encoding.n_nodes, encoding.dimension
    readings = _readings(n, encoding.group, isinstance(plan.settings, PauliBases))
    design = _design(m, len(readings.choices), METHODS[plan.method])
    sums, counts = both = np.zeros((2, n, m * n, m * n if rounding == "gram" else 1))
    for batch in batches:
        runs = np.split(batch.bits, np.cumsum(batch.counts)[:-1])
        for setting, run in zip(batch.settings, runs, strict=True):
            signs = readings.signs[design[setting]].transpose(2, 0, 1).reshape(n, m * n, 1)
            counts += len(run) * np.abs(signs @ signs.mT if rounding == "gram" else signs)
            for packed in np.array_split(run, 1 + len(run) // _SHOTS_AT_ONCE):
                bits = unpack_words(packed, encoding.n_qubits).reshape(len(packed), m, -1)
                ones = np.einsum("ikq,tvq->kvit", readings.masks, bits, optimize=True)
                values = signs * (1 - 2 * (ones % 2)).reshape(n, m * n, -1)
                sums += values @ values.mT if rounding == "gram" else values.sum(2, keepdims=True)
    return both
