"""Reduced density matrices, in the orders of other libraries.

Ours are D1[p,q] = ⟨a†p aq⟩ and D2[p,q,r,s] = ⟨a†p a†q as ar⟩, over modes with spin up first.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from fermiscope._formats._spin_order import their_modes
from fermiscope._support.checks import Array, finite_array, one_of, require_switches
from fermiscope._support.errors import FermiscopeError, warn

# Their tensor is ours, transposed by these axes. Each is its own inverse.
_AXES = {
    "ffsim": {2: (0, 1), 4: (0, 2, 1, 3)},
    "openfermion": {2: (0, 1), 4: (0, 1, 3, 2)},
    "pyscf": {2: (1, 0), 4: (0, 2, 1, 3)},
}
_OVER_MODES = "Pass result.rdm(k) itself: spin_summed=True then sums over the spins."


def export_rdm(
    rdm: Any, library: str, *, spin_summed: bool = False, spin_order: str | None = None
) -> Array:
    """Our 1-RDM or 2-RDM, as `library` holds it.

    | `library` | 1-RDM | 2-RDM | Spin |
    |---|---|---|---|
    | "pyscf" | ⟨q† p⟩ | ⟨p† r† s q⟩ | stacked: (up, down) or (up-up, up-down, down-down) |
    | "ffsim" | ⟨p† q⟩ | ⟨p† r† s q⟩ | stacked likewise |
    | "openfermion" | ⟨p† q⟩ | ⟨p† q† r s⟩ | one tensor over the modes, in `spin_order` |

    With `spin_summed` there is one tensor over the orbitals, summed over all spins.

    Args:
        rdm: D[p,q] = ⟨a†p aq⟩ or D[p,q,r,s] = ⟨a†p a†q as ar⟩ over the modes, with spin up first:
            `result.rdm(k)`, or an array. It is not summed over spins.
        library: "pyscf", "ffsim" or "openfermion".
        spin_summed: Whether to sum over the spins.
        spin_order: For OpenFermion's modes, "interleaved" or "blocked".

    Returns:
        The values, without error bars. They are real, as PySCF's gradients need, if the imaginary
        part is rounding. Given `result.rdm(k)` and not its `.value`, they are also real if the
        imaginary part is within its error bars.

    Raises:
        FermiscopeError: For another shape, or an RDM that is seen to be summed over spins or in
            another order. A summed 1-RDM shows only by an occupation well above 1.
    """
    require_switches(spin_summed=spin_summed)
    tensor, axes = _real_if_it_is(rdm), _AXES[one_of("library", library, _AXES)]
    if tensor.ndim not in axes or len(set(tensor.shape)) != 1:
        raise FermiscopeError(
            f"Expected an RDM of shape (n, n) or (n, n, n, n), but it is {tensor.shape}."
        )
    _require_over_modes(tensor)
    n, order = len(tensor), axes[tensor.ndim]
    if library == "openfermion" and not spin_summed:
        ours = np.argsort(their_modes(n, spin_order))
        return tensor[np.ix_(*[ours] * tensor.ndim)].transpose(order)
    _refuse_spin_order(spin_order)
    if n % 2:
        raise FermiscopeError(f"Two spins need an even number of modes, but there are {n}.")
    up, down = slice(n // 2), slice(n // 2, None)
    if tensor.ndim == 2:
        blocks = [tensor[up, up], tensor[down, down]]
    else:
        blocks = [tensor[s, t, s, t] for s, t in ((up, up), (up, down), (down, down), (down, up))]
    stacked = np.array([block.transpose(order) for block in blocks])
    return np.array(_real_if_it_is(stacked.sum(axis=0) if spin_summed else stacked[:3]))


def import_rdm(rdm: Any, library: str, *, spin_order: str | None = None) -> Array:
    """Our 1-RDM or 2-RDM for one of `library`: the inverse of `export_rdm`.

    A sum over spins does not determine it, so PySCF's and ffsim's must have the spins apart.

    Args:
        rdm: In the order and shape that `export_rdm` lists for this library.
        library: "pyscf", "ffsim" or "openfermion".
        spin_order: For OpenFermion's modes, "interleaved" or "blocked".

    Returns:
        D[p,q] = ⟨a†p aq⟩ or D[p,q,r,s] = ⟨a†p a†q as ar⟩ over the modes, with spin up first.

    Raises:
        FermiscopeError: For an RDM that is summed over spins, or is not in normal order.
    """
    tensor, axes = finite_array("rdm", rdm), _AXES[one_of("library", library, _AXES)]
    m = tensor.shape[-1] if tensor.ndim else 0
    if library == "openfermion":
        if tensor.shape not in ((m,) * 2, (m,) * 4):
            raise FermiscopeError(
                f"Expected an RDM of shape (n, n) or (n, n, n, n), but it is {tensor.shape}."
            )
        modes = their_modes(m, spin_order)
        _require_over_modes(tensor, "Pass the tensor of ⟨p† q⟩ or ⟨p† q† r s⟩ over spin orbitals.")
        return tensor[np.ix_(*[modes] * tensor.ndim)].transpose(axes[tensor.ndim])
    _refuse_spin_order(spin_order)
    if tensor.shape not in ((2, m, m), (3, m, m, m, m)):
        source = "make_rdm12s" if library == "pyscf" else "rdms(..., spin_summed=False)"
        raise FermiscopeError(
            f"Expected the spins apart, in shape (2, m, m) or (3, m, m, m, m), but it is "
            f"{tensor.shape}. A sum over spins does not determine them: use {library}'s {source}."
        )
    blocks = [block.transpose(axes[block.ndim]) for block in tensor]
    for block in (blocks[0], blocks[-1]):
        _require_over_modes(block, "Pass each spin apart, in normal order (reorder=True).")
    ours = np.zeros((2 * m,) * (tensor.ndim - 1), tensor.dtype)
    up, down = slice(m), slice(m, None)
    if ours.ndim == 2:
        ours[up, up], ours[down, down] = blocks
        return ours
    ours[up, up, up, up], ours[up, down, up, down], ours[down, down, down, down] = blocks
    ours[down, up, up, down] = -blocks[1].swapaxes(0, 1)
    ours[:, :, down, up] = -ours[:, :, up, down].swapaxes(2, 3)
    return ours


def _real_if_it_is(rdm: Any) -> Array:
    """Without an imaginary part that is rounding, or that an estimate cannot tell from zero."""
    if not hasattr(rdm, "stderr"):
        tensor = finite_array("rdm", rdm)
        return tensor.real if np.abs(tensor.imag).max(initial=0) <= 1e-12 else tensor
    tensor = finite_array("rdm", rdm.value)
    # No entry of a million passes six standard errors by chance, and they average one.
    scores = (np.abs(tensor.imag) / (np.abs(rdm.stderr) + 1e-12))[np.abs(tensor.imag) > 1e-12]
    is_noise = not scores.size or (
        scores.max() < 6 and np.mean(scores**2) < 1 + 9 / scores.size**0.5
    )
    return tensor.real if is_noise else tensor


def _require_over_modes(tensor: Array, remedy: str = _OVER_MODES) -> None:
    """A sum over spins, or another library's order, has the same shape but not these marks."""
    if tensor.ndim == 4:
        if np.abs(tensor + tensor.swapaxes(0, 1)).max() > 1e-5 * max(1, np.abs(tensor).max()):
            raise FermiscopeError(
                "A 2-RDM over modes changes sign when its two creators are swapped, and this one "
                f"does not. It may be summed over spins, or in another order of indices. {remedy}"
            )
    elif (most := np.linalg.eigvalsh(tensor)[-1]) > 1.5:
        fault = (
            f"A mode holds at most one electron, but this 1-RDM has an occupation of {most:.3g}. "
            f"It may be summed over spins, or be very noisy. {remedy}"
        )
        if np.diag(tensor).real.max() > 1.75:
            raise FermiscopeError(fault)
        warn(fault)


def _refuse_spin_order(spin_order: str | None) -> None:
    if spin_order is not None:
        raise FermiscopeError("This RDM runs over orbitals, not modes. Leave spin_order out.")
