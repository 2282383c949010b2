"""Which orbitals are frozen, and which are active."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np

from fermiscope._support.checks import Array, whole_number
from fermiscope._support.errors import FermiscopeError, warn
from fermiscope._support.limits import require_memory
from fermiscope.operators import Sector

ActiveSpace = tuple[int, int] | tuple[int | None, Iterable[int]] | Sequence[int] | Array
"""(electrons, number of orbitals), (electrons, list of orbitals), or a list of orbitals."""

_LISTS = (tuple, list, range, np.ndarray)


class Split(NamedTuple):
    """Orbitals in the order core, active, rest, and the determinant that the mean field fills."""

    order: Array
    n_core: int
    n_active: int
    sector: Sector
    filled: Array
    """(2, orbitals), in that order: which are filled with spin up, and which with spin down."""


def split_orbitals(active_space: Any, electrons: Sector, occupations: Array) -> Split:
    """`occupations` is (orbitals,), or (2, orbitals) if unrestricted, and so is the order."""
    n_orbitals = occupations.shape[-1]
    order = np.argsort(-occupations, axis=-1, kind="stable")
    rank = np.broadcast_to(np.argsort(order, axis=-1), (2, n_orbitals))
    filled = rank < np.array([[electrons.up], [electrons.down]])
    count, orbitals = _electrons_and_orbitals(active_space, electrons, n_orbitals)
    if isinstance(orbitals, int):
        n_core, n_active = _frozen_below(count, orbitals, electrons, n_orbitals), orbitals
    else:
        n_core, n_active = _frozen_outside(count, orbitals, filled), len(orbitals)
        rest = order[~np.isin(order, orbitals)].reshape(*order.shape[:-1], -1)
        order = np.insert(rest, [n_core] * n_active, orbitals, axis=-1)
    filled = np.take_along_axis(filled, np.broadcast_to(order, filled.shape), axis=-1)
    up, down = filled.sum(axis=1) - n_core
    return Split(order, n_core, n_active, Sector(up=up, down=down), filled)


def count_active(active_space: Any, electrons: Sector, n_orbitals: int) -> int:
    """The number of active orbitals, after those checks that need no calculation."""
    count, orbitals = _electrons_and_orbitals(active_space, electrons, n_orbitals, quiet=True)
    if not isinstance(orbitals, int):
        return len(orbitals)
    _frozen_below(count, orbitals, electrons, n_orbitals)
    return orbitals


def require_orbital_memory(n_orbitals: int, *, unrestricted: bool = False) -> None:
    require_memory(
        32 * (3 if unrestricted else 1) * n_orbitals**4,
        f"A Hamiltonian of {n_orbitals} orbitals",
        "Choose an active space, or a smaller basis.",
    )


def _electrons_and_orbitals(
    space: Any, electrons: Sector, n_orbitals: int, *, quiet: bool = False
) -> tuple[Any, int | list[int]]:
    if space is None:
        return electrons.particles, int(n_orbitals)
    if not isinstance(space, _LISTS) or getattr(space, "ndim", 1) != 1 or len(space) < 2:
        raise FermiscopeError(
            "An active space is (electrons, orbitals), such as (6, 6), or (2, [1, 2, 5]) to name "
            f"the orbitals, but it is {space!r}."
        )
    is_pair = isinstance(space, tuple | list) and len(space) == 2
    count: Any
    count, orbitals = space if is_pair else (None, space)
    if count is not None or not isinstance(orbitals, _LISTS):
        count = whole_number("The number of active electrons", count, most=electrons.particles)
    if not isinstance(orbitals, _LISTS):
        size = whole_number("The number of active orbitals", orbitals, least=1)
        if isinstance(space, list) and int(count) < (electrons.up or 0) <= size and not quiet:
            warn(
                f"The active space {space} is read as {count} electrons in {size} orbitals, like "
                f"({count}, {size}). For the two orbitals of these numbers, give (None, {space})."
            )
        return count, size
    name = "An active orbital, counted from 0,"
    listed = [whole_number(name, orbital, most=n_orbitals - 1) for orbital in orbitals]
    if not listed or len(set(listed)) < len(listed):
        raise FermiscopeError(f"List each active orbital once, and one at least, not {listed}.")
    return count, listed


def _frozen_below(count: int, n_active: int, electrons: Sector, n_orbitals: int) -> int:
    up, down = electrons.up or 0, electrons.down or 0
    n_core, odd = divmod(up + down - count, 2)
    if odd or n_core > min(up, down):
        raise FermiscopeError(
            f"An active space of {count} electrons is impossible with {electrons}: frozen "
            "electrons come in pairs, and unpaired ones must be active. Choose another number."
        )
    if not max(up, down) <= n_core + n_active <= n_orbitals:
        raise FermiscopeError(
            f"{count} active electrons need from {max(up, down) - n_core} to "
            f"{n_orbitals - n_core} active orbitals here, but {n_active} were asked for."
        )
    return n_core


def _frozen_outside(count: int | None, listed: list[int], filled: Array) -> int:
    inside = filled[:, listed].sum(axis=1)
    up, down = filled.sum(axis=1) - inside
    if up != down:
        single = np.flatnonzero(filled[0] != filled[1]).tolist()
        raise FermiscopeError(
            f"Unpaired electrons must be active, and are in the orbitals {single}, counted from "
            f"0. Add those to {listed}."
        )
    if count not in (None, inside.sum()):
        raise FermiscopeError(
            f"The orbitals {listed} hold {inside.sum()} electrons, not {count}. Orbitals are "
            f"counted from 0, and the last occupied one is {np.flatnonzero(filled.any(0))[-1]}."
        )
    return int(up)
