"""The questions that one set of shots can answer."""

from __future__ import annotations

import itertools
from collections.abc import Callable, Iterable, Sequence
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from fermiscope._estimate.estimators._estimator import Estimator
from fermiscope._estimate.questions import _correlations, _overlaps, _packed
from fermiscope._estimate.questions._natural import NaturalOrbitals
from fermiscope._estimate.statistics import _resampling
from fermiscope._estimate.statistics._linearized import Estimate, Linearized
from fermiscope._support.checks import whole_number
from fermiscope._support.errors import FermiscopeError
from fermiscope._support.streams import resolve_seed
from fermiscope._support.tables import load
from fermiscope.gaussian import GaussianState
from fermiscope.operators._molecular import MolecularHamiltonian
from fermiscope.operators._operator import Operator, as_operator
from fermiscope.plans._core._plan import Plan


class Result:
    """Shots, and a way to read them. Made by `estimate`; each question reads the shots anew."""

    def __init__(self, estimator: Estimator, raw: Callable[[], Result]) -> None:
        self._estimator, self._make_raw = estimator, raw

    @property
    def plan(self) -> Plan:
        return self._estimator.plan

    @property
    def shots(self) -> int:
        return self._estimator.data.shots

    @property
    def mitigation(self) -> str:
        return self._estimator.options.mitigation

    @cached_property
    def raw(self) -> Result:
        """The same shots with no mitigation."""
        if self.mitigation == "none":
            return self
        raw = self._make_raw()
        raw._estimator.share_work(self._estimator)
        return raw

    def expectation(self, operator: object) -> Estimate:
        """⟨operator⟩, which is a float if the operator is Hermitian and complex if not."""
        together = self.expectations([operator])
        return Estimate(together.value[0].item(), float(together.stderr[0]))

    def expectations(self, operators: Iterable[object]) -> Estimate:
        """An array of ⟨operator⟩, from one reading of the shots."""
        return self._each(operators, self._estimator.expectations)

    def median_of_means(self, operators: Iterable[object], *, parts: int) -> Estimate:
        """An array with the median of each ⟨operator⟩ over independent parts of the shots."""
        parts = whole_number("parts", parts, least=1)
        return self._each(
            operators,
            lambda some: _resampling.median_of_means(self._estimator.expectations(some), parts),
        )

    def bootstrap(
        self, operators: Iterable[object], *, resamples: int = 200, seed: int | None = None
    ) -> Estimate:
        """`expectations`, with errors from redoing the estimate on resampled groups of shots."""
        count, seed = whole_number("resamples", resamples, least=2, most=10**6), resolve_seed(seed)

        def answer(some: Sequence[Operator]) -> Linearized:
            draws = itertools.islice(self._estimator.resamples(some, seed), count)
            return _resampling.bootstrapped(self._estimator.expectations(some), draws)

        return self._each(operators, answer)

    def convergence(self, operator: object) -> list[tuple[int, Estimate]]:
        """(shots, ⟨operator⟩) from growing parts of the shots. The last part is the whole."""
        checked = as_operator(operator, n_modes=self.plan.n_modes)
        points = self._estimator.convergence(checked)
        if not _is_hermitian(checked):
            return points
        return [(shots, Estimate(point.value.real, point.stderr)) for shots, point in points]

    def rdm(self, k: int) -> Estimate:
        """D[p1…pk, q1…qk] = ⟨a†p1…a†pk a_qk…a_q1⟩, as a complex tensor over all modes."""
        return self._rdm(k, tensor_size=self.plan.n_modes).tensor()

    def packed_rdm(self, k: int) -> Estimate:
        """The independent elements of `rdm(k)`, as a Hermitian matrix.

        Rows and columns follow `itertools.combinations(range(n_modes), k)`.
        """
        return self._rdm(k).matrix()

    def rdm_elements(self, indices: ArrayLike) -> Estimate:
        """D[p1…pk, q1…qk] for each row (p1, …, pk, q1, …, qk), without the rest of the RDM."""
        return _correlations.rdm_elements(self._estimator, indices)

    def spin_summed_rdm(self, k: int) -> Estimate:
        """`rdm(k)` over spatial orbitals: p_i and q_i share a spin, which is summed over."""
        size = _packed.n_orbitals(self.plan.n_modes, "A spin sum")
        return _packed.spin_summed(self._rdm(k, tensor_size=size))

    def cumulant(self, k: int) -> Estimate:
        """What lower RDMs do not explain of `rdm(k)`. It is 0 for a determinant, from k = 2.

        For k = 2 it is D[p,q,r,s] − D[p,r] D[q,s] + D[p,s] D[q,r].
        """
        k = _packed.checked_order(k, self.plan.n_modes, tensor_size=self.plan.n_modes)
        return _packed.cumulant(_packed.measured(self._estimator, range(1, k + 1))).tensor()

    def majorana_covariance(self) -> Estimate:
        """M[μ,ν] = ⟨Γ_(μ,ν)⟩ for μ < ν, antisymmetric."""
        upper, size = self._estimator.covariance(), 2 * self.plan.n_modes
        value, stderr = np.zeros((2, size, size))
        value[np.triu_indices(size, 1)], stderr[np.triu_indices(size, 1)] = (
            upper.value,
            upper.stderr,
        )
        return Estimate(value - value.T, stderr + stderr.T)

    def gaussian_state(self, *, pure: bool = False) -> GaussianState:
        """The Gaussian state whose covariance matrix is nearest to the estimated one."""
        return GaussianState.nearest(self.majorana_covariance().value, pure=pure)

    def natural_occupations(self, *, spin_summed: bool = False) -> Estimate:
        """The eigenvalues of the 1-RDM, largest first.

        Noise pushes close eigenvalues apart, and `stderr` includes that push.
        """
        return NaturalOrbitals(self._estimator, spin_summed=spin_summed).occupations()

    def natural_orbitals(self, *, spin_summed: bool = False) -> Estimate:
        """Column j is the orbital Σ_p value[p,j] a†p that holds `natural_occupations()[j]`.

        Its largest entry is positive. Orbitals whose occupations the shots cannot tell apart mix
        freely, and have errors of order 1.
        """
        return NaturalOrbitals(self._estimator, spin_summed=spin_summed).orbitals()

    def spin_squared(self) -> Estimate:
        """⟨S²⟩, which is s(s + 1) for total spin s."""
        return self.expectation(_correlations.spin_squared(self.plan.n_modes))

    def correlations(self, kind: str, *, connected: bool = False) -> Estimate:
        """C[i,j] = ⟨A†_i · A_j⟩, less ⟨A†_i⟩ · ⟨A_j⟩ if `connected`.

        Args:
            kind: A_i is n_i↑ + n_i↓ for "density", the vector S_i for "spin", its z part for
                "spin-z" and a_i↓ a_i↑ for "pair". For "occupation" it is n_i of each mode.
        """
        return _correlations.correlations(self._estimator, kind, connected=connected)

    def fidelity(self, target: GaussianState) -> Estimate:
        """⟨target|ρ|target⟩ for a pure Gaussian state, from matchgate or haar shots."""
        return _overlaps.fidelity(self._estimator, target)

    def overlaps(self, orbitals: ArrayLike) -> Estimate:
        """⟨ψ|φ⟩, from matchgate or haar shots of the state (|0…0⟩ + |ψ⟩)/√2.

        Args:
            orbitals: of shape (..., modes, particles), for φ = Π_j (Σ_p orbitals[p,j] a†p)|0…0⟩
                with j = 0 leftmost. The columns need not be orthonormal. Their number must be even.
        """
        return _overlaps.overlaps(self._estimator, orbitals)

    def purity(self, qubits: Iterable[int] | None = None) -> Estimate:
        """tr ρ² of some qubits, or of all, from Pauli shadows. It is unbiased, so it may pass 1."""
        return load("_estimate.questions._purity:purity")(self._estimator, qubits)

    def renyi_entropy(self, qubits: Iterable[int] | None = None) -> Estimate:
        """−log₂ `purity`, in bits, kept between 0 and the number of qubits."""
        return load("_estimate.questions._purity:renyi_entropy")(self._estimator, qubits)

    def distilled(self, operator: object, qubits: Iterable[int] | None = None) -> Estimate:
        """tr(Oρ²) / tr(ρ²) from Pauli shadows, where ρ is the state of some qubits, or of all."""
        return load("_estimate.questions._purity:distilled")(self._estimator, operator, qubits)

    def damping(self) -> dict[str, Estimate]:
        """The factors that mitigation divides out of one- and two-body terms, by name."""
        return self._estimator.damping()

    def _each(
        self, operators: Iterable[object], answer: Callable[[Sequence[Operator]], Linearized]
    ) -> Estimate:
        if not isinstance(operators, Iterable) or isinstance(operators, Operator):
            raise FermiscopeError("Expected a list of operators. For one, write [operator].")
        checked = [as_operator(operator, n_modes=self.plan.n_modes) for operator in operators]
        if not checked:
            return Estimate(np.zeros(0), np.zeros(0))
        values = answer(checked)
        return (values.real if all(map(_is_hermitian, checked)) else values).estimate()

    def _rdm(self, k: int, *, tensor_size: int = 0) -> _packed.Packed:
        k = _packed.checked_order(k, self.plan.n_modes, tensor_size=tensor_size)
        return _packed.measured(self._estimator, [k])[0]

    def __repr__(self) -> str:
        return f"<Result of {self.shots:,} {self.plan.method} shots, mitigation {self.mitigation}>"


def _is_hermitian(operator: Operator) -> bool:
    return isinstance(operator, MolecularHamiltonian) or operator.is_hermitian()
