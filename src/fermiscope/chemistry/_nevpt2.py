"""Strongly contracted NEVPT2 (Angeli, Cimiraglia and Malrieu, J. Chem. Phys. 117, 9138, 2002).

Each perturber adds −N²/M, where N is its norm and M/N its excitation energy. Both N and M are
linear in the RDMs, and PySCF finds them. Only the quotient is ours, since noise can bring M to 0.
"""

from __future__ import annotations

import itertools
import math
import types
from typing import TYPE_CHECKING, Any

import numpy as np

from fermiscope._estimate.statistics._compose import from_jacobian
from fermiscope._support.checks import Array, one_of
from fermiscope._support.limits import require_memory
from fermiscope.chemistry._active_space import matched, pyscf, require_plain_integrals, spaces
from fermiscope.chemistry._adjoint import Traced, einsum, gradient, plain
from fermiscope.chemistry._higher_rdms import extended, generator_product, spin_summed
from fermiscope.chemistry._nonlinear import draws, unbiased
from fermiscope.chemistry._rdms import packed_rdms
from fermiscope.chemistry._response import mean_field_potential

if TYPE_CHECKING:
    from fermiscope._estimate._result import Result
    from fermiscope._estimate.statistics._uncertain import Estimate

_MEASURED_UP_TO = {"cumulant-4": 3, "cumulant-3-4": 2}
_RESOLVED = 2.0
"""Error bars of M, at which the measured amplitude and the guessed one count equally."""
_ACTIVE_EXCITATION = 1.0
"""Hartree. The guess at what a perturber costs beyond its core and virtual orbital energies."""


def nevpt2(result: Result, cas: Any, *, approximation: str | None = None) -> Estimate:
    """The strongly contracted NEVPT2 correction to the energy, in hartree.

    The total energy is `result.expectation(hamiltonian) + nevpt2(result, cas)`, whose error counts
    the correlation of the two. The theory takes the state to be an eigenstate of the active space.

    A perturber of norm N and energy M/N adds t²M − 2tN, with the amplitude t = N/M. Where the shots
    do not resolve M, t leans toward a guess from orbital energies, which costs only second order in
    the error of the guess. The bias that noise gains in t is estimated and removed.

    Args:
        result: a measurement of the active space, by a plan that gives RDMs up to the order 4,
            or up to the number of active electrons if that is less. Use matchgate, or cover with
            that k. The method tailored does not give them.
        cas: the PySCF CASCI or CASSCF object, or a Hamiltonian that has an `origin`. Only its
            molecule and orbitals are read.
        approximation: "cumulant-4" sets the four-body cumulant to zero, and reads only the 3-RDM.
            "cumulant-3-4" drops the three-body one too, and reads only the 2-RDM. Their own error
            is not in the error bar. It can be many mHa, and grows with static correlation.

    Returns:
        The second-order energy, which PySCF calls `e_corr`.

    Raises:
        FermiscopeError: if `result` has other modes or electrons than `cas`, its shots do not
            determine the RDMs, or those do not fit in memory.
    """
    order = 4
    if approximation is not None:
        order = _MEASURED_UP_TO[one_of("approximation", approximation, _MEASURED_UP_TO)]
    cas = matched(result, cas)
    require_plain_integrals(cas, "NEVPT2", allowed=("density fitting",))
    k = min(4, sum(cas.nelecas))
    size = 200 * cas.ncas ** max(6, 2 * k) + 2000 * math.comb(2 * cas.ncas, k) ** 2
    require_memory(size, "NEVPT2", "Use fewer active orbitals, or pdft_energy.")
    order = max(1, min(order, sum(cas.nelecas)))
    method = f"matchgate, or cover with k={order}"
    if order > 2:
        method += ' (approximation="cumulant-3-4" needs only k=2)'
    rdms = packed_rdms(result, order, "NEVPT2", method)
    return _second_order(Perturbers(cas, rdms.value, order), rdms)


def _second_order(perturbers: Perturbers, rdms: Estimate) -> Estimate:
    traced, noise = Traced(rdms.value), draws(rdms)
    outputs = perturbers(traced)
    centre = _table(outputs)
    ends = np.array([[_table(perturbers(rdms.value + s * x)) for s in (1, -1)] for x in noise])
    ends = ends.reshape(-1, 2, *centre.shape)
    variances = ((ends[:, :, 1] - centre[1]) ** 2).sum(axis=(0, 1)) / max(2 * len(noise), 1)
    doubts = _RESOLVED**2 * variances + 1e-28
    guesses = 1 / (centre[2].clip(min=0) + _ACTIVE_EXCITATION)

    def energies(table: Array) -> Array:
        norms, moments = table[..., 0, :], table[..., 1, :]
        amplitudes = (norms * moments + doubts * guesses) / (moments**2 + doubts)
        return amplitudes * (amplitudes * moments - 2 * norms)

    # An imaginary step gives the derivatives of a rational function without rounding.
    slopes = energies(centre + 1e-30j * np.eye(3)[..., None]).imag / 1e-30
    weights = np.split(slopes, np.cumsum([np.size(plain(row[0])) for row in outputs])[:-1], axis=1)
    jacobian = gradient([*itertools.chain(*outputs)], [*itertools.chain(*weights)], traced)
    first_order = from_jacobian(energies(centre).sum(), (jacobian, rdms))
    return unbiased(first_order, energies(ends).sum(axis=-1), rdms)


