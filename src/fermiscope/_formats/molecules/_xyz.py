"""XYZ geometries: a count, a title, and a line for each atom, in ångström."""

from __future__ import annotations

import itertools
import re
import warnings
from collections.abc import Iterator
from typing import Any

import numpy as np

from fermiscope._formats.molecules._integrals import (
    ActiveSpace,
    from_mean_field,
    hartree_fock,
    require_orbital_memory,
    split_orbitals,
)
from fermiscope._formats.text._text import Text, parse_number, quoted
from fermiscope._support.checks import whole_number
from fermiscope._support.errors import FermiscopeError, naming, warn
from fermiscope._support.limits import MAX_MODES
from fermiscope._support.optional import require
from fermiscope.operators import MolecularHamiltonian, Sector

MAX_ATOMS = 500

Atom = tuple[str, list[float]]

_ELEMENT = re.compile(r"([A-Za-z]{1,2})[0-9]{0,4}|([0-9]{1,3})")
_ABELIAN_SUBGROUPS = {"SO3": "D2h", "Dooh": "D2h", "Coov": "C2v"}


def looks_like_xyz(text: Text) -> bool:
    return any(_is_atom(line) for _, line in itertools.islice(text.lines(), 6))


def parse_xyz(
    text: Text,
    *,
    basis: str | None,
    charge: int | None,
    spin: int | None,
    active_space: ActiveSpace | None,
) -> MolecularHamiltonian:
    """The Hamiltonian in Hartree-Fock orbitals. `spin` is the number of unpaired electrons."""
    atoms, title = _atoms(text)
    charge, spin = _from_title(text, title, charge, spin)
    if not isinstance(basis, str):
        raise text.error(
            'A geometry needs a basis set, such as --basis sto-3g (in Python, basis="sto-3g").'
        )
    with naming(text.name):
        molecule = _molecule(atoms, basis, charge, spin)
        up, down = molecule.nelec
        if molecule.nao > MAX_MODES:
            raise FermiscopeError(
                f"There are {molecule.nao:,} basis functions, and the limit is {MAX_MODES:,}. "
                "Choose a smaller basis."
            )
        sector = Sector(up=up, down=down)
        sector._conserved(2 * molecule.nao)
        require_orbital_memory(split_orbitals(active_space, sector, molecule.nao)[1])
        mean_field = hartree_fock(molecule)
        # The sign of an orbital is arbitrary. Fix it, so that a file always gives one Hamiltonian.
        orbitals = mean_field.mo_coeff
        leading = (np.abs(orbitals) > 0.37 * np.abs(orbitals).max(axis=0)).argmax(axis=0)
        orbitals *= np.sign(orbitals[leading, np.arange(orbitals.shape[1])])
        return from_mean_field(mean_field, active_space)


def _words(line: str) -> list[str]:
    line = line.replace('"', " ").replace("*^", "e")  # Mathematica's exponent, as in QM9.
    if "." not in line and len(re.split(r"[\s;]+", line.strip("; \t"))) >= 4 and ", " not in line:
        line = line.replace(",", ".")
    return re.sub("[,;]", " ", line).split()


def _is_atom(line: str) -> bool:
    words = _words(line[:500])
    has_element = len(words) >= 4 and _ELEMENT.fullmatch(words[0])
    return bool(has_element) and all(parse_number(word) is not None for word in words[1:4])


def _atom_lines(text: Text) -> Iterator[tuple[int, str]]:
    """PySCF parts the atoms of one line with semicolons."""
    for number, line in text.lines():
        parts = line.strip("; ").split(";")
        for part in parts if all(map(_is_atom, parts[:2])) else [line]:
            yield number, part


def _atoms(text: Text) -> tuple[list[Atom], str]:
    """The atoms, and the title."""
    lines, title = list(itertools.islice(_atom_lines(text), MAX_ATOMS + 10)), ""
    first = next(row for row, (_, line) in enumerate(lines) if _is_atom(line))
    counts = [row for row in range(first) if re.fullmatch("[0-9]{1,9}[,;\\s]*", lines[row][1])]
    if counts:
        place, line = lines[counts[0]]
        count, rest = int(_words(line.rstrip(",;"))[0]), lines[counts[0] + 1 :]
        has_title = rest[0][0] == place + 1 or not _is_atom(rest[0][1])
        lines = rest
        if has_title and not (len(rest) == count and _is_atom(rest[0][1])):
            (_, title), *lines = rest
        # Data sets list properties below the atoms.
        if count and not any(_is_atom(line) for _, line in lines[count:]):
            lines = lines[:count]
        if len(lines) != count <= MAX_ATOMS:
            raise text.error(
                f"The file announces {count} atoms, but {len(lines)} lines follow the title. "
                "Correct the count, and keep one geometry in a file.",
                place,
            )
    elif first:
        raise text.error(
            f"Expected the number of atoms, but found {quoted(lines[0][1])}. An XYZ file has the "
            "count, a title, and then a line for each atom.",
            lines[0][0],
        )
    if len(lines) > MAX_ATOMS:
        raise text.error(f"There are more atoms than the limit of {MAX_ATOMS}. Use fewer.")
    atoms = [_atom(text, number, line) for number, line in lines]
    _require_position_first(text, lines, atoms)
    positions = np.array([position for _, position in atoms])
    close = np.argwhere(np.tril(np.linalg.norm(positions[:, None] - positions, axis=2) < 0.05, -1))
    if len(close):
        later, earlier = (lines[row][0] for row in close[0])
        raise text.error(f"This atom lies on the one of line {earlier}. Move or remove it.", later)
    return atoms, title


