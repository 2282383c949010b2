"""What `--properties` shows: the dipole, forces and natural occupations of a molecule."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import TYPE_CHECKING, Any, NamedTuple

from fermiscope._support.errors import FermiscopeError, warn

if TYPE_CHECKING:
    from fermiscope._estimate._result import Result
    from fermiscope._estimate.statistics._uncertain import Estimate
    from fermiscope.operators._origin import Origin

_DEBYE = 2.541746473
"""In one e·bohr."""


class Table(NamedTuple):
    title: str
    header: list[str]
    rows: list[list[str]]


class Properties(NamedTuple):
    """`record` is for --json, in atomic units. `rows` are for a terminal, `tables` for a page."""

    record: dict[str, Any]
    rows: list[list[str]]
    tables: list[Table]


def require_origin(hamiltonian: object) -> Origin:
    origin = getattr(hamiltonian, "origin", None)
    if origin is None:
        raise FermiscopeError(
            "--properties needs the molecule and its orbitals, and only a Hamiltonian that was "
            "made from a geometry (.xyz) or from PySCF knows them. Plan from one of those, or pass "
            "the result and your CASCI object to fermiscope.chemistry in Python."
        )
    return origin


def properties(result: Result, hamiltonian: object) -> Properties:
    """One that cannot be found is None, with a warning. If none can, that is an error."""
    from fermiscope import chemistry

    atoms = require_origin(hamiltonian).atoms
    questions: dict[str, Callable[[], Estimate]] = {
        "dipole": partial(chemistry.dipole, result, hamiltonian),
        "forces": partial(chemistry.forces, result, hamiltonian),
        "natural_occupations": partial(result.natural_occupations, spin_summed=True),
    }
    found, failures = {}, {}
    for name, question in questions.items():
        try:
            found[name] = question()
        except FermiscopeError as error:
            failures[name] = error
    if not found:
        raise failures["dipole"]
    for name, failure in failures.items():
        warn(f"--properties leaves out the {name.replace('_', ' ')}. {failure}")

    tables = []
    if (dipole := found.get("dipole")) is not None:
        lines = [["e bohr", *_cells(dipole)], ["debye", *_cells(dipole * _DEBYE)]]
        tables.append(Table("Dipole moment", ["Unit", *"xyz"], lines))
    if (forces := found.get("forces")) is not None:
        lines = [[f"{k + 1} {atom}", *_cells(forces[k])] for k, atom in enumerate(atoms)]
        tables.append(Table("Forces in Ha/bohr", ["Atom", *"xyz"], lines))
    if (occupations := found.get("natural_occupations")) is not None:
        lines = [[str(k + 1), cell] for k, cell in enumerate(_cells(occupations))]
        part = "" if result.plan.score is None else ", of the 1-RDM's real part"
        tables.append(Table(f"Natural occupations{part}", ["Active orbital", "Electrons"], lines))
    rows = [row for title, header, lines in tables for row in ([], [title, *header[1:]], *lines)]
    return Properties({"atoms": list(atoms)} | dict.fromkeys(questions) | found, rows, tables)


def _cells(vector: Estimate) -> list[str]:
    """With the digits that the largest error deserves, so that a zero by symmetry reads as one."""
    import numpy as np

    digits = int(np.clip(1 - np.floor(np.log10(np.max(vector.error) + 1e-30)), 0, 8))
    pairs = zip(vector.value, vector.error, strict=True)
    return [f"{value: z.{digits}f} ± {error:.{digits}f}" for value, error in pairs]
