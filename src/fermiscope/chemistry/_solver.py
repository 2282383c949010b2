"""A quantum computer as the active-space solver of PySCF's CASCI and CASSCF."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from fermiscope._support.checks import Array, whole_number
from fermiscope._support.errors import FermiscopeError, warn
from fermiscope.chemistry._active_space import pyscf, require_same_space, spin_free
from fermiscope.chemistry._rdms import spin_free_rdm
from fermiscope.operators import MolecularHamiltonian, Sector

if TYPE_CHECKING:
    from fermiscope._estimate._result import Result
    from fermiscope._estimate.statistics._uncertain import Estimate

_EXHAUSTED = 0.5
"""A measurement is used up when an orbital step adds less than this share to what it has gained."""
_SIGNIFICANT = 2.0
"""Error bars."""
_GAP = 0.5
"""Hartree. A typical excitation energy, which says how far a state follows its Hamiltonian."""


@dataclass(frozen=True)
class _Densities:
    """What PySCF holds in place of a CI vector."""

    one: Array
    two: Array


@dataclass(frozen=True)
class _Measurement:
    hamiltonian: MolecularHamiltonian
    result: Result
    one: Estimate
    two: Estimate

    def energy(self, hamiltonian: MolecularHamiltonian) -> Estimate:
        one, two = self.one * hamiltonian.one_body, self.two * (hamiltonian.two_body / 2)
        return one.sum() + two.sum() + hamiltonian.constant

    def favours(self, new: MolecularHamiltonian, old: MolecularHamiltonian) -> bool:
        """Whether the slope of the energy from `old` to `new` falls by more than its error."""
        gain = self.energy(old) - self.energy(new)
        return bool(gain.value > _SIGNIFICANT * gain.stderr + 1e-9)

    def is_near(self, new: MolecularHamiltonian, old: MolecularHamiltonian) -> bool:
        """Whether the step from `old` to `new` surely gains too little to show in the energy."""
        gain = self.energy(old) - self.energy(new)
        most = abs(gain.value) + _SIGNIFICANT * gain.stderr
        return bool(most <= _SIGNIFICANT * self.energy(new).stderr + 1e-9)

    def stands_for(self, other: MolecularHamiltonian) -> bool:
        """Whether the ground state of `other` would differ from this one only within the errors.

        A change δ of the integrals moves the RDMs by about δ/gap, and the energy by δ²/gap more.
        """
        ours = self.hamiltonian
        if (other.n_modes, other.sector) != (ours.n_modes, ours.sector):
            return False
        one, two = other.one_body - ours.one_body, other.two_body - ours.two_body
        change = np.hypot(np.linalg.norm(one), np.linalg.norm(two) / 2)
        noise = np.hypot(np.linalg.norm(self.one.stderr), np.linalg.norm(self.two.stderr))
        return bool(change <= min(_GAP * noise, np.sqrt(_GAP * self.energy(ours).stderr)) + 1e-12)


class Solver:
    """An `fcisolver` for PySCF that measures the active space in place of diagonalizing it.

    CASSCF turns the orbitals while the measured RDMs are held fixed. Within the errors that energy
    is still one of a true state, so steps down are sound. The state is measured again when the
    steps slow down. It is not, and PySCF converges on the last measurement, once the slope along
    the steps is within two error bars and what they gain is within those of the energy.

    CASSCF has local minima, and noise can choose among them, most of all while an active orbital is
    nearly empty or full. Start from good orbitals, such as the natural ones of MP2.

    A new geometry is measured anew, unless its integrals are so close to the last measured ones
    that the state cannot differ by more than the errors. So PySCF's geometry optimizers see a
    smooth surface near the minimum, and stop there.

    Args:
        measure: takes the active space's MolecularHamiltonian, prepares its ground state and
            returns the Result. The plan must give the spin-summed 2-RDM, as tailored does.
        max_measurements: the most for one CASSCF run, after which it warns and measures no more.

    Attributes:
        shots: spent in all so far.
        measurements: the number of calls of `measure` so far.
        result: the last Result, or None. Pass it with `cas` to `forces`, `pdft_energy` and others.
        energy: the last total energy as an Estimate, or None. Its value is `cas.e_tot`.

    Example:
        >>> import fermiscope as fs
        >>> from pyscf import gto
        >>> def measure(ham):
        ...     plan = fs.make_plan(ham, method="tailored", shots=10**6)
        ...     return fs.estimate(fs.simulate(plan, fs.ground_state(ham), seed=1))
        >>> mol = gto.M(atom="H 0 0 0; H 0 0 0.74", basis="6-31g", verbose=0)
        >>> cas = mol.RHF().run().CASSCF(2, 2)
        >>> cas.fcisolver = fs.chemistry.Solver(measure)
        >>> print(f"{cas.run().e_tot:.2f}")
        -1.15
    """

    nroots = 1
    """PySCF reads this. There is one state, so state averaging is not available."""

    def __init__(
        self, measure: Callable[[MolecularHamiltonian], Result], *, max_measurements: int = 20
    ) -> None:
        if not callable(measure):
            raise FermiscopeError(
                f"Solver needs a function from a Hamiltonian to a Result, but received "
                f"{type(measure).__name__}. Write Solver(lambda ham: fermiscope.measure(ham, ...))."
            )
        self._measure = measure
        self._most = whole_number("max_measurements", max_measurements, least=1)
        self.shots = self.measurements = 0
        self.result: Result | None = None
        self.energy: Estimate | None = None
        self._last: _Measurement | None = None
        self._start: MolecularHamiltonian | None = None
        """Where the orbital steps on the last measurement began. None before a run."""
        self._left, self._is_advancing = 0, True

    def kernel(
        self,
        h1: Array,
        h2: Array,
        norb: int,
        nelec: Any,
        ci0: Any = None,
        ecore: float = 0,
        **_: Any,
    ) -> tuple[float, Any]:
        """Called by PySCF for each new set of orbitals. Measures if that can tell something new.

        Args:
            h1: the one-electron integrals of the active space.
            h2: its two-electron integrals, in any of PySCF's packings.
            norb: the number of orbitals.
            nelec: the electrons, (up, down).
            ci0: None at the start of a run.
            ecore: the constant of the Hamiltonian.

        Returns:
            The total energy, and the RDMs as an object for `make_rdm1` and `make_rdm12`.

        Raises:
            FermiscopeError: if `measure` returns no Result for this active space with the 2-RDM.
        """
        hamiltonian = _hamiltonian(h1, h2, norb, nelec, ecore)
        last, start = self._last, self._start
        if last is None or start is None or ci0 is None:
            self._left, self._is_advancing, self._start = self._most, True, hamiltonian
            if last is None or not last.stands_for(hamiltonian):
                last = self._measured(hamiltonian)
        elif self._is_used_up(last, start, hamiltonian):
            last, self._start = self._measured(hamiltonian), hamiltonian
            # Many small slopes that are all noise can pass for one. Fresh shots tell them apart.
            self._is_advancing = last.favours(hamiltonian, start)
        self.energy = last.energy(hamiltonian)
        return self.energy.value, _Densities(last.one.value, last.two.value)

    def approx_kernel(self, *_: Any, ci0: Any, **__: Any) -> tuple[float, Any]:
        """Called by PySCF for its inner steps, which keep the RDMs and cost no shots.

        Args:
            ci0: what `kernel` returned.

        Returns:
            An energy that PySCF does not use, and `ci0`.
        """
        return 0.0, ci0

    def make_rdm1(self, state: Any, *_: Any, **__: Any) -> Array:
        """The measured 1-RDM, γ[p,q] = Σ_σ Re⟨a†pσ aqσ⟩.

        Args:
            state: what `kernel` returned, which PySCF keeps as `cas.ci`.

        Returns:
            γ, without its errors.
        """
        return np.array(state.one)

    def make_rdm12(self, state: Any, *_: Any, **__: Any) -> tuple[Array, Array]:
        """The measured 1-RDM, and Γ[p,q,r,s] = Σ_στ ⟨a†pσ a†rτ asτ aqσ⟩.

        Args:
            state: what `kernel` returned, which PySCF keeps as `cas.ci`.

        Returns:
            γ and Γ. Γ is averaged over the eight symmetries of real integrals, which is all that
            energies and gradients need.
        """
        return np.array(state.one), np.array(state.two)

    def transform_ci_for_orbital_rotation(self, state: Any, norb: int, nelec: Any, u: Array) -> Any:
        """Called by PySCF for `natorb`, to take the RDMs to other active orbitals.

        Args:
            state: what `kernel` returned.
            norb, nelec: not used.
            u: the new orbitals, as columns.

        Returns:
            The same state in those orbitals.
        """
        two = np.einsum("pqrs,pa,qb,rc,sd->abcd", state.two, u, u, u, u, optimize=True)
        return _Densities(u.T @ state.one @ u, two)

    def dump_flags(self, verbose: Any = None) -> None:
        """Called by PySCF as each run begins, which is how a new geometry is told from a step.

        Args:
            verbose: not used.
        """
        self._start = None

    def _is_used_up(
        self, last: _Measurement, start: MolecularHamiltonian, now: MolecularHamiltonian
    ) -> bool:
        assert self.energy is not None
        energy = last.energy(now).value
        step, gain = self.energy.value - energy, last.energy(start).value - energy
        if step > _EXHAUSTED * gain + 1e-7 or self._left < 0:
            return False
        if not (self._is_advancing and last.favours(now, start)) and last.is_near(now, start):
            return False
        if not self._left:
            self._left = -1
            warn(
                f"CASSCF was still descending after {self._most} measurements, and ends on the "
                "last of them. Run it again to go on, or raise max_measurements."
            )
        return self._left > 0

    def _measured(self, hamiltonian: MolecularHamiltonian) -> _Measurement:
        assert hamiltonian.sector is not None
        result = self._measure(hamiltonian)
        require_same_space(result, len(hamiltonian.one_body), hamiltonian.sector, "cas")
        self.result, self._left = result, self._left - 1
        self.shots, self.measurements = self.shots + result.shots, self.measurements + 1
        one, two = (spin_free_rdm(result, k, "The Solver's 2-RDM") for k in (1, 2))
        self._last = _Measurement(hamiltonian, result, one, two)
        return self._last

    def __repr__(self) -> str:
        return f"<Solver that has spent {self.shots:,} shots in {self.measurements} measurements>"


def _hamiltonian(h1: Array, h2: Array, norb: int, nelec: Any, ecore: float) -> MolecularHamiltonian:
    up, down = pyscf("fci.addons")._unpack_nelec(nelec)
    two = pyscf("ao2mo").restore(1, np.asarray(h2), norb)
    return spin_free(Sector(up=up, down=down), np.asarray(h1), two, ecore)
