"""XYZ geometries: a count, a title, and a line for each atom."""

from __future__ import annotations

import itertools
import re
from collections.abc import Iterator

import numpy as np

from fermiscope._formats.molecules._active_space import (
    ActiveSpace,
    count_active,
    require_orbital_memory,
)
from fermiscope._formats.molecules._atom_rows import Line, is_atom, read_atoms, words_of
from fermiscope._formats.molecules._basis import Atom, build_molecule
from fermiscope._formats.molecules._hartree_fock import hartree_fock
from fermiscope._formats.molecules._integrals import from_mean_field
from fermiscope._formats.molecules._remarks import charge_and_spin, is_statement, length_unit
from fermiscope._formats.text._text import Text, quoted
from fermiscope._support.errors import FermiscopeError, naming, warn
from fermiscope._support.limits import MAX_MODES
from fermiscope._support.optional import require
from fermiscope.operators import MolecularHamiltonian, Sector

MAX_ATOMS = 500
_MAX_LINES = 2 * MAX_ATOMS
_COMMENT = re.compile("#(.*)")


def looks_like_xyz(text: Text) -> bool:
    return any(is_atom(line) for _, line in itertools.islice(_lines(text), 6))


def parse_xyz(
    text: Text,
    *,
    basis: str | None,
    charge: int | None,
    spin: int | None,
    active_space: ActiveSpace | None,
) -> MolecularHamiltonian:
    """The Hamiltonian in Hartree-Fock orbitals. `spin` is the number of unpaired electrons."""
    atoms, remarks = _atoms(text)
    charge, spin = charge_and_spin(text, remarks, charge, spin)
    if not isinstance(basis, str):
        raise text.error(
            'A geometry needs a basis set, such as --basis sto-3g (in Python, basis="sto-3g").'
        )
    with naming(text.name):
        molecule = build_molecule(atoms, basis, charge, spin)
        up, down = molecule.nelec
        if molecule.nao > MAX_MODES:
            raise FermiscopeError(
                f"There are {molecule.nao:,} basis functions, and the limit is {MAX_MODES:,}. "
                "Choose a smaller basis."
            )
        sector = Sector(up=up, down=down)
        sector._conserved(2 * molecule.nao)
        require_orbital_memory(count_active(active_space, sector, int(molecule.nao)))
        mean_field = hartree_fock(molecule)
        # The sign of an orbital is arbitrary. Fix it, so that a file always gives one Hamiltonian.
        orbitals = mean_field.mo_coeff
        leading = (np.abs(orbitals) > 0.37 * np.abs(orbitals).max(axis=0)).argmax(axis=0)
        orbitals *= np.sign(orbitals[leading, np.arange(orbitals.shape[1])])
        return from_mean_field(mean_field, active_space, is_plain=True)


def _lines(text: Text) -> Iterator[Line]:
    """PySCF parts the atoms of one line with semicolons."""
    for number, line in text.lines():
        parts = line.strip("; ").split(";")
        for part in parts if all(map(is_atom, parts[:2])) else [line]:
            yield number, part


def _atoms(text: Text) -> tuple[list[Atom], list[Line]]:
    """The atoms in ångström, and all that the file says beside them."""
    lines = list(itertools.islice(_lines(text), _MAX_LINES + 1))
    if len(lines) > _MAX_LINES:
        raise text.error(
            f"There are more lines than the limit of {MAX_ATOMS} atoms allows. Keep one geometry "
            "in a file."
        )
    rows, remarks = _rows_and_remarks(text, lines)
    if len(rows) > MAX_ATOMS:
        raise text.error(f"There are more atoms than the limit of {MAX_ATOMS}. Use fewer.")
    atoms, places = read_atoms(text, rows, " ".join(remark for _, remark in remarks))
    comments = itertools.islice(_COMMENT.finditer(text.content), _MAX_LINES)
    remarks += [(text.line_at(comment.start()), comment[1].strip()) for comment in comments]
    positions = np.array([position for _, position in atoms]) * length_unit(text, remarks)
    atoms = [(label, place.tolist()) for (label, _), place in zip(atoms, positions, strict=True)]
    _check_distances(text, atoms, places)
    return atoms, remarks


