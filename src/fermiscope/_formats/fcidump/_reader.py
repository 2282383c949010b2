"""FCIDUMP files, as programs really write them.

A line is a value and four indices from 1: (ij|kl), or h[i,j] if k = l = 0, or an orbital energy if
only i is set, or the core energy if none is.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from fermiscope._formats.fcidump._integral_checks import (
    are_spin_orbitals,
    check_ending,
    has_exchange,
)
from fermiscope._formats.fcidump._integral_lines import IntegralLines, read_integral_lines
from fermiscope._formats.fcidump._integral_symmetry import (
    TOLERANCE,
    fill_one_body,
    fill_two_body,
    is_eightfold,
)
from fermiscope._formats.fcidump._namelist import Namelist, read_namelist
from fermiscope._formats.text._text import Text
from fermiscope._support.checks import Array
from fermiscope._support.errors import warn
from fermiscope._support.limits import MAX_MODES, require_memory
from fermiscope.operators import MolecularHamiltonian, Sector


@dataclass(frozen=True)
class _Layout:
    """What the indices mean. `orbitals` counts from 0, and from `m` for spin down."""

    m: int
    orbitals: Array
    unrestricted: bool = False
    spinors: bool = False


def parse_fcidump(text: Text, *, has_sector: bool = False) -> MolecularHamiltonian:
    """With `has_sector`, the caller knows the electrons, and NELEC and MS2 are not used."""
    header = read_namelist(text)
    n_orbitals = _n_orbitals(header)
    if header.flag("ST"):
        raise text.error(
            "ST=1 marks a similarity-transformed (transcorrelated) Hamiltonian, which is not "
            "Hermitian. Only Hermitian ones can be measured: write the untransformed integrals.",
            header.line("ST"),
        )
    rows = read_integral_lines(text, header.end)
    rank = _ranks(rows)
    layout, cores = _layout(header, rows, rank, n_orbitals)
    constant = _core_energy(cores)
    one_body, two_body = _tensors(header, rows, rank, layout)
    may_hide_spins = not (layout.unrestricted or layout.spinors or "TREL" in header.entries)
    if may_hide_spins and are_spin_orbitals(two_body) and has_exchange(rows):
        warn(
            f"{text.name}: The header does not say so, but the integrals are over spin orbitals, "
            "and are read that way. To confirm, add TREL=.TRUE. to the header; for orbitals that "
            "each hold both spins, add TREL=.FALSE."
        )
        if spins := _numbered_spins(rows, rank, n_orbitals // 2, flagged=True):
            one_body, two_body = _tensors(header, rows, rank, spins)
        layout = spins or replace(layout, spinors=True)
    sector = None if has_sector else _sector(header, layout)
    check_ending(rows, rank, has_core=len(cores) > 0)
    return MolecularHamiltonian._of_symmetric(one_body, two_body, constant, sector, layout.spinors)


def _tensors(
    header: Namelist, rows: IntegralLines, rank: Array, layout: _Layout
) -> tuple[Array, Array]:
    m, n_spins = layout.m, 1 + layout.unrestricted
    require_memory(
        4 * rows.values.itemsize * (2 * n_spins - 1) * m**4,
        f"{header.text.name}: A Hamiltonian of {m} orbitals",
        "Write a smaller active space.",
    )
    one_body = fill_one_body(rows[rank == 2], layout.orbitals[:, rank == 2], n_spins * m)
    listed = _selection(rank == 4)
    pairs, orbitals = rows[listed], layout.orbitals[:, listed]
    if header.flag("IGENERAL", "SYMLZ"):
        eightfold = False
    else:
        eightfold = "IGENERAL" in header.entries and not pairs.values.imag.any()
        eightfold = eightfold or is_eightfold(pairs, orbitals, one_body)
    two_body = fill_two_body(
        pairs, orbitals, m, unrestricted=layout.unrestricted, eightfold=eightfold
    )
    if layout.unrestricted:
        one_body = np.array([one_body[:m, :m], one_body[m:, m:]])
    return one_body, two_body


def _selection(chosen: Array) -> Array | slice:
    """Most files have their two-electron integrals first, and then they need no copy."""
    count = np.count_nonzero(chosen)
    return slice(count) if chosen[:count].all() else chosen


def _n_orbitals(header: Namelist) -> int:
    n_orbitals = header.integer("NORB")
    if n_orbitals is None:
        raise header.text.error("The header has no NORB. Add the number of orbitals.")
    if not 1 <= n_orbitals <= MAX_MODES // 2:
        raise header.text.error(
            f"NORB is {n_orbitals:,}, but it must be from 1 to the limit of {MAX_MODES // 2}. "
            "Correct it, or write a smaller active space.",
            header.line("NORB"),
        )
    return n_orbitals


def _ranks(rows: IntegralLines) -> Array:
    """How many indices of each row are set: 4, 2, 1 or 0."""
    i, j, k, l = used = rows.indices > 0  # noqa: E741
    rows.refuse(rows.indices.min(axis=0) < 0, "The indices {} are out of range. Correct them.")
    rows.refuse(
        (k != l) | (k & ~j) | (j & ~i),
        "The indices {} name no integral. Orbitals are numbered from 1, and the forms are "
        "i j k l, i j 0 0, i 0 0 0 and 0 0 0 0.",
    )
    rank = used.sum(axis=0, dtype=np.int8)
    if (rank >= 4).all():
        raise rows.error(
            "The file ends with no one-electron integrals and no core energy, so it seems to be "
            "cut short. Write it again.",
            -1,
        )
    return rank


def _layout(
    header: Namelist, rows: IntegralLines, rank: Array, n: int
) -> tuple[_Layout, IntegralLines]:
    """The meaning of the indices, and the lines that give the core energy."""
    zeros = np.flatnonzero(rank == 0)
    highest = rows.indices.max(axis=0)
    flagged = header.flag("UHF", "IUHF", "TUHF")
    out_of_range = f"An index in {{}} is out of range, since NORB is {n}. Correct one or the other."
    if highest.max() < n:
        raise header.text.error(
            f"NORB is {n}, but no line names an orbital above {highest.max()}. The file may be cut "
            f"short. If orbital {n} really has no integrals, add the line: 0.0 {n} {n} 0 0",
            header.line("NORB"),
        )
    if len(zeros) >= 5 and (flagged or (rank[zeros[0] :] == 4).any()):
        rows.refuse(highest > n, out_of_range)
        last = zeros[5:] if rows.values[zeros[4]] == 0 else zeros[4:]
        return _spin_blocks(rows, rank, zeros, n), rows[last]

    # Some programs put a line of zeros after each kind of integral.
    is_last = (zeros > np.flatnonzero(rank > 0)[-1]) | (len(zeros) == 1)
    cores = rows[zeros[is_last | (rows.values[zeros] != 0)]]
    if highest.max() > n:
        layout = _numbered_spins(rows, rank, n, flagged) if highest.max() == 2 * n else None
        if layout is None:
            rows.refuse(highest > (2 * n if (highest > n).mean() > 0.4 else n), out_of_range)
            rows.refuse(highest > n, out_of_range)
        else:
            return layout, cores
    plain = _Layout(n, rows.indices - 1)
    if header.flag("TREL") or (header.flag("IUHF") and "MS2" not in header.entries):
        return replace(plain, spinors=True), cores
    if not flagged:
        return plain, cores
    if n % 2 == 0 and (layout := _numbered_spins(rows, rank, n // 2, flagged)):
        return layout, cores
    raise header.text.error(
        "The header says that the orbitals are unrestricted, but the integrals come neither in "
        "five blocks parted by lines of zeros nor over spin orbitals. The file may be cut short. "
        "If the indices number spinors, add TREL=.TRUE. to the header.",
        header.line("UHF") or header.line("IUHF"),
    )


def _spin_blocks(rows: IntegralLines, rank: Array, zeros: Array, m: int) -> _Layout:
    """Molpro's layout: up-up, down-down, up-down, up and down, each closed by a line of zeros."""
    block = np.minimum(np.cumsum(rank == 0), 5)
    misplaced = (rank > 1) & (rank != np.array([4, 4, 4, 2, 2, 0])[block])
    misplaced[zeros[:4]] = rows.values[zeros[:4]] != 0
    rows.refuse(
        misplaced,
        "The line with indices {} is out of place. An unrestricted file has three blocks of two-"
        "electron and two of one-electron integrals, each closed by a line of zeros.",
    )
    is_down = np.array([[0, 1, 0, 0, 1, 0]] * 2 + [[0, 1, 1, 0, 0, 0]] * 2, np.int32)
    return _Layout(m, rows.indices - 1 + m * is_down[:, block], unrestricted=True)


