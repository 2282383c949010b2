"""Other observables from the shots of a tailored or basis-rotation plan.

Each is solved against the plan's rotations as the Hamiltonian H was, in a proxy that is built anew
from the plan. The part of it that lies along H gets the plan's own weights, so that every route to
the energy gives one number.
"""

from __future__ import annotations

import hashlib
from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np

from fermiscope._support.bits import indices_from_words
from fermiscope._support.checks import Array
from fermiscope._support.errors import FermiscopeError
from fermiscope._support.limits import require_memory
from fermiscope.operators._molecular import MolecularHamiltonian
from fermiscope.operators._operator import Operator
from fermiscope.plans._core._plan import Plan
from fermiscope.plans._core._span import Scores
from fermiscope.plans._molecular._determinant import Determinant
from fermiscope.plans._molecular._fragments import on_all_modes, pair_masks, steadied, z_weights
from fermiscope.plans._molecular._integrals import Integrals, joined, pair_numbers, spin_free
from fermiscope.plans._molecular._products import product_forms
from fermiscope.plans._molecular._proxy import Proxy, mean_field_rdm, proxy_obstacle, spin_counts
from fermiscope.plans._molecular.design._iteration import FACTORIZED_UP_TO, Iterated, solver
from fermiscope.plans._molecular.design._state import Hedged
from fermiscope.plans._molecular.design._weights import EXACT, Constraints, Factorized

_MOST_KEPT = 4
_kept: dict[bytes, RotationSpan | None] = {}
_DOUBT_OF_ANOTHER_PROXY = 0.01


def rotation_span(plan: Plan) -> RotationSpan | None:
    """None unless the rotations are real, and shared by both spins.

    Plans that differ only in their seed or calibration, as the arms of an experiment do, share one.
    """
    rotations, m = getattr(plan.settings, "orbital", None), plan.n_modes // 2
    if rotations is None or plan.score is None or np.iscomplexobj(rotations) or plan.n_modes % 2:
        return None
    digest = hashlib.sha256(repr((plan.sector, plan.details)).encode())
    for array in (rotations, plan.shares / plan.shares.sum(), *plan.score.arrays().values()):
        digest.update(array.tobytes())
    if (key := digest.digest()) not in _kept:
        is_shared = np.array_equal(rotations, on_all_modes(rotations[:, None, :m, :m], 2 * m))
        energy = spin_free(plan.score.target) if is_shared else None
        if len(_kept) >= _MOST_KEPT:
            del _kept[next(iter(_kept))]
        _kept[key] = None if energy is None else RotationSpan(plan, rotations[:, :m, :m], energy)
    return _kept[key]


