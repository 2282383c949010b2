"""The questions that a measurement can answer."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import cached_property
from html import escape
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from fermiscope._estimate.estimators._estimator import Estimator
from fermiscope._estimate.questions import _correlations, _packed
from fermiscope._estimate.questions._natural import NaturalOrbitals
from fermiscope._estimate.statistics._compose import exact, lacking_bias
from fermiscope._estimate.statistics._uncertain import Estimate
from fermiscope._support.checks import require_switches, whole_number
from fermiscope._support.errors import FermiscopeError
from fermiscope._support.streams import resolve_seed
from fermiscope._support.tables import load
from fermiscope.gaussian import GaussianState
from fermiscope.operators._molecular import MolecularHamiltonian
from fermiscope.operators._operator import Operator, as_hamiltonian, as_operator
from fermiscope.plans._core._plan import Plan


class Result:
    """Shots, and a way to read them. It is made by `estimate` or `measure`.

    Each method asks one question about the measured state, and returns an `Estimate`. All answers
    of one Result stay correlated, so they can be combined freely. A question that the shots do not
    determine raises a FermiscopeError that names a method which would.

    Attributes:
        gate_mitigation: how the errors of gates were removed, or "none".
    """

    gate_mitigation: str

    def __init__(
        self,
        estimator: Estimator,
        *,
        steps: Callable[[], Mapping[str, Result]] | None = None,
        gate_mitigation: str = "none",
        hamiltonian: Operator | None = None,
    ) -> None:
        self._estimator, self._earlier_steps = estimator, steps or dict
        self.gate_mitigation, self._hamiltonian = gate_mitigation, hamiltonian

    @property
    def plan(self) -> Plan:
        """The plan by which the state was measured."""
        return self._estimator.plan

    @property
    def shots(self) -> int:
        """How many shots were taken, calibration included."""
        return self._estimator.shots

    @property
    def mitigation(self) -> str:
        """How readout errors were removed, or "none"."""
        return self._estimator.mitigation

    @property
    def steps(self) -> dict[str, Result]:
        """The Result after each step of mitigation, in order, from "raw" to this one.

        Readout mitigation is the step "readout", and a gate mitigation goes by its own name.
        """
        name = "raw" if self.mitigation == "none" else "readout"
        return {
            **self._earlier,
            name if self.gate_mitigation == "none" else self.gate_mitigation: self,
        }

    @property
    def raw(self) -> Result:
        """The same shots with no mitigation."""
        return next(iter(self.steps.values()))

    def expectation(self, operator: object) -> Estimate:
        """⟨O⟩ = tr(ρ O), for a Hamiltonian or any other operator.

        Pauli shadows never see all the long words of a molecule. Words that no shot saw count as
        0, with a warning, and the most that they can add joins the error bar in quadrature. If they
        hold over a tenth of the operator's Σ c², the question is refused.

        Args:
            operator: one of ours, or of OpenFermion, Qiskit and the other libraries of `interop`.

        Returns:
            A float if the operator is Hermitian, and else a complex number, with its error.

        Raises:
            FermiscopeError: if the plan's settings do not determine it.

        Example:
            >>> import fermiscope as fs
            >>> ham = fs.hubbard(2)
            >>> plan = fs.make_plan(ham, method="matchgate", shots=20_000, seed=1)
            >>> data = fs.simulate(plan, fs.ground_state(ham), seed=2)
            >>> energy = fs.estimate(data).expectation(ham)
            >>> bool(abs(energy.value - fs.ground_energy(ham)) < 4 * energy.stderr)
            True
        """
        return self.expectations([operator])[0]

    def expectations(self, operators: Iterable[object]) -> Estimate:
        """⟨O⟩ for many operators, from one reading of the shots.

        Args:
            operators: a list of what `expectation` takes.

        Returns:
            One entry for each. They are real if all the operators are Hermitian.
        """
        return self._each(operators, self._estimator.expectations)

    def median_of_means(self, operators: Iterable[object], *, parts: int) -> Estimate:
        """The median of each ⟨O⟩ over independent parts of the shots.

        It resists outliers, and scatters up to 25 % more than the mean. With the plain estimator a
        part's mean is its own. With the others it is that to first order, so a part need not see
        every term. The order of the shots does not matter.

        Args:
            operators: a list of what `expectation` takes.
            parts: how many. Up to 32 always work, and `bounds` says what a guarantee needs.

        Returns:
            One entry for each operator.
        """
        parts = whole_number("parts", parts, least=1)
        return self._each(operators, lambda some: self._estimator.median_of_means(some, parts))

    def bootstrap(
        self, operators: Iterable[object], *, resamples: int = 200, seed: int | None = None
    ) -> Estimate:
        """`expectations`, with errors from redoing the whole estimate on resampled shots.

        Args:
            operators: a list of what `expectation` takes.
            resamples: how often the independent groups of shots are drawn with replacement.
            seed: of those draws.

        Returns:
            The values of `expectations`, with the scatter of the resamples as their `stderr`.
        """
        count, seed = whole_number("resamples", resamples, least=2, most=10**6), resolve_seed(seed)
        return self._each(operators, lambda some: self._estimator.bootstrap(some, count, seed))

    def convergence(self, operator: object) -> list[tuple[int, Estimate]]:
        """⟨O⟩ from growing parts of the shots, to see how it settles.

        Args:
            operator: as in `expectation`.

        Returns:
            Pairs (shots, estimate). The last is from all the shots.
        """
        checked = as_operator(operator, n_modes=self.plan.n_modes)
        points, is_real = self._estimator.convergence(checked), _is_hermitian(checked)
        return [(shots, self._marked(x.real if is_real else x)) for shots, x in points]

    def rdm(self, k: int) -> Estimate:
        """The k-RDM over spin orbitals, D[p1…pk, q1…qk] = ⟨a†p1…a†pk a_qk…a_q1⟩.

        It takes about 700 bytes for each Majorana monomial up to degree 2k: at 16 modes, 0.7 GB
        for k = 3 and 8 GB for k = 4. A plan's default number of settings is for k = 2.

        Args:
            k: 1 to 4.

        Returns:
            A complex tensor with 2k axes of `plan.n_modes`.

        Raises:
            FermiscopeError: if the settings do not show every element, or it cannot fit in memory.

        Example:
            >>> import fermiscope as fs
            >>> ham = fs.hubbard(2)
            >>> plan = fs.make_plan(ham, method="matchgate", shots=20_000, seed=1)
            >>> rdm = fs.estimate(fs.simulate(plan, fs.ground_state(ham), seed=2)).rdm(1)
            >>> electrons = sum(rdm[p, p] for p in range(4)).real
            >>> print(f"{electrons:.5f}")
            2.00000 ± 0.00000
        """
        return self._marked(self._rdm(k, tensor_size=self.plan.n_modes).tensor())

    def packed_rdm(self, k: int) -> Estimate:
        """The independent elements of `rdm(k)`, which take far less memory than the tensor.

        Args:
            k: 1 to 4.

        Returns:
            A Hermitian matrix, whose rows and columns follow
            `itertools.combinations(range(n_modes), k)`.
        """
        return self._marked(self._rdm(k).matrix())

    def rdm_elements(self, indices: ArrayLike) -> Estimate:
        """Chosen elements D[p1…pk, q1…qk] of an RDM of any order, without the rest of it.

        Args:
            indices: a row (p1, …, pk, q1, …, qk) for each element.

        Returns:
            One complex entry for each row.
        """
        return self._marked(_correlations.rdm_elements(self._estimator, indices))

    def spin_summed_rdm(self, k: int) -> Estimate:
        """The k-RDM over spatial orbitals, Σ_σ D[p1σ1…pkσk, q1σ1…qkσk].

        The shots of a `tailored` or `basis-rotation` plan give k = 1, and only its real part. That
        is all of it for a real wavefunction.

        Args:
            k: 1 to 4.

        Returns:
            A complex tensor with 2k axes of `plan.n_modes // 2`.
        """
        if self.plan.score is not None and whole_number("k", k) == 1:
            return self._spin_free_rdm(1) + 0j
        return self._marked(_packed.spin_summed(self._estimator, k))

    def cumulant(self, k: int) -> Estimate:
        """What lower RDMs do not explain of `rdm(k)`. It is 0 for a determinant, from k = 2.

        For k = 2 it is D[p,q,r,s] − D[p,r] D[q,s] + D[p,s] D[q,r]. Pairing is ignored. The
        products add a bias of the order of the squared error.

        Args:
            k: 1 to 4.

        Returns:
            A tensor like `rdm(k)`.
        """
        k = _packed.checked_order(k, self.plan.n_modes, tensor_size=self.plan.n_modes)
        rdms = _packed.measured(self._estimator, range(1, k + 1))
        return self._marked(_packed.cumulant(rdms).tensor())

    def majorana_covariance(self) -> Estimate:
        """The covariance matrix of the Majorana operators, M[μ,ν] = ⟨Γ_(μ,ν)⟩ for μ < ν.

        Returns:
            A real antisymmetric matrix of size 2 × `plan.n_modes`.
        """
        size = 2 * self.plan.n_modes
        rows, columns = np.triu_indices(size, 1)
        places, signs = np.zeros((2, size, size), int)
        places[rows, columns], signs[rows, columns] = np.arange(len(rows)), 1
        return self._marked(self._estimator.covariance()[places + places.T] * (signs - signs.T))

    def gaussian_state(self, *, pure: bool = False) -> GaussianState:
        """The Gaussian state whose covariance matrix is nearest to the estimated one.

        Args:
            pure: choose among pure states only.

        Returns:
            That state. It has no error bars.
        """
        return GaussianState.nearest(self.majorana_covariance().value, pure=pure)

    def natural_occupations(self, *, spin_summed: bool = False) -> Estimate:
        """The eigenvalues of the 1-RDM, largest first.

        Noise pushes close eigenvalues apart, and `stderr` includes that push.

        The shots of a `tailored` or `basis-rotation` plan show only the real part of the 1-RDM, so
        these are its eigenvalues. For a state with currents, such as one that evolved in time,
        they are not the natural occupations: use the method `matchgate`.

        Args:
            spin_summed: use `spin_summed_rdm(1)`, whose eigenvalues lie between 0 and 2.

        Returns:
            One entry for each spin orbital, or for each spatial orbital.
        """
        return self._natural(spin_summed).occupations()

    def natural_orbitals(self, *, spin_summed: bool = False) -> Estimate:
        """The eigenvectors of the 1-RDM.

        Orbitals whose occupations the shots cannot tell apart mix freely, and have errors of order
        1, as the two spins of a singlet do. From a `tailored` or `basis-rotation` plan they are
        those of the real part of the 1-RDM, as in `natural_occupations`.

        Args:
            spin_summed: use `spin_summed_rdm(1)`.

        Returns:
            A matrix whose column j is the orbital Σ_p value[p,j] a†p that holds
            `natural_occupations()[j]`. Its largest entry is positive.
        """
        return self._natural(spin_summed).orbitals()

    def spin_squared(self) -> Estimate:
        """⟨S²⟩, which is s(s + 1) for total spin s.

        Returns:
            A real number with its error.
        """
        return self.expectation(_correlations.spin_squared(self.plan.n_modes))

    def correlations(self, kind: str, *, connected: bool = False) -> Estimate:
        """The two-point function C[i,j] = ⟨A†_i · A_j⟩.

        The shots of a `lattice` plan give "density", "spin-z" and "occupation".

        Args:
            kind: A_i is n_i↑ + n_i↓ for "density", the vector S_i for "spin", its z part for
                "spin-z" and a_i↓ a_i↑ for "pair". For "occupation" it is n_i of each mode.
            connected: subtract ⟨A†_i⟩ · ⟨A_j⟩.

        Returns:
            A matrix over sites, or over modes for "occupation". It is complex only for "pair".
        """
        return self._marked(_correlations.correlations(self._estimator, kind, connected=connected))

    def fidelity(self, target: GaussianState) -> Estimate:
        """⟨target|ρ|target⟩, from `matchgate` or `haar` shots on at most 64 qubits.

        The method is that of Wan, Huggins, Lee and Babbush (arXiv:2207.13723). It involves terms
        of every degree, whose damping a sector cannot all supply. So ask `result.raw`, whose answer
        includes the readout noise. A new setting for every shot gives the least variance.

        Args:
            target: a pure Gaussian state, such as a Slater determinant.

        Returns:
            A real number with its error.
        """
        return self._marked(self._estimator.fidelity(target))

    def overlaps(self, orbitals: ArrayLike) -> Estimate:
        """⟨ψ|φ⟩ with its phase for Slater determinants φ, from shots of (|0…0⟩ + |ψ⟩)/√2.

        The plan must have no sector. The rest is as in `fidelity`.

        Args:
            orbitals: of shape (..., modes, particles), for φ = Π_j (Σ_p orbitals[p,j] a†p)|0…0⟩
                with j = 0 leftmost. The columns need not be orthonormal. Their number must be
                even: if it is odd, add a filled mode to ψ and φ.

        Returns:
            Complex entries, of shape (...).
        """
        return self._marked(self._estimator.overlaps(orbitals))

    def density_matrix(
        self,
        qubits: Iterable[int] | None = None,
        *,
        method: str = "linear",
        operators: Iterable[object] | None = None,
    ) -> Estimate:
        """The state ρ of up to 10 qubits, from Pauli shadows.

        Bit j of a row or column index is the value of qubits[j]. So the first qubit named is the
        least significant, as in Qiskit. These are qubits: for modes, see `rdm`.

        - "linear" is 2^−k Σ_P ⟨P⟩ P over all Pauli words. It is unbiased, but its eigenvalues can
          be negative.
        - "physical" is the state nearest to that in the Frobenius norm. The move is a bias, which
          `.systematic` holds.
        - "entropy" is exp(Σ_j λ_j O_j) / Z, the state of greatest entropy with the measured ⟨O_j⟩.
          `.systematic` holds what first-order errors miss near pure states.

        The first two need about 3^k settings or more. "entropy" needs only the O_j, from any plan,
        and agrees with them within their errors. It is the true state only if they determine that.

        Args:
            qubits: these, or all.
            method: see above.
            operators: the Hermitian O_j of "entropy", which must act within `qubits`. By default
                all Pauli words on one or two of them.

        Returns:
            A Hermitian matrix of size 2^k with trace 1.

        Raises:
            FermiscopeError: if the settings show too few words, or no state has the ⟨O_j⟩.

        Example:
            >>> import fermiscope as fs
            >>> plan = fs.plans.pauli(2, shots=20_000, seed=1)
            >>> data = fs.simulate(plan, fs.StateVector([0, 1, 0, 0]), seed=2)
            >>> fs.estimate(data).density_matrix([1, 0]).value.diagonal().real.round(1) + 0
            array([0., 0., 1., 0.])
        """
        tomography = load("_estimate.questions._tomography:density_matrix")
        return self._marked(tomography(self._estimator, qubits, method, operators))

    def purity(self, qubits: Iterable[int] | None = None) -> Estimate:
        """tr ρ², from all pairs of different shots of Pauli shadows.

        It is unbiased, so it may pass 1. Its error comes from leaving out one group of shots at a
        time, and is up to √2 too large when shots are few.

        Args:
            qubits: ρ is the state of these, or of all. The limit is 10.

        Returns:
            A real number with its error.
        """
        return self._marked(self._estimator.purity(qubits))

    def renyi_entropy(self, qubits: Iterable[int] | None = None) -> Estimate:
        """−log₂ `purity`. The logarithm adds a bias that falls as 1 / shots.

        Args:
            qubits: as in `purity`.

        Returns:
            The entropy in bits, kept between 0 and the number of qubits.
        """
        return self._marked(load("_estimate.questions._purity:entropy")(self._estimator, qubits))

    def distilled(self, operator: object, qubits: Iterable[int] | None = None) -> Estimate:
        """tr(Oρ²) / tr(ρ²) from Pauli shadows, which leans toward the dominant eigenvector of ρ.

        It removes noise only if the ideal state of the qubits is pure.

        Args:
            operator: O, which must act within `qubits`.
            qubits: as in `purity`.

        Returns:
            A number with its error.
        """
        return self._marked(self._estimator.distilled(operator, qubits))

    def damping(self) -> dict[str, Estimate]:
        """How much noise there was, as readout mitigation measured it.

        Returns:
            By name, the factors that were divided out of each class of terms or each qubit's Z,
            and the share of shots that post-selection kept. It is empty with no mitigation.
        """
        return self._estimator.damping()

    def plot(
        self, name: str = "energy", *, hamiltonian: object = None, exact: float | None = None
    ) -> Any:
        """One figure of the report.

        Args:
            name: "energy", "rdm" or "occupations". A Result of `measure` also has "extrapolation"
                and "budget", and one of `estimate` has "damping" and "drift".
            hamiltonian: whose energy is shown. By default the Result's own, if it has one.
            exact: an energy to draw as a line.

        Returns:
            A Matplotlib figure, which a notebook shows and `.savefig(path)` saves.

        Raises:
            FermiscopeError: if the name is unknown, or the shots have nothing to show for it.
        """
        return load("_report._experiment:figure_of")(self, name, self._or_own(hamiltonian), exact)

    def report(
        self, path: str | PathLike[str], *, hamiltonian: object = None, exact: float | None = None
    ) -> None:
        """Write all the figures, with their tables and warnings, as one HTML page.

        Args:
            path: the file, which is replaced if it exists. The page needs no network.
            hamiltonian: as in `plot`. With none, the energy is left out.
            exact: as in `plot`.

        Raises:
            FermiscopeError: if the file cannot be written.
        """
        file, report = Path(path), load("_report._experiment:experiment_report")
        page = report(self, self._or_own(hamiltonian), exact_energy=exact, title=file.stem).encode()
        load("_formats._files:write_atomically")(file, lambda out: out.write(page), replace=True)

    def _or_own(self, hamiltonian: object) -> Operator | None:
        if hamiltonian is None:
            return self._hamiltonian
        return as_hamiltonian(hamiltonian, n_modes=self.plan.n_modes)

    @cached_property
    def _earlier(self) -> Mapping[str, Result]:
        return self._earlier_steps()

    def _spin_free_rdm(self, k: int) -> Estimate:
        _packed.n_orbitals(self.plan.n_modes, "A spin sum")
        return self._marked(self._estimator.spin_free_rdm(k))

    def _marked(self, answer: Estimate) -> Estimate:
        return lacking_bias(answer) if self._estimator.lacks_bias else answer

    def _each(
        self, operators: Iterable[object], answer: Callable[[Sequence[Operator]], Estimate]
    ) -> Estimate:
        if not isinstance(operators, Iterable) or isinstance(operators, Operator):
            raise FermiscopeError("Expected a list of operators. For one, write [operator].")
        checked = [as_operator(operator, n_modes=self.plan.n_modes) for operator in operators]
        values = answer(checked) if checked else exact(np.zeros(0))
        return self._marked(values.real if all(map(_is_hermitian, checked)) else values)

    def _rdm(self, k: int, *, tensor_size: int = 0) -> _packed.Packed:
        k = _packed.checked_order(k, self.plan.n_modes, tensor_size=tensor_size)
        return _packed.measured(self._estimator, [k])[0]

    def _natural(self, spin_summed: bool) -> NaturalOrbitals:
        require_switches(spin_summed=spin_summed)
        return NaturalOrbitals(self.spin_summed_rdm(1) if spin_summed else self.rdm(1))

    def _summary(self) -> dict[str, str]:
        """Only what is known without reading a shot."""
        plan, reader = self.plan, self._estimator
        return {
            "Method": f"{plan.method}, {len(plan.settings):,} settings",
            "Modes": f"{plan.n_modes}{f' ({plan.sector})' if plan.sector else ''}",
            "Shots": f"{self.shots:,}",
            "Readout mitigation": self.mitigation,
            "Gate mitigation": self.gate_mitigation,
            **({"Errors": "from shots only, bias not included"} if reader.lacks_bias else {}),
            **{f"Note {i}": text for i, text in enumerate(dict.fromkeys(reader.messages), 1)},
        }

    def __str__(self) -> str:
        return "\n".join(f"{name:<20}{text}" for name, text in self._summary().items())

    def _repr_html_(self) -> str:
        rows = (
            f"<tr><th>{n}</th><td>{escape(text)}</td></tr>" for n, text in self._summary().items()
        )
        return f"<table>{''.join(rows)}</table>"

    def __repr__(self) -> str:
        gates = "" if self.gate_mitigation == "none" else f" and {self.gate_mitigation}"
        what = f"{self.shots:,} {self.plan.method} shots, mitigation {self.mitigation}{gates}"
        return f"<Result of {what}>"


def _is_hermitian(operator: Operator) -> bool:
    return isinstance(operator, MolecularHamiltonian) or operator.is_hermitian()
