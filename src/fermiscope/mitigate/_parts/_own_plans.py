"""For mitigations whose arms have circuits of their own, and which answer only the Hamiltonian."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from fermiscope._estimate.estimators._combined import Formula, Question
from fermiscope._estimate.estimators._estimator import Estimator
from fermiscope._estimate.readout._rates import measured_rates
from fermiscope._estimate.statistics._compose import digest, exact, with_independent
from fermiscope._estimate.statistics._graph import Source
from fermiscope._estimate.statistics._uncertain import Estimate
from fermiscope._estimate.tallies._score_tally import outcomes
from fermiscope._support.bits import unpack_words
from fermiscope._support.checks import Array
from fermiscope._support.errors import FermiscopeError
from fermiscope.circuits._batch import CircuitBatch
from fermiscope.circuits._circuit import Circuit
from fermiscope.mitigate._mitigation import Readings, Task
from fermiscope.operators._operator import Operator
from fermiscope.plans._core._arm import Arm
from fermiscope.plans._core._plan import Plan
from fermiscope.plans._core._shots import loaded
from fermiscope.plans._kinds._gate_lists import GateLists
from fermiscope.plans._readout import readout_calibration

READOUT = "readout of all qubits"
_RESOLUTION = 10**6
_MISMATCH = 0.1
"""Noise also turns the largest eigenvector of ρ, by about this share of the damage it does."""


def require_width(task: Task, width: int, what: str) -> None:
    """A sampler's own size is checked when the arms are placed, which is also before any shot."""
    if task.device is not None and (size := task.device._n_qubits) is not None and size < width:
        raise FermiscopeError(
            f"{what} {width} qubits, but the device has {size}. Use another gate_mitigation."
        )


def own_arm(
    name: str, preparation: Circuit, settings: Iterable[Circuit], sizes: Array, weight: float
) -> Arm:
    """Its shots are shared among the settings by their `sizes`. Every qubit of those is read."""
    circuits = GateLists(CircuitBatch._from_circuits(settings))
    shares = np.ceil(_RESOLUTION * sizes / sizes.sum()).astype(np.int64).clip(min=1)
    plan = Plan("mitigation", preparation.n_qubits, circuits, shares)
    return Arm(name, plan, preparation, role="auxiliary", notes={"weight": weight})


def readout_arm(like: Arm, weight: float) -> Arm:
    """The calibration that `product_means` needs."""
    plan = readout_calibration(like.plan.n_modes, like.plan.n_qubits, 2)
    assert plan is not None
    return replace(
        like, name=READOUT, plan=plan, preparation=nothing(plan.n_modes), notes={"weight": weight}
    )


def nothing(n_qubits: int) -> Circuit:
    return Circuit.from_gates([], n_qubits=n_qubits)


def pauli_terms(hamiltonian: Operator) -> tuple[Array, Array]:
    """(words, weights) without the constant. A word has 0, 1, 2 or 3 for I, X, Z or Y."""
    terms = hamiltonian.to_pauli()
    x, z = (unpack_words(bits, terms.n_modes) for bits in (terms.x, terms.z))
    words, weights = x + 2 * z, terms.coefficients.real
    kept = words.any(axis=1) & (np.abs(weights) > 1e-12)
    return words[kept], weights[kept]


def to_z(qubit: int, letter: int) -> list[tuple[Any, ...]]:
    """The gates after which Z is what this letter was."""
    return [("sdg", qubit)] * int(letter == 3) + [("h", qubit)] * int(letter != 2)


def purified(readings: Readings, energy: Estimate, purity: float, *biases: float) -> Estimate:
    """With the biases that stay in an energy of ρ², given tr ρ²."""
    terms, purity = readings.hamiltonian.to_majorana(), min(purity, 1)
    # The size of the terms stands in where their signals happen to cancel.
    size = np.linalg.norm((terms - terms.constant).coefficients)
    damage = (1 - purity**0.5) * max(abs(energy.value - terms.constant), size)
    return readings.doubted(energy, _MISMATCH * damage, (1 - purity) * damage / 8, *biases)


