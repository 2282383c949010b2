"""Functions of ρ² from Pauli shadows: purity, Rényi-2 entropy and shadow distillation.

On k qubits ρ = 2^−k Σ r_P P. A product r_P r_Q is estimated from all pairs of different shots that
show P and Q, which is unbiased. Errors come from leaving out one group of shots at a time.
"""

from __future__ import annotations

import math
from collections.abc import Iterable

import numpy as np

from fermiscope._estimate.estimators._estimator import Estimator
from fermiscope._estimate.estimators._term_estimator import TermEstimator
from fermiscope._estimate.readout import _damping
from fermiscope._estimate.statistics._compose import with_value
from fermiscope._estimate.statistics._linearized import Linearized
from fermiscope._estimate.statistics._uncertain import Estimate
from fermiscope._estimate.tallies._pauli_tally import PauliTallier
from fermiscope._support.bits import pack_words, unpack_words
from fermiscope._support.checks import Array, whole_number
from fermiscope._support.errors import FermiscopeError
from fermiscope._support.limits import require_memory
from fermiscope.operators._encodings import decode
from fermiscope.operators._operator import as_operator
from fermiscope.plans._core._details import Details, details_of

_MOST_QUBITS = 10
_WORDS_AT_ONCE = 2**9
_SIGMAS = 2
"""A purity must be this many standard errors above zero to be divided by."""


def purity(estimator: TermEstimator, qubits: Iterable[int] | None) -> Estimate:
    subsystem = _Subsystem(estimator, qubits)
    return subsystem.jackknife(subsystem.purities())


def entropy(estimator: Estimator, qubits: Iterable[int] | None) -> Estimate:
    checked = _checked_qubits(qubits, estimator.plan.n_modes)
    found, least = estimator.purity(checked), 2.0 ** -len(checked)
    value = min(max(found.value, least), 1.0)
    # The logarithm bends, so take half the reach of two standard errors on the far side.
    low, high = (min(max(value + side * found.stderr, least), 1.0) for side in (-2, 2))
    reach = max(math.log2(value / low), math.log2(high / value)) / 2
    slope = reach / found.stderr if found.stderr else 1 / (value * math.log(2))
    return with_value(-slope * found, abs(math.log2(value)))


def distilled(estimator: TermEstimator, operator: object, qubits: Iterable[int] | None) -> Estimate:
    checked = as_operator(operator, n_modes=estimator.plan.n_modes)
    subsystem = _Subsystem(estimator, qubits)
    tallier, k, n = subsystem.tallier, len(subsystem.qubits), estimator.plan.n_modes
    pauli = tallier.monomials(checked).to_pauli(encoding=tallier.encoding)
    bits = np.stack([unpack_words(pauli.x, n), unpack_words(pauli.z, n)])
    if (outside := np.delete(bits, subsystem.qubits, axis=2).any(axis=(0, 2))).any():
        raise FermiscopeError(
            f"The term {pauli._label(int(outside.argmax()))} acts outside the qubits "
            f"{subsystem.qubits}. Add its qubits to them."
        )
    norm, total = subsystem.with_square(0, 0), 0
    if (found := subsystem.jackknife(norm)).value <= _SIGMAS * found.stderr or norm.min() <= 0:
        raise FermiscopeError(
            f"The purity, {found}, cannot be told from zero. Take more shots, or fewer qubits."
        )
    values = pauli.coefficients.real if pauli.is_hermitian() else pauli.coefficients
    for value, x, z in zip(values, *bits[..., subsystem.qubits] @ 2 ** np.arange(k), strict=True):
        total = total + value * subsystem.with_square(x, z)
    return subsystem.jackknife(total / norm)