class RotationSpan:
    """It relies on the sector only if the plan's own energy does."""

    def __init__(self, plan: Plan, rotations: Array, energy: Integrals) -> None:
        self._plan, self._rotations, self._energy = plan, rotations, energy
        self._m, self._shares = rotations.shape[1], plan.shares / plan.shares.sum()
        self._sector = plan.sector if plan.details.get("assumes_sector") else None
        self._rdms: dict[int, Scores] = {}

    def solve(self, operators: Sequence[Operator]) -> Scores:
        parts = [spin_free(operator) for operator in operators]
        if any(part is None for part in parts):
            raise FermiscopeError(
                f"A {self._plan.method} plan has real rotations for both spins, so its shots "
                "give only real, spin-free operators of one or two bodies, with (pq|rs) = (qp|rs). "
                "This one is not of that kind. Use the method matchgate, which measures any."
            )
        return self._solved(joined(parts), "this operator")  # type: ignore[arg-type]

    def rdm(self, order: int) -> Scores:
        if order not in (1, 2):
            raise FermiscopeError(
                f"A {self._plan.method} plan gives RDMs of order 1 and 2, not {order}. Use the "
                "method matchgate."
            )
        if order == 2 and self._m > FACTORIZED_UP_TO:
            raise FermiscopeError(
                f"A {self._plan.method} plan gives the whole 2-RDM of at most {FACTORIZED_UP_TO} "
                "orbitals. Ask for the expectations of the operators that you need."
            )
        if order not in self._rdms:
            self._rdms[order] = self._rdm(order)
        return self._rdms[order]

    def _rdm(self, order: int) -> Scores:
        pairs = pair_numbers(self._m)
        n_pairs = pairs.max() + 1
        index = pairs if order == 1 else pair_numbers(n_pairs)[pairs[:, :, None, None], pairs]
        copies = np.bincount(index.ravel())
        self._require_room(len(copies))
        one, two = np.zeros((len(copies), *pairs.shape)), np.zeros((len(copies), n_pairs, n_pairs))
        tensors = one if order == 1 else two
        rows, (a, b) = np.arange(len(copies)), np.triu_indices(tensors.shape[1])
        tensors[rows, a, b] = tensors[rows, b, a] = order / copies
        found = self._solved(Integrals(np.zeros(len(copies)), one, two), f"the whole {order}-RDM")
        return replace(found, index=index)

    def _require_room(self, count: int) -> None:
        require_memory(
            32 * count * self._m**2 * (len(self._shares) + self._m**2 / 4),
            f"Solving for {count:,} observables in {len(self._shares):,} settings",
            "Ask for the expectations of the few operators that you need.",
        )

    def _solved(self, wanted: Integrals, what: str) -> Scores:
        self._require_room(len(wanted.constants))
        particles = None if self._sector is None else self._sector.particles or 0
        along = np.tensordot(wanted.two, self._dual, 2)
        sizes = np.abs(wanted.one).max((1, 2)) + np.abs(wanted.two).max((1, 2))
        each = zip(wanted, self._energy, strict=True)
        rest = Integrals(*(ours - np.multiply.outer(along, own[0]) for ours, own in each))
        shape = len(along), len(self._shares)
        linear, quadratic = np.zeros((*shape, self._m)), np.zeros((*shape, rest.two.shape[1]))
        defects = np.zeros(len(along))
        # Pairs of occupations help a one-body operator too, but are dear to iterate for.
        is_quick = self._m > FACTORIZED_UP_TO and not wanted.two.any()
        if particles is not None and particles >= 2 and not is_quick:
            tensors = rest.lifted(particles)
        else:
            tensors = rest.two * (particles is None)  # One electron has no pairs.
            linear, defects = self._one_body(rest.one)
        if (rows := np.flatnonzero(np.abs(tensors).max((1, 2)) > 1e-13 * sizes)).size:
            solved = self._solver.solve(self._constraints.targets(tensors[rows]))
            quadratic[rows] = solved.weights
            defects[rows] += solved.defects
        if (defects > 10 * EXACT * sizes).any():
            raise FermiscopeError(
                f"The {shape[1]} settings of this {self._plan.method} plan do not determine "
                f"{what}. Use the method tailored with observables=[...] for the operators that "
                'you need, or with observables="rdm" for all.'
            )
        (offsets, expansion), (own_constant, own) = self._expansion, self._own
        features = np.concatenate([quadratic, linear], axis=2)
        weights = (features.reshape(-1, len(expansion)) @ expansion).reshape(len(along), -1)
        for row, amount in zip(weights, along, strict=True):
            row += amount * own
        constants = rest.constants + features.sum(1) @ offsets + along * own_constant
        return Scores(2 * self._m, constants, *self._terms, weights)

    def _one_body(self, matrices: Array) -> tuple[Array, Array]:
        """(weights on each N_i, defects), of least variance if those are independent."""
        densities = self._constraints.densities(self._rotations)
        scaled = (np.sqrt(self._shares)[:, None, None] * densities).reshape(-1, densities.shape[2])
        targets = matrices[:, *self._constraints.pairs]
        found = np.linalg.lstsq(scaled.T, targets.T, 1e-10)[0].T
        weights = found.reshape(len(targets), -1, self._m) * np.sqrt(self._shares)[:, None]
        return weights, np.abs(found @ scaled - targets).max(1)

    @cached_property
    def _dual(self) -> Array:
        """Its product with a two-body tensor is 1 for that of H, and 0 for any :E_pq N:."""
        apart = self._constraints.apart
        traceless = np.eye(len(apart)) - np.outer(~apart, ~apart) / self._m
        two = self._energy.two[0]
        dual = traceless @ two @ traceless
        overlap = np.vdot(dual, two)
        return dual / overlap if overlap > 1e-12 * np.vdot(two, two) else 0 * dual

    @cached_property
    def _constraints(self) -> Constraints:
        return Constraints(self._m)

    @cached_property
    def _solver(self) -> Factorized | Iterated:
        constraints, state = self._constraints, self._state()
        require_memory(
            32 * len(self._shares) * constraints.size, "This solve", "Use fewer orbitals."
        )
        if state is None:
            covariances = np.tile(np.eye(len(constraints.apart)), (len(self._shares), 1, 1))
        else:
            covariances = state.after(self._rotations, constraints.features).covariances
        return solver(constraints, self._rotations, self._shares, covariances)

    def _state(self) -> Hedged | None:
        """What the plan was designed for, or the nearest that its record allows."""
        sector, details, pairs = self._plan.sector, self._plan.details, pair_numbers(self._m)
        if sector is None or not sector.has_spin:
            return None
        two = self._energy.two[0][pairs[:, :, None, None], pairs]
        molecule = MolecularHamiltonian(self._energy.one[0], two, sector=sector)
        name, hedge = details.get("proxy"), details.get("hedge", 0.0)
        if name not in ("cisd", "full-ci", "hartree-fock"):
            hedge = max(hedge, _DOUBT_OF_ANOTHER_PROXY)
        proxy: Proxy | Determinant
        if name == "hartree-fock" or proxy_obstacle(molecule):
            proxy = Determinant.from_rdm(mean_field_rdm(molecule), spin_counts(molecule))
        else:
            proxy = Proxy.of(molecule, "cisd" if name == "cisd" else "auto")
        return Hedged(proxy, min(hedge, 1.0), details.get("mixed", 0.0))

    @cached_property
    def _expansion(self) -> tuple[Array, Array]:
        """Each feature :N_i N_j:, and then each N_i, as a constant and weights on Z and ZZ."""
        alone = np.tile(np.eye(self._m), 2)[:, :, None] * np.eye(2 * self._m)
        forms = np.concatenate([product_forms(self._constraints.features.T, self._m), alone])
        shifts, forms = (0, forms) if self._sector is None else steadied(forms, self._sector)
        constants, weights = z_weights(forms)
        return constants + shifts, weights

    @cached_property
    def _terms(self) -> tuple[Array, Array]:
        masks, count = pair_masks(2 * self._m), len(self._shares)
        return np.repeat(np.arange(count), len(masks)), np.tile(masks, (count, 1))

    @cached_property
    def _own(self) -> tuple[float, Array]:
        """The plan's Score, on `_terms`."""
        score, numbers = self._plan.score, pair_numbers(2 * self._m)
        assert score is not None
        p, q = indices_from_words(score.masks, 2 * self._m, 2).T
        weights = np.zeros((len(self._shares), numbers.max() + 1))
        np.add.at(weights, (score.settings, numbers[p, np.maximum(p, q)]), score.weights)
        return score.constant, weights.ravel()
