"""Single-qubit gates in bulk. A last axis (α, β) stands for [[α, −β*], [β, α*]]."""

import numpy as np
from numpy.typing import ArrayLike

from fermiscope._support.checks import Array
from fermiscope.gaussian._matrices import NEGLIGIBLE

IDENTITY, X, Y, Z = np.array([[1, 0], [0, -1j], [0, 1], [-1j, 0]])
H = np.array([-1j, -1j]) / np.sqrt(2)
CYCLE = np.array([1 - 1j, 1 - 1j]) / 2
"""Takes X to Y, Y to Z and Z to X."""


def rotation(axis: Array, angle: ArrayLike) -> Array:
    """exp(−i angle P / 2), where `axis` is X, Y or Z."""
    half = np.asarray(angle)[..., None] / 2
    return np.cos(half) * IDENTITY + np.sin(half) * axis


def product(*factors: Array) -> Array:
    """The matrix product: the last factor acts first."""
    alpha, beta = factors[-1][..., 0], factors[-1][..., 1]
    for factor in factors[-2::-1]:
        a, b = factor[..., 0], factor[..., 1]
        alpha, beta = a * alpha - b.conj() * beta, b * alpha + a.conj() * beta
    return np.stack([alpha, beta], axis=-1)


def inverse(gates: Array) -> Array:
    return np.stack([gates[..., 0].conj(), -gates[..., 1]], axis=-1)


def only_if(condition: Array, gate: Array) -> Array:
    return np.where(condition[..., None], gate, IDENTITY)


def from_matrices(unitaries: Array) -> Array:
    return unitaries[..., 0] / np.sqrt(np.linalg.det(unitaries).astype(complex))[..., None]


def from_space_rotations(matrices: Array) -> Array:
    """The gates that turn the Bloch sphere by these SO(3) matrices."""
    # The symmetric matrix below is 4 q qᵀ for the quaternion q. Its largest row is the safest.
    trace = np.trace(matrices, axis1=1, axis2=2)
    outer = np.empty((len(matrices), 4, 4))
    outer[:, 0, 0] = 1 + trace
    outer[:, 0, 1:] = outer[:, 1:, 0] = (matrices - matrices.mT)[:, [2, 0, 1], [1, 2, 0]]
    outer[:, 1:, 1:] = matrices + matrices.mT + (1 - trace)[:, None, None] * np.eye(3)
    rows = outer[np.arange(len(outer)), outer.diagonal(axis1=1, axis2=2).argmax(axis=1)]
    return rows / np.linalg.norm(rows, axis=1, keepdims=True) @ np.array([IDENTITY, X, Y, Z])


def from_angles(angles: Array) -> Array:
    """Rz(φ) Ry(θ) Rz(λ) from a last axis (θ, φ, λ)."""
    theta, phi, lam = np.moveaxis(angles, -1, 0) / 2
    alpha = np.cos(theta) * np.exp(-1j * (phi + lam))
    return np.stack([alpha, np.sin(theta) * np.exp(1j * (phi - lam))], axis=-1)


def euler_angles(gates: Array) -> tuple[Array, Array, Array]:
    """The inverse of `from_angles`, sign included. Where φ is free, it is 0."""
    cosine, sine = np.abs(gates[..., 0]), np.abs(gates[..., 1])
    total, difference = -np.angle(gates[..., 0]), np.angle(gates[..., 1])
    difference = np.where(sine < NEGLIGIBLE / 4, -total, difference)
    total = np.where(cosine < NEGLIGIBLE / 4, -difference, total)
    return 2 * np.arctan2(sine, cosine), total + difference, total - difference


def to_angles(gates: Array) -> Array:
    """(θ, φ, λ) in (−π, π], up to the gate's sign. Rounded multiples of π/2 become exact."""
    quarters = np.stack(euler_angles(gates), axis=-1) / (np.pi / 2)
    whole = np.rint(quarters)
    quarters = np.where(np.abs(quarters - whole) < NEGLIGIBLE / 8, whole, quarters)
    return (quarters - 4 * np.ceil(quarters / 4 - 0.5)) * (np.pi / 2) + 0.0