class _Subsystem:
    """The tally of every word on some qubits. Word x + 2^k z is X on the bits x, and Z on z.

    An estimate is an array: first from all the shots, and then without each group in turn.
    """

    def __init__(self, estimator: TermEstimator, qubits: Iterable[int] | None) -> None:
        plan = self.plan = estimator.plan
        if not isinstance(estimator.tallier, PauliTallier):
            raise estimator.unmeasured("functions of ρ²", "pauli")
        self.tallier, self.qubits = estimator.tallier, _checked_qubits(qubits, plan.n_modes)
        k = len(self.qubits)
        require_memory(4**k * (1000 + 12 * plan.n_qubits), f"The state of {k} qubits", "Use fewer.")
        self.z, self.x = np.divmod(np.arange(4**k), 2**k)
        self.weights = np.bitwise_count(self.x | self.z)
        bits = np.zeros((2, 4**k, plan.n_qubits), bool)
        for place, qubit in enumerate(self.qubits):
            bits[0, :, qubit], bits[1, :, qubit] = self.x >> place & 1, self.z >> place & 1
        majoranas, self.signs = decode(bits[0], bits[1], self.tallier.encoding)
        masks = pack_words(majoranas)
        self.terms = estimator.question(masks).terms
        self.positions, tally = self.terms.find(masks), estimator.tally(self.terms)
        self.estimator, self.is_used = estimator, (is_used := tally.shots > 0)
        self.table = tally.table[is_used]
        self.table[:, 0] = tally.shots[is_used, None]
        self.damping = np.ones((1 + len(self.table), k + 1))
        if (divider := estimator.divider).divides:
            classes: list[tuple[int, ...]] = [(weight,) for weight in range(k + 1)]
            factors = divider.factors(
                self.tallier, self.terms, estimator.moments(self.terms, tally)[1], classes
            )
            _damping.require_usable(factors, classes, by_symmetry=divider.uses_sector)
            for weight, counts in enumerate(classes):
                shifts = np.append(0, factors[counts].residuals[is_used])
                self.damping[:, weight] = factors[counts].value - shifts

    def jackknife(self, values: Array) -> Estimate:
        left_out, residuals = values[1:], np.zeros(len(self.is_used), values.dtype)
        residuals[self.is_used] = (left_out.mean() - left_out) * math.sqrt(1 - 1 / len(left_out))
        return self.estimator.estimate(Linearized(values[0], residuals))

    def purities(self) -> Array:
        """2^−k Σ r_P². In uniform shadows, words of a weight stand in for those not seen twice."""
        k, plan = len(self.qubits), self.plan
        is_uniform = (
            plan.random
            and details_of(plan) == Details()
            and self.tallier.settings.mode_order is None
        )
        total = np.ones(len(self.damping))
        for weight in range(1, k + 1):
            words, (squares, n_known) = (
                np.flatnonzero(self.weights == weight),
                np.zeros((2, len(total))),
            )
            for some in np.array_split(words, 1 + len(words) // _WORDS_AT_ONCE):
                sums, counts = map(_with_each_left_out, self._sums(some))
                squares += ((sums**2 - counts) / (counts * (counts - 1)).clip(min=1)).sum(axis=1)
                n_known += (counts > 1).sum(axis=1)
            if n_known.min() < (min(len(words), 30) if is_uniform else len(words)):
                raise self._too_few(weight)
            total += squares * len(words) / n_known / self.damping[:, weight] ** 2
        return total / 2**k

    def with_square(self, x: int, z: int) -> Array:
        """tr(Oρ²) for the word O = (x, z): 2^−k Σ ± r_P r_OP over the P that commute with O."""
        k, count = len(self.qubits), np.bitwise_count
        phases = count(x & z) + count(self.x & self.z) + 2 * count(z & self.x)
        phases = (phases.astype(int) - count((x ^ self.x) & (z ^ self.z))) % 4
        words, total = np.flatnonzero(phases % 2 == 0), np.zeros(len(self.damping))
        for some in np.array_split(words, 1 + len(words) // _WORDS_AT_ONCE):
            partners = some ^ (x + (z << k))
            # Two words can show in one shot, so only pairs from different groups are counted.
            products, pairs = (
                _with_each_left_out(own) * _with_each_left_out(other)
                - _with_each_left_out(own * other)
                for own, other in zip(self._sums(some), self._sums(partners), strict=True)
            )
            if not pairs.all():
                raise self._too_few(k)
            damping = self.damping[:, self.weights[some]] * self.damping[:, self.weights[partners]]
            total += (products / pairs / damping) @ (1 - phases[some])
        return total / 2**k

    def _sums(self, words: Array) -> tuple[Array, Array]:
        entries = self.table[:, self.positions[words]].astype(float)
        return entries[..., 0] * self.signs[words], entries[..., 1]

    def _too_few(self, weight: int) -> FermiscopeError:
        return FermiscopeError(
            f"Too few shots show the words on {weight} of the qubits {self.qubits}. Ask about "
            f"fewer, or use the method pauli with about {30 * 3 ** len(self.qubits):,} settings."
        )


def _checked_qubits(qubits: Iterable[int] | None, n_qubits: int) -> list[int]:
    if qubits is not None and not isinstance(qubits, Iterable):
        raise FermiscopeError(
            f"Expected a list of qubits, such as [0, 1], but received {qubits!r}."
        )
    asked = range(n_qubits) if qubits is None else qubits
    checked = [whole_number("A qubit", qubit, most=n_qubits - 1) for qubit in asked]
    if len(set(checked)) < len(checked):
        raise FermiscopeError(f"Name each qubit once, but the qubits are {checked}.")
    if len(checked) > _MOST_QUBITS:
        raise FermiscopeError(
            f"Functions of ρ² on {len(checked)} qubits need 4^{len(checked)} words. Name at most "
            f"{_MOST_QUBITS} qubits."
        )
    return checked


def _with_each_left_out(by_group: Array) -> Array:
    return by_group.sum(axis=0) - np.vstack([np.zeros(by_group.shape[1]), by_group])
