"""Fidelities and overlaps, after Wan, Huggins, Lee and Babbush (arXiv:2207.13723).

Both are means of a product of 2m linear forms in the Majoranas. A snapshot is a Gaussian state, so
by Wick's theorem the product's value on it is a Pfaffian. With the snapshot's covariance scaled by
t, the coefficient of t^k in that Pfaffian is the part of degree 2k, which the channel damps by λ_k.
The coefficients come from values at roots of unity.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterable, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from fermiscope._estimate.estimators._estimator import ArmEstimator
from fermiscope._estimate.statistics._groups import dealt, distinct, fingerprint, n_groups_for
from fermiscope._estimate.statistics._moments import moments
from fermiscope._estimate.statistics._uncertain import Estimate
from fermiscope._estimate.tallies._tally import Tally
from fermiscope._estimate.tallies._unseen import require_scatter
from fermiscope._simulate.samplers._covariance import with_ancillas
from fermiscope._support.bits import unpack_words
from fermiscope._support.checks import Array, finite_array
from fermiscope._support.errors import FermiscopeError
from fermiscope.gaussian._matrices import NEGLIGIBLE, antisymmetric_normal_form, creators
from fermiscope.gaussian._pfaffian import minor_pfaffians
from fermiscope.gaussian._state import GaussianState
from fermiscope.plans._core._details import details_of
from fermiscope.plans._core._plan import Plan
from fermiscope.plans._core._shots import Batch, summed
from fermiscope.plans._fermionic._matchgate import share_seen
from fermiscope.plans._kinds._permutations import Permutations
from fermiscope.plans._kinds._rotations import Rotations

_MOST_QUBITS = 64
"""Past this, the coefficients are lost in rounding."""
_ENTRIES_AT_ONCE = 2**17


class _Factor(NamedTuple):
    """Π_i (Σ_μ forms[i,μ] γ[μ]), which acts only on these blocks of the plan."""

    forms: Array
    blocks: Sequence[int]


def fidelity(estimator: ArmEstimator, target: object) -> Estimate:
    plan = _require_suited(estimator, "fidelity")
    if not isinstance(target, GaussianState) or target.n_modes != plan.n_modes:
        raise FermiscopeError(f"Expected a GaussianState of {plan.n_modes} modes, not {target!r}.")
    target._require_pure("fidelity that shots can estimate")
    covariance = with_ancillas(target, plan.n_qubits)
    spans = [(2 * np.array(block)[:, None] + [0, 1]).ravel() for block in plan.blocks]
    parts = [(span, [b]) for b, span in enumerate(spans)]
    if any(np.abs(np.delete(covariance[s], s, axis=1)).max(initial=0) > NEGLIGIBLE for s in spans):
        parts = [(np.arange(len(covariance)), list(range(len(spans))))]
    factors = []
    for span, blocks in parts:
        frame, _ = antisymmetric_normal_form(covariance[np.ix_(span, span)])
        quasiparticles = np.zeros((len(span) // 2, len(covariance)), complex)
        quasiparticles[:, span] = creators(len(span) // 2) @ frame.T
        factors.append(_Factor(_emptying(quasiparticles), blocks))
    return _means(estimator, [factors])[0].real


def overlaps(estimator: ArmEstimator, orbitals: ArrayLike) -> Estimate:
    n, columns = estimator.plan.n_modes, finite_array("orbitals", orbitals, complex)
    if estimator.plan.sector is not None:
        raise FermiscopeError(
            "Overlaps come from shots of (|0…0⟩ + |ψ⟩)/√2, which has no sector, but this plan has "
            "one. Plan without it, or ask for the fidelity."
        )
    plan = _require_suited(estimator, "overlaps")
    if columns.ndim < 2 or columns.shape[-2] != n or not columns.size or columns.shape[-1] > n:
        raise FermiscopeError(
            f"orbitals must have shape (..., {n}, particles), but its shape is {columns.shape}."
        )
    if (particles := columns.shape[-1]) % 2:
        raise FermiscopeError(
            f"No Gaussian setting sees an overlap of {particles} particles with the vacuum, since "
            "that number is odd. Add one filled mode to the state and to the determinants."
        )
    stack = np.pad(columns.reshape(-1, n, particles), [(0, 0), (0, plan.n_ancillas), (0, 0)])
    bases, triangles = np.linalg.qr(stack, mode="complete")
    products = []
    for created in bases.swapaxes(1, 2) @ creators(plan.n_qubits):
        forms = np.vstack([created[:particles], _emptying(created[particles:])])
        products.append([_Factor(forms, range(len(plan.blocks)))])
    found = _means(estimator, products) * (2 * triangles.diagonal(axis1=1, axis2=2).prod(axis=1))
    return found[np.arange(len(stack)).reshape(columns.shape[:-2])]


def _emptying(created: Array) -> Array:
    """The forms of Π b b†, which projects on the vacuum of these creators."""
    return np.stack([created.conj(), created], axis=1).reshape(-1, created.shape[1])


def _require_suited(estimator: ArmEstimator, question: str) -> Plan:
    plan = estimator.plan
    if not (plan.settings.mixes_majoranas and plan.random and details_of(plan).uniform):
        raise estimator.unmeasured(question)
    if plan.n_qubits > _MOST_QUBITS:
        raise FermiscopeError(
            f"The limit for {question} is {_MOST_QUBITS} qubits, and this plan has "
            f"{plan.n_qubits}. Compare covariance matrices instead."
        )
    if estimator.mitigation != "none":
        raise FermiscopeError(
            f"Terms of every degree go into {question}, and mitigation cannot find the damping of "
            f"them all. Use result.raw.{question}, which leaves the noise in."
        )
    return plan


def _means(estimator: ArmEstimator, products: Sequence[Sequence[_Factor]]) -> Estimate:
    """The mean of each product of factors, over the snapshots."""
    work = partial(_table_of, estimator.plan, products)
    tally = summed(estimator.prepared, work)
    require_scatter(tally.shots)
    means = moments(tally.table).means.estimate(tally.batches)
    return means[1 : 1 + len(products)] + means[1 + len(products) :] * 1j


def _table_of(
    plan: Plan, products: Sequence[Sequence[_Factor]], batches: Iterable[Batch], _: int
) -> Tally:
    """After the identity come the real parts, and then the imaginary parts."""
    assert isinstance(plan.settings, Permutations | Rotations)
    n_groups, step = n_groups_for(len(products), plan), 1 + _ENTRIES_AT_ONCE // plan.n_qubits**2
    sums, shots = np.zeros((len(products), n_groups), complex), np.zeros(n_groups)
    found: set[int] = set()
    for batch in (batch for batch in batches if len(batch.bits)):
        found |= fingerprint(batch)
        outcomes = distinct(dealt(batch, n_groups, whole_settings=True))
        for start in range(0, len(outcomes.counts), step):
            groups, settings, bits, counts = (x[start : start + step] for x in outcomes)
            matrices = plan.settings.matrices(settings)
            z = 1.0 - 2 * unpack_words(bits, plan.n_qubits)
            for total, factors in zip(sums, products, strict=True):
                values = math.prod(_on_snapshots(plan, f, matrices, z) for f in factors)
                np.add.at(total, groups, counts * values)
            np.add.at(shots, groups, counts)
    table = np.zeros((n_groups, 1 + 2 * len(products), 2))
    table[:, 1:, 0], table[..., 1] = np.vstack([sums.real, sums.imag]).T, shots[:, None]
    return Tally(table, shots, frozenset(found))


def _on_snapshots(plan: Plan, factor: _Factor, matrices: Array, z: Array) -> Array:
    forms, edges = factor.forms, np.cumsum([0, *map(len, plan.blocks)])
    moved, contractions, weights = forms @ matrices.swapaxes(1, 2), [], []
    for b in factor.blocks:
        qubits, size = slice(edges[b], edges[b + 1]), len(plan.blocks[b])
        evens, odds = moved[..., 0::2][..., qubits], moved[..., 1::2][..., qubits]
        half = (evens * z[:, None, qubits]) @ np.ascontiguousarray(odds.swapaxes(1, 2))
        contractions.append(1j * (half - half.swapaxes(1, 2)))
        undone = [1 / share_seen((plan.blocks[b],), [k]) for k in range(size + 1)]
        roots = np.exp(2j * np.pi * np.arange(size + 1) / (size + 1))
        weights.append(list(zip(roots, np.fft.fft(undone) / (size + 1), strict=True)))
    total, every = np.zeros(len(z), complex), np.arange(len(forms))[None]
    for nodes in itertools.product(*weights):
        scaled = (root * part for (root, _), part in zip(nodes, contractions, strict=True))
        pfaffians = minor_pfaffians(sum(scaled, forms @ forms.T), every)
        total += math.prod(weight for _, weight in nodes) * pfaffians
    return total