def _rows_and_remarks(text: Text, lines: list[Line]) -> tuple[list[Line], list[Line]]:
    first = next(row for row, (_, line) in enumerate(lines) if is_atom(line))
    counts = [row for row in range(first) if re.fullmatch('"?[0-9]{1,9}[",;\\s]*', lines[row][1])]
    remarks, rest, count = [], lines, None
    if counts:
        place, line = lines[counts[0]]
        count = int(words_of(line.rstrip(",;"))[0])
        remarks, rest = lines[: counts[0]], lines[counts[0] + 1 :]
        has_title = rest[0][0] == place + 1 or not is_atom(rest[0][1])
        if has_title and not (
            sum(is_atom(line) for _, line in rest) == count and is_atom(rest[0][1])
        ):
            remarks, rest = [*remarks, rest[0]], rest[1:]
    stated = [line for line in rest if not is_atom(line[1]) and is_statement(line[1])]
    rows = [line for line in rest if line not in stated]
    if count is None:
        if not is_atom(rows[0][1]):
            raise text.error(
                f"Expected the number of atoms, but found {quoted(rows[0][1])}. An XYZ file has "
                "the count, a title, and then a line for each atom.",
                rows[0][0],
            )
        return rows, stated
    if count and not any(is_atom(line) for _, line in rows[count:]):
        rows, below = rows[:count], rows[count:]
        is_qm9 = any(remark.startswith("gdb") for _, remark in remarks)
        if below and not is_qm9:  # That data set lists frequencies and names below the atoms.
            warn(
                f"{text.name}, line {below[0][0]}: {quoted(below[0][1])} follows the last atom, "
                f"and is not understood ({len(below)} such lines). It is skipped. If it changes "
                "the molecule, build that in PySCF. Otherwise remove it, or begin it with #."
            )
    if len(rows) != count <= MAX_ATOMS:
        raise text.error(
            f"The file announces {count} atoms, but {len(rows)} lines follow the title. "
            "Correct the count, and keep one geometry in a file.",
            place,
        )
    return rows, remarks + stated


def _check_distances(text: Text, atoms: list[Atom], lines: list[int]) -> None:
    """Atoms that are far too close betray a line given twice, or a name such as CA for a carbon."""
    positions = np.array([position for _, position in atoms])
    distances = np.linalg.norm(positions[:, None] - positions, axis=2)
    if len(close := np.argwhere(np.tril(distances < 0.05, -1))):
        later, earlier = (lines[row] for row in close[0])
        raise text.error(f"This atom lies on the one of line {earlier}. Move or remove it.", later)
    gto, radii = (require(f"pyscf.{name}", purpose="A geometry") for name in ("gto", "data.radii"))
    sizes = radii.COVALENT[np.minimum([gto.charge(label) for label, _ in atoms], 96)] * radii.BOHR
    may_be_name = np.array([bool(re.fullmatch("[CHNOS][a-z]", label)) for label, _ in atoms])
    squeezed = (distances < 0.7 * np.add.outer(sizes, sizes)) & may_be_name[:, None]
    squeezed &= (distances > 0) & [not label.startswith("ghost") for label, _ in atoms]
    written = dict(itertools.islice(_lines(text), _MAX_LINES))
    for atom, other in np.argwhere(squeezed):
        label = atoms[atom][0]
        if label.upper() in written[lines[atom]]:
            warn(
                f"{text.name}, line {lines[atom]}: {label.upper()} is read as the element {label}, "
                f"but lies only {distances[atom, other]:.2f} ångström from another atom. If it is "
                f"a name for {label[0]}, as in a protein, write the element's symbol."
            )
            return