def _numbered_spins(rows: IntegralLines, rank: Array, m: int, flagged: bool) -> _Layout | None:
    """Indices that run over 2m spin orbitals, with spins alternating or in two halves."""
    indices = rows.indices - 1
    alternating = indices // 2 + m * (indices % 2)
    for orbitals in (alternating, indices) if flagged else (indices, alternating):
        p, q, r, s = orbitals // m
        keeps_spin = (p == q)[rank >= 2].all() and (r == s)[rank == 4].all()
        # A damaged index must not pass for spin down, so each kind of integral has to be there.
        kinds = set(np.unique((p + r)[rank == 4]).tolist())
        if keeps_spin and (kinds == {0, 1, 2} or (flagged and kinds in ({1}, set()))):
            return _Layout(m, orbitals, unrestricted=True)
    return None


def _core_energy(rows: IntegralLines) -> float:
    if not len(rows):
        return 0.0
    rows.refuse(
        np.abs(rows.values - rows.values[0]) > TOLERANCE,
        f"This core energy conflicts with the one on line {rows.lines[0]}. Keep the right one.",
    )
    rows.refuse(
        np.abs(rows.values.imag) > TOLERANCE,
        "The core energy has an imaginary part, so the Hamiltonian is not Hermitian. Correct it.",
    )
    return float(rows.values[0].real)


def _sector(header: Namelist, layout: _Layout) -> Sector | None:
    electrons, excess = header.integer("NELEC"), header.integer("MS2")
    if electrons is None:
        return None
    if layout.spinors:
        if 0 <= electrons <= layout.m:
            return Sector(particles=electrons)
    else:
        excess = electrons % 2 if excess is None else excess
        up, down = (electrons + excess) // 2, (electrons - excess) // 2
        if up + down == electrons and 0 <= min(up, down) <= max(up, down) <= layout.m:
            return Sector(up=up, down=down)
    up, down = (electrons + 1) // 2, electrons // 2
    if not 0 <= down <= up <= layout.m or layout.spinors:
        up, down = 1, 1
    raise header.text.error(
        f"NELEC={electrons} with MS2={excess or 0} is impossible in {layout.m} orbitals. Correct "
        f"the header, or give the electrons of each spin, as in --electrons {up},{down} "
        f"(in Python, sector=Sector(up={up}, down={down})).",
        header.line("NELEC"),
    )