def _require_position_first(text: Text, lines: list[tuple[int, str]], atoms: list[Atom]) -> None:
    """GAMESS puts the nuclear charge before the coordinates, and some programs a running number."""
    if all(len(_words(line)) == 5 for _, line in lines):
        symbols, firsts = _symbols(), [position[0] for _, position in atoms]
        if firsts in ([symbols.index(s) for s, _ in atoms], list(range(1, len(atoms) + 1))):
            raise text.error(
                "Each atom has four numbers, and the first seems to be no coordinate. Keep the "
                "element and x, y and z alone.",
                lines[0][0],
            )


def _from_title(
    text: Text, title: str, charge: int | None, spin: int | None
) -> tuple[int | None, int | None]:
    """The charge and spin that were given, or else those that the title names."""
    if re.search(r"(?i)\bbohrs?\b", title) and not re.search("(?i)ngstr", title):
        warn(
            f"{text.name}: The title speaks of bohr, but coordinates are read in ångström. If they "
            "are in bohr, multiply them by 0.529177210903."
        )
    if charge is None and re.fullmatch(r"(?!0\s+1$)[+-]?[0-9]\s+[1-9]", title):
        theirs, multiplicity = map(int, title.split())
        if spin is None or theirs:
            raise text.error(
                f"The title {quoted(title)} may be a charge and a multiplicity. If so, give "
                f"--charge {theirs} --spin {multiplicity - 1}, and otherwise --charge 0 (in "
                "Python, charge= and spin=)."
            )

    def named(key: str) -> int | None:
        match = re.search(rf"(?i)\b(?:{key})\s*[=:]\s*([+-]?[0-9]{{1,3}})(?:\.0*)?(?![\w.])", title)
        return int(match[1]) if match else None

    stated = named("(?:total_)?charge|chrg")
    if spin is None and charge in (None, stated or 0) and (found := named("mult(?:iplicity)?")):
        spin = found - 1
    return stated if charge is None else charge, spin


def _symbols() -> list[str]:
    return require("pyscf.data.elements", purpose="An XYZ geometry").ELEMENTS


def _atom(text: Text, number: int, line: str) -> Atom:
    symbols, words = _symbols(), _words(line)
    if len(words) < 4:
        raise text.error(
            f"Expected an element and three coordinates, but found {quoted(line)}. Complete it.",
            number,
        )
    symbol = ""
    if match := _ELEMENT.fullmatch(words[0]):
        symbol = match[1].capitalize() if match[1] else "".join(symbols[int(match[2]) :][:1])
    if symbol not in symbols[1:]:
        raise text.error(f"{quoted(words[0])} is no element. Give its symbol, such as Li.", number)
    position = [text.number(word, number) for word in words[1:4]]
    if max(map(abs, position)) > 1e5:
        raise text.error("A coordinate is above 100,000 ångström. Correct it.", number)
    return symbol, position


def _molecule(atoms: list[Atom], basis: str, charge: int | None, spin: int | None) -> Any:
    gto = require("pyscf.gto", purpose="An XYZ geometry")
    protons = sum(gto.charge(symbol) for symbol, _ in atoms)
    charge = whole_number("charge", charge or 0, least=-protons - 8, most=protons - 1)
    electrons = protons - charge
    spin = electrons % 2 if spin is None else whole_number("spin", spin, most=electrons)
    if (electrons - spin) % 2:
        raise FermiscopeError(
            f"{electrons} electrons cannot have spin {spin}. The spin is the number of unpaired "
            "electrons, which is one less than the multiplicity. Check it and the charge."
        )
    molecule = gto.Mole(atom=atoms, basis=basis, charge=charge, spin=spin, verbose=0)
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
        molecule.ecp = {symbol: basis for symbol, _ in atoms if _has_core(gto, basis, symbol)}
    # Point-group symmetry fixes degenerate orbitals, and makes many integrals vanish.
    try:
        group = molecule.build(symmetry=True).groupname
        return molecule.build(symmetry_subgroup=_ABELIAN_SUBGROUPS.get(group, group))
    except (RuntimeError, IndexError):
        return molecule.set(symmetry=False, symmetry_subgroup=None).build()


def _has_core(gto: Any, basis: str, symbol: str) -> bool:
    """Whether the basis leaves this element's core to an effective potential."""
    try:
        return bool(gto.basis.load_ecp(basis, symbol))
    except (RuntimeError, OSError, TypeError):
        return False
