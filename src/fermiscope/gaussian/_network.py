"""Gaussian unitaries as matchgates on neighbouring qubits, and their action on state vectors."""

from typing import NamedTuple

import numpy as np

from fermiscope._support.checks import Array
from fermiscope._support.kernels import kernel
from fermiscope.gaussian._givens import Rotations, rectangular_rotations


class Network(NamedTuple):
    """Matchgates in one layout for a batch of settings, then diag(1, e^(i phase)), then X^flip.

    Matchgate b acts on qubits p = bonds[b] and p + 1. It is even[s, b] on (|00⟩, |11⟩) and
    odd[s, b] on (|01⟩, |10⟩), qubit p first, where (α, β) stands for [[α, −β*], [β, α*]].
    """

    bonds: Array
    even: Array
    odd: Array
    phases: Array
    flips: Array

    def apply(self, amplitudes: Array, setting: int = 0) -> None:
        """Act in place on a complex state vector."""
        apply_network(amplitudes, self.bonds, *(part[setting] for part in self[1:]))


def block_network(matrices: Array) -> Network:
    """A stack of O(2n) matrices as n(n−1)/2 matchgates in n layers."""
    return from_majorana_rotations(rectangular_rotations(matrices, width=2))


def givens_network(matrices: Array) -> Network:
    """A stack of O(2n) matrices as n(n−1) XX rotations, one for each rotation between qubits."""
    axes, cosines, sines, diagonal = rectangular_rotations(matrices)
    free, layers = [0] * matrices.shape[-1], []
    for axis in axes.tolist():
        free[axis] = free[axis + 1] = max(free[axis], free[axis + 1]) + 1
        layers.append(free[axis])
    # The XX rotations of a layer commute but share qubits: even bonds go first, then odd ones.
    order = np.lexsort((axes % 4, layers))
    return from_majorana_rotations(
        Rotations(axes[order], cosines[:, order], sines[:, order], diagonal)
    )


def orbital_network(matrices: Array) -> Network:
    """A stack of U(n) matrices as n(n−1)/2 matchgates that keep the number of particles."""
    return from_orbital_rotations(rectangular_rotations(matrices))


def from_orbital_rotations(rotations: Rotations) -> Network:
    odd = np.stack([rotations.cosines, -rotations.sines.conj()], axis=-1)
    even = np.zeros_like(odd)
    even[..., 0] = 1
    phases = np.angle(rotations.diagonal)
    return Network(rotations.axes, even, odd, phases, np.zeros(phases.shape, bool))


def from_majorana_rotations(rotations: Rotations) -> Network:
    # A Pauli word gives the signs: X flips its qubit's second Majorana and all later ones.
    negative = rotations.diagonal.real < 0
    flips = negative[:, ::2] ^ negative[:, 1::2]
    z = negative[:, 1::2] ^ np.logical_xor.accumulate(flips, axis=1)

    angles = np.ascontiguousarray(np.arctan2(rotations.sines.real, rotations.cosines))
    bonds = np.zeros(np.count_nonzero(rotations.axes % 2), np.int64)
    halves = np.zeros((2, len(angles), len(bonds), 2), complex)
    halves[..., 0] = 1
    phases = np.zeros(flips.shape)
    count = _fuse(rotations.axes, angles, bonds, halves, phases)
    even, odd = np.ascontiguousarray(halves[:, :, :count])
    return Network(bonds[:count], even, odd, phases + np.pi * z, flips)


@kernel
def _fuse(axes: Array, angles: Array, bonds: Array, halves: Array, phases: Array) -> int:
    """Gather rotations about Z_p (axis 2p) and X_p X_p+1 (axis 2p+1) into matchgates."""
    count = 0
    for setting in range(len(angles)):
        waiting, latest, count = phases[setting], np.full(phases.shape[1], -1), 0
        for step in range(len(axes)):
            p, angle = axes[step] // 2, angles[setting, step]
            if axes[step] % 2 == 0:
                waiting[p] += angle
                continue
            if latest[p] < 0 or latest[p] != latest[p + 1]:
                latest[p] = latest[p + 1] = count
                bonds[count] = p
                count += 1
            c, s = np.cos(angle / 2), -1j * np.sin(angle / 2)
            for parity in range(2):
                gate = halves[parity, setting, latest[p]]
                turn = (waiting[p] + (1 - 2 * parity) * waiting[p + 1]) / 2
                phase = complex(np.cos(turn), np.sin(turn))
                alpha, beta = gate[0] * phase.conjugate(), gate[1] * phase
                gate[0], gate[1] = c * alpha + s * beta, s * alpha + c * beta
            waiting[p] = waiting[p + 1] = 0.0
    return count


@kernel
def apply_network(
    amplitudes: Array, bonds: Array, even: Array, odd: Array, phases: Array, flips: Array
) -> None:
    """One setting of a `Network`, in place. An orbital network leaves the vacuum's phase alone."""
    for gate in range(len(bonds)):
        bit = 1 << bonds[gate]
        for parity in range(2):
            alpha = odd[gate, 0] if parity else even[gate, 0]
            beta = odd[gate, 1] if parity else even[gate, 1]
            if alpha == 1 and beta == 0:
                continue
            first, second = 2 * bit * parity, 3 * bit - 2 * bit * parity
            for rest in range(len(amplitudes) // 4):
                base = 4 * rest - 3 * (rest & (bit - 1))
                i, j = np.uint64(base + first), np.uint64(base + second)
                x, y = amplitudes[i], amplitudes[j]
                amplitudes[i] = alpha * x - beta.conjugate() * y
                amplitudes[j] = beta * x + alpha.conjugate() * y
    for qubit in range(len(phases)):
        bit, phase = 1 << qubit, complex(np.cos(phases[qubit]), np.sin(phases[qubit]))
        for rest in range(len(amplitudes) // 2):
            i = np.uint64(2 * rest - (rest & (bit - 1)))
            j = i + np.uint64(bit)
            amplitudes[j] *= phase
            if flips[qubit]:
                amplitudes[i], amplitudes[j] = amplitudes[j], amplitudes[i]
