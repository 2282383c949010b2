"""From the targets of a tailored plan to its optimized rotations, weights and shots."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from threadpoolctl import threadpool_limits

from fermiscope._support.checks import Array
from fermiscope._support.errors import FermiscopeError
from fermiscope._support.limits import require_memory
from fermiscope._support.streams import generator
from fermiscope.operators._molecular import MolecularHamiltonian
from fermiscope.plans._core._shares import least_shots, weighted_shares
from fermiscope.plans._molecular._determinant import Determinant
from fermiscope.plans._molecular._fragments import Fragments, on_all_modes, steadied
from fermiscope.plans._molecular._products import product_forms
from fermiscope.plans._molecular.design._families import Dense, Layered
from fermiscope.plans._molecular.design._iteration import FACTORIZED_UP_TO
from fermiscope.plans._molecular.design._search import Design, Search
from fermiscope.plans._molecular.design._state import Hedged
from fermiscope.plans._molecular.design._weights import Constraints

_SHOTS_A_SETTING = 50
_RESOLVED_UP_TO = 10
"""Orbitals. Features for each spin save about 5 %, and cost four times as much to solve for."""
_OVERHEAD = 2.2
"""Post-selection and extrapolation multiply the shots by about exp(this × errors in a circuit)."""
_TRIAL_EFFORT = 0.25


class Candidate(NamedTuple):
    """With the shots of each fragment, and the variance that is predicted for one of them."""

    fragments: Fragments
    counts: Array
    variances: Array

    @property
    def variance(self) -> float:
        return float((self.variances / self.counts).sum())


@dataclass(frozen=True, eq=False)
class Designer:
    """`factorized` holds the rotations of one spin to start from, and `most` caps their number."""

    hamiltonian: MolecularHamiltonian
    tensors: Array
    state: Hedged
    mean_field: Determinant
    factorized: Array
    shots: int
    most: int
    seed: int

    @property
    def m(self) -> int:
        return self.hamiltonian.n_modes // 2

    def optimized(self, family: Dense | Layered, start: Array | None = None) -> Candidate | None:
        """None if no unbiased design is found."""
        start = self._start(family) if start is None else start
        if len(start) > self.most:
            return None
        search, least = self._search(family, len(start)), least_shots(self.shots, len(start))
        # A correlated proxy has threads of its own, which those of BLAS would hold up.
        with threadpool_limits(None if isinstance(self.state.proxy, Determinant) else 1):
            design = search.run(start, self.mean_field)
        if design.variance == math.inf:
            return None
        counts = weighted_shares(self.shots, design.shares, least=least)
        if self.m <= _RESOLVED_UP_TO and not isinstance(self.state.proxy, Determinant):
            finer = replace(search, constraints=Constraints(self.m, resolved=True))
            if (resolved := finer.design(design.points, counts / self.shots)).is_exact:
                search, design = finer, resolved
        return Candidate(
            self._fragments(search, design), counts, design.solved.variances[0].clip(0)
        )

    def within(self, depth: int) -> Dense | Layered:
        """The widest family with this depth of two-qubit gates. It refuses one that is biased."""
        family = self._family(depth // 2)
        if isinstance(family, Dense) or self._spans(family):
            return family
        count = 2 * self.m * (self.m + 1)
        ample = replace(self, most=count, shots=_SHOTS_A_SETTING * count)
        fewest = ample._fewest_layers(family.n_layers)
        remedies = [f"max_depth={2 * fewest}"] * (fewest > family.n_layers)
        if not remedies or not self._spans(self._family(fewest)):
            remedies.append(f"settings={count + 2} with {ample.shots:,} shots or more")
        raise FermiscopeError(
            f"No unbiased design was found with max_depth={depth} and {len(self._start(family))} "
            "rotations, which cannot bring together all the orbitals that the integrals join. Use "
            f"{' and '.join(remedies)}. Local orbitals, in their order along the molecule, may "
            "need less depth."
        )

    def cheapest(self, gate_error: float) -> Dense | Layered:
        """The family that needs the fewest shots once its gates' errors have been mitigated."""
        families = [self._family(self.m)]
        if _OVERHEAD * gate_error * families[0].n_gates > 0.1:
            fewest = self._fewest_layers(1)
            counts = {fewest, min(fewest + 1, self.m), (fewest + self.m + 1) // 2} - {self.m}
            families += [self._family(count) for count in sorted(counts)]

        def cost(family: Dense | Layered) -> float:
            start = self._start(family)
            design = self._search(family, len(start)).run(start, self.mean_field, _TRIAL_EFFORT)
            return design.variance * math.exp(_OVERHEAD * gate_error * family.n_gates)

        return families[0] if len(families) == 1 else min(families, key=cost)

    def _family(self, n_layers: int) -> Dense | Layered:
        """Any rotation takes m layers, or one for two orbitals."""
        return Dense(self.m) if n_layers >= self.m - (self.m <= 2) else Layered(self.m, n_layers)

    def _fewest_layers(self, least: int) -> int:
        # An orbital moves one place in a layer, and the two of a pair must meet.
        p, q = np.triu_indices(self.m)
        sizes = np.abs(self.tensors).max(2)
        used = (sizes > 1e-10 * sizes.max(1, keepdims=True)).any(0)
        count = max(least, int((q - p)[used].max(initial=0) + 1) // 2)
        while isinstance(family := self._family(count), Layered) and not self._spans(family):
            count += 1
        return count

    def _spans(self, family: Dense | Layered) -> bool:
        start = self._start(family)
        return self._search(family, len(start)).spans(start, self.tensors)

    def _start(self, family: Dense | Layered) -> Array:
        n_pairs, shots = self.m * (self.m + 1) // 2, self.shots
        count = min(self.most, 4 * n_pairs, max(n_pairs + 1, shots // _SHOTS_A_SETTING), shots // 2)
        whole = 4 * n_pairs**4 if self.m <= FACTORIZED_UP_TO else 0
        require_memory(whole + 32 * count * n_pairs**2, "This design", "Allow fewer settings.")
        return family.start(self.factorized, max(count, 1), generator(self.seed, "rotations"))

    def _search(self, family: Dense | Layered, count: int) -> Search:
        least = min(max(least_shots(self.shots, count) / max(self.shots, 1), 1e-4), 0.25 / count)
        return Search(Constraints(self.m), self.tensors, self.state, family, least)

    def _fragments(self, search: Search, design: Design) -> Fragments:
        assert self.hamiltonian.sector is not None
        forms = product_forms(design.solved.weights[0] @ search.constraints.features.T, self.m)
        shifts, forms = steadied(forms, self.hamiltonian.sector)
        rotations = on_all_modes(search.family.rotations(design.points)[:, None], 2 * self.m)
        layers = design.points if isinstance(search.family, Layered) else None
        return Fragments(self.hamiltonian.constant + shifts.sum(), rotations, forms, layers)
