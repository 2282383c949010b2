"""Basis sets by name, with the core potentials that they were made for."""

from __future__ import annotations

import re
import warnings
from typing import Any

import numpy as np
import scipy.linalg

from fermiscope._formats.text._text import quoted
from fermiscope._support.checks import whole_number
from fermiscope._support.errors import FermiscopeError, warn
from fermiscope._support.optional import require

Atom = tuple[str, list[float]]
"""PySCF's label, such as "O" or "ghost-O", and the position in ångström."""

# (basis sets, their core potential, the first element that must have one). PySCF keeps these
# potentials under other names than the basis sets, or has none. Other families share one name.
_FAMILIES = (
    (r"(ccecp(?:he|reg|28|36)?)(?:aug)?ccpv.z", r"\1", 3),
    (r"bfdv.z", "bfd", 3),
    (r"(?:aug)?ccp(?:wc)?v(.)zpp", r"ccpv\1zpp", 1),
    (r"(?:ma)?def2.*", "def2svp", 37),
    (r"qavgvszps", "ecpqvszp", 3),
    (r".*gth.*|ccpv.zppnr", "", 1),
    (r"pob.*", "", 37),
    (r"minao", "", 39),
)
_RELATIVISTIC = re.compile("dk|rcc|dyall|x2c|zora")
_LEAST_CORE = 0.9
"""An all-electron basis recovers more than this share of a bare nucleus's 1s energy."""
_ABELIAN_SUBGROUPS = {"SO3": "D2h", "Dooh": "D2h", "Coov": "C2v"}


def build_molecule(atoms: list[Atom], basis: str, charge: int | None, spin: int | None) -> Any:
    """PySCF's molecule, with core potentials and point-group symmetry."""
    gto = _gto()
    molecule = gto.Mole(atom=atoms, basis=basis, spin=None, verbose=0)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # PySCF's advice on missing basis sets.
        try:
            # PySCF would take other text for a basis file, and evaluate parts of it.
            if not re.fullmatch(r"[\w+*(), @-]+", basis):
                raise KeyError(basis)
            molecule.build()
        except (RuntimeError, KeyError, ValueError, OSError, AssertionError):
            raise FermiscopeError(
                f"PySCF has no basis set {quoted(basis)} for these elements. Check its name, or "
                "choose another, such as sto-3g, 6-31g or cc-pvdz."
            ) from None
    for symbol in sorted({symbol for symbol, _ in atoms if gto.charge(symbol)}):
        potential, is_needed = _core_potential(basis, symbol, molecule._basis[symbol])
        if potential:
            molecule.ecp = {**(molecule.ecp or {}), symbol: potential}
        elif is_needed:
            raise FermiscopeError(
                f"The basis set {quoted(basis)} leaves the core of {symbol} to a pseudopotential, "
                "and its name does not say which of PySCF's. Choose another basis, or build the "
                "molecule with ecp= or pseudo= and pass it to fermiscope.interop.from_pyscf."
            )
    if _RELATIVISTIC.search(_plain_name(basis)):
        warn(
            f"The basis set {quoted(basis)} was made for a relativistic Hamiltonian, and this one "
            "is not. For scalar relativity, pass molecule.RHF().x2c().run() to "
            "fermiscope.interop.from_pyscf."
        )
    valence = int(molecule.build(spin=None).atom_charges().sum())
    charge = whole_number("charge", charge or 0, least=-valence - 8, most=valence - 1)
    electrons = valence - charge
    spin = electrons % 2 if spin is None else whole_number("spin", spin, most=electrons)
    if (electrons - spin) % 2:
        raise FermiscopeError(
            f"{electrons} electrons cannot have spin {spin}. The spin is the number of unpaired "
            "electrons, which is one less than the multiplicity. Check it and the charge."
        )
    molecule.set(charge=charge, spin=spin)
    # Point-group symmetry fixes degenerate orbitals, and makes many integrals vanish.
    try:
        group = molecule.build(symmetry=True).groupname
        return molecule.build(symmetry_subgroup=_ABELIAN_SUBGROUPS.get(group, group))
    except (RuntimeError, IndexError):
        return molecule.set(symmetry=False, symmetry_subgroup=None).build()


def warn_of_missing_cores(molecule: Any) -> None:
    """PySCF lets a valence basis hold all the electrons if `ecp=` is forgotten."""
    places = {molecule.atom_symbol(place): place for place in range(molecule.natm)}
    for label, place in places.items():
        symbol = molecule.atom_pure_symbol(place)
        if molecule.atom_charge(place) != _gto().charge(symbol) or molecule.atom_charge(place) < 3:
            continue
        name = molecule.basis
        if isinstance(name, dict):
            name = name.get(label, name.get(symbol, name.get("default")))
        shells = molecule._basis.get(label, molecule._basis.get(symbol))
        if shells is None or {label, symbol} & {*molecule._ecp, *(molecule._pseudo or ())}:
            continue
        potential, is_needed = _core_potential(
            name if isinstance(name, str) else "", symbol, shells
        )
        if potential or is_needed:
            remedy = f'ecp="{potential}"' if potential else "ecp= or pseudo="
            warn(
                f"The basis set of {symbol} was made for a core potential, but the molecule has "
                f"none, so its energies mean little. Build the molecule with {remedy}."
            )


def _core_potential(basis: str, symbol: str, shells: list[Any]) -> tuple[str | None, bool]:
    """(PySCF's name of the potential that goes with this basis, whether the element needs one)."""
    gto, name = _gto(), _plain_name(basis)
    candidates, first = [name, basis], 200
    for pattern, potential, element in _FAMILIES:
        if match := re.fullmatch(pattern, name):
            candidates, first = [name, match.expand(potential)], element
            break
    for candidate in candidates:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            try:
                if re.fullmatch(r"[\w -]+", candidate) and gto.basis.load_ecp(candidate, symbol):
                    return candidate, True
            except (RuntimeError, OSError, TypeError):
                continue
    protons = gto.charge(symbol)
    return None, protons >= first or (protons > 2 and _core_share(shells, protons) < _LEAST_CORE)


def _plain_name(basis: str) -> str:
    """As PySCF reads it, where "unc" uncontracts a basis and "@3s2p" truncates it."""
    return re.sub("[-_ ]|@.*", "", basis.lower()).removeprefix("unc")


def _core_share(shells: list[Any], protons: int) -> float:
    """The lowest energy of one electron at this nucleus, in the s primitives, over −Z²/2."""
    rows = [row for shell in shells if shell[0] == 0 for row in shell[1:] if np.ndim(row)]
    if not rows:
        return 0.0
    exponents = np.unique([row[0] for row in rows])
    sums, products = np.add.outer(exponents, exponents), np.outer(exponents, exponents)
    overlap = (2 * np.sqrt(products) / sums) ** 1.5
    energy = overlap * (3 * products / sums - 2 * protons * np.sqrt(sums / np.pi))
    lowest = scipy.linalg.eigvalsh(energy, overlap + 1e-9 * np.eye(len(overlap)))[0]
    return float(-2 * lowest / protons**2)


def _gto() -> Any:
    return require("pyscf.gto", purpose="A molecule")
