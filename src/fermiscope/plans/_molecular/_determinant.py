"""One determinant as a proxy. Wick's theorem gives its statistics at any size.

For f = ½ Σ F[i,j] :N_i N_j:, with P the projector on the filled orbitals of a spin and R = 1 − P,
the variance is the weight of what f excites once and twice:

    Σ_spin tr(R Φ P Φ) + ½ tr(F G F G) − ½ Σ_spin Σ F[x,y] F[z,w] R[x,z] P[x,w] R[y,w] P[y,z].

Here Φ = diag(F ρ) − F∘P, ρ = Σ_spin diag P, G = Σ_spin P∘R, and ∘ multiplies entry by entry.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.linalg import block_diag

from fermiscope._support.checks import Array
from fermiscope._support.kernels import in_threads, kernel

DOUBT = 0.02
"""The hedge that best makes up for the correlation that a determinant lacks."""


@dataclass(frozen=True, eq=False)
class Determinant:
    """The filled orbitals of each spin, as real columns.

    It answers as a Proxy does, but only for the features :N_i N_j: with i ≤ j.
    """

    up: Array
    down: Array
    name: str = "hartree-fock"
    doubt: float = DOUBT

    @classmethod
    def from_rdm(cls, rdm: Array, counts: tuple[int, int]) -> Determinant:
        """Of the most occupied natural orbitals of each spin."""
        m = len(rdm) // 2
        blocks = np.linalg.eigh(np.array([rdm[:m, :m], rdm[m:, m:]]).real)[1]
        return cls(blocks[0][:, m - counts[0] :], blocks[1][:, m - counts[1] :])

    @property
    def counts(self) -> tuple[int, int]:
        return self.up.shape[1], self.down.shape[1]

    @property
    def rdm(self) -> Array:
        return block_diag(self.up @ self.up.T, self.down @ self.down.T)

    def rotated(self, rotations: Array, *, rough: bool = False) -> tuple[Array, Array]:
        """P of each spin after each rotation. A closed shell has one array twice."""
        up, down = (rotations @ filled for filled in (self.up, self.down))
        up, down = up @ up.mT, down @ down.mT
        return (up, up) if np.allclose(up, down, rtol=0, atol=1e-12) else (up, down)

    def moments(self, factors: tuple[Array, Array], features: Array) -> tuple[Array, Array]:
        (up, down), (i, j) = factors, np.triu_indices(len(self.up))
        density = (up + down).diagonal(0, 1, 2).copy()
        spins = np.stack(factors[: 1 if up is down else 2], axis=1)
        covariances = np.zeros((len(up), len(i), len(i)))

        def work(start: int, stop: int) -> None:
            _wick(spins[start:stop], density[start:stop], i, j, covariances[start:stop])

        in_threads(work, len(up), grain=16)
        return self._means(factors), covariances

    def _means(self, factors: tuple[Array, Array]) -> Array:
        (up, down), (i, j) = factors, np.triu_indices(len(self.up))
        return (up + down)[:, i, i] * (up + down)[:, j, j] - (up**2 + down**2)[:, i, j]

    def slopes(
        self, factors: tuple[Array, Array], weights: Array, features: Array, centres: Array
    ) -> Array:
        """As `Proxy.slopes`, from the derivative of the formula above by P."""
        unit, spins = np.eye(len(self.up)), factors[: 1 if factors[0] is factors[1] else 2]
        forms, repeats = np.zeros(factors[0].shape), 2 // len(spins)
        forms[:, *np.triu_indices(len(unit))] = weights
        forms = forms + forms.mT
        field = forms @ sum(factors).diagonal(0, 1, 2)[..., None]  # type: ignore[union-attr]
        direct = forms @ sum(held * (unit - held) for held in factors) @ forms
        focks = [field * unit - forms * held for held in spins]
        singles = [(unit - held) @ fock @ held for held, fock in zip(spins, focks, strict=True)]
        response = 2 * repeats * forms @ sum(part.diagonal(0, 1, 2)[..., None] for part in singles)
        offsets = np.vecdot(weights, self._means(factors)) - centres
        slopes = np.zeros(forms.shape)
        for held, fock, single in zip(spins, focks, singles, strict=True):
            empty = unit - held
            pull = fock @ (empty - held) @ fock + response * unit - 2 * forms * single
            pull += direct * (empty - held) + 2 * offsets[:, None, None] * fock
            pull += _exchange(forms, held, empty) - _exchange(forms, empty, held)
            slopes += repeats * (pull + pull.mT) @ held
        return slopes


def _exchange(forms: Array, outer: Array, inner: Array) -> Array:
    """[k,x,w] is Σ_yz F[x,y] outer[w,y] inner[y,z] outer[x,z] F[w,z]."""
    halves = forms[:, :, None, :] * outer[:, None, :, :]
    turned = (halves.reshape(len(forms), -1, forms.shape[1]) @ inner).reshape(halves.shape)
    return np.vecdot(turned, halves.swapaxes(1, 2))


@kernel
def _wick(spins: Array, density: Array, first: Array, second: Array, covariances: Array) -> None:
    """Feature f is the pair (x, y) in both orders, and feature g likewise (z, w)."""
    _, n_spins, m, _ = spins.shape
    size, repeats = len(first), 2 / n_spins
    # Along g: P[x,z], P[x,w], R[x,z], R[x,w] of a spin, and G[x,z], G[x,w].
    pz, pw, rz, rw = (
        np.empty((m, size)),
        np.empty((m, size)),
        np.empty((m, size)),
        np.empty((m, size)),
    )
    gz, gw = np.empty((m, size)), np.empty((m, size))
    dz, dw, pzw = np.empty(size), np.empty(size), np.empty(size)
    for k in range(len(spins)):
        gz[:], gw[:] = 0.0, 0.0
        for spin in range(n_spins):
            held, is_last = spins[k, spin], 1.0 if spin == n_spins - 1 else 0.0
            for g in range(size):
                z, w = first[g], second[g]
                dz[g], dw[g], pzw[g] = density[k, z], density[k, w], held[z, w]
                for x in range(m):
                    pz[x, g], pw[x, g] = held[x, z], held[x, w]
                    rz[x, g], rw[x, g] = (x == z) - held[x, z], (x == w) - held[x, w]
                    gz[x, g] += repeats * pz[x, g] * rz[x, g]
                    gw[x, g] += repeats * pw[x, g] * rw[x, g]
            for f in range(size):
                row = covariances[k, f]
                for order in range(2):
                    x, y = (first[f], second[f]) if order else (second[f], first[f])
                    dy, pxy = density[k, y], held[x, y]
                    for g in range(size):
                        at_z, at_w = dy * pz[x, g] - pxy * pz[y, g], dy * pw[x, g] - pxy * pw[y, g]
                        once = rz[x, g] * (dw[g] * at_z - pzw[g] * at_w)
                        once += rw[x, g] * (dz[g] * at_w - pzw[g] * at_z)
                        twice = rz[x, g] * pw[x, g] * rw[y, g] * pz[y, g]
                        row[g] += repeats * (once - twice) + is_last * gz[x, g] * gw[y, g]