def product_means(readings: Readings, name: str, blocks: Array, tables: Array) -> Estimate:
    """[s] is the mean of Re Π_j tables[s, j, x_j] in setting s of an arm, with misreads undone.

    x_j is the number whose bit k is what the qubit blocks[j, k] held.
    """
    data, rates = readings.shots[name], measured_rates(readings.shots[READOUT])
    inverses, (n_blocks, size) = rates.inverses(), blocks.shape
    tables = tables.reshape(len(tables), n_blocks, *[2] * size)

    def along(bit: int, matrices: Array, values: Array) -> Array:
        moved = np.moveaxis(values, -1 - bit, -1)
        found = np.einsum("jyx,sj...x->sj...y", matrices[blocks[:, bit]], moved)
        return np.moveaxis(found, -1, -1 - bit)

    for bit in range(size):
        tables = along(bit, inverses, tables)
    # The derivative of an inverse B by the chance to misread b is −B (that of the channel) B.
    steps = np.array([[[-1, 1], [0, 0]], [[0, 0], [1, -1]]])
    changes = [along(bit, -inverses @ step, tables) for bit in range(size) for step in steps]
    stacked = np.stack([tables, *changes], axis=-1).reshape(len(tables), n_blocks, 2**size, -1)
    sums, slopes = np.zeros((2, len(tables))), np.zeros((len(tables), n_blocks, 2 * size))
    for settings, bits, counts in _outcomes(readings, name):
        read = bits[:, blocks] @ (1 << np.arange(size))
        for part in np.array_split(np.arange(len(read)), 1 + len(read) // 2**14):
            factors = stacked[settings[part, None], np.arange(n_blocks), read[part]]
            values, others = factors[..., 0].prod(axis=1).real, all_but_one(factors[..., 0])
            np.add.at(sums.T, settings[part], (counts[part] * [values, values**2]).T)
            pulls = (counts[part, None] * others)[..., None] * factors[..., 1:]
            np.add.at(slopes, settings[part], pulls.real)
    n = data.shots_per_setting
    means, squares = sums / n
    by_rate = np.zeros((len(tables), *rates.value.shape))
    by_rate[:, blocks] = slopes.reshape(len(tables), n_blocks, size, 2) / n[:, None, None, None]
    stderr = np.sqrt(((squares - means**2).clip(min=0) + 2 / n) / n)
    source = Source((readings.key, readings.arms[name].name, blocks.tobytes(), digest(tables)))
    return with_independent(exact(means), source, stderr) + rates.errors(by_rate)


def _outcomes(readings: Readings, name: str) -> list[tuple[Array, Array, Array]]:
    """(settings, bits, counts) of each batch's distinct outcomes. Those of one arm are kept."""
    data = readings.shots[name]
    if readings.known.get("outcomes of") is not data:
        n = data.plan.n_qubits
        found = [(o[0], unpack_words(o[1], n), o[2]) for _, o in outcomes(loaded(data), n)]
        readings.known.update({"outcomes of": data, "outcomes": found})
    return readings.known["outcomes"]


def all_but_one(factors: Array) -> Array:
    """[i, j] is the product of row i without its entry j, which may be 0."""
    padded = np.pad(factors, [(0, 0), (1, 1)], constant_values=1)
    return padded.cumprod(axis=1)[:, :-2] * padded[:, ::-1].cumprod(axis=1)[:, -3::-1]


def energy_formula(readings: Readings, name: str, energy: Estimate) -> Formula:
    state = _OfEnergy(readings, name, energy)

    def formula(question: Question) -> Estimate:
        return question(state)

    return formula


class _OfEnergy(Estimator):
    def __init__(self, readings: Readings, name: str, energy: Estimate) -> None:
        super().__init__(readings.plan, shots=0)
        self._target, self._name, self._energy = readings.hamiltonian.to_majorana(), name, energy

    def expectations(self, operators: Sequence[Operator]) -> Estimate:
        ours, relations = self._target - self._target.constant, []
        largest = np.abs(ours.coefficients).argmax()
        for given in (operator.to_majorana() for operator in operators):
            same = (given.masks == ours.masks[largest]).all(axis=1)
            scale = given.coefficients[same].sum() / ours.coefficients[largest]
            theirs = given - given.constant
            rest = np.abs((theirs - scale * ours).coefficients).sum()
            if rest > 1e-9 * np.abs(theirs.coefficients).sum():
                raise self.unmeasured("other operators")
            relations.append((scale, given.constant - scale * self._target.constant))
        scales, shifts = np.array(relations, complex).T
        return scales * self._energy + shifts

    def spin_free_rdm(self, k: int) -> Estimate:
        raise self.unmeasured(f"the {k}-RDM")

    def median_of_means(self, operators: Sequence[Operator], parts: int) -> Estimate:
        raise self.unmeasured("a median of means")

    def bootstrap(self, operators: Sequence[Operator], resamples: int, seed: int) -> Estimate:
        raise self.unmeasured("a bootstrap")

    def unmeasured(self, what: str, method: str = "") -> FermiscopeError:
        return FermiscopeError(
            f"The gate mitigation {self._name} gives only the energy, not {what}. Ask one of "
            'result.steps for that, or measure with gate_mitigation="auto".'
        )
