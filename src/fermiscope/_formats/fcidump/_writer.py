"""Writing FCIDUMP files, in the dialect that most programs read."""

from __future__ import annotations

import gzip
from collections.abc import Iterator
from contextlib import nullcontext
from pathlib import Path
from typing import BinaryIO

import numpy as np

from fermiscope._formats._files import write_atomically
from fermiscope._formats._spin_order import from_spin_orbitals
from fermiscope._formats.fcidump._integral_checks import are_spin_orbitals
from fermiscope._formats.text._text import PathLike
from fermiscope._support.checks import Array
from fermiscope._support.errors import FermiscopeError
from fermiscope.operators import MolecularHamiltonian
from fermiscope.operators._operator import as_operator

_NEGLIGIBLE = 1e-15


def write_fcidump(hamiltonian: MolecularHamiltonian, path: PathLike) -> None:
    """Write the integrals in full precision, compressed if `path` ends in .gz.

    Unrestricted integrals come in Molpro's five blocks, and complex ones in two columns. Orbitals
    that are not real are marked IGENERAL=1, and have all their integrals listed.

    Args:
        hamiltonian: A MolecularHamiltonian, or a PySCF object. Its origin is not written.
        path: The file, which is replaced if it exists.

    Raises:
        FermiscopeError: For a sum of terms, or if the file cannot be written.
    """
    operator = as_operator(hamiltonian)
    if not isinstance(operator, MolecularHamiltonian):
        raise FermiscopeError(
            f"FCIDUMP holds integrals, and a {type(operator).__name__} has none. Give a "
            "MolecularHamiltonian."
        )
    if operator.spin_orbitals and operator.sector and operator.sector.has_spin:
        operator = from_spin_orbitals(
            operator.one_body, operator.two_body, operator.constant, operator.sector
        )
    target = Path(path).expanduser()

    def write(file: BinaryIO) -> None:
        is_packed = target.suffix == ".gz"
        with gzip.GzipFile("", "wb", 6, file) if is_packed else nullcontext(file) as stream:
            stream.writelines(part.encode() for part in _parts(operator))

    write_atomically(target, write, replace=True)


def _parts(hamiltonian: MolecularHamiltonian) -> Iterator[str]:
    one, two, real = hamiltonian.one_body, hamiltonian.two_body, hamiltonian.is_real
    eightfold = real and np.abs(two - two.swapaxes(-1, -2)).max() <= 1e-10 * np.abs(two).max()
    yield _header(hamiltonian, eightfold)
    separator = _line(0.0, (0, 0, 0, 0), real)
    if one.ndim == 2:
        yield from _two_body(two, real, eightfold, same_spin=True)
        yield from _one_body(one, real, eightfold)
    else:
        for block in (0, 2, 1):
            yield from _two_body(two[block], real, eightfold, same_spin=block != 1)
            yield separator
        for matrix in one:
            yield from _one_body(matrix, real, eightfold)
            yield separator
    yield _line(hamiltonian.constant, (0, 0, 0, 0), real)


def _header(hamiltonian: MolecularHamiltonian, eightfold: bool) -> str:
    m, sector = hamiltonian.one_body.shape[-1], hamiltonian.sector
    first = f" &FCI NORB={m},"
    if sector is not None:
        first += f"NELEC={sector.particles},"
        if sector.up is not None and sector.down is not None:
            first += f"MS2={sector.up - sector.down},"
    flags = {
        "IUHF=1": hamiltonian.one_body.ndim == 3,
        "TREL=.TRUE.": hamiltonian.spin_orbitals,
        "TREL=.FALSE.": hamiltonian.is_restricted and are_spin_orbitals(hamiltonian.two_body),
        "IGENERAL=1": not eightfold,
    }
    rest = "".join(f"{flag}," for flag, is_set in flags.items() if is_set)
    return f"{first}\n  ORBSYM={'1,' * m}\n  ISYM=1,{rest}\n &END\n"


def _two_body(tensor: Array, real: bool, eightfold: bool, *, same_spin: bool) -> Iterator[str]:
    m = len(tensor)
    p, q = np.tril_indices(m) if eightfold else np.divmod(np.arange(m * m), m)
    for row, (i, j) in enumerate(zip(p.tolist(), q.tolist(), strict=True)):
        stop = row + 1 if eightfold and same_spin else None
        values = tensor[i, j, p[:stop], q[:stop]]
        kept = np.flatnonzero(np.abs(values) > _NEGLIGIBLE)
        listed = zip(values[kept].tolist(), p[kept].tolist(), q[kept].tolist(), strict=True)
        yield "".join(_line(value, (i + 1, j + 1, r + 1, s + 1), real) for value, r, s in listed)


def _one_body(matrix: Array, real: bool, lower_half: bool) -> Iterator[str]:
    listed = (np.abs(matrix) > _NEGLIGIBLE) | np.eye(len(matrix), dtype=bool)
    for p, q in np.argwhere(np.tril(listed) if lower_half else listed).tolist():
        yield _line(matrix[p, q], (p + 1, q + 1, 0, 0), real)


def _line(value: complex, indices: tuple[int, int, int, int], real: bool) -> str:
    number = f"{value.real:24.16E}" if real else f"{value.real:24.16E} {value.imag:24.16E}"
    return number + " {:3} {:3} {:3} {:3}\n".format(*indices)
