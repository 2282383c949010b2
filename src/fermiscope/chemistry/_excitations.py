"""Excited states from the measured ground state, with the overlap matrix cut by its noise."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np

from fermiscope._estimate.statistics._compose import (
    digest,
    from_jacobian,
    lacking_bias,
    with_systematic,
)
from fermiscope._estimate.statistics._uncertain import Estimate
from fermiscope._support.checks import Array, whole_number
from fermiscope._support.errors import FermiscopeError, warn
from fermiscope._support.limits import require_memory
from fermiscope.chemistry._active_space import (
    require_same_space,
    warn_of_other_orbitals,
)
from fermiscope.chemistry._expansion import Expansion
from fermiscope.chemistry._nonlinear import draws, unbiased
from fermiscope.chemistry._rdms import packed_rdms
from fermiscope.interop import from_pyscf
from fermiscope.operators import MolecularHamiltonian, Sector

if TYPE_CHECKING:
    from fermiscope._estimate._result import Result


@dataclass(frozen=True, eq=False)
class Excitations:
    """The lowest excited states, by rising energy. Made by `excitations`.

    Attributes:
        energies: above the measured state, in hartree.
        spins: the total spin S nearest to `spin_squared`: 0 for a singlet, 1 for a triplet.
        spin_squared: ⟨S²⟩. From an open shell, single excitations need not give pure spins.
        oscillator_strengths: ⅔ ω |⟨0|r|n⟩|², or None if the Hamiltonian has no molecule. The
            bias from squaring noise is removed, so that of a dark state can be slightly negative.
        levels: for spin up and spin down, how many natural orbitals lie in each level of
            occupation that the shots resolve, the fullest first. Excitations go between levels.
    """

    energies: Estimate
    spins: Array
    spin_squared: Estimate
    oscillator_strengths: Estimate | None
    levels: tuple[tuple[int, ...], ...] = field(kw_only=True)

    def __str__(self) -> str:
        strengths, lines = self.oscillator_strengths, []
        for k, spin in enumerate(self.spins):
            strength = "" if strengths is None else f", oscillator strength {strengths[k]}"
            lines.append(f"{k + 1}: {self.energies[k]} Ha, spin {spin:g}{strength}")
        return "\n".join(lines)


def excitations(result: Result, hamiltonian: Any, *, count: int = 5) -> Excitations:
    """Excitation energies, spins and oscillator strengths, by the equations of motion.

    An excited state is O|ψ⟩, with O = Σ c_pq a†p aq over modes of equal spin, and it solves
    ⟨[O'†, [H, O]]⟩ = ω ⟨[O'†, O]⟩ for every O'. This is also called the extended random phase
    approximation. It needs only the 2-RDM, takes ψ to be the ground state, and misses states that
    are mainly double excitations. That error of the method is not in the error bars.

    The overlaps ⟨[O†, O]⟩ are differences of natural occupations. A difference is kept only if it
    exceeds five error bars, and if noise cannot then move a root by a large share of itself, so
    noise makes no false states. More shots keep more. What the cut costs is found by making the
    same cut in a classical CISD state, and is reported as `systematic`. It does not enter the
    values.

    Args:
        result: a measurement by a plan that gives the whole 2-RDM: cover, matchgate or orbital.
            The method tailored lacks the part that depends on spin.
        hamiltonian: a restricted, real MolecularHamiltonian, or a PySCF CASCI or CASSCF object.
        count: the most states to return. A triplet counts once, and a spatially degenerate level
            once for each of its states.

    Returns:
        The lowest states.

    Raises:
        FermiscopeError: if `result` has other modes or electrons than `hamiltonian`, its shots do
            not determine the 2-RDM, or the state is not seen to be a minimum of the energy.
    """
    count, hamiltonian = whole_number("count", count, least=1), _checked(hamiltonian)
    assert hamiltonian.sector is not None
    n, sector = hamiltonian.n_modes, hamiltonian.sector
    require_same_space(result, n // 2, sector, "the Hamiltonian")
    warn_of_other_orbitals(result, hamiltonian, "the Hamiltonian")
    require_memory(200 * n**4, "The equations of motion", "Choose a smaller active space.")
    method = 'cover, as from make_plan(hamiltonian, method="cover", shots=...)'
    rdms = packed_rdms(result, 2, "An excitation", method)
    expansion, noise = Expansion(hamiltonian), draws(rdms)
    state = expansion.reference(rdms.value)
    ends = [[expansion.reference(rdms.value + s * move) for s in (1, -1)] for move in noise]
    splits = expansion.resolved(state, [first for first, _ in ends])
    spectrum = expansion.spectrum(state, splits)
    chosen = np.argsort(spectrum.energies, kind="stable")[:count]
    nearby = [[expansion.spectrum(x, splits) for x in pair] for pair in ends]
    found = from_jacobian(
        spectrum.table[:, chosen], (expansion.jacobian(rdms.value, splits, chosen), rdms)
    )
    found = unbiased(found, [[x.table[:, chosen] for x in pair] for pair in nearby], rdms)
    if len(noise) and not splits.all():
        found = _with_cost_of_cut(found, expansion, splits, chosen)
    squared = expansion.spin_squared(state, spectrum.operators[chosen])
    scatter = sum(
        (expansion.spin_squared(x, near.operators[chosen]) - squared) ** 2 / len(noise)
        for (x, _), (near, _) in zip(ends, nearby, strict=True)
    )
    lowest = abs(sector.up - sector.down) / 2
    steps = np.sqrt(squared.clip(min=0) + 0.25) - 0.5 - lowest
    edges = [np.flatnonzero([True, *row, True]) for row in splits]
    return Excitations(
        found[0],
        lowest + steps.round().clip(min=0) + 0.0,
        Estimate(squared, np.sqrt(scatter + 0 * squared)),
        None if hamiltonian.origin is None else found[1],
        levels=tuple(tuple(np.diff(row).tolist()) for row in edges),
    )


def _checked(given: Any) -> MolecularHamiltonian:
    hamiltonian = from_pyscf(given) if hasattr(given, "nelecas") else given
    if not (
        isinstance(hamiltonian, MolecularHamiltonian)
        and hamiltonian.is_restricted
        and hamiltonian.is_real
        and (hamiltonian.sector or Sector(particles=0)).up is not None
    ):
        raise FermiscopeError(
            "excitations needs a MolecularHamiltonian over real orbitals that both spins share, "
            "with a sector of up and down electrons, or a PySCF CASCI or CASSCF object."
        )
    return hamiltonian


def _with_cost_of_cut(
    found: Estimate, expansion: Expansion, splits: Array, chosen: Array
) -> Estimate:
    model = expansion.classical_model()
    try:
        whole = expansion.spectrum(model, expansion.resolved(model, []) | splits)
    except FermiscopeError:
        warn(
            "The shots resolve only some natural occupations, and CISD is too poor here to tell "
            "what that costs. The error bars leave it out. Compare with a run of more shots."
        )
        return found
    cut = expansion.spectrum(model, splits)
    sets, places = np.divmod(chosen, len(cut.energies) // cut.n_sets)
    cost = whole.table.reshape(2, cut.n_sets, -1)[:, sets, places] - cut.table[:, chosen]
    assessed = with_systematic(found, digest(cost), cost[..., None])
    return lacking_bias(assessed, found._lacks_bias)
