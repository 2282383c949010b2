"""Whether integrals make a Hermitian operator, and whether they are in chemists' order."""

from __future__ import annotations

import numpy as np

from fermiscope._support.checks import Array, read_only
from fermiscope._support.errors import FermiscopeError, warn

# Departures from a symmetry, as shares of the largest integral. Orbitals of a diffuse basis have
# coefficients in the hundreds, and a transformation multiplies rounding by four of them.
_EXACT, _ROUNDING, _MOST = 1e-7, 1e-5, 1e-3
_SLAB = 2**20

# Each order that is mistaken for ours, with the axes that turn it into ours.
_OTHER_ORDERS = {
    "physicists' order, ⟨pq|rs⟩": (0, 2, 1, 3),
    "physicists' order, ⟨pq|sr⟩": (0, 3, 1, 2),
}


def hermitian(one: Array, two: Array) -> tuple[Array, Array]:
    """The integrals, with those that must be equal averaged if rounding has parted them."""
    advice = _advice_on_order(two)
    one = _symmetric(one, (1, 0), "one_body", "h[p,q] = h[q,p]*")
    two = _symmetric(two, (1, 0, 3, 2), "two_body", "(pq|rs) = (qp|sr)*", advice)
    same_spin = two[::2] if two.ndim == 5 else two
    exchanged = _symmetric(same_spin, (2, 3, 0, 1), "two_body", "(pq|rs) = (rs|pq)", advice)
    if exchanged is not same_spin:
        two = np.array([exchanged[0], two[1], exchanged[1]]) if two.ndim == 5 else exchanged
    if advice:
        warn(advice)
    return read_only(one), read_only(two)


def warn_of_order(two: Array) -> None:
    if advice := _advice_on_order(two):
        warn(advice)


def warn_of_interleaved_spins(one: Array, two: Array) -> None:
    """For integrals over spin orbitals, whose sector says that the first half have spin up."""

    def flips(up: slice, down: slice) -> float:
        moved = (two[up, down, a, b] for a, b in ((up, up), (down, down), (up, down)))
        return max(map(largest, (one[up, down], *moved)))

    half, tolerance = len(one) // 2, _EXACT * max(largest(one), largest(two))
    blocked = flips(slice(half), slice(half, None))
    if blocked > tolerance >= flips(slice(0, None, 2), slice(1, None, 2)):
        warn(
            "These spin orbitals seem to alternate between spin up and down, but the sector takes "
            "the first half for spin up. Put those of spin up first on every axis, or give only "
            "the total, with Sector(particles=...)."
        )


def _advice_on_order(two: Array) -> str | None:
    """Real orbitals give (pq|rs) = (qp|rs), and Coulomb integrals (pp|qq) above exchange ones.

    Another order shows both in the wrong places. Some models do too, so this is no proof.
    """
    block = two[0] if two.ndim == 5 else two
    apart = ~np.eye(len(block), dtype=bool)
    as_given = np.einsum("ppqq->pq", block)[apart].real
    for name, axes in _OTHER_ORDERS.items():
        other = block.transpose(axes)
        coulomb = np.einsum("ppqq->pq", other)[apart].real
        if not coulomb.sum() > 1.001 * np.abs(as_given).sum():
            continue
        tolerance = _ROUNDING * largest(block)
        if _defect(other, other.swapaxes(0, 1))[0] <= tolerance:
            remedy = f"two_body.transpose{axes}"
        elif _defect(block, block.swapaxes(0, 1), sign=-1)[0] <= tolerance:
            name, remedy = "physicists' order and antisymmetrized", f"two_body.transpose{axes} / 2"
        else:
            continue
        return (
            f"The two-electron integrals seem to be in {name}. They are read in chemists' order, "
            f"(pq|rs), in which p and q belong to one electron. If so, pass {remedy}."
        )
    return None


def _symmetric(
    array: Array, axes: tuple[int, ...], name: str, rule: str, advice: str | None = None
) -> Array:
    """`array` itself if it obeys `rule`, whose right side has its last axes permuted by `axes`."""
    spins = array.ndim - len(axes)
    image = array.transpose(*range(spins), *(spins + axis for axis in axes))
    image = image.conj() if rule.endswith("*") and np.iscomplexobj(array) else image
    defect, place = _defect(array, image)
    scale = max(1.0, largest(array))
    if defect <= _EXACT * scale:
        return array
    fault = f"{rule}, but {name}{place} is off by {defect:.3g}"
    if defect > _MOST * scale:
        advice = advice or (
            "Check that the integrals are complete, and in chemists' order and not physicists'."
        )
        raise FermiscopeError(f"A Hamiltonian must be Hermitian, with {fault}. {advice}")
    if defect > _ROUNDING * scale:
        warn(
            f"Integrals must obey {fault}. The two sides were averaged. If that is more than "
            "their rounding, check how they were made."
        )
    return (array + image) / 2


def _slabs(array: Array) -> list[slice]:
    """Ranges of the first axis that keep temporary arrays small."""
    step = max(1, _SLAB // array[0].size)
    return [slice(start, start + step) for start in range(0, len(array), step)]


def largest(array: Array) -> float:
    return max(float(np.abs(array[slab]).max()) for slab in _slabs(array))


def _defect(array: Array, image: Array, *, sign: int = 1) -> tuple[float, list[int]]:
    """The largest |array − sign · image|, and where it is."""
    found = []
    for slab in _slabs(array):
        gaps = np.abs(array[slab] - sign * image[slab])
        first, *rest = map(int, np.unravel_index(gaps.argmax(), gaps.shape))
        found.append((float(gaps.max()), [slab.start + first, *rest]))
    return max(found, key=lambda pair: pair[0])