def _table(classes: list[tuple[Any, Any, Any]]) -> Array:
    return np.hstack([[np.ravel(plain(x)) for x in row] for row in classes])


class Perturbers:
    """(N, M, orbital energies) of each class of perturbers, as a function of `packed_rdms`.

    The core and virtual orbitals are made canonical once, for `centre`. Their energies follow.
    """

    def __init__(self, cas: Any, centre: Array, order: int) -> None:
        self._module, self._order = pyscf("mrpt.nevpt2"), order
        self._sizes = [math.comb(2 * cas.ncas, k) for k in range(1, order + 1)]
        self._highest = min(4, sum(cas.nelecas))
        core, active, virtual = spaces(cas)
        # A bare object, so that PySCF can find neither a CI vector nor a solver to ask.
        self._space = space = types.SimpleNamespace(
            **{name: getattr(cas, name) for name in ("mol", "_scf", "ncore", "ncas", "nelecas")},
            **{name: getattr(cas, name) for name in ("max_memory", "get_hcore", "stdout")},
            fcisolver=None,
            verbose=0,
            mo_coeff=np.array(cas.mo_coeff),
        )
        orbitals, one = space.mo_coeff, spin_summed(self._packed(centre)[0], cas.ncas, 1)
        inner, outer = orbitals[:, core], orbitals[:, active]
        density = 2 * inner @ inner.T + outer @ one @ outer.T
        fock = cas.get_hcore() + mean_field_potential(cas._scf, density)
        labels = getattr(cas.mo_coeff, "orbsym", np.zeros(orbitals.shape[1], int))
        for part in (core, virtual):
            for label in np.unique(labels[part]):
                some = np.arange(len(labels))[part][labels[part] == label]
                block = orbitals[:, some]
                orbitals[:, some] = block @ np.linalg.eigh(block.T @ fock @ block)[1]
        self._eris = eris = self._module._ERIS(space, orbitals)
        self._coupling = np.einsum("pptu->ptu", eris["ppaa"])
        self._coupling = self._coupling - np.einsum("ptpu->ptu", eris["papa"]) / 2
        self._two = np.array(eris["ppaa"][active, active]).transpose(0, 2, 1, 3)
        self._closed = np.zeros(2), np.zeros_like(one)
        if cas.ncore and len(labels) > cas.ncore + cas.ncas:
            self._closed = self._closed_class(one)
        self._one = one

    def __call__(self, rdms: Any) -> list[tuple[Any, Any, Any]]:
        space, eris, m = self._space, self._eris, self._space.ncas
        packed = extended(self._packed(rdms), self._highest)
        summed = [spin_summed(x, m, k) for k, x in enumerate(packed, start=1)]
        dms = {
            str(k): generator_product(summed, "->".join(["pqrstu"[: 2 * k]] * 2)) for k in (1, 2, 3)
        }
        dms["f3ac"] = generator_product(summed, "rpqbjcik,ijka->rpqbac", self._two)
        dms["f3ca"] = generator_product(summed, "rpqbajki,kcij->rpqbac", self._two)
        space.mo_energy = self._orbital_energies(summed[0])
        has_core, has_virtual = space.ncore > 0, space.ncore + m < len(space.mo_energy)
        (norm, moment), slopes = self._closed
        found = [(norm, moment + einsum("tu,tu->", slopes, summed[0] - self._one), 0.0)]

        def keep(norms: Any, active_parts: Any, orbital_parts: Any) -> None:
            found.append((norms, active_parts + orbital_parts * norms, orbital_parts))

        # Each of PySCF's classes ends by summing its perturbers. This copy of it hands them over.
        names = vars(self._module) | {"_norm_to_energy": keep}
        for name in ("Sr", "Si", "Sijr", "Srsi", "Srs", "Sij", "Sir"):
            if (has_core or "i" not in name) and (has_virtual or "r" not in name):
                theirs = names[name]
                ours = types.FunctionType(theirs.__code__, names, argdefs=theirs.__defaults__)
                no_vector = [None] if name in ("Sr", "Si") else []
                ours(space, *no_vector, dms, eris)
        return found

    def _packed(self, rdms: Any) -> list[Any]:
        ends = itertools.accumulate(size**2 for size in self._sizes)
        return [
            rdms[end - n * n : end].reshape(n, n) for n, end in zip(self._sizes, ends, strict=True)
        ]

    def _orbital_energies(self, one: Any) -> Any:
        return self._eris["h1eff"].diagonal() + einsum("ptu,tu->p", self._coupling, one)

    def _closed_class(self, one: Array) -> tuple[Array, Array]:
        """The excitations from core to virtual as one perturber: (N, M), and M's slope by γ."""

        def at(density: Array) -> Array:
            self._space.mo_energy = self._orbital_energies(density)
            norm, energy = self._module.Sijrs(self._space, self._eris)
            return np.array([norm, -(norm**2) / (energy or 1)])

        centre, steps = at(one), 1e-5 * np.eye(one.size).reshape(-1, *one.shape)
        slopes = [(at(one + step)[1] - centre[1]) / 1e-5 for step in steps]
        return centre, np.reshape(slopes, one.shape)
